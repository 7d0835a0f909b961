//! Units and counters: what a reference makes of its series.

use ducagrid::case::Refusal;
use serde_json::{Value, json};

use crate::support::{assert_close, assert_refused, with_files};

/// Rows by the half-hour from midnight.
fn file(header: &str, cells: &[impl ToString]) -> String {
    let row = |(index, cell): (usize, String)| {
        format!("2026-06-16 {:02}:{:02},{cell}\n", index / 2, index % 2 * 30)
    };
    format!("time,{header}\n")
        + &cells.iter().map(ToString::to_string).enumerate().map(row).collect::<String>()
}

/// The values of an agent's field in `steps` half-hours, and the case's warnings.
fn field(
    power_unit: &str,
    mut agent: Value,
    pointer: &str,
    files: &[&str],
    steps: usize,
) -> Result<(Vec<f64>, String), Refusal> {
    agent["id"] = json!("it");
    let horizon = json!({"start": "2026-06-16T00:00", "step_minutes": 30, "steps": steps});
    let case = json!({"timezone": "UTC", "power_unit": power_unit, "horizon": horizon, "agents": [agent]});
    let read = with_files(&case, &files.iter().map(|file| file.as_bytes()).collect::<Vec<_>>(), "")?;
    let values = serde_json::from_value(read["agents"][0].pointer(pointer).unwrap().clone()).unwrap();
    Ok((values, read["warnings"].as_array().map_or(String::new(), |all| json!(all).to_string())))
}

fn demand(reference: Value, files: &[&str], steps: usize) -> Result<(Vec<f64>, String), Refusal> {
    field("kW", json!({"kind": "load", "demand": reference}), "/demand", files, steps)
}

#[track_caller]
fn expect(read: Result<(Vec<f64>, String), Refusal>, values: &[f64], warning: &str) {
    let (read, warnings) = read.unwrap();
    assert_close(Ok(read), values, &warnings);
    assert!(warnings.contains(warning) && warnings.is_empty() == warning.is_empty(), "{warnings}");
}

#[test]
fn a_unit_is_found_wherever_a_file_states_it() {
    let titled = |title: &str| format!("{title}\n\n{}", file("load", &[300, 100]));
    let json =
        r#"{"load": {"start": "2026-06-16T00:00Z", "step_minutes": 30, "values": [300, 100], "unit": "Wh"}}"#;
    for text in [
        file("load\n,Wh", &[300, 100]),
        file("load,unit", &["300,Wh", "0.1,kWh"]),
        file("uom,load", &["Wh,300", ",100"]),
        file("load", &["300 Wh", "100 Wh"]),
        file("load", &["300 Wh", "0.1 kWh"]),
        file("other,load,load_unit", &["1,300,Wh", "1,100,Wh"]),
        file("MPRN,load,type", &["10001234567,300,Import (Wh)", "10001234567,100,Import (Wh)"]),
        file("load", &[300, 100]) + "\nload: Energy used (Wh)\n",
        "time,load,unit\n2026-06-16 00:30,100,Wh\n2026-06-16 00:00,300,\n".into(),
        titled("Unit: Wh"),
        titled("Meter,Unit\n17,Wh"),
        titled("Consumption in Wh"),
        json.into(),
    ] {
        expect(demand(json!({"series": "load"}), &[&text], 2), &[0.6, 0.2], "converted to mean power in kW");
    }
    expect(
        demand(json!({"series": "load"}), &[&titled("Contracted power (W): 6000")], 2),
        &[300.0, 100.0],
        "",
    );
    for header in ["load,energy,energy_unit", "energy,unit,load"] {
        let row = if header.starts_with("load") { "4,2,kWh" } else { "2,kWh,4" };
        expect(demand(json!({"series": "load"}), &[&file(header, &[row; 2])], 2), &[4.0; 2], "");
    }
    let roofs = file("roof_e,roof_w", &["1,2", "4,3"]);
    expect(demand(json!({"series": "roof_w"}), &[&roofs], 2), &[2.0, 3.0], "");
}

#[test]
fn each_field_gets_its_own_quantity() {
    let read = |power_unit, agent, pointer, header| {
        field(power_unit, agent, pointer, &[&file(header, &[50, 14])], 2)
    };
    let of = |name| json!({"series": name});
    let storage = json!({"kind": "storage", "capacity": 99, "initial_energy": 0, "max_charge": 1, "max_discharge": 1, "min_energy": of("kWh")});
    expect(read("kW", storage.clone(), "/min_energy", "kWh"), &[50.0, 14.0], "");
    expect(read("MW", storage, "/min_energy", "kWh"), &[0.05, 0.014], "converted to MWh");
    let grid = |price| json!({"kind": "grid", "import_price": price});
    expect(read("kW", grid(of("EUR/MWh")), "/import_price", "EUR/MWh"), &[0.05, 0.014], "money per kWh");
    expect(read("MW", grid(of("EUR/MWh")), "/import_price", "EUR/MWh"), &[50.0, 14.0], "");
    expect(read("kW", grid(of("ct/kWh")), "/import_price", "ct/kWh"), &[50.0, 14.0], "0.01");
    let fee = json!({"series": "EUR/MWh", "scale": 0, "unit": "/kWh", "offset": of("EUR/MWh")});
    expect(read("kW", grid(fee), "/import_price", "EUR/MWh"), &[0.05, 0.014], "money per kWh");
    let dirty = json!({"kind": "grid", "import_price": 1, "emissions": {"linear": of("gCO2/kWh")}});
    expect(read("kW", dirty, "/emissions/linear", "gCO2/kWh"), &[0.05, 0.014], "kg per kWh");
    let room = json!({"kind": "thermal_load", "max_power": 1, "heat_capacity": 1, "loss": 0.1, "initial_temperature": 20, "ambient": of("°F")});
    expect(read("kW", room, "/ambient", "°F"), &[10.0, -10.0], "converted to °C");
}

