//! A made-up clinic that talks to Ducagrid over MQTT alone, loses the grid, and rides that out.
//!
//! `run` in this folder starts it, with a broker and the service. Its argument is the broker's port.

mod site;

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use chrono::{TimeDelta, Utc};
use rumqttc::{Client, Event, MqttOptions, Packet, Publish, PublishOptions, QoS};
use serde_json::{Map, Value, json};

use site::{Setpoints, Site};

const TICK: Duration = Duration::from_millis(500);
/// Each part of the story goes on for this many ticks once the site has settled.
const SETTLED_TICKS: u32 = 3;
const PATIENCE: Duration = Duration::from_secs(60);

struct Controller {
    client: Client,
    messages: mpsc::Receiver<Publish>,
    setpoints: Option<Setpoints>,
    site: Site,
    ticks: u32,
}

fn main() -> anyhow::Result<()> {
    let port =
        std::env::args().nth(1).and_then(|port| port.parse().ok()).context("give the broker's port")?;
    let mut controller = Controller::connect(port)?;
    println!("{:>8}{:>9}{:>9}{:>9}{:>9}{:>9}", "kW", "ward", "laundry", "battery", "diesel", "utility");
    controller.run_until(true, |site| site.powers["utility"] > 0.0)?;

    println!("The grid fails. The battery and the laundry balance at once, and the site tells the service.");
    let until = Utc::now() + TimeDelta::hours(2);
    let outage = json!({"agent": "utility", "available": false, "until": until, "reason": "No voltage"});
    controller.send("overrides", &outage)?;
    controller.run_until(false, |site| site.powers["diesel"] > 0.0 && site.powers["laundry"] <= -14.0)?;

    println!("The grid is back, and the site says so.");
    controller.send("overrides/end", &json!({"agent": "utility"}))?;
    controller.run_until(true, |site| site.powers["diesel"] == 0.0 && site.powers["utility"] > 0.0)?;

    ensure!(controller.site.unserved < 1e-9, "the ward went without {} kWh", controller.site.unserved);
    println!("The ward had all its power throughout.");
    Ok(())
}

impl Controller {
    fn connect(port: u16) -> anyhow::Result<Self> {
        let options = MqttOptions::new("clinic", ("127.0.0.1", port));
        let (client, mut connection) = Client::builder(options).capacity(100).build();
        client.subscribe("ducagrid/clinic/setpoints", QoS::AtLeastOnce)?;
        client.subscribe("ducagrid/clinic/errors", QoS::AtLeastOnce)?;
        let (inbox, messages) = mpsc::channel();
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                if let Event::Incoming(Packet::Publish(message)) = event {
                    _ = inbox.send(message);
                }
            }
        });
        Ok(Self { client, messages, setpoints: None, site: Site::new(), ticks: 0 })
    }

    fn send(&self, topic: &str, body: &Value) -> anyhow::Result<()> {
        let topic = format!("ducagrid/clinic/{topic}");
        Ok(self.client.publish(topic, body.to_string(), PublishOptions::at_least_once())?)
    }

    /// Runs the site until it has been `settled` for a little while.
    fn run_until(&mut self, has_grid: bool, is_settled: impl Fn(&Site) -> bool) -> anyhow::Result<()> {
        let mut settled_ticks = 0;
        for _ in 0..PATIENCE.as_millis() / TICK.as_millis() {
            if self.tick(has_grid)? && is_settled(&self.site) {
                settled_ticks += 1;
            }
            if settled_ticks == SETTLED_TICKS {
                return Ok(());
            }
        }
        bail!("no fitting setpoints have come; is the service connected to this broker?")
    }

    /// Operates the site, sends its readings, and then takes the messages that have come. False without setpoints.
    fn tick(&mut self, has_grid: bool) -> anyhow::Result<bool> {
        let has_setpoints = self.setpoints.is_some();
        if let Some(setpoints) = &self.setpoints {
            let demand = 18.0 + 1.5 * f64::from(self.ticks).sin();
            self.site.operate(setpoints, demand, has_grid, TICK.as_secs_f64());
            let powers =
                ["ward", "laundry", "battery", "diesel", "utility"].map(|id| (id, self.site.powers[id]));
            let row: String = powers.iter().map(|(_, power)| format!("{power:>9.1}")).collect();
            println!("{:>6.1} s{row}", f64::from(self.ticks) * TICK.as_secs_f64());

            let mut agents: Map<_, _> =
                powers.into_iter().map(|(id, power)| (id.into(), json!({"power": power}))).collect();
            agents["battery"]["energy"] = self.site.energy.into();
            self.send("measurements", &json!({"time": Utc::now(), "agents": agents}))?;
            self.ticks += 1;
        }
        std::thread::sleep(TICK);
        for message in self.messages.try_iter() {
            if message.topic.ends_with(b"/errors") {
                bail!("the service refused a message: {}", String::from_utf8_lossy(&message.payload));
            }
            // An empty message says that there is no plan.
            self.setpoints = serde_json::from_slice(&message.payload).ok();
        }
        Ok(has_setpoints)
    }
}
