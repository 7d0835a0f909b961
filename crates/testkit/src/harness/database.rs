//! A PostgreSQL cluster in a temporary folder.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::Arc;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row};
use tempfile::TempDir;

use super::{ducagrid, eventually};

/// The cluster stops, and its folder goes, with the last clone.
#[derive(Clone)]
pub struct Database {
    pub url: String,
    folder: Arc<Folder>,
}

struct Folder(TempDir);

impl Database {
    /// A data folder in which `ducagrid serve` has yet to make its private cluster.
    pub fn empty() -> Self {
        let folder = tempfile::Builder::new().prefix("ducagrid-").tempdir_in("/tmp").unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        let url =
            format!("postgres://ducagrid@localhost:5432/ducagrid?host={}/postgres", folder.path().display());
        Self { url, folder: Arc::new(Folder(folder)) }
    }

    /// A running server that no service owns, for `--database-url`.
    pub fn start() -> Self {
        let database = Self::empty();
        let made = ducagrid().args(["key", "list", "--data-dir"]).arg(database.data_dir()).output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        database.resume();
        database
    }

    pub fn data_dir(&self) -> &Path {
        self.folder.0.path()
    }

    pub fn socket(&self) -> PathBuf {
        self.data_dir().join("postgres/.s.PGSQL.5432")
    }

    /// The same database, through something that listens on this port of loopback.
    pub fn through(&self, port: u16) -> Self {
        Self { url: format!("postgres://ducagrid@127.0.0.1:{port}/ducagrid"), ..self.clone() }
    }

    /// A program of the PostgreSQL installation that made the cluster.
    pub fn program(&self, name: &str) -> PathBuf {
        let options = fs::read_to_string(self.data_dir().join("postgres/data/postmaster.opts")).unwrap();
        Path::new(options.split(" \"").next().unwrap()).with_file_name(name)
    }

    /// Starts a server that is stopped, and waits until it answers.
    pub fn resume(&self) {
        let cluster = self.data_dir().join("postgres");
        let owner = fs::metadata(&cluster).unwrap();
        let mut command = Command::new(self.program("postgres"));
        command.arg("-D").arg(cluster.join("data")).arg("-k").arg(&cluster).args(["-h", "", "-p", "5432"]);
        command
            .uid(owner.uid())
            .gid(owner.gid())
            .current_dir("/")
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let mut server = command.spawn().unwrap();
        eventually("PostgreSQL to start", || {
            // A start fails while the children of a killed server linger.
            if server.try_wait().unwrap().is_some() {
                server = command.spawn().unwrap();
            }
            try_sql(&self.url, "select 1").ok()
        });
        std::thread::spawn(move || server.wait());
    }

    /// The server's process, if it has not shut down.
    pub fn pid(&self) -> Option<Pid> {
        self.folder.pid()
    }

    /// Shuts the server down.
    pub fn stop(&self) {
        self.folder.stop(Signal::SIGINT);
    }

    /// Ends the server and its sessions at once, so that the next start has to recover.
    pub fn crash(&self) {
        self.folder.stop(Signal::SIGQUIT);
    }

    /// The rows of a query, as text. Null is the empty text.
    #[track_caller]
    pub fn sql(&self, query: &str) -> Vec<Vec<String>> {
        try_sql(&self.url, query).unwrap_or_else(|error| panic!("{query}: {error}"))
    }

    /// The only value of a query.
    #[track_caller]
    pub fn value(&self, query: &str) -> String {
        self.sql(query).remove(0).remove(0)
    }

    /// Like [`Self::sql`], through any URL.
    pub fn sql_at(url: &str, query: &str) -> sqlx::Result<Vec<Vec<String>>> {
        try_sql(url, query)
    }

    /// Runs `ducagrid key` with these arguments.
    pub fn key_command(&self, arguments: &[&str]) -> Output {
        ducagrid().arg("key").args(arguments).args(["--database-url", &self.url]).output().unwrap()
    }

    /// Makes a key, given the flags of `key create`.
    #[track_caller]
    pub fn key(&self, flags: &[&str]) -> String {
        let made = self.key_command(&[&["create"], flags].concat());
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        String::from_utf8(made.stdout).unwrap().trim().into()
    }
}

fn try_sql(url: &str, query: &str) -> sqlx::Result<Vec<Vec<String>>> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut connection = PgConnection::connect(url).await?;
        let rows = sqlx::raw_sql(AssertSqlSafe(query)).fetch_all(&mut connection).await?;
        connection.close().await?;
        let cell = |row: &sqlx::postgres::PgRow, index| {
            row.get_unchecked::<Option<String>, usize>(index).unwrap_or_default()
        };
        Ok(rows.iter().map(|row| (0..row.len()).map(|index| cell(row, index)).collect()).collect())
    })
}

impl Folder {
    fn pid(&self) -> Option<Pid> {
        let text = fs::read_to_string(self.0.path().join("postgres/data/postmaster.pid")).ok()?;
        text.lines().next()?.parse().ok().filter(|pid| *pid > 0).map(Pid::from_raw)
    }

    fn stop(&self, signal: Signal) {
        if let Some(pid) = self.pid().filter(|pid| kill(*pid, signal).is_ok()) {
            eventually("PostgreSQL to stop", || {
                (self.pid() != Some(pid) || kill(pid, None).is_err()).then_some(())
            });
        }
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.stop(Signal::SIGQUIT);
    }
}