#[test]
fn a_scale_takes_the_values_as_they_stand_and_a_unit_overrules_the_file() {
    let (energy, sun) = (file("kWh", &[3, 1]), file("W/m²", &[3, 1]));
    expect(demand(json!({"series": "kWh", "scale": 2}), &[&energy], 2), &[6.0, 2.0], "");
    expect(demand(json!({"series": "kWh", "scale": 1}), &[&energy], 2), &[3.0, 1.0], "takes the factor 2");
    expect(demand(json!({"series": "kWh", "unit": "W"}), &[&energy], 2), &[0.003, 0.001], "");
    expect(demand(json!({"series": "kWh", "unit": "kWh", "scale": 5}), &[&energy], 2), &[30.0, 10.0], "");
    expect(demand(json!({"series": "W/m²"}), &[&sun], 2), &[3.0, 1.0], "cannot be converted");
    expect(demand(json!({"series": "W/m²", "scale": 2}), &[&sun], 2), &[6.0, 2.0], "");
    assert_refused(
        demand(json!({"series": "kWh", "unit": "/MWh"}), &[&energy], 2),
        &["demand.unit", "kWh, MWh"],
    );
    assert_refused(demand(json!({"series": "kWh", "unit": "kwh"}), &[&energy], 2), &["demand.unit", "'kWh'"]);
    let grid = json!({"kind": "grid", "import_price": {"series": "kWh", "counter": true}});
    assert_refused(field("kW", grid, "/import_price", &[&energy], 2), &["import_price.counter"]);
}

#[test]
fn an_energy_keeps_its_interval_when_newer_data_replaces_a_part() {
    let hourly = "time,load\n,kWh\n2026-06-16 00:00,4\n2026-06-16 01:00,2\n";
    let newer = "start,end,load\n,,W\n2026-06-16 00:30,2026-06-16 01:00,7000\n";
    expect(demand(json!({"series": "load"}), &[hourly, newer], 3), &[4.0, 7.0, 2.0], "converted to kW");
}

#[test]
fn a_counter_is_read_by_its_rises() {
    let counter = json!({"series": "Wh", "counter": true});
    let read = |cells: &[&str], steps| demand(counter.clone(), &[&file("Wh", cells)], steps);
    expect(read(&["9000", "9500", "9500", "10500"], 3), &[1.0, 0.0, 2.0], "converted to kWh");
    // The energy across a missing reading is known.
    expect(read(&["9000", "", "9500", "10500"], 3), &[0.5, 0.5, 2.0], "converted to kWh");
    assert_refused(read(&["9000", "9500", "20", "70"], 3), &["00:30:00", "falls or is reset"]);
    assert_refused(read(&["9000", "9500"], 2), &["it ends at 2026-06-16T00:30"]);
    // A logger's 0 is no reset, so the way back is no energy.
    let glitch =
        "time,Wh\n2026-06-15 23:30,9000\n2026-06-16 00:00,0\n2026-06-16 00:30,9500\n2026-06-16 01:00,9600\n";
    assert_refused(demand(counter.clone(), &[glitch], 1), &["falls or is reset"]);
    assert_refused(read(&["0", "0", "9500", "9510", "9520"], 1), &["falls or is reset"]);
    let jitter = "time,Wh\n2026-06-15 23:00,9001\n2026-06-15 23:30,9000\n2026-06-16 00:00,9000\n2026-06-16 00:30,9500\n";
    expect(demand(counter.clone(), &[jitter], 1), &[1.0], "converted to kWh");
    let at_ends = "interval end,Wh\n2026-06-16 00:00,9000\n2026-06-16 00:30,9500\n2026-06-16 01:00,10500\n";
    expect(demand(counter.clone(), &[at_ends], 2), &[1.0, 2.0], "converted to kWh");
    // Two files meet in one rise.
    let later = "time,Wh\n2026-06-16 01:00,10500\n2026-06-16 01:30,10600\n";
    expect(demand(counter, &[&file("Wh", &[9000, 9500]), later], 3), &[1.0, 2.0, 0.2], "converted to kWh");
}

#[test]
fn a_running_total_is_refused_unless_the_reference_says_what_it_is() {
    let totals = file(
        "in kWh,out kWh,bare",
        &["8606,70,8606", "8607,70,8607", "8609,70,8609", "8610,70,8610", "8613,70,8613", "8614,70,8614"],
    );
    for name in ["in kWh", "out kWh", "bare"] {
        assert_refused(
            demand(json!({"series": name}), &[&totals], 1),
            &["running total", "\"counter\": true"],
        );
    }
    expect(demand(json!({"series": "bare", "counter": false}), &[&totals], 1), &[8606.0], "");
    expect(demand(json!({"series": "bare", "scale": 1}), &[&totals], 1), &[8606.0], "running total");
    let yield_today: Vec<_> = (0..48_i32).map(|step| (step - 12).clamp(0, 26).pow(2)).collect();
    assert_refused(demand(json!({"series": "Wh"}), &[&file("Wh", &yield_today)], 1), &["running total"]);
    for plain in [file("kWh", &[1, 2, 4, 7, 9]), file("kWh", &[5, 5, 5, 5]), file("kWh", &yield_today[..24])]
    {
        assert!(demand(json!({"series": "kWh"}), &[&plain], 1).is_ok(), "{plain}");
    }
}
