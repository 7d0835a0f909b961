//! The operator's pages, in a browser.

use chrono::{TimeDelta, Utc};
use ducagrid_testkit::harness::{Service, eventually};
use ducagrid_testkit::sites::{self, ODD_ID, post};
use serde_json::{Value, json};

use crate::browser::Browser;

fn page_of(dispatch: &Value) -> String {
    format!("/dispatches/{}", dispatch["id"].as_str().unwrap())
}

#[test]
fn unequal_steps_are_as_wide_as_they_are_long_and_count_their_own_energy() {
    let service = Service::start(&[]);
    let browser = Browser::start(&service.url);
    let mut site = json!({"timezone": "UTC", "agents": [
        {"id": "works", "kind": "load", "demand": [18, 6, 12]},
        {"id": "mains", "kind": "grid", "import_price": 1, "import_limit": 10}]});
    site["horizon"] = json!({"blocks": [{"step_minutes": 15, "steps": 2}, {"step_minutes": 90, "steps": 1}]});
    browser.open(&page_of(&post(&service, "/v1/dispatches", sites::case(site.clone()))));
    let shares = "const chart = all('.plot svg')[0], whole = chart.querySelector('.steps').getBBox().width;
        return [...chart.querySelectorAll('rect')].map(e => e.getBBox()).map(box => [box.x, box.width].map(x => Math.round(8 * x / whole)))";
    // In eighths of the width: two marks of violations, and then the three steps.
    assert_eq!(browser.script(shares), json!([[0, 1], [2, 6], [0, 1], [1, 1], [2, 6]]));
    assert_eq!(browser.texts(".violation h3"), ["5 kWh of demand is not served"]);
    assert_eq!(browser.texts(".tile span")[0], "3 steps of 15 to 90 min");
    assert_eq!(browser.texts("#agents td.number")[..4], ["0", "19", "0.00", "19"]);

    // A van that is there for an hour is shown with that hour's energy, wherever it lies in its steps.
    site["agents"][0] = json!({"id": "van", "kind": "flexible_load", "max_power": 8, "windows": []});
    let now = Utc::now();
    let session = json!({"agent": "van", "energy": 7.9, "until": now + TimeDelta::hours(1)});
    site["horizon"]["blocks"][1] = json!({"step_minutes": 60, "steps": 3});
    post(&service, &(sites::store(&service, "site", &site) + "/sessions"), session);
    browser.open("/microgrids/site");
    assert_eq!(browser.texts("#agents td.number")[..2], ["0", "7.9"]);
    browser.assert_readable();
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_dispatch_is_told_in_words_and_then_in_charts() {
    let service = Service::start(&[]);
    let browser = Browser::start(&service.url);
    browser.open("/");
    browser.wait_for("main", "There is no microgrid yet");

    // Every name is full of markup, and the demand is too high for half an hour.
    let text = sites::case(sites::small(json!([9, 9, 30, 9, 9, 9]))).to_string();
    let odd = |name: &str| json!(format!("{ODD_ID}{name}")).to_string();
    let text = ["hall", "yard", "cable"]
        .iter()
        .fold(text, |text, name| text.replace(&format!("\"{name}\""), &odd(name)));
    let mut case: Value = serde_json::from_str(&text).unwrap();
    case["name"] = json!(ODD_ID);
    let dispatch = post(&service, "/v1/dispatches", case);
    browser.open("/");
    assert_eq!(browser.texts("#recent .name, #recent .badge"), [ODD_ID, "Infeasible"]);
    assert!(browser.texts("#recent td")[2].starts_with("1 Jun 2026, 09:00"));
    browser.assert_readable();
    browser.click("#recent .name");
    browser.wait_for("h1", ODD_ID);
    let headings = browser.texts("main h2, main h3");
    assert_eq!(
        headings[..2],
        ["No plan meets every limit. This is the nearest one.", "2 kWh of demand is not served"]
    );
    assert_eq!(headings[2..], ["Power", "Stored energy", "Prices", "Line loading", "Convergence", "Agents"]);
    assert_eq!(
        browser.texts(".violation li"),
        [dispatch["result"]["violations"][0]["message"].as_str().unwrap()]
    );
    assert_eq!(browser.texts(".title .sub"), ["1 Jun 2026, 09:00 to 1 Jun 2026, 12:00 (Asia/Tokyo)"]);
    assert!(browser.texts(".legend li").contains(&"Not served".into()));
    assert!(browser.texts("#agents .name").contains(&ODD_ID.into()));
    assert_eq!(browser.script("return [all('main img, main script').length, window.hit]"), json!([0, null]));
    browser.assert_readable();
    let foreign = "return performance.getEntriesByType('resource').map(e => e.name).filter(url => !url.startsWith(location.origin))";
    assert_eq!(browser.script(foreign), json!([]));
    assert_eq!(browser.errors(), [""; 0]);

    for link in browser.script("return all('a[download]').map(a => a.pathname)").as_array().unwrap() {
        assert_eq!(service.get(link.as_str().unwrap()).status, 200, "{link}");
    }
    browser.script("URL.createObjectURL = (blob) => { blob.text().then(text => document.title = text); return '#' }; HTMLAnchorElement.prototype.click = () => {}");
    browser.click("[data-schedule]");
    browser.wait_for("head title", "utility");
    // The policy stops a script even if one did get into a page.
    let inline = "document.body.append(Object.assign(document.createElement('script'), {text: 'hit = 1'})); return window.hit";
    assert_eq!(browser.script(inline), Value::Null);
    assert!(browser.errors()[0].contains("Content Security Policy"));

    browser.open(&page_of(&post(
        &service,
        "/v1/dispatches",
        sites::case(sites::feeder(100, 4, json!([0, 5, 6, 0]))),
    )));
    assert_eq!(browser.texts(".legend li")[..4], ["100 loads", "100 renewables", "100 stores", "utility"]);
    assert_eq!(browser.texts("#agents .name"), ["utility", "Load", "Renewable", "Storage"]);
    assert!(browser.texts(".legend li").len() < 20);
    assert!(browser.texts(".legend li").contains(&"Highest of 96 other lines".into()));
    browser.assert_readable();
    browser.click("#agents summary");
    assert_eq!(browser.texts("#agents details .name").len(), 301);
}

#[test]
fn the_form_shows_faults_by_field_and_follows_a_dispatch_to_its_end() {
    let service = Service::start(&["--workers", "0"]);
    let browser = Browser::start(&service.url);
    browser.open("/solve");
    let mut case = sites::case(sites::small(json!([1, 2])));
    case["agents"][3]["capacity"] = json!(-1);
    let file = tempfile::Builder::new().suffix(".json").tempfile().unwrap();
    std::fs::write(&file, case.to_string()).unwrap();
    browser.type_in("#drop input", file.path().to_str().unwrap());
    browser.wait_for("#faults h2", "was not accepted");
    assert_eq!(browser.texts(".fields code"), ["agents[3].capacity", "agents[4].demand"]);
    assert!(browser.texts(".fields span")[0].contains("<img src=x"));
    assert_eq!(browser.script("return all('main img').length"), 0);
    browser.assert_readable();

    // The same file, mended.
    std::fs::write(&file, sites::case(sites::small(json!(8))).to_string()).unwrap();
    browser.type_in("#drop input", file.path().to_str().unwrap());
    browser.wait_for(".banner h2", "waits for a worker");
    browser.click("[data-cancel]");
    browser.wait_for(".banner h2", "was cancelled");

    browser.open("/solve");
    let matpower = "function mpc = one\nmpc.version = '2';\nmpc.baseMVA = 100;\n\
        mpc.bus = [1 3 40 0 0 0 1 1 0 20 1 1.1 0.9];\nmpc.gen = [1 0 0 0 0 1 100 1 90 0];\n\
        mpc.branch = [];\nmpc.gencost = [2 0 0 2 25 0];\n";
    browser.script(&format!(
        "const dataTransfer = new DataTransfer();
         dataTransfer.items.add(new File([{}], 'one.m'));
         all('#drop')[0].dispatchEvent(new DragEvent('drop', {{dataTransfer, bubbles: true}}))",
        json!(matpower)
    ));
    browser.wait_for(".banner h2", "waits for a worker");
    let _worker = Service::on(&service.database, &[]);
    browser.wait_for(".banner h2", "proven to be the cheapest");
    assert_eq!(browser.texts(".tile strong")[0], "1,000.00");
}

#[test]
fn a_microgrid_shows_its_setpoints_and_says_when_they_are_stale() {
    let mut service = Service::start(&[]);
    let site = sites::store(&service, "works", &sites::small(json!(10)));
    let browser = Browser::start(&service.url);
    browser.open("/microgrids/works");
    assert_eq!(browser.texts(".banner h2"), ["No plan is in force."]);

    post(&service, &format!("{site}/dispatches"), json!({}));
    browser.open("/");
    assert_eq!(browser.texts(".microgrid .badge, .microgrid h3, .now text"), ["Optimal", "Power", "now"]);
    browser.assert_readable();
    browser.click(".microgrid h2 a");
    browser.wait_for("h1", "works");
    let setpoints = browser.texts("#now td strong");
    assert_eq!([&setpoints[0], &setpoints[1], &setpoints[4]], ["8", "2", "−10"]);

    sites::store(&service, "works", &sites::small(json!({"series": "lost forecast"})));
    service.put(&format!("{site}/job"), &json!({"every_minutes": 1, "lead_seconds": 0}));
    service.database.sql(
        "update plans set made_at = made_at - interval '1 hour';
         update microgrid_jobs set next_slot = next_slot - interval '1 minute', next_run_at = next_run_at - interval '1 minute'",
    );
    eventually("the run to fail", || {
        service.get("/v1/dispatches?state=failed").json()["items"].get(0).cloned()
    });
    browser.script("return refresh()");
    assert_eq!(browser.texts(".banner .badge"), ["Stale", "Edited", "Optimal"]);
    assert!(browser.texts(".banner .lines")[0].contains("lost forecast"));
    browser.assert_readable();
    assert_eq!(browser.errors(), [""; 0]);

    assert_eq!(browser.texts("#offline"), [""; 0]);
    service.kill();
    browser.script("return refresh()");
    assert_eq!(browser.texts("#offline, h1").len(), 2, "the page stays, with a notice");
}

#[test]
fn lists_page_through_every_dispatch_and_wrong_addresses_get_a_page() {
    let service = Service::start(&["--workers", "0"]);
    let case = sites::case(sites::small(json!(1)));
    let pages: Vec<_> =
        (0..52).map(|_| page_of(&post(&service, "/v1/dispatches?wait=0", case.clone()))).collect();
    let listed = |html: &str| (0..52).filter(|index| html.contains(&pages[*index])).collect::<Vec<_>>();
    let first = service.get("/dispatches").text();
    assert_eq!(listed(&first), (2..52).collect::<Vec<_>>());
    let older =
        first.split("name=\"before\" value=\"").nth(1).and_then(|rest| rest.split('"').next()).unwrap();
    assert_eq!(listed(&service.get(&format!("/dispatches?before={older}")).text()), [0, 1]);

    service.get("/docs/nope").expect(404);
    let unknown = "/dispatches/00000000-0000-0000-0000-000000000000";
    for path in ["/dispatches/%3Cb%3E", unknown, "/microgrids/%3Cb%3E", &format!("{}/charts.svg", pages[0])] {
        service.get(path).expect(404);
        let reply = service.send("GET", path, &[("accept", "text/html")], []);
        assert_eq!(
            (reply.status, reply.header("content-type")),
            (404, Some("text/html; charset=utf-8")),
            "{path}"
        );
        assert!(!reply.text().contains("<b>"));
    }
}

#[test]
fn a_microgrid_shows_each_peak_of_the_month_in_its_currency() {
    let (service, path) = (Service::start(&[]), "/v1/microgrids/store");
    let charges = json!([{"name": ODD_ID, "price": 10, "already_reached": 42}, {"price": 5, "window": 0}]);
    let agents = json!([{"id": "hall", "kind": "load", "demand": 50},
                        {"id": "tie", "kind": "grid", "import_price": 0.2, "peak_charges": charges}]);
    service
        .put(
            path,
            &json!({"currency": "<b>€", "horizon": {"step_minutes": 60, "steps": 1}, "agents": agents}),
        )
        .expect(201);
    let dispatch = post(&service, &format!("{path}/dispatches"), json!({}));
    let browser = Browser::start(&service.url);
    browser.open("/microgrids/store");
    assert_eq!(browser.texts("#peaks .name"), [ODD_ID, "peak charge 2"]);
    assert_eq!(browser.texts("#peaks strong"), ["42", "–"]);
    assert_eq!(browser.texts("#peaks .heading .sub"), ["420.00 <b>€ so far"]);
    assert_eq!(browser.texts("#outlook .name")[0], "This month's peak");
    assert!(browser.texts("#outlook strong")[0].starts_with("50"));
    browser.assert_readable();
    browser.open(&page_of(&dispatch));
    // The month reaches that peak anyway, and what is left of the hour costs up to 10.
    let cost = dispatch["result"]["cost"].as_f64().unwrap();
    assert!((0.0..10.01).contains(&cost), "{cost}");
    browser.wait_for(".tiles", &format!("{cost:.2} <b>€"));
}

#[test]
fn a_microgrid_shows_its_forecasts_with_their_bands_and_errors() {
    let service = Service::start(&[]);
    let path = sites::with_weather(&service, "site");
    post(&service, &format!("{path}/dispatches"), json!({}));
    let browser = Browser::start(&service.url);
    browser.open("/microgrids/site");
    assert_eq!(browser.texts("#forecasts .legend li"), ["Range of 8 days in 10", "Forecast"]);
    assert!(browser.texts("#forecasts h3")[0].starts_with(&ODD_ID[..20]));
    let errors = &service.get(&format!("{path}/forecasts")).expect(200)["forecasts"][0]["recent_error"];
    let shown: f64 = browser.texts("#forecasts strong")[0].strip_suffix(" kW").unwrap().parse().unwrap();
    assert!((shown / errors["forecast"].as_f64().unwrap() - 1.0).abs() < 0.1, "{shown} for {errors}");
    assert!(browser.texts("#data td").contains(&"Forecasts do without it".into()));
    browser.assert_readable();
}
