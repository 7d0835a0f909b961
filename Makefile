# Each target installs what it needs, or says what to install.

export PATH := $(PATH):$(HOME)/.cargo/bin
PROGRAM := target/release/ducagrid
# A macro declares the modules of the kinds, so rustfmt must be told of them.
KINDS := $(wildcard crates/model/src/kinds/*.rs crates/solver/src/devices/*.rs crates/solver/src/devices/*/*.rs)

.PHONY: run build package test format lint check-minimal check-package check-interfaces check-install

# Starts the service with a demo microgrid. ARGS passes more flags to `ducagrid serve`.
run: build
	@scripts/require postgresql
	$(PROGRAM) serve --demo $(ARGS)

build:
	@scripts/require rust
	cargo build --release --locked --bin ducagrid

# A Debian package and a tarball, in target/packages.
package: build
	@scripts/require packaging
	packaging/build $(PROGRAM) target/packages

# The solver's tests are too slow unoptimised, so all tests share the release build.
# ARGS passes more flags to `cargo test`.
test:
	@scripts/require rust postgresql pgbouncer nats-server mosquitto openssl curl chromium
	cargo test --workspace --release --locked --no-fail-fast $(ARGS)

format:
	@scripts/require rust
	@cargo fmt --all -- $(KINDS)

lint:
	@scripts/require rust python
	@cargo fmt --all --check -- $(KINDS)
	cargo clippy --workspace --all-targets --locked -- -D warnings
	scripts/lint-python

# The library and the commands that need no database, as `--no-default-features` builds them.
check-minimal:
	@scripts/require rust
	cargo clippy --package ducagrid --no-default-features --locked -- -D warnings
	cargo run --package ducagrid --no-default-features --locked --quiet -- solve examples/site.json > /dev/null

check-package: package
	@scripts/require postgresql curl
	packaging/check target/packages

# The OpenAPI document, the dashboards and the container files, against other people's tools.
check-interfaces: build
	@scripts/require postgresql python node compose
	openapi/check $(PROGRAM)
	dashboards/check/run
	docker/check

check-install:
	@scripts/require rust postgresql curl git
	scripts/check-install
