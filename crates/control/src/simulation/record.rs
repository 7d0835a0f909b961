//! What a live site really did, reconstructed from its meters and its plans.

use crate::estimation::{Deliveries, Metered, MeteredStep};
use crate::orders::Override;
use crate::setpoints::{Plan, PlanInterval, plan_intervals};
use crate::site::{DatedQuota, Microgrid, SiteData};
use crate::time::{Time, hours};
use ducagrid_model::format::LARGEST;
use ducagrid_model::{Agent, Case, Grid, Interval, Kind, Load, OfKind, Refusal, Series};
use ducagrid_solver::balancing::{Islands, NetworkStep};
use ducagrid_solver::devices::{BaselineRule, ForecastInput, HasBehaviour};

/// A step counts as metered if readings cover this share of it.
const MIN_COVERAGE: f64 = 0.5;

/// By step and agent, the mean power. `None` for a step that cannot be billed.
pub(super) type StepPowers = Vec<Option<Vec<f64>>>;

/// What is known of a day and of the [`WINDOW_REACH`](super::WINDOW_REACH) after it.
pub struct DayRecord<'a> {
    pub microgrid: &'a Microgrid,
    pub data: &'a SiteData,
    pub metered: &'a Metered,
    pub plans: &'a [Plan],
    pub overrides: &'a [Override],
    /// Steps that end later are not over yet.
    pub now: Time,
}

impl DayRecord<'_> {
    /// Gives the loads and renewables of `case` their actual values, and returns the powers of all its agents.
    /// `span` gives each step's start and end.
    pub(super) fn reconstruct(
        &self,
        case: &mut Case,
        span: impl Fn(usize) -> (Time, Time),
    ) -> Result<StepPowers, Refusal> {
        let mut powers: Vec<_> = (0..case.horizon.steps).map(|step| self.powers(case, span(step))).collect();
        add_residual_loads(case, &mut powers)?;
        for (index, agent) in case.agents.iter_mut().enumerate() {
            let actual = powers.iter().map(|powers| powers.as_ref().map_or(0.0, |powers| powers[index]));
            if let Some(forecast) = agent.facts().forecast {
                // A meter does not show what a curtailed renewable could have given.
                let meter = |step: usize| self.metered_step(&agent.id, span(step));
                let may_be_curtailed = |step: usize| meter(step).is_none_or(|metered| metered.is_curtailed);
                let value = |(step, power): (usize, f64)| match forecast {
                    ForecastInput::Demand(_) => -power,
                    ForecastInput::Renewable(available) if may_be_curtailed(step) => {
                        power.max(available.at(step))
                    }
                    ForecastInput::Renewable(_) => power.max(0.0),
                };
                let values = Series::Steps(actual.clone().enumerate().map(value).collect());
                agent.behaviour_mut().set_forecast(values);
            }
            // A baseline that left demand unserved would look cheap, so only an outage limits the import.
            if let Some(limit) = Grid::of_mut(&mut agent.kind).and_then(|grid| grid.import_limit.as_mut()) {
                let lifted =
                    |(step, power)| if limit.at(step) > 0.0 { LARGEST } else { f64::max(power, 0.0) };
                *limit = Series::Steps(actual.enumerate().map(lifted).collect());
            }
        }
        Ok(powers)
    }

    /// What a flexible load really consumed within `from..until`, in each of its `windows`.
    pub(super) fn intake(&self, id: &str, windows: Vec<DatedQuota>, from: Time, until: Time) -> Deliveries {
        let until = windows.last().map_or(from, |last| last.until.min(until));
        let (mut step, mut deliveries) = (self.microgrid.step_around(from), Deliveries::of(windows));
        while step.0 < until && step.1 <= self.now {
            let value = self.power(id, step).unwrap_or(0.0);
            deliveries.count(Interval { start: step.0, end: step.1, value }, f64::INFINITY);
            step = self.microgrid.step_around(step.1);
        }
        deliveries
    }

    fn metered_step(&self, id: &str, (from, until): (Time, Time)) -> Option<&MeteredStep> {
        let (steps, middle) = (self.metered.get(id)?, from + (until - from) / 2);
        let step = steps.get(steps.partition_point(|step| step.until <= middle))?;
        (step.from <= middle && step.covered >= MIN_COVERAGE).then_some(step)
    }

    /// An agent's mean power by its meter, or else by the plans.
    fn power(&self, id: &str, (from, until): (Time, Time)) -> Option<f64> {
        let planned = || {
            let energy = |interval: PlanInterval| interval.power(id).unwrap_or(0.0) * interval.hours();
            Some(
                plan_intervals(self.plans, from, until).map(energy).reduce(|sum, energy| sum + energy)?
                    / hours(from, until),
            )
        };
        self.metered_step(id, (from, until)).map(|step| step.power).or_else(planned)
    }

    /// By agent, its power in a step. `None` unless the step is over and what costs money is metered:
    /// each grid connection, or off the grid each generator.
    fn powers(&self, case: &Case, (from, until): (Time, Time)) -> Option<Vec<f64>> {
        let is_metered = |agent: &Agent| self.metered_step(&agent.id, (from, until)).is_some();
        let has_grid = case.agents.iter().any(|agent| agent.facts().is_grid());
        let paying = if has_grid { BaselineRule::Trades } else { BaselineRule::Serves };
        let is_billable = until <= self.now
            && case.agents.iter().any(is_metered)
            && case.agents.iter().filter(|agent| agent.facts().baseline == paying).all(is_metered);
        // What a flexible load took outside its windows is demand like any other, so it goes to the residual load.
        let power = |agent: &Agent| match self.microgrid.requirements.get(&agent.id) {
            Some(windows) if windows.quotas(from, until, self.microgrid.calendar, from).is_empty() => 0.0,
            _ => self.power(&agent.id, (from, until)).unwrap_or(0.0),
        };
        is_billable.then(|| case.agents.iter().map(power).collect())
    }
}

/// What no meter accounts for, such as losses, becomes one more load in each island, in `case` and in `powers`.
/// Thermal loads become plain loads: a model of a building errs by more than its heating saves, so the baselines
/// take what the meter shows.
fn add_residual_loads(case: &mut Case, powers: &mut StepPowers) -> Result<(), Refusal> {
    let islands = Islands::new(case)?;
    let load = || Kind::Load(Load { demand: Series::Constant(0.0), shed_cost: None });
    for agent in case.agents.iter_mut().filter(|agent| agent.facts().thermal().is_some()) {
        agent.kind = load();
    }
    for (island, buses) in islands.buses.iter().enumerate() {
        for (step, powers) in powers.iter_mut().enumerate() {
            let Some(powers) = powers else { continue };
            powers.push(-NetworkStep::new(case, &islands, step).surplus(island, powers));
        }
        let is_load =
            |agent: &&Agent| islands.of_bus[agent.bus] == island && agent.facts().demand().is_some();
        let bus = case.agents.iter().find(is_load).map_or(buses[0], |load| load.bus);
        case.agents.push(Agent { id: String::new(), bus, kind: load() });
    }
    Ok(())
}
