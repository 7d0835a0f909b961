//! The private PostgreSQL cluster.
//!
//! Any number of processes may use one data folder. Whoever finds the server down starts it, and the
//! last to leave stops it. Both locks are `flock`s, which a killed process gives up by itself.

mod folder;
mod programs;

use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection};

use folder::Folder;
use programs::Programs;

/// The name of the superuser and of the database.
const NAME: &str = "ducagrid";
/// Clients always use this port's socket. It is a link when the server has another port.
const DEFAULT_PORT: u16 = 5432;
const ACCESS: &str = "local all all trust\nhost ducagrid ducagrid_grafana 127.0.0.1/32 scram-sha-256\n";
/// In bytes: a new cluster with two segments of the write-ahead log.
const ROOM_TO_START: u128 = 64 << 20;
const TICK: Duration = Duration::from_millis(20);

pub(crate) struct Cluster {
    folder: Folder,
    port: Option<u16>,
    /// Locked in shared mode by every process that uses the cluster.
    users: File,
    /// Whether this process made the cluster.
    new: bool,
}

/// What a server says of itself in `postmaster.pid`.
struct Server {
    pid: i32,
    port: Option<u16>,
    ready: bool,
}

impl Cluster {
    /// Makes the cluster if there is none, and starts it unless it runs.
    pub(super) fn open(folder: Option<PathBuf>, port: Option<u16>) -> anyhow::Result<Self> {
        let folder = Folder::open(folder)?;
        let mut cluster = Self { users: folder.lock_file("users.lock")?, folder, port, new: false };
        let control = cluster.control()?;
        cluster.new = !cluster.folder.path("data/PG_VERSION").exists();
        let alone = cluster.users.try_lock().is_ok();
        cluster.users.lock_shared()?;
        if (alone || port.is_some()) && cluster.running().is_some_and(|server| server.port != port) {
            cluster.stop()?;
        }
        cluster.start()?;
        drop(control);
        Ok(cluster)
    }

    /// The cluster's folder, if it had no cluster before.
    pub fn newly_made(&self) -> Option<PathBuf> {
        self.new.then(|| self.folder.path(""))
    }

    /// Starts the server again if it has died. Returns whether it had.
    pub fn revive(&self) -> anyhow::Result<bool> {
        if self.running().is_some() {
            return Ok(false);
        }
        let _control = self.control()?;
        self.start().map(|()| true)
    }

    /// Whether its disk has too little room for the server to start.
    pub fn is_out_of_space(&self) -> bool {
        nix::sys::statvfs::statvfs(&self.folder.path("")).is_ok_and(|disk| {
            let free = u128::from(disk.blocks_available()) * u128::from(disk.fragment_size());
            free < ROOM_TO_START || disk.files() > 0 && disk.files_available() == 0
        })
    }

    fn why_not(&self) -> String {
        let cause = if self.is_out_of_space() { "Its disk is full: free some space. " } else { "" };
        format!("{cause}{}", self.folder.log_tail())
    }

    pub(super) fn options(&self) -> PgConnectOptions {
        PgConnectOptions::new_without_pgpass()
            .socket(self.folder.sockets())
            .port(DEFAULT_PORT)
            .ssl_mode(sqlx::postgres::PgSslMode::Disable)
            .username(NAME)
            .database(NAME)
    }

    pub(super) async fn create_database(&self) -> anyhow::Result<()> {
        let mut connection = PgConnection::connect_with(&self.options().database("postgres")).await?;
        sqlx::query("select pg_advisory_lock(1)").execute(&mut connection).await?;
        let found = sqlx::query("select from pg_database where datname = 'ducagrid'");
        if found.fetch_optional(&mut connection).await?.is_none() {
            sqlx::raw_sql("create database ducagrid").execute(&mut connection).await?;
        }
        Ok(connection.close().await?)
    }

    /// The right to make, start or stop the cluster, until the file is dropped.
    fn control(&self) -> anyhow::Result<File> {
        let file = self.folder.lock_file("control.lock")?;
        file.lock()?;
        Ok(file)
    }

    fn described(&self) -> Option<Server> {
        let text = fs::read_to_string(self.folder.path("data/postmaster.pid")).ok()?;
        let line = |number: usize| text.lines().nth(number - 1).unwrap_or("").trim();
        Some(Server {
            pid: line(1).parse().ok().filter(|pid| *pid > 0)?,
            port: if line(6).is_empty() { None } else { line(4).parse().ok() },
            ready: line(8) == "ready",
        })
    }

    /// The server, if its socket answers. A process id alone may be stale.
    fn running(&self) -> Option<Server> {
        UnixStream::connect(self.folder.sockets().join(socket_name(DEFAULT_PORT))).ok()?;
        self.described()
    }

