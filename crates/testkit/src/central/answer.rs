//! A result as the product prints it.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::audit::Schedule;
use super::spec::Spec;

#[derive(Clone, Debug, Deserialize)]
pub struct Answer {
    pub status: String,
    pub cost: f64,
    pub lower_bound: Option<f64>,
    pub emissions: f64,
    pub agents: HashMap<String, AgentAnswer>,
    pub lines: HashMap<String, LineAnswer>,
    pub prices: HashMap<String, Vec<f64>>,
    pub emission_price: Option<Vec<f64>>,
    pub reserve_price: Option<Vec<f64>>,
    pub violations: Vec<Violation>,
    pub warnings: Vec<String>,
    pub solver: Report,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct AgentAnswer {
    pub power: Vec<f64>,
    pub cost: f64,
    pub on: Option<Vec<bool>>,
    pub energy: Option<Vec<f64>>,
    pub spilled: Option<Vec<f64>>,
    pub temperature: Option<Vec<f64>>,
    #[serde(default)]
    pub outputs: HashMap<String, Vec<f64>>,
    pub shed: Option<Vec<f64>>,
    pub curtailed: Option<Vec<f64>>,
    pub emissions: Option<Vec<f64>>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct LineAnswer {
    pub flow: Vec<f64>,
    pub price: Vec<f64>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Violation {
    pub kind: String,
    pub id: Option<String>,
    pub step: Option<usize>,
    pub amount: f64,
    pub message: String,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Report {
    pub iterations: u64,
    pub seconds: f64,
    pub violation: f64,
    pub gap: Option<f64>,
}

impl Answer {
    /// Fails on a number that is not finite, too, since JSON prints it as null.
    pub fn parse(json: &[u8]) -> Result<Self> {
        serde_json::from_slice(json).context("the result is malformed")
    }

    pub fn of(outcome: &impl serde::Serialize) -> Result<Self> {
        Self::parse(&serde_json::to_vec(outcome)?)
    }

    pub fn schedule(&self, spec: &Spec) -> Result<Schedule> {
        let whole = |id: &str, values: Option<&Vec<f64>>| {
            let values = values.with_context(|| format!("the result lacks '{id}'"))?;
            ensure!(
                values.len() == spec.steps,
                "'{id}' has {} values for {} steps",
                values.len(),
                spec.steps
            );
            Ok(values.clone())
        };
        for bus in &spec.buses {
            whole(bus, self.prices.get(bus))?;
        }
        let powers = spec.agents.iter().map(|a| whole(&a.id, self.agents.get(&a.id).map(|a| &a.power)));
        let flows = spec.lines.iter().map(|l| whole(&l.id, self.lines.get(&l.id).map(|l| &l.flow)));
        let spilled = spec
            .agents
            .iter()
            .map(|a| self.agents.get(&a.id).and_then(|a| a.spilled.clone()).unwrap_or_default());
        Ok(Schedule {
            powers: powers.collect::<Result<_>>()?,
            flows: flows.collect::<Result<_>>()?,
            spilled: spilled.collect(),
        })
    }
}
