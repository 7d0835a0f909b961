//! The file that `ducagrid solve --plot` writes, as a browser shows it.

use std::fs;

use ducagrid_testkit::harness::ducagrid;
use ducagrid_testkit::sites::{self, ODD_ID};
use serde_json::{Value, json};

use crate::browser::Browser;

/// Solves `case`, opens its plot, and returns the file's size.
fn plot(browser: &Browser, case: &Value) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (folder.path().join("case.json"), folder.path().join("plot.svg"));
    fs::write(&input, case.to_string()).unwrap();
    let solved = ducagrid().arg("solve").arg(&input).arg("--plot").arg(&output).output().unwrap();
    assert!(solved.status.success(), "{}", String::from_utf8_lossy(&solved.stderr));
    browser.open(output.to_str().unwrap());
    assert_eq!(browser.script("return all('parsererror, script, img').length"), 0);
    let outside = "const width = document.documentElement.getBoundingClientRect().width;
        return all('text').filter(e => { const box = e.getBoundingClientRect(); return box.left < 0 || box.right > width }).length";
    assert_eq!(browser.script(outside), 0);
    assert_eq!(browser.errors(), [""; 0]);
    fs::metadata(&output).unwrap().len()
}

fn titles(browser: &Browser) -> Vec<String> {
    browser.texts("tspan:first-child")
}

#[test]
fn plots_are_well_formed_and_to_scale_for_any_horizon() {
    let browser = Browser::start("file://");
    let mut case = sites::case(sites::small(json!([9, 18, 11, 20, 6, 15])));
    case["name"] = json!(format!("{ODD_ID}\u{ffff}"));
    plot(&browser, &case);
    assert_eq!(titles(&browser), ["Power", "Stored energy", "Prices", "Line loading", "Convergence"]);
    assert!(["Bus street", "Bus yard"].iter().all(|bus| browser.texts("text").contains(&bus.to_string())));
    assert_eq!(browser.texts(".tick")[..3], ["09:00", "09:30", "10:00"]);
    assert!(browser.texts("text").iter().any(|text| text.starts_with("<img src=x onerror")));

    let single = |steps: usize, demand: Value| {
        json!({
            "power_unit": "MW",
            "horizon": {"start": "2026-01-01T00:00:00-05:00", "step_minutes": 60, "steps": steps},
            "agents": [
                {"id": "town", "kind": "load", "demand": demand},
                {"id": "wind", "kind": "renewable", "available": 2},
                {"id": "gas", "kind": "generator", "max_power": 50, "cost": {"linear": 60, "quadratic": 1}},
            ],
        })
    };
    plot(&browser, &single(1, json!(6)));
    assert_eq!(titles(&browser), ["Power", "Prices", "Convergence"]);
    assert!(browser.texts("text").iter().any(|text| text.contains("1 Jan 2026, 01:00 (UTC-05:00)")));
    // On an axis from −6 to 6 that is 220 high: the town below zero, then 2 of wind, then 4 of gas.
    let layers = "return [...all('.data')[0].children].map(e => e.getBBox()).map(box => [box.y, box.height, box.width].map(Math.round))";
    assert_eq!(browser.script(layers), json!([[110, 110, 880], [73, 37, 880], [0, 73, 880]]));

    let size = plot(&browser, &single(20_000, (0..20_000).map(|step| 3 + step % 24).collect()));
    assert!(size < 200_000, "{size} bytes");
    assert!(
        browser.texts("tspan")[1].contains("MW, supply above zero and use below, as means of up to 46 steps")
    );
}
