//! MRT on small inputs.
