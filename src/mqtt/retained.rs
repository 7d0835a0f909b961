//! Keeping what the broker retains equal to what is in force now.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use chrono::TimeDelta;
use serde_json::json;

use super::outbox::Outbox;
use super::settings::Broker;
use super::{home_assistant, topics};
use crate::app::{App, Error, setpoints};
use crate::store::microgrids;
use crate::store::mqtt::{self, Version};
use ducagrid_control::site::Microgrid;
use ducagrid_control::time::Time;

/// A new plan wakes the publisher, and so does the end of a step. It looks this often for what has no notice, such
/// as a plan that has become stale.
const LOOK_EVERY: TimeDelta = TimeDelta::milliseconds(500);
/// The least pause, so that a burst of dispatches does not keep the database busy.
const REST: Duration = Duration::from_millis(20);
const TIMEOUT: Duration = Duration::from_secs(60);

/// What was last sent for a microgrid.
struct Sent {
    version: Version,
    /// Its setpoints, and when they end.
    setpoints: Option<(String, Time)>,
    /// The topics of its announcements.
    announced: Vec<String>,
}

struct Publisher<'a> {
    app: &'a App,
    broker: &'a Broker,
    outbox: &'a Outbox,
    /// By name.
    sent: HashMap<String, Sent>,
    /// The topics that the database has on record, once they are read, and those of them that were cleared since.
    recorded: Option<HashSet<String>>,
    cleared: HashSet<String>,
}

/// Sends everything once, says that the service is online, and then sends each change.
pub(super) async fn keep_current(app: &App, broker: &Broker, outbox: &Outbox) {
    let (sent, cleared) = Default::default();
    let mut publisher = Publisher { app, broker, outbox, sent, recorded: None, cleared };
    let mut is_online = false;
    loop {
        let pause =
            app.within(TIMEOUT, async { Ok(publisher.catch_up().await) }).await.ok().and_then(Result::ok);
        if pause.is_some() && !std::mem::replace(&mut is_online, true) {
            outbox.send(topics::STATUS, "online", true).await;
        }
        let pause = pause.unwrap_or(LOOK_EVERY).to_std().unwrap_or_default();
        tokio::time::sleep(REST.min(pause)).await;
        _ = tokio::time::timeout(pause.saturating_sub(REST), app.settled.notified()).await;
    }
}

impl Publisher<'_> {
    /// Sends what has changed, and returns how long that may stand.
    async fn catch_up(&mut self) -> Result<TimeDelta, Error> {
        let pool = self.app.pool();
        if self.recorded.is_none() {
            self.recorded = Some(mqtt::topics(&pool, &self.broker.address).await?.into_iter().collect());
        }
        let (now, versions) = mqtt::versions(&pool).await?;
        let names: HashSet<&str> = versions.iter().map(|version| version.name.as_str()).collect();
        self.sent.retain(|name, _| names.contains(name.as_str()));
        for version in versions {
            let is_current = |sent: &Sent| {
                sent.version == version && sent.setpoints.as_ref().is_none_or(|(_, until)| now < *until)
            };
            if !self.sent.get(&version.name).is_some_and(is_current) {
                self.renew(version, now).await?;
            }
        }
        self.clear_the_rest().await?;
        let ends = self.sent.values().filter_map(|sent| Some(sent.setpoints.as_ref()?.1 - now));
        Ok(ends.fold(LOOK_EVERY, TimeDelta::min))
    }

    async fn renew(&mut self, version: Version, now: Time) -> Result<(), Error> {
        let (name, before) = (version.name.clone(), self.sent.remove(&version.name));
        let setpoints = match setpoints::at(self.app, &name, Some(now)).await {
            // One plan that cannot be read must not hold up the others. The log has the fault.
            Err(error) if !error.is_retryable() => None,
            setpoints => setpoints?.map(|setpoints| (json!(setpoints).to_string(), setpoints.until)),
        };
        let is_new = before.as_ref().is_none_or(|before| before.setpoints != setpoints);
        if is_new && let Some((body, _)) = &setpoints {
            self.retain(topics::setpoints(&name), body.clone()).await?;
        }
        let announced = match before.filter(|before| before.version.revision == version.revision) {
            Some(before) => before.announced,
            None if self.broker.announces => self.announce(&name).await?,
            None => Vec::new(),
        };
        self.sent.insert(name, Sent { version, setpoints, announced });
        Ok(())
    }

    async fn announce(&mut self, name: &str) -> Result<Vec<String>, Error> {
        let stored = microgrids::get(&mut *self.app.pool().acquire().await?, name, None).await?;
        let microgrid = self.app.cpu(move || Microgrid::from_stored(&stored?.definition).ok()).await;
        let mut topics = Vec::new();
        for (topic, config) in microgrid.iter().flat_map(|site| home_assistant::entities(name, site)) {
            self.retain(topic.clone(), config.to_string()).await?;
            topics.push(topic);
        }
        Ok(topics)
    }

    /// The topic is on record before the broker has it, so that it is cleared even after a crash.
    async fn retain(&mut self, topic: String, payload: String) -> sqlx::Result<()> {
        self.cleared.remove(&topic);
        let recorded = self.recorded.get_or_insert_default();
        if !recorded.contains(&topic) {
            mqtt::add_topic(&self.app.pool(), &self.broker.address, &topic).await?;
            recorded.insert(topic.clone());
        }
        self.outbox.send(&topic, payload, true).await;
        Ok(())
    }

    /// Clears the setpoints that have run out, and all that was sent for what is gone.
    async fn clear_the_rest(&mut self) -> sqlx::Result<()> {
        let recorded = self.recorded.get_or_insert_default();
        if !self.cleared.is_empty() && self.outbox.is_empty() {
            let confirmed: Vec<String> = self.cleared.drain().collect();
            confirmed.iter().for_each(|topic| _ = recorded.remove(topic));
            mqtt::forget_topics(&self.app.pool(), &self.broker.address, &confirmed).await?;
        }
        let with_plans = self.sent.iter().filter(|(_, sent)| sent.setpoints.is_some());
        let setpoints: Vec<String> = with_plans.map(|(name, _)| topics::setpoints(name)).collect();
        let wanted: HashSet<&String> =
            self.sent.values().flat_map(|sent| &sent.announced).chain(&setpoints).collect();
        for topic in recorded.iter().filter(|topic| !wanted.contains(topic)) {
            if !self.cleared.contains(topic) {
                self.outbox.send(topic, "", true).await;
                self.cleared.insert(topic.clone());
            }
        }
        Ok(())
    }
}
