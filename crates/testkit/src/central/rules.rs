//! The unit commitment rules of one agent, as a check of its commitment pattern.

use serde_json::Value;

use super::clock::Clock;
use super::values::{INF, number, series};

pub struct Rules {
    pub may_run: Vec<bool>,
    pub must_run: Vec<bool>,
    /// For off and for on: by step, the steps of a minimum down or up time from there, and the cost of switching to it.
    pub min_steps: Vec<[usize; 2]>,
    pub costs: [f64; 2],
    pub final_value: f64,
    pub max_starts: f64,
    pub was_on: bool,
    /// The steps that remain of its minimum up or down time at the start.
    pub remaining: usize,
}

impl Rules {
    pub fn new(commitment: &Value, may_run: Vec<bool>, clock: &Clock) -> Self {
        let field = |name: &str| number(&commitment[name], 0.0);
        let (was_on, minutes) =
            (field("initially_on") != 0.0, [field("min_down_minutes"), field("min_up_minutes")]);
        let steps = |first: usize, minutes: f64| {
            (first..clock.steps()).take_while(|t| clock.minutes(first, *t) < minutes).count()
        };
        let remaining = steps(0, minutes[usize::from(was_on)] - number(&commitment["initial_minutes"], INF));
        let must_run = series(&commitment["must_run"], may_run.len(), 0.0);
        Self {
            must_run: must_run.iter().zip(&may_run).map(|(must, may)| *must != 0.0 && *may).collect(),
            min_steps: (0..clock.steps()).map(|first| minutes.map(|minutes| steps(first, minutes))).collect(),
            costs: [field("stop_cost"), field("start_cost")],
            final_value: field("final_value"),
            max_starts: number(&commitment["max_starts"], INF),
            was_on,
            remaining: may_run.iter().take(remaining).take_while(|may| **may || !was_on).count(),
            may_run,
        }
    }

    /// What switching costs, whether or not the pattern keeps the rules.
    pub fn cost(&self, on: &[bool]) -> f64 {
        let left = if on[on.len() - 1] { self.final_value } else { 0.0 };
        self.switches(on).map(|step| self.costs[usize::from(on[step])]).sum::<f64>() - left
    }

    fn switches(&self, on: &[bool]) -> impl Iterator<Item = usize> {
        (0..on.len()).filter(|&step| on[step] != if step == 0 { self.was_on } else { on[step - 1] })
    }

    /// With `runs` false, only the rules that stay hard in an infeasible case.
    pub fn allow(&self, on: &[bool], runs: bool) -> bool {
        let stays = |from: usize, steps: usize, state: bool| {
            state && !runs || on[from..].iter().take(steps).all(|is_on| *is_on == state)
        };
        let starts = self.switches(on).filter(|step| on[*step]).count();
        (0..on.len()).all(|step| if on[step] { self.may_run[step] } else { !runs || !self.must_run[step] })
            && stays(0, self.remaining, self.was_on)
            && self
                .switches(on)
                .all(|step| stays(step, self.min_steps[step][usize::from(on[step])], on[step]))
            && (!runs || starts as f64 <= self.max_starts)
    }
}
