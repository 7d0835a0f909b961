//! The sending side of a connection.

use std::sync::atomic::{AtomicUsize, Ordering};

use rumqttc::{AsyncClient, Publish, PublishOptions};

/// Sends messages with QoS 1, in order.
pub(super) struct Outbox {
    pub client: AsyncClient,
    pub unacknowledged: AtomicUsize,
}

impl Outbox {
    /// It fails only with the connection, whose event loop reports that.
    pub async fn send(&self, topic: &str, payload: impl Into<String>, retain: bool) {
        self.unacknowledged.fetch_add(1, Ordering::Relaxed);
        _ = self.client.publish(topic, payload.into(), PublishOptions::at_least_once().retain(retain)).await;
    }

    /// Tells the broker that it need not send `message` again.
    pub async fn acknowledge(&self, message: &Publish) {
        _ = self.client.ack(message).await;
    }

    /// Whether the broker has all that was sent.
    pub fn is_empty(&self) -> bool {
        self.unacknowledged.load(Ordering::Relaxed) == 0
    }
}
