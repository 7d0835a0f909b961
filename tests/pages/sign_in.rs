//! The pages once keys exist.

use ducagrid_testkit::harness::{Service, eventually};
use ducagrid_testkit::sites::{self, post};
use serde_json::json;

use crate::browser::Browser;

fn sign_in(browser: &Browser, key: &str) {
    browser.wait_for("h1", "Sign in");
    browser.type_in("#key", key);
    browser.click("button.primary");
}

#[test]
fn a_key_shows_what_its_role_and_scope_allow() {
    let service = Service::start(&[]);
    let run = |name| {
        post(&service, &(sites::store(&service, name, &sites::small(json!(5))) + "/dispatches"), json!({}))
    };
    let (_, south) = (run("north"), run("south"));
    let ad_hoc = post(&service, "/v1/dispatches", sites::case(sites::small(json!(5))));
    let key = |flags: &[&str]| service.database.key(flags);
    let (reader, operator) = (key(&["--role", "reader"]), key(&["--role", "operator"]));
    let northern = key(&["--role", "operator", "--microgrid", "north"]);
    eventually("the service to want keys", || (service.get("/").status == 401).then_some(()));

    let browser = Browser::start(&service.url);
    browser.open("/microgrids/south");
    sign_in(&browser, "not a key");
    browser.wait_for(".error", "That key is unknown");
    browser.assert_readable();

    sign_in(&browser, &northern);
    browser.wait_for("h1", "Microgrids");
    assert_eq!(browser.texts(".microgrid h2, #recent .name"), ["north", "north"]);
    assert_eq!(browser.texts("nav a"), ["Overview", "Dispatches", "API"]);
    assert_eq!(browser.script("return document.cookie"), "");
    browser.open("/dispatches");
    assert_eq!(browser.texts(".name"), ["north"]);
    let mut foreign =
        vec!["/microgrids/south".to_owned(), "/dispatches?microgrid=south".into(), "/solve".into()];
    for id in [&south, &ad_hoc].map(|dispatch| dispatch["id"].as_str().unwrap()) {
        foreign.extend([
            format!("/dispatches/{id}"),
            format!("/dispatches/{id}/charts.svg"),
            format!("/dispatches?before={id}"),
        ]);
    }
    for path in foreign {
        assert!([403, 404].contains(&service.with_key(&northern).get(&path).status), "{path}");
        assert_eq!(service.with_key(&operator).get(&path).status, 200, "{path}");
    }

    browser.click("header form button");
    sign_in(&browser, &reader);
    browser.wait_for("h1", "Microgrids");
    assert_eq!(browser.texts(".microgrid h2"), ["north", "south"]);
    assert_eq!(browser.texts("a[href='/solve']"), [""; 0]);
    browser.open("/solve");
    assert_eq!(browser.texts("h1"), ["Forbidden"]);

    browser.open("/");
    browser.click("header form button");
    browser.wait_for("h1", "Sign in");
    browser.open("/");
    sign_in(&browser, &operator);
    browser.click("nav a[href='/solve']");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, sites::case(sites::small(json!(8))).to_string()).unwrap();
    browser.type_in("#drop input", file.path().to_str().unwrap());
    browser.wait_for(".banner h2", "proven to be the cheapest");
}
