//! Starts real NATS servers and real `ducagrid` processes on loopback, for tests and benchmarks.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};

/// The deadline only turns a hang into a failure.
#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed().as_secs() < 120, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Dropping it kills it.
pub struct Process {
    child: Child,
    out: NamedTempFile,
    log: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let [out, log] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdin(Stdio::null()).stdout(out.reopen().unwrap()).stderr(log.reopen().unwrap());
        let name = command.get_program().to_owned();
        let child = command.spawn().unwrap_or_else(|error| {
            panic!("cannot run {name:?} ({error}); `apt-get install nats-server openssl` has what these tests need")
        });
        Self { child, out, log }
    }

    pub fn ducagrid(arguments: &[&str]) -> Self {
        Self::start(Command::new(crate::program()).env_clear().args(arguments))
    }

    pub fn out(&self) -> String {
        fs::read_to_string(&self.out).unwrap()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn await_log(&mut self, text: &str) {
        until(text, || self.child.try_wait().unwrap().is_some() || self.log().contains(text));
        assert!(self.log().contains(text), "it ended without {text:?}:\n{}", self.log());
    }

    /// Waits for this exit status, and returns the log.
    #[track_caller]
    pub fn ends(&mut self, status: i32) -> String {
        until("a process to end", || self.child.try_wait().unwrap().is_some());
        assert_eq!(self.child.wait().unwrap().code(), Some(status), "{}", self.log());
        self.log()
    }

    #[track_caller]
    pub fn result(&mut self, status: i32) -> Value {
        self.ends(status);
        serde_json::from_str(&self.out()).unwrap()
    }

    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Server {
    pub process: Process,
    pub port: String,
    config: NamedTempFile,
}

impl Server {
    pub fn start(config: &str) -> Self {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, format!("http_port: 0\n{config}")).unwrap();
        let process = Self::launch(file.path(), "-1");
        let log = process.log();
        let port = log.split("client connections on 127.0.0.1:").nth(1).unwrap().lines().next().unwrap();
        Self { process, port: port.into(), config: file }
    }

    fn launch(config: &Path, port: &str) -> Process {
        // Debian puts it where only root's PATH looks.
        let program = Some("/usr/sbin/nats-server").filter(|path| Path::new(path).exists());
        let mut command = Command::new(program.unwrap_or("nats-server"));
        let mut process = Process::start(command.args(["-a", "127.0.0.1", "-p", port, "-c"]).arg(config));
        process.await_log("Server is ready");
        process
    }

    /// `kill -9`, and a new start on the same port.
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = Self::launch(self.config.path(), &self.port);
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }
}

/// The files of a coordinator and its nodes.
pub struct Site(TempDir);

impl Site {
    pub fn new((case, nodes): &(Value, Vec<(String, Vec<Value>)>)) -> Self {
        let site = Self(TempDir::new().unwrap());
        site.write("case", case);
        nodes.iter().for_each(|(name, agents)| site.write(name, &json!({"agents": agents})));
        site
    }

    pub fn folder(&self) -> PathBuf {
        self.0.path().into()
    }

    pub fn path(&self, name: &str) -> String {
        format!("{}/{name}.json", self.0.path().display())
    }

    pub fn write(&self, name: &str, content: &Value) {
        fs::write(self.path(name), content.to_string()).unwrap();
    }

    pub fn read(&self, name: &str) -> Option<Value> {
        fs::read(self.path(name)).ok().map(|bytes| serde_json::from_slice(&bytes).unwrap())
    }

    /// What a node has put in force.
    pub fn schedule(&self, node: &str) -> Option<Value> {
        self.read(&format!("{node}.out"))
    }

    /// Does not wait for it to be ready.
    pub fn spawn_node(&self, name: &str, url: &str, flags: &[&str]) -> Process {
        let (agents, output) = (self.path(name), self.path(&format!("{name}.out")));
        Process::ducagrid(
            &[&["node", "--nats", url, "--name", name, &agents, "--output", &output], flags].concat(),
        )
    }

    #[track_caller]
    pub fn node(&self, name: &str, url: &str, flags: &[&str]) -> Process {
        let mut node = self.spawn_node(name, url, flags);
        node.await_log("is ready");
        node
    }

    pub fn solve(&self, url: &str, flags: &[&str]) -> Process {
        Process::ducagrid(&[&["solve", &self.path("case"), "--nats", url], flags].concat())
    }

    /// The result of a case without nodes.
    pub fn solve_alone(&self, whole: &Value) -> Value {
        self.write("whole", whole);
        Process::ducagrid(&["solve", &self.path("whole")]).result(0)
    }
}