    fn start(&self) -> anyhow::Result<()> {
        // The children of a killed server hold its memory for a moment, and a start fails until they are gone.
        let deadline = Instant::now() + Duration::from_secs(10);
        loop {
            match self.running() {
                Some(server) if server.ready => return Ok(()),
                Some(_) => {}
                None if self.launch()? => return Ok(()),
                None if Instant::now() > deadline || self.folder.log_tail().contains("could not bind") => {
                    bail!("PostgreSQL does not start. {}", self.why_not())
                }
                None => {}
            }
            std::thread::sleep(5 * TICK);
        }
    }

    /// Runs the server, and waits until it is ready or has given up.
    fn launch(&self) -> anyhow::Result<bool> {
        let version = fs::read_to_string(self.folder.path("data/PG_VERSION")).ok();
        let programs = Programs::find(version.as_deref().map(str::trim))?;
        if version.is_none() {
            self.initialise(&programs)?;
        }
        self.forget_dead_server();
        let port = self.port.unwrap_or(DEFAULT_PORT);
        let link = self.folder.path(&socket_name(DEFAULT_PORT));
        let _ = fs::remove_file(&link);
        if port != DEFAULT_PORT {
            std::os::unix::fs::symlink(socket_name(port), &link)?;
        }
        let mut command = self.folder.command(&programs.path("postgres"))?;
        command.arg("-D").arg(self.folder.for_server().join("data")).args(["-p", &port.to_string()]);
        command.arg("-k").arg(self.folder.sockets());
        command.args(["-h", if self.port.is_some() { "127.0.0.1" } else { "" }]);
        command.args(["-c", "unix_socket_permissions=0700", "-c", "fsync=on"]);
        let mut child = command.spawn().context("cannot run postgres")?;
        while child.try_wait()?.is_none() {
            if self.described().is_some_and(|server| server.ready && server.pid as u32 == child.id()) {
                std::thread::spawn(move || child.wait());
                return Ok(true);
            }
            std::thread::sleep(TICK);
        }
        Ok(false)
    }

    /// Makes the cluster beside its place and then moves it there, so that none is ever half made.
    fn initialise(&self, programs: &Programs) -> anyhow::Result<()> {
        let name = format!("new-{}", std::process::id());
        for entry in fs::read_dir(self.folder.path(""))?.flatten() {
            if entry.file_name().to_string_lossy().starts_with("new-") {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        let mut command = self.folder.command(&programs.path("initdb"))?;
        command.arg("-D").arg(self.folder.for_server().join(&name));
        command.args(["-U", NAME, "-E", "UTF8", "--locale=C", "--auth=reject", "--data-checksums"]);
        let status = command.status().context("cannot run initdb")?;
        ensure!(status.success(), "cannot make the private cluster. {}", self.why_not());
        let made = self.folder.path(&name);
        for (file, text) in [("pg_hba.conf", ACCESS), ("postgresql.auto.conf", "jit = 'off'\n")] {
            fs::write(made.join(file), text)?;
            File::open(made.join(file))?.sync_all()?;
        }
        fs::rename(made, self.folder.path("data"))?;
        Ok(File::open(self.folder.path(""))?.sync_all()?)
    }

    /// Removes the lock files of a server whose process id now belongs to a zombie or to another
    /// program. PostgreSQL would take either for a running server, and never start.
    fn forget_dead_server(&self) {
        let Some(server) = self.described() else { return };
        let Ok(stat) = fs::read_to_string(format!("/proc/{}/stat", server.pid)) else { return };
        if !stat.contains("(postgres) ") || stat.contains(") Z ") {
            let socket_lock = socket_name(server.port.unwrap_or(DEFAULT_PORT)) + ".lock";
            for file in ["data/postmaster.pid", &socket_lock] {
                let _ = fs::remove_file(self.folder.path(file));
            }
        }
    }

    fn stop(&self) -> anyhow::Result<()> {
        let Some(server) = self.running() else { return Ok(()) };
        // First a fast shutdown, then one that leaves recovery to the next start.
        for signal in [Signal::SIGINT, Signal::SIGQUIT] {
            kill(Pid::from_raw(server.pid), signal)?;
            let deadline = Instant::now() + Duration::from_secs(30);
            while Instant::now() < deadline {
                if self.described().is_none() || kill(Pid::from_raw(server.pid), None).is_err() {
                    return Ok(());
                }
                std::thread::sleep(TICK);
            }
        }
        bail!("PostgreSQL (process {}) does not stop", server.pid)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let stopped = self.control().and_then(|_control| {
            self.users.unlock()?;
            let stopped = if self.users.try_lock().is_ok() { self.stop() } else { Ok(()) };
            self.users.unlock()?;
            stopped
        });
        if let Err(error) = stopped {
            tracing::error!("cannot stop the private cluster: {error:#}");
        }
    }
}

fn socket_name(port: u16) -> String {
    format!(".s.PGSQL.{port}")
}
