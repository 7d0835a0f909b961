//! What leaves a node.

use ducagrid_testkit::rig::Site;
use serde_json::{Value, json};

use crate::relay::{Message, Relay};
use crate::{NAMES, parties};

/// Every key, text and number in a document, as bytes in each form that could carry it.
fn traces(value: &Value) -> Vec<Vec<u8>> {
    match value {
        Value::Object(fields) => {
            let keys = fields.keys().filter(|key| key.len() > 4).map(|key| key.clone().into_bytes());
            keys.chain(fields.values().flat_map(traces)).collect()
        }
        Value::Array(items) => items.iter().flat_map(traces).collect(),
        Value::String(text) => vec![text.clone().into_bytes()],
        _ => {
            let number = value.as_f64().filter(|number| number.fract() != 0.0);
            let forms = |value: f64| {
                [value.to_le_bytes().into(), value.to_be_bytes().into(), value.to_string().into_bytes()]
            };
            number.into_iter().flat_map(|number| [number, -number]).flat_map(forms).collect()
        }
    }
}

fn carries(traffic: &[u8], value: &Value) -> bool {
    let windows = |trace: &Vec<u8>| traffic.windows(trace.len()).any(|window| window == trace);
    traces(value).iter().any(windows)
}

fn joined(record: &[Message]) -> Vec<u8> {
    record.iter().flat_map(|message| [message.subject.as_bytes(), &message.bytes].concat()).collect()
}

#[test]
fn no_private_field_is_in_the_traffic() {
    let (files, relay) = (parties(), Relay::start(""));
    let (site, record) = (Site::new(&files), relay.record());
    let _nodes = NAMES.map(|name| site.node(name, &relay.far.url(), &[]));
    let result = site.solve(&relay.near.url(), &[]).result(0);
    let record = record.lock().unwrap().clone();
    let traffic = joined(&record);
    for (name, agents) in &files.1 {
        // The search does find what is meant to be sent.
        assert!(carries(&traffic, &result["nodes"][name]["cost"]));
        assert!(carries(&traffic, &result["nodes"][name]["power"]["main"][0]));
        let schedule = site.schedule(name).unwrap();
        for agent in agents {
            assert!(!carries(&traffic, agent), "{agent}");
            assert!(
                !carries(&traffic, &schedule["agents"][agent["id"].as_str().unwrap()]),
                "schedule of {agent}"
            );
        }
    }

    // One round trip for each iteration, and five to open, prepare, conclude, report and confirm.
    let rounds =
        record.iter().filter(|message| message.is_from("farm")).map(Message::number).max().unwrap() + 1;
    assert_eq!(u64::from(rounds), result["solver"]["iterations"].as_u64().unwrap() + 5);
}

#[test]
fn a_refused_file_is_explained_only_in_its_own_nodes_log() {
    let (mut files, relay) = (parties(), Relay::start(""));
    files.1[1].1[5]["initial_energy"] = json!(987.654);
    let (site, record) = (Site::new(&files), relay.record());
    let nodes = NAMES.map(|name| site.node(name, &relay.far.url(), &[]));
    let log = site.solve(&relay.near.url(), &[]).ends(1);
    assert!(log.starts_with("node 'farm' refused its own file") && !log.contains("987"), "{log}");
    assert!(nodes[1].log().contains("agents[5].initial_energy"), "{}", nodes[1].log());
    assert!(!carries(&joined(&record.lock().unwrap()), &files.1[1].1[5]));
}
