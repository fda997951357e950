FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --locked --release --bin selfsame

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin selfsame \
    && install -d -o selfsame -g selfsame -m 700 /data
COPY --from=build /src/target/release/selfsame /usr/local/bin/selfsame
USER 10001
ENV SELFSAME_DATA_DIR=/data PORT=3000
WORKDIR /data
VOLUME /data
EXPOSE 3000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD curl -fsS -o /dev/null "http://127.0.0.1:$PORT/readyz"
ENTRYPOINT ["selfsame"]
CMD ["serve"]
