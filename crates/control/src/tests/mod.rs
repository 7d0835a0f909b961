//! Runs with hand-written plans and readings, so that the carried state can be checked to the digit.

mod billing;
mod carrying;
mod offsets;
mod overrides;
mod reading;
mod setpoints;
mod switching;
mod within_a_step;

use serde_json::{Value, json};

use crate::estimation::*;
use crate::mpc::*;
use crate::orders::*;
use crate::readings::*;
use crate::setpoints::*;
use crate::site::*;
use crate::time::Time;
use ducagrid_model::{Case, Limits, Refusal, TimedSeries};
use ducagrid_solver::dispatch::{self, AgentPlan};

/// A time in Berlin's summer, such as `06-01 17:00`.
fn at(text: &str) -> Time {
    format!("2025-{}:00+02:00", text.replace(' ', "T")).parse().unwrap()
}

fn site(steps: usize, agents: Value) -> Value {
    json!({"timezone": "Europe/Berlin", "horizon": {"step_minutes": 60, "steps": steps}, "agents": agents})
}

fn measure(json: &Value, microgrid: &Microgrid, now: Time) -> Result<Measurements, Refusal> {
    let sender = Sender { microgrid, now, is_fresh: true };
    Measurements::read(json.to_string().as_bytes(), Default::default(), &Limits::default(), sender)
}

struct Site {
    microgrid: Microgrid,
    data: Data,
    past: Past,
    overrides: Vec<Override>,
}

impl Site {
    fn new(definition: Value) -> Self {
        let microgrid = Microgrid::read(definition, &Limits::default()).unwrap();
        Self { microgrid, data: Data::new(), past: Past::default(), overrides: Vec::new() }
    }

    fn edit(&mut self, definition: Value) {
        self.microgrid = Self::new(definition).microgrid;
    }

    fn forecast(&mut self, name: &str, start: &str, values: &[f64]) {
        self.data.insert(name.into(), TimedSeries::regular(at(start), 60, values.iter().copied()));
    }

    fn prepare(&self, occasion: Occasion) -> Result<Prepared, Refusal> {
        let known = Knowledge {
            data: &self.data,
            metered: &Metered::new(),
            past: &self.past,
            overrides: &self.overrides,
        };
        prepare(&self.microgrid, known, occasion, &Limits::default())
    }

    fn case(&self, occasion: Occasion) -> (Case, State) {
        let Prepared { case, state, .. } = self.prepare(occasion).unwrap();
        assert_eq!(Case::from_json(&case.to_json()).unwrap(), case, "a stored case must replay");
        (case, state)
    }

    /// The setpoints of a run, which must be optimal.
    fn setpoints(&self, occasion: Occasion) -> Setpoints {
        let Prepared { case, presence, .. } = self.prepare(occasion).unwrap();
        let outcome = dispatch::solve(&case, Default::default()).unwrap();
        assert_eq!(outcome.status.name(), "optimal", "{:?}", outcome.violations);
        Setpoints::of(&case, &outcome, &presence, Time::MAX_UTC).unwrap()
    }

    /// The powers that a run by hand puts in force at once.
    fn powers_at(&self, time: &str) -> Vec<f64> {
        self.setpoints(Occasion::Now(at(time))).at(at(time)).unwrap().powers.clone()
    }

    fn json(&self, occasion: Occasion) -> Value {
        serde_json::from_str(&self.case(occasion).0.to_json()).unwrap()
    }

    /// The case from `start`, as JSON. It must not depend on whether a checkpoint is used.
    fn run(&mut self, start: &str) -> Value {
        let occasion = Occasion::WhatIf(at(start));
        let (json, state) = (self.json(occasion), self.case(occasion).1);
        let stored = serde_json::from_str(&serde_json::to_string(&state).unwrap()).unwrap();
        let before = self.past.checkpoint.replace(stored);
        assert_eq!(self.json(occasion), json);
        self.past.checkpoint = before;
        json
    }

    /// Puts a plan in force from `start`, for as many hours as its lists have.
    fn follow(&mut self, start: &str, agents: Value) {
        let (case, state) = self.case(Occasion::WhatIf(at(start)));
        let plan = |(id, plan): (&String, &Value)| {
            let list = |name: &str| serde_json::from_value::<Option<Vec<f64>>>(plan[name].clone()).unwrap();
            let (power, energy, emissions) = (list("power").unwrap(), list("energy"), list("emissions"));
            let on = serde_json::from_value(plan["on"].clone()).unwrap();
            let mut plan = AgentPlan::default();
            (plan.power, plan.energy, plan.emissions, plan.on) = (power, energy, emissions, on);
            (id.clone(), plan)
        };
        let agents: indexmap::IndexMap<_, _> = agents.as_object().unwrap().iter().map(plan).collect();
        let (from, until) = (at(start), case.horizon.time(agents[0].power.len()).to_utc());
        let premises = case.agents.iter().map(|agent| (agent.id.clone(), Premise::of(agent)));
        let premises = Premises { agents: premises.collect(), ..Premises::default() };
        if let Some(old) = self.past.plans.last_mut() {
            old.until = old.until.min(from);
        }
        self.past.plans.push(Plan {
            from,
            until,
            made_at: from,
            start: from,
            step_minutes: 60,
            agents,
            premises,
        });
        self.past.checkpoint = Some(state);
    }

    fn meter(&mut self, time: &str, agents: Value) {
        let json = json!({"time": at(time), "agents": agents});
        self.past.readings.extend(measure(&json, &self.microgrid, at(time)).unwrap().readings);
        self.past.readings.sort_by_key(|reading| reading.time);
        self.past.checkpoint.take_if(|state| state.time >= at(time));
    }
}

#[track_caller]
fn assert_near(value: &Value, expected: f64) {
    assert!((value.as_f64().unwrap_or(f64::NAN) - expected).abs() < 1e-9, "{value} is not {expected}");
}
