FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends bird2 frr && rm -r /var/lib/apt/lists
