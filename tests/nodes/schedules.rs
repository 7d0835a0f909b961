//! What a node reads, and which schedules it follows.

use ducagrid_testkit::rig::{Process, Server, Site};
use serde_json::json;

use crate::{NAMES, assert_followed, parties};

#[test]
fn only_a_usable_plan_that_is_meant_to_be_followed_is() {
    let (mut files, server) = (parties(), Server::start(""));
    let (site, url) = (Site::new(&files), server.url());
    let nodes = NAMES.map(|name| site.node(name, &url, &[]));
    site.solve(&url, &["--what-if"]).ends(0);
    files.0["solver"] = json!({"max_iterations": 3});
    site.write("case", &files.0);
    site.solve(&url, &[]).ends(4);
    assert_eq!((site.schedule("farm"), nodes[1].out()), (None, String::new()));

    // The node reads its changed file, and an infeasible case's least-violation schedule is followed.
    files.0["solver"].take();
    site.write("case", &files.0);
    files.1[1].1[0]["demand"] = json!([20, 20, 900, 20]);
    site.write("farm", &json!({"agents": files.1[1].1}));
    let result = site.solve(&url, &[]).result(3);
    assert_followed(&site, &result);
    let unserved = |violation: &serde_json::Value| violation["kind"] == "unserved" && violation["step"] == 2;
    assert!(result["violations"].as_array().unwrap().iter().any(unserved), "{}", result["violations"]);
    assert_eq!(serde_json::from_str(&nodes[1].out()).ok(), site.schedule("farm"));
}

#[test]
fn a_node_has_its_own_series_and_minds_the_unit() {
    let case = json!({"horizon": {"start": "2027-03-01T10:00:00Z", "step_minutes": 60, "steps": 2}, "nodes": ["farm"]});
    let (site, server) = (Site::new(&(case, vec![])), Server::start(""));
    let mut file = json!({
        "series": {"tariff": {"start": "2027-03-01T09:00:00Z", "step_minutes": 60, "values": [9, 1, 2]}},
        "agents": [{"id": "=pump", "kind": "load", "demand": {"series": "pump"}},
            {"id": "tie", "kind": "grid", "import_price": {"series": "tariff"}}],
    });
    site.write("farm", &file);
    let series = site.folder().join("pump.csv");
    std::fs::write(&series, "time,pump\n2027-03-01T10:00:00Z,3\n2027-03-01T11:00:00Z,5\n").unwrap();
    let node = site.node("farm", &server.url(), &["--series", series.to_str().unwrap(), "--format", "csv"]);
    let result = site.solve(&server.url(), &[]).result(0);
    assert!((result["cost"].as_f64().unwrap() - 13.0).abs() < 1e-4);
    assert!(node.out().starts_with("time,'=pump,tie\n2027-03-01T10:00:00Z,-3.0,"), "{}", node.out());

    file["power_unit"] = json!("MW");
    site.write("farm", &file);
    site.solve(&server.url(), &[]).ends(1);
    assert!(node.log().contains(r#"power_unit: the file is in "MW" and the case in "kW""#), "{}", node.log());
}

#[test]
fn mistakes_are_refused_at_the_start() {
    let (site, server) = (Site::new(&parties()), Server::start(""));
    let url = server.url();
    assert!(Process::ducagrid(&["solve", &site.path("case")]).ends(2).contains("--nats URL"));
    assert!(site.spawn_node("case", &url, &[]).ends(2).contains("horizon: a node's file has only"));
    assert!(site.spawn_node("absent", &url, &[]).ends(2).contains("cannot read"));
    assert!(site.spawn_node("a.b", &url, &[]).ends(2).contains("use up to 64"));
    std::fs::create_dir(site.path("farm.out")).unwrap();
    assert!(site.spawn_node("farm", &url, &[]).ends(1).contains("cannot write to --output"));
}

#[test]
fn a_node_may_start_before_its_server() {
    let (site, mut server) = (Site::new(&parties()), Server::start(""));
    server.process.kill();
    let mut nodes = NAMES.map(|name| site.spawn_node(name, &server.url(), &[]));
    nodes.iter_mut().for_each(|node| node.await_log("still trying"));
    server.restart();
    assert_followed(&site, &site.solve(&server.url(), &[]).result(0));
}
