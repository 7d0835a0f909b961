# Build from the repository's root: docker build -f docker/Dockerfile -t ducagrid .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin ducagrid

FROM debian:bookworm-slim
# Debian drops superseded versions from its archive, so a pinned one would soon stop building.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin ducagrid
# The pages, the API's documents and the migrations are inside the binary. So are rules for time
# zones, which tzdata's replace if they are newer.
COPY --from=build /source/target/release/ducagrid /usr/local/bin/ducagrid
USER 10001:10001
ENV DUCAGRID_LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["sh", "-c", "curl --fail --silent --show-error --noproxy '*' http://127.0.0.1:${DUCAGRID_LISTEN##*:}/readyz"]
ENTRYPOINT ["ducagrid"]
CMD ["serve"]
