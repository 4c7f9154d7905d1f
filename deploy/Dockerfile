# From the top of a checkout: docker build -f deploy/Dockerfile -t xfbmon .
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN useradd --system --uid 179 --user-group --home-dir /var/lib/xfbmon xfbmon \
    && install -d -o xfbmon -g xfbmon /var/lib/xfbmon
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /usr/local/bin/xfbmon /usr/local/bin/
USER xfbmon
WORKDIR /var/lib/xfbmon
VOLUME /var/lib/xfbmon
EXPOSE 179 8179 50001 50002 50004
ENTRYPOINT ["xfbmon"]
CMD ["run", "-c", "/etc/xfbmon/xfbmon.toml"]
