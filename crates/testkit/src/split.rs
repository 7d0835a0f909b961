//! Deals a case's agents out to nodes.

use serde_json::{Value, json};

/// The coordinator's case, and each node's agents. `owner` gives an agent's node, or none to keep it.
pub fn split(
    whole: &Value,
    names: &[&str],
    owner: impl Fn(usize, &Value) -> Option<usize>,
) -> (Value, Vec<(String, Vec<Value>)>) {
    let mut nodes: Vec<_> = names.iter().map(|name| (name.to_string(), Vec::new())).collect();
    let mut kept = Vec::new();
    for (index, agent) in whole["agents"].as_array().unwrap().iter().enumerate() {
        owner(index, agent).map_or(&mut kept, |node| &mut nodes[node].1).push(agent.clone());
    }
    nodes.retain(|node| !node.1.is_empty());
    let mut case = whole.clone();
    case["agents"] = json!(kept);
    case["nodes"] = nodes.iter().map(|node| json!(node.0)).collect();
    (case, nodes)
}
