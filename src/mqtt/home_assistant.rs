//! Announcing a microgrid in the format of Home Assistant's MQTT discovery.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::topics;
use ducagrid_control::site::Microgrid;
use ducagrid_solver::devices::HasBehaviour;

/// The most agents of a microgrid that become entities.
const MOST_AGENTS: usize = 200;

/// The topic and the configuration of each entity. All of them read the topic of the setpoints.
pub(super) fn entities(name: &str, microgrid: &Microgrid) -> Vec<(String, Value)> {
    let node = format!("ducagrid_{}", slug(name));
    let entity = |component: &str, object: &str, label: &str, value: &str, mut config: Value| {
        // The topic is empty while there is no plan, and `None` makes an entity unknown.
        let template = format!("{{{{ ({value}) if value_json is defined else None }}}}");
        let shared = json!({
            "name": label,
            "unique_id": format!("{node}_{object}"),
            "state_topic": topics::setpoints(name),
            "value_template": template,
            "qos": 1,
            "availability_topic": topics::STATUS,
            "device": {"identifiers": [node], "name": name, "manufacturer": "Ducagrid", "model": "Microgrid"},
            "origin": {"name": "Ducagrid", "sw_version": env!("CARGO_PKG_VERSION")},
        });
        shared.as_object().into_iter().flatten().for_each(|(key, value)| config[key] = value.clone());
        (format!("homeassistant/{component}/{node}/{object}/config"), config)
    };
    let statuses =
        json!({"device_class": "enum", "options": ["optimal", "feasible", "infeasible", "not_converged"]});
    let (timestamp, problem) = (json!({"device_class": "timestamp"}), json!({"device_class": "problem"}));
    let mut entities = vec![
        entity("sensor", "status", "Plan status", "value_json.status", statuses),
        entity("sensor", "until", "Setpoints hold until", "value_json.until", timestamp),
        entity("binary_sensor", "stale", "Plan stale", "'ON' if value_json.stale else 'OFF'", problem),
    ];
    for agent in microgrid.static_agents().take(MOST_AGENTS) {
        let (id, object) = (&agent.id, slug(&agent.id));
        let read = |field: &str| format!("value_json['{field}'].get({})", literal(id));
        let measured = |class: &str, unit: &str| json!({"device_class": class, "unit_of_measurement": unit, "state_class": "measurement"});
        let mut add = |component: &str, suffix: &str, label: &str, value: &str, config: Value| {
            entities.push(entity(
                component,
                &format!("{object}_{suffix}"),
                &format!("{id} {label}"),
                value,
                config,
            ));
        };
        add("sensor", "power", "setpoint", &read("agents"), measured("power", microgrid.power_unit()));
        if agent.behaviour().commitment().is_some() {
            let value = format!("'ON' if {} else 'OFF'", read("on"));
            add("binary_sensor", "on", "on", &value, json!({"device_class": "running"}));
        }
        if agent.facts().thermal().is_some() {
            add("sensor", "temperature", "temperature", &read("temperatures"), measured("temperature", "°C"));
        }
    }
    entities
}

/// `text` in the few characters that discovery allows in a topic. Different texts stay different.
fn slug(text: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || letter == '-';
    if text.len() <= 40 && text.chars().all(is_plain) {
        return text.into();
    }
    let start: String =
        text.chars().take(30).map(|letter| if is_plain(letter) { letter } else { '_' }).collect();
    let hash: String = Sha256::digest(text)[..5].iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{start}_{hash}")
}

/// `text` as a string in a template, where it can be nothing but text.
fn literal(text: &str) -> String {
    let escaped = |letter: char| match letter {
        'a'..='z' | 'A'..='Z' | '0'..='9' | '-' | '_' | ' ' | '.' => letter.to_string(),
        other => format!("\\U{:08x}", u32::from(other)),
    };
    format!("'{}'", text.chars().map(escaped).collect::<String>())
}
