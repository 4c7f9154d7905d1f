//! The `xfbmon` command.

fn main() -> std::process::ExitCode {
    xfbmon::cli::main()
}
