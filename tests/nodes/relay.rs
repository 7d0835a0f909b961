//! Two servers, the coordinator's and the nodes', and between them a relay that a test controls.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use ducagrid_testkit::rig::{Server, until};
use futures_util::StreamExt;
use tokio::runtime::Runtime;

#[derive(Clone)]
pub struct Message {
    pub subject: String,
    pub bytes: Vec<u8>,
}

impl Message {
    pub fn is_call(&self) -> bool {
        self.subject.starts_with("ducagrid.to.")
    }

    pub fn is_from(&self, node: &str) -> bool {
        self.subject.starts_with(&format!("ducagrid.from.{node}."))
    }

    pub fn number(&self) -> u32 {
        u32::from_le_bytes(self.bytes[10..14].try_into().unwrap())
    }

    /// Whether it is the call that makes a schedule final.
    pub fn is_decision(&self) -> bool {
        self.is_call() && self.bytes.get(22) == Some(&2)
    }
}

/// Turns a message into those that are delivered.
type Rule = Box<dyn FnMut(Message) -> Vec<Message> + Send>;

pub struct Relay {
    _runtime: Runtime,
    pub near: Server,
    pub far: Server,
    rule: Arc<Mutex<Rule>>,
}

impl Relay {
    pub fn start(config: &str) -> Self {
        let (near, far) = (Server::start(config), Server::start(config));
        let rule: Arc<Mutex<Rule>> = Arc::new(Mutex::new(Box::new(|message| vec![message])));
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let shared = rule.clone();
        runtime.block_on(async {
            let near = async_nats::connect(near.url()).await.unwrap();
            let far = async_nats::connect(far.url()).await.unwrap();
            let calls = near.subscribe("ducagrid.to.>").await.unwrap();
            let mut all =
                futures_util::stream::select(calls, far.subscribe("ducagrid.from.>").await.unwrap());
            tokio::spawn(async move {
                while let Some(heard) = all.next().await {
                    let heard = Message { subject: heard.subject.to_string(), bytes: heard.payload.into() };
                    let delivered = shared.lock().unwrap()(heard);
                    for message in delivered {
                        let side = if message.is_call() { &far } else { &near };
                        side.publish(message.subject, message.bytes.into()).await.unwrap();
                    }
                }
            });
        });
        Self { _runtime: runtime, near, far, rule }
    }

    pub fn set(&self, rule: impl FnMut(Message) -> Vec<Message> + Send + 'static) {
        *self.rule.lock().unwrap() = Box::new(rule);
    }

    pub fn open(&self) {
        self.set(|message| vec![message]);
    }

    /// Drops the messages that `matches`. Returns a function that waits for the first of them.
    pub fn block(&self, matches: fn(&Message) -> bool) -> impl Fn() + use<> {
        let reached = Arc::new(AtomicBool::new(false));
        let flag = reached.clone();
        self.set(move |message| {
            flag.fetch_or(matches(&message), Ordering::Relaxed);
            if matches(&message) { vec![] } else { vec![message] }
        });
        move || until("a blocked message", || reached.load(Ordering::Relaxed))
    }

    pub fn record(&self) -> Arc<Mutex<Vec<Message>>> {
        let record = Arc::new(Mutex::new(Vec::new()));
        let shared = record.clone();
        self.set(move |message| {
            shared.lock().unwrap().push(message.clone());
            vec![message]
        });
        record
    }
}
