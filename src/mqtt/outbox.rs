//! The sending side of a connection.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use rumqttc::{AsyncClient, Publish, PublishOptions};

/// Sends messages with QoS 1, in order.
pub(super) struct Outbox {
    pub client: AsyncClient,
    pub unacknowledged: AtomicUsize,
    /// By packet id, how many received messages wait to be stored. Some brokers repeat a message that is still waiting,
    /// and the client takes a second acknowledgement of one id for an error.
    pub waiting: Mutex<HashMap<u16, usize>>,
}

impl Outbox {
    /// It fails only with the connection, whose event loop reports that.
    pub async fn send(&self, topic: &str, payload: impl Into<String>, retain: bool) {
        self.unacknowledged.fetch_add(1, Ordering::Relaxed);
        _ = self.client.publish(topic, payload.into(), PublishOptions::at_least_once().retain(retain)).await;
    }

    pub fn note_received(&self, message: &Publish) {
        self.count_waiting(message, 1);
    }

    /// Tells the broker that it need not send `message` again, unless another with its id still waits.
    pub async fn acknowledge(&self, message: &Publish) {
        if self.count_waiting(message, -1) == 0 {
            _ = self.client.ack(message).await;
        }
    }

    fn count_waiting(&self, message: &Publish, change: isize) -> usize {
        let mut waiting = self.waiting.lock().expect("nothing panics under this lock");
        let count = waiting.entry(message.pkid).or_default();
        *count = count.saturating_add_signed(change);
        *count
    }

    /// Whether the broker has all that was sent.
    pub fn is_empty(&self) -> bool {
        self.unacknowledged.load(Ordering::Relaxed) == 0
    }
}
