//! Records a release: its interface, a database that it has filled, and what it read from that.
//!
//!     TEST_PROGRAM=path/to/its/ducagrid RELEASE=its-commit cargo test --release --test releases record -- --ignored
//!
//! The other tests can use the record five minutes later, once its last plan has ended.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use chrono::Utc;
use ducagrid_testkit::cases;
use ducagrid_testkit::harness::{Client, Database, Service, eventually};
use flate2::{Compression, write::GzEncoder};
use serde_json::{Map, Value, json};

use crate::{home, interface};

pub const WORKS: &str = "/v1/microgrids/works";

/// Its price applies until 2100, and is above the marginal value of stored energy, so plans drain the battery.
fn add_microgrid(client: &Client, path: &str) {
    let site = json!({
        "timezone": "Europe/Berlin",
        "horizon": {"step_minutes": 1, "steps": 4},
        "agents": [
            {"id": "hall", "kind": "load", "demand": 90},
            {"id": "battery", "kind": "storage", "capacity": 100, "initial_energy": 80, "final_energy": 0,
             "max_charge": 60, "max_discharge": 60},
            {"id": "mains", "kind": "grid", "import_price": {"series": "price"}, "emissions": {"linear": 0.4}},
        ],
    });
    client.put(path, &site).expect(201);
    let price = json!({"start": "2026-01-01T00:00:00Z", "step_minutes": 525_600, "values": vec![0.3; 75]});
    let reply = client.post(&format!("{path}/series"), &json!({"price": price}));
    assert!(reply.status < 300, "{}", reply.text());
}

/// Dispatches a microgrid, always under the same idempotency key.
pub fn run_once(client: &Client, path: &str) -> Value {
    client.send("POST", &format!("{path}/dispatches"), &[("idempotency-key", "once")], []).expect(201)
}

/// Returns the keys, by what they are for.
fn fill(database: &Database) -> Value {
    let key = |flags: &[&str]| database.key(&[&["--role", "admin"], flags].concat());
    let (admin, works, gone) = (key(&[]), key(&["--microgrid", "works"]), key(&["--microgrid", "gone"]));
    let again = key(&["--microgrid", "again"]);
    let mut service = Service::on(database, &[]);
    service.bearer = Some(admin.clone());
    let mut short_of_power = cases::site(1);
    short_of_power["agents"][0].as_object_mut().unwrap().remove("shed_cost");
    short_of_power["agents"][3]["import_limit"] = json!(100);
    for case in [cases::site(0), cases::network(), short_of_power] {
        service.post("/v1/dispatches", &case).expect(201);
    }
    let running = service.post("/v1/dispatches?wait=0", &cases::endless());
    service.send("POST", &format!("{}/cancel", running.header("location").unwrap()), &[], []).expect(200);

    // One name stays deleted, and one is used again.
    for path in ["/v1/microgrids/gone", "/v1/microgrids/again"] {
        add_microgrid(&service, path);
        service.post(&format!("{path}/dispatches"), &json!({})).expect(201);
        service.delete(path).expect(204);
    }
    add_microgrid(&service, "/v1/microgrids/again");
    run_once(&service, "/v1/microgrids/again");

    add_microgrid(&service, WORKS);
    let reading = json!({"time": Utc::now(), "agents": {"battery": {"energy": 37}, "mains": {"power": 30}}});
    assert!(service.post(&format!("{WORKS}/measurements"), &reading).status < 300);
    run_once(&service, WORKS);
    assert!(
        service.put(&format!("{WORKS}/job"), &json!({"every_minutes": 1, "lead_seconds": 5})).status < 300
    );
    let scheduled = "select 1 from dispatches where slot < now() and state = 'finished'";
    eventually("a scheduled run", || database.sql(scheduled).pop());
    assert!(service.terminate().success());
    json!({"admin": admin, "works": works, "gone": gone, "again": again})
}

/// What every route that reads stored data answers, by its path.
fn replies(client: &Client, database: &Database) -> Map<String, Value> {
    let at = database.value("select to_char(min(valid_from), 'YYYY-MM-DD\"T\"HH24:MI:SS.USZ') from plans where microgrid = 'works'");
    let mut paths =
        vec!["/v1/dispatches".to_owned(), "/v1/microgrids".into(), format!("{WORKS}/setpoints?at={at}")];
    paths.extend(
        ["", "/series?from=2026-06-01T00:00:00Z", "/measurements", "/job"]
            .map(|part| format!("{WORKS}{part}")),
    );
    for id in database.sql("select id from dispatches order by created_at").concat() {
        paths.extend(
            ["", "/case", "/schedule", "/convergence"].map(|part| format!("/v1/dispatches/{id}{part}")),
        );
    }
    let answered =
        paths.into_iter().map(|path| (client.get(&path), path)).filter(|(reply, _)| reply.status != 409);
    answered.map(|(reply, path)| (path, reply.expect(200))).collect()
}

#[test]
#[ignore = "records a release"]
fn record() {
    let folder = home().join(std::env::var("RELEASE").expect("RELEASE names the commit"));
    let database = Database::start();
    let keys = fill(&database);
    let front = Service::on(&database, &["--workers", "0"]);
    let admin = front.with_key(keys["admin"].as_str().unwrap());
    admin.post("/v1/dispatches?wait=0", &cases::site(2)).expect(202);
    let record = json!({"keys": keys, "replies": replies(&admin, &database)});

    let mut pg_dump = Command::new(database.program("pg_dump"));
    let dump =
        pg_dump.args(["--inserts", "--no-owner", "--no-toast-compression", &database.url]).output().unwrap();
    assert!(dump.status.success());
    let dump = String::from_utf8(dump.stdout).unwrap();
    let without_psql_commands: Vec<_> = dump.lines().filter(|line| !line.starts_with('\\')).collect();

    fs::create_dir(&folder).unwrap();
    for (name, text) in
        [("database.sql.gz", without_psql_commands.join("\n")), ("replies.json.gz", record.to_string())]
    {
        let mut file = GzEncoder::new(File::create(folder.join(name)).unwrap(), Compression::best());
        file.write_all(text.as_bytes()).unwrap();
        file.finish().unwrap();
    }
    fs::write(
        folder.join("interface.txt"),
        interface::describe().into_iter().map(|line| line + "\n").collect::<String>(),
    )
    .unwrap();
}
