//! What the tests and the benchmarks share. It depends on no crate of the product.

pub mod cases;
pub mod central;
pub mod grafana;
pub mod harness;
pub mod rig;
pub mod sites;
pub mod split;

use std::path::PathBuf;

/// The repository's root.
pub const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// The program that Cargo has built beside the running test or benchmark. `TEST_PROGRAM` names another build.
pub fn program() -> PathBuf {
    let built = || std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("ducagrid");
    std::env::var_os("TEST_PROGRAM").map_or_else(built, PathBuf::from)
}
