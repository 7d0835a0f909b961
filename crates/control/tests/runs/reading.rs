//! Reading a microgrid and its meter readings.

use super::*;

fn example() -> Value {
    serde_json::from_str(include_str!("../../../../examples/microgrid/site.json")).unwrap()
}

#[test]
fn all_faults_come_at_once() {
    let definition = json!({
        "horizon": {"start": "2025-01-01T00:00:00Z", "step_minutes": 15, "steps": 4},
        "emission_cap": {"dayly": 5},
        "agents": [
            {"id": "a", "kind": "load", "demand": [1, 2]},
            {"id": "b", "kind": "flexible_load", "max_power": -1, "windows": [{"from": "5pm", "until": "07:00", "energy": 1}]},
            {"id": "c", "kind": "flexible_load", "max_power": 1, "windows": [
                {"from": "17:00", "until": "07:00", "energy": 1, "days": ["sun"]},
                {"from": "06:00", "until": "09:00", "energy": 1, "days": ["mon"]}]},
            {"id": "d", "kind": "grid", "import_price": {"series": "p", "scael": 2}, "peak_charge": {"price": 1, "billing_day": 31}},
            {"id": "e", "kind": "flexible_load", "max_power": 1},
        ],
    });
    let expected = [
        "agents[0].demand",
        "agents[1].max_power",
        "agents[1].windows[0].from",
        "agents[2].windows[1]",
        "agents[3].import_price.scael",
        "agents[3].peak_charge.billing_day",
        "agents[4].windows",
        "emission_cap.dayly",
        "horizon.start",
    ];
    let refusal = Microgrid::read(definition, &Limits::default()).unwrap_err();
    let mut paths: Vec<_> = refusal.faults.into_iter().map(|fault| fault.path).collect();
    paths.sort();
    assert_eq!(paths, expected);
}

#[test]
fn what_depends_on_the_data_is_no_fault() {
    let agents = json!([
        {"id": "g", "kind": "generator", "min_power": 50, "max_power": {"series": "a"}, "online": {"series": "on"}},
        {"id": "b", "kind": "storage", "capacity": 0.5, "initial_energy": 0, "max_charge": 1, "max_discharge": 1,
         "min_energy": {"series": "floor"}},
        {"id": "pv", "kind": "renewable", "available": {"series": "pv", "scale": -1}},
    ]);
    assert_eq!(TestSite::hourly(4, agents).microgrid.series.len(), 4);
}

#[test]
fn any_json_in_any_place_is_read_without_a_panic() {
    fn pointers(json: &Value, path: String, found: &mut Vec<String>) {
        for (key, json) in json.as_object().into_iter().flatten() {
            pointers(json, format!("{path}/{key}"), found);
        }
        for (index, json) in json.as_array().into_iter().flatten().enumerate() {
            pointers(json, format!("{path}/{index}"), found);
        }
        found.push(path);
    }
    let (example, mut found) = (example(), Vec::new());
    pointers(&example, String::new(), &mut found);
    let (mut accepted, mut refused) = (0, 0);
    for pointer in found {
        for junk in json!([null, 0, -1e300, 4e9, "x", [], [[]], {}]).as_array().unwrap() {
            let mut definition = example.clone();
            *definition.pointer_mut(&pointer).unwrap() = junk.clone();
            match Microgrid::read(definition, &Limits::default()) {
                Ok(microgrid) => {
                    let mut site = TestSite::of(microgrid);
                    for name in site.microgrid.series.clone() {
                        site.forecast(&name, "06-01 00:00", &[1.0; 48]);
                    }
                    site.run("06-01 12:00");
                    accepted += 1;
                }
                Err(refusal) => refused += usize::from(!refusal.faults.is_empty()),
            }
        }
    }
    assert!(accepted > 50 && refused > 300, "{accepted} accepted, {refused} refused");
}

#[test]
fn readings_are_checked_against_the_agents() {
    let site = TestSite::new(example());
    let read = |agents| measure(&json!({"agents": agents}), &site.microgrid, at("06-01 12:00"));
    let refusal =
        read(json!({"batery": {"energy": 1}, "battery": {"energy": 95}, "roof": {"energy": 1}})).unwrap_err();
    let paths: Vec<_> = refusal.faults.iter().map(|fault| fault.path.as_str()).collect();
    assert_eq!(paths, ["agents.batery", "agents.battery.energy", "agents.roof.energy"]);
    assert!(refusal.faults[0].message.contains("did you mean 'battery'"));
    assert_eq!(read(json!({"battery": {"energy": 80.5}})).unwrap().warnings.len(), 1);
}

#[test]
fn a_power_past_its_limit_or_an_old_reading_is_remarked_on() {
    let agents = json!([{"id": "tie", "kind": "grid", "import_price": 1, "export_price": 0,
                         "import_limit": 70, "export_limit": 0}]);
    let site = TestSite::hourly(4, agents);
    let read = |time, power: f64| {
        let json = json!({"time": at(time), "agents": {"tie": {"power": power}}});
        measure(&json, &site.microgrid, at("06-01 12:00")).map(|read| read.warnings.len())
    };
    assert_eq!([70.0, 80.0, -5.0].map(|power| read("06-01 12:00", power).unwrap()), [0, 1, 1]);
    assert_eq!(read("06-01 12:00", 18000.0).unwrap_err().faults[0].path, "agents.tie.power");
    assert_eq!(read("04-01 12:00", 1.0).unwrap(), 1);
}
