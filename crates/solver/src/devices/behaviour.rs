//! All that the rest of the program may ask of an agent, whatever its kind.

use std::iter::successors;

use super::{Band, Blame, Device, Handover, Ladders, Missed, Outline, Planned, Port, Setup, Tally, Want};
use ducagrid_model::{Commitment, PowerUnit, Series, UseFirst};

/// A kind must answer everything that bears on a plan, a figure or a setpoint. The methods that have
/// defaults are for some kinds only, or refine a plan that is right already, or its wording.
pub trait Behaviour {
    fn outline(&self) -> Outline<'_>;

    /// Takes the agent apart for the solver. Under firm terms it has one device, one band, or neither.
    fn parts(&self, setup: &Setup) -> Parts<'_>;

    /// The largest power that its stated limits mention, with steps of `dt` hours.
    fn size(&self, dt: f64) -> f64;

    /// The least and the greatest power that keep its limits for `hours` of a step. `before` is what it
    /// [carries](Carries) into that time. Without it, only the limits on power count.
    fn range(&self, step: usize, before: Option<f64>, hours: f64) -> (f64, f64);

    /// The limit that keeps it from giving what is wanted, in words that follow its id: "is full".
    fn limit_in_words(&self, planned: Planned, step: usize, want: Want) -> Option<String>;

    /// What it costs to move away from the plan, for balancing.
    fn ladders<'a>(&'a self, planned: Planned<'a>) -> Ladders<'a>;

    /// Starts a rolling run from the state that it has carried. Returns warnings.
    fn resume(&mut self, _handover: &Handover) -> Vec<String> {
        Vec::new()
    }

    /// Adds tiny prices on what is not wanted among plans of equal cost.
    fn tilt(&mut self, tilt: &Tilt);

    /// Makes all its power free and all its demand firm, so that only emissions count.
    fn forget_costs(&mut self);

    /// Lets it end with any energy or temperature, so that only physics and demand count.
    fn forget_targets(&mut self) {}

    /// Leaves it no power in the steps that are not `open`. In the others, `ample` stands for a limit that it lacks.
    fn shut(&mut self, open: &[bool], ample: f64);

    /// Its rules of on and off, if the plan may switch it.
    fn commitment(&self) -> Option<&Commitment> {
        None
    }

    /// The same, for a rolling run to fill in.
    fn commitment_mut(&mut self) -> Option<&mut Commitment> {
        None
    }

    /// The least size that its power ever has while it is on.
    fn least_while_on(&self) -> f64 {
        0.0
    }

    /// Makes one that has a `commitment` into one that has none, and is on where `on` says.
    fn freeze(&mut self, _on: &[bool]) {}

    /// Replaces the series that its outline names as its forecast.
    fn set_forecast(&mut self, _values: Series) {
        unimplemented!("a kind that has a forecast implements set_forecast");
    }

    /// Whether this `power` may work it needlessly, where a price below `free` counts as none.
    /// `is_futile` tells whether it works at more than some least power while that is worth nothing.
    fn works_for_nothing(&self, _power: &[f64], _free: f64, _is_futile: &dyn Fn(&Series) -> bool) -> bool {
        false
    }

    /// A target that the audit finds missed, in words that follow its id, and what is to blame.
    fn missed_target(&self, _planned: Planned, missed: &Missed) -> (String, Blame) {
        (format!("misses its target by {}", missed.amount), Blame::Site { since: 0 })
    }

    /// What an operator should know of how it starts, in words that follow its id.
    fn remark(&self, _unit: PowerUnit) -> Option<String> {
        None
    }
}

/// An agent, taken apart. Its power is the sum of the parts' powers.
#[derive(Default)]
pub struct Parts<'a> {
    /// Power that is not up for decision: a series, and its sign.
    pub fixed: Option<(&'a Series, f64)>,
    /// The cost of that power.
    pub fixed_cost: Tally,
    pub device: Option<Box<dyn Device>>,
    /// Those of the device.
    pub ports: Vec<Port>,
    pub bands: Vec<Band>,
    /// The agent's own limits contradict each other, so these terms have no solution.
    pub contradictory: bool,
}

/// The prices that choose among plans of equal cost.
pub struct Tilt {
    pub steps: usize,
    /// On each unit that a store or a generator gives, or a converter takes.
    pub wear: f64,
    /// On trading in the first step, and the share of it that is left one step later.
    pub haste: f64,
    pub fade: f64,
    pub use_first: Option<UseFirst>,
}

impl Tilt {
    /// Adds the fading price on haste, times `sign`.
    pub(super) fn shift(&self, series: &mut Series, sign: f64) {
        let fading = successors(Some(sign * self.haste), |extra| Some(extra * self.fade));
        *series =
            Series::Steps((0..self.steps).zip(fading).map(|(step, extra)| series.at(step) + extra).collect());
    }
}
