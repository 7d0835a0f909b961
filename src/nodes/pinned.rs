//! Pins the protocol to its version.
//!
//! `tests/releases/wire-N.txt` has each kind of message as JSON, and under it the bytes that it is in
//! version N. Where a sample has `"?"` for a variant, the line under it lists all that there are, in
//! the order of their numbers. A released file is never edited: raise `VERSION`, and add a new one.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::wire::{self, Answer, Call, FAREWELL, Header, VERSION};

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn encoded<T: Serialize + DeserializeOwned>(json: &str) -> String {
    match serde_json::from_str::<T>(json) {
        Ok(message) => {
            let bytes = wire::encode(&message);
            let read_back = wire::decode::<T>(&bytes).unwrap();
            assert_eq!(serde_json::to_string(&read_back).unwrap(), json);
            hex(&bytes)
        }
        Err(error) => error.to_string().split(" at line").next().unwrap().into(),
    }
}

#[test]
fn the_bytes_of_every_message_are_those_of_its_version() {
    let path = format!("{}/tests/releases/wire-{VERSION}.txt", env!("CARGO_MANIFEST_DIR"));
    let pinned = std::fs::read_to_string(path).expect("each version has a file");
    let mut found = String::new();
    for sample in pinned.lines().step_by(2) {
        let bytes = match sample.split_once(' ') {
            Some(("call", json)) => encoded::<Call>(json),
            Some(("answer", json)) => encoded::<Answer>(json),
            _ => {
                let fragments = Header { instance: 7, number: FAREWELL }.cut(b"body", 24);
                let subjects = [wire::to("node", "session"), wire::from("node", "session")];
                subjects
                    .into_iter()
                    .chain(fragments.map(|fragment| hex(&fragment)))
                    .collect::<Vec<_>>()
                    .join(" ")
            }
        };
        found += &format!("{sample}\n  {bytes}\n");
    }
    assert!(found == pinned && !found.is_empty(), "the protocol has changed, and is now:\n{found}");
}
