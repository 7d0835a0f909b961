//! A Mosquitto on loopback, and a client of it.

use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use rumqttc::{Client, Event, MqttOptions, Packet, Publish, PublishOptions, QoS};
use serde_json::Value;
use tempfile::TempDir;

use super::{eventually, free_port};

/// Dropping it kills the process.
pub struct Broker {
    pub port: u16,
    folder: TempDir,
    process: Option<Child>,
}

impl Broker {
    /// One that lets anyone in, and is not started yet.
    pub fn stopped() -> Self {
        let folder = tempfile::tempdir().unwrap();
        // Started as root, it goes on as another user.
        std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
        let broker = Self { port: free_port(), folder, process: None };
        broker.configure("allow_anonymous true");
        broker
    }

    pub fn start() -> Self {
        let mut broker = Self::stopped();
        broker.resume();
        broker
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    /// `settings` follow the line of its first listener.
    pub fn configure(&self, settings: &str) {
        let text = format!("listener {} 127.0.0.1\nset_tcp_nodelay true\n{settings}\n", self.port);
        std::fs::write(self.folder().join("mosquitto.conf"), text).unwrap();
    }

    /// It remembers nothing from before.
    pub fn resume(&mut self) {
        let mut command = Command::new("mosquitto");
        command.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin").current_dir(self.folder());
        let process = command.args(["-c", "mosquitto.conf"]).stderr(Stdio::null()).spawn();
        let process =
            self.process.insert(process.expect("these tests need mosquitto, which `make test` installs"));
        eventually("the broker to listen", || {
            assert!(process.try_wait().unwrap().is_none(), "the broker did not start");
            TcpStream::connect(("127.0.0.1", self.port)).ok()
        });
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }

    pub fn subscribe(&self, filter: &str) -> Subscriber {
        self.subscribe_as(None, filter)
    }

    /// Returns once the broker has answered. `login` is a user and a password.
    pub fn subscribe_as(&self, login: Option<(&str, &str)>, filter: &str) -> Subscriber {
        let mut options =
            MqttOptions::new(format!("test{}", rand::random::<u32>()), ("127.0.0.1", self.port));
        options.set_max_packet_size(1 << 26, 1 << 26);
        login.into_iter().for_each(|(user, password)| _ = options.set_credentials(user, password.to_owned()));
        let (client, mut connection) = Client::builder(options).capacity(100).build();
        client.subscribe(filter, QoS::AtLeastOnce).unwrap();
        let (sender, packets) = mpsc::channel();
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                if let Event::Incoming(packet @ (Packet::Publish(_) | Packet::SubAck(_))) = event {
                    _ = sender.send(packet);
                }
            }
        });
        let subscriber = Subscriber { client, packets };
        assert!(matches!(subscriber.packet(), Packet::SubAck(_)));
        subscriber
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Subscriber {
    client: Client,
    packets: mpsc::Receiver<Packet>,
}

impl Subscriber {
    /// The deadline only turns a hang into a failure.
    #[track_caller]
    fn packet(&self) -> Packet {
        self.packets.recv_timeout(Duration::from_secs(120)).expect("no message came")
    }

    #[track_caller]
    pub fn next(&self) -> Publish {
        let Packet::Publish(message) = self.packet() else { panic!("a second SUBACK") };
        message
    }

    /// The next message, which is null if it is empty.
    #[track_caller]
    pub fn json(&self) -> Value {
        let payload = self.next().payload;
        if payload.is_empty() { Value::Null } else { serde_json::from_slice(&payload).unwrap() }
    }

    /// Passes over messages until one is `payload`.
    #[track_caller]
    pub fn wait_for(&self, payload: &str) {
        while self.next().payload != payload {}
    }

    pub fn send(&self, topic: &str, payload: impl ToString) {
        self.client.publish(topic, payload.to_string(), PublishOptions::at_least_once()).unwrap();
    }

    pub fn retain(&self, topic: &str, payload: impl ToString) {
        self.client.publish(topic, payload.to_string(), PublishOptions::at_least_once().retained()).unwrap();
    }
}
