//! The service behind PgBouncer in session mode, with its default settings.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use ducagrid_testkit::cases::site;
use ducagrid_testkit::harness::{Database, Service, eventually, free_port};

struct Pooler(Child);

impl Pooler {
    /// The pooler, and the database as it is reached through it.
    fn start(database: &Database) -> (Self, Database) {
        let port = free_port();
        let [sockets, users, settings] =
            ["postgres", "users", "pgbouncer.ini"].map(|name| database.data_dir().join(name));
        fs::write(&users, "\"ducagrid\" \"\"\n").unwrap();
        let text = format!(
            "[databases]\nducagrid = host={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = trust\nauth_file = {}\npool_mode = session\n",
            sockets.display(),
            users.display()
        );
        fs::write(&settings, text).unwrap();
        // Debian puts it where only root's PATH looks, though it does not run as root.
        let program =
            Some("/usr/sbin/pgbouncer").filter(|path| Path::new(path).exists()).unwrap_or("pgbouncer");
        let owner = fs::metadata(&sockets).unwrap();
        let mut command = Command::new(program);
        command.arg(&settings).uid(owner.uid()).gid(owner.gid()).current_dir("/").stderr(Stdio::null());
        let pooler = Self(command.spawn().expect("`apt-get install pgbouncer` has what this test needs"));
        eventually("PgBouncer to listen", || std::net::TcpStream::connect(("127.0.0.1", port)).ok());
        (pooler, database.through(port))
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
fn a_dispatch_is_solved_and_read_back_through_pgbouncer() {
    let database = Database::start();
    let (_pooler, pooled) = Pooler::start(&database);
    let key = pooled.key(&["--role", "operator"]);
    let (front, _worker) =
        (Service::on(&pooled, &["--workers", "0"]), Service::on(&pooled, &["--workers", "1"]));
    let client = front.with_key(&key);
    let reply = client.post("/v1/dispatches", &site(0));
    assert_eq!(reply.expect(201)["result"]["status"], "optimal");
    client.get("/readyz").expect(200);

    // Idle sessions are heard from through the pooler too, or they would be taken for lost.
    let now = database.value("select now()");
    let unheard = format!(
        "select count(*), count(*) filter (where state_change < '{now}')
         from pg_stat_activity where application_name like 'ducagrid %'"
    );
    let counts = eventually("a roll call", || database.sql(&unheard).pop().filter(|counts| counts[1] == "0"));
    assert!(counts[0].parse::<u32>().unwrap() >= 5 && !front.log().contains("afresh"));
}
