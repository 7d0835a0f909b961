//! The private cluster.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use ducagrid_testkit::cases::site;
use ducagrid_testkit::harness::{Database, Service, ducagrid, eventually, free_port};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{User, geteuid};

#[test]
fn it_survives_the_death_of_either_side_and_stops_with_its_last_user() {
    let mut service = Service::start(&[]);
    let database = service.database.clone();
    let path = service.post("/v1/dispatches", &site(0)).header("location").unwrap().to_owned();
    assert_eq!(
        database.sql("show fsync; show synchronous_commit; show listen_addresses"),
        [["on"], ["on"], [""]]
    );
    assert_eq!(
        fs::metadata(database.data_dir().join("postgres")).unwrap().permissions().mode() & 0o777,
        0o700
    );

    let first = database.pid().unwrap();
    service.restart();
    assert_eq!(database.pid(), Some(first), "the cluster that was left running is taken up");

    kill(first, Signal::SIGKILL).unwrap();
    eventually("a new server", || database.pid().filter(|pid| *pid != first));
    eventually("recovery", || (service.post("/v1/dispatches", &site(1)).status == 201).then_some(()));
    assert_eq!(service.get(&path).expect(200)["state"], "finished");

    let mut command = ducagrid();
    command.arg("serve").env("DUCAGRID_DATA_DIR", database.data_dir());
    let mut second = Service::run(command, &database);
    assert!(service.terminate().success());
    second.get(&path).expect(200);
    let key = ducagrid()
        .args(["key", "create", "--role", "reader", "--data-dir"])
        .arg(database.data_dir())
        .output();
    second.get(&path).expect(401);
    second.with_key(String::from_utf8(key.unwrap().stdout).unwrap().trim()).get(&path).expect(200);
    assert!(second.terminate().success());
    assert_eq!(database.pid(), None);

    // After a reboot, the id in a lock file that was left behind may be any program's.
    let stale = database.data_dir().join("postgres/data/postmaster.pid");
    fs::write(&stale, format!("{}\n", std::process::id())).unwrap();
    second.restart();
    assert!(second.terminate().success());
}

#[test]
fn it_works_below_a_closed_folder_with_a_long_odd_name() {
    let outer = Database::empty();
    let closed = outer.data_dir().join("closed, 'odd' ".repeat(9));
    fs::create_dir(&closed).unwrap();
    fs::set_permissions(&closed, fs::Permissions::from_mode(0o700)).unwrap();
    let mut command = ducagrid();
    command.args(["serve", "--data-dir", "here"]).current_dir(&closed);
    let mut service = Service::run(command, &outer);
    let status = service.post("/v1/dispatches", &site(0)).status;
    assert!(service.terminate().success());
    assert_eq!(status, 201);
    assert!(closed.join("here/postgres/data/PG_VERSION").exists());
}

#[test]
fn a_normal_user_gets_it_in_the_home_folder() {
    let home = Database::empty();
    let program = home.data_dir().join("ducagrid");
    // A copy, as the build may lie where only root can reach it.
    assert!(Command::new("cp").arg(ducagrid().get_program()).arg(&program).status().unwrap().success());
    let mut command = Command::new(program);
    command.arg("serve").env_clear().env("HOME", home.data_dir()).current_dir("/");
    command.envs(std::env::vars().filter(|(name, _)| name == "PATH" || name == "DUCAGRID_POSTGRES_BIN"));
    if geteuid().is_root() {
        let user = User::from_name("nobody").unwrap().unwrap();
        std::os::unix::fs::chown(home.data_dir(), Some(user.uid.as_raw()), None).unwrap();
        command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
    }
    let mut service = Service::run(command, &home);
    let status = service.get("/readyz").status;
    assert!(service.terminate().success());
    assert_eq!(status, 200);
    assert!(home.data_dir().join(".local/share/ducagrid/postgres/data/PG_VERSION").exists());
}

#[test]
fn a_missing_server_is_named() {
    let folder = Database::empty();
    let complaint = |bin: Option<&str>| {
        let mut command = ducagrid();
        command.args(["key", "list", "--data-dir"]).arg(folder.data_dir());
        let output = command.envs(bin.map(|bin| ("DUCAGRID_POSTGRES_BIN", bin))).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(complaint(Some("/nowhere")).contains("apt install postgresql"));
    fs::create_dir(folder.data_dir().join("postgres/data")).unwrap();
    fs::write(folder.data_dir().join("postgres/data/PG_VERSION"), "99\n").unwrap();
    assert!(complaint(None).contains("postgresql-99"));
}

#[test]
fn its_port_admits_only_grafana() {
    let port = free_port();
    let password = "it's%1secret";
    let service = Service::start(&["--grafana-port", &port.to_string(), "--grafana-password", password]);
    let query =
        |login: &str, sql| Database::sql_at(&format!("postgres://{login}@127.0.0.1:{port}/ducagrid"), sql);
    let grafana = "ducagrid_grafana:it%27s%251secret";
    assert_eq!(query(grafana, "select current_user").unwrap(), [["ducagrid_grafana"]]);
    assert!(query(grafana, "select from keys").unwrap_err().to_string().contains("permission denied"));
    assert!(query("ducagrid_grafana:wrong", "select 1").is_err());
    assert!(query("ducagrid", "select 1").unwrap_err().to_string().contains("pg_hba"));
    service.database.key(&["--role", "reader"]);
    assert!(!service.log().contains(password));
}
