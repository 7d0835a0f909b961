//! The equipment of the clinic in `clinic.json`, and the controller that follows its setpoints.

use std::collections::BTreeMap;

use serde::Deserialize;

const EFFICIENCY: f64 = 0.95;

/// What the controller needs of a message on the topic of setpoints.
#[derive(Deserialize)]
pub struct Setpoints {
    agents: BTreeMap<String, f64>,
    balancing: Vec<Balancing>,
}

#[derive(Deserialize)]
struct Balancing {
    up: Vec<Move>,
    down: Vec<Move>,
}

#[derive(Deserialize)]
struct Move {
    agent: String,
    to: Option<f64>,
}

pub struct Site {
    /// Each agent's power in kW, positive into the grid.
    pub powers: BTreeMap<String, f64>,
    /// The battery's state of charge, in kWh.
    pub energy: f64,
    /// The ward's unserved energy, in kWh.
    pub unserved: f64,
}

impl Site {
    pub fn new() -> Self {
        Self { powers: BTreeMap::new(), energy: 30.0, unserved: 0.0 }
    }

    /// Follows `setpoints` for some `seconds`, in which the ward really takes `demand`.
    pub fn operate(&mut self, setpoints: &Setpoints, demand: f64, has_grid: bool, seconds: f64) {
        self.powers.clone_from(&setpoints.agents);
        self.powers.insert("ward".into(), -demand);
        if !has_grid {
            self.powers.insert("utility".into(), 0.0);
        }
        // Whatever is missing or left over is balanced along the merit order.
        let mut lack = -self.powers.values().sum::<f64>();
        let Balancing { up, down } = &setpoints.balancing[0];
        let (moves, sign) = if lack > 0.0 { (up, 1.0) } else { (down, -1.0) };
        for Move { agent, to } in moves.iter().filter(|next| has_grid || next.agent != "utility") {
            let power = self.powers.entry(agent.clone()).or_default();
            let room = to.map_or(f64::INFINITY, |to| (sign * (to - *power)).max(0.0));
            let change = sign * room.min(sign * lack);
            (*power, lack) = (*power + change, lack - change);
        }
        let (hours, battery) = (seconds / 3600.0, self.powers["battery"]);
        self.unserved += hours * lack.max(0.0);
        self.energy -= hours * if battery > 0.0 { battery / EFFICIENCY } else { battery * EFFICIENCY };
    }
}
