//! A replay (backtest) of a microgrid over past data: the MPC runs as the service would have made them,
//! a plant that follows them, and the same plant under the baselines.

mod bill;
mod dispatcher;
mod foresight;
mod ledger;
mod record;
mod report;
mod savings;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

use chrono::{NaiveTime, TimeDelta};

use crate::estimation::Deliveries;
use crate::mpc::Cadence;
use crate::plant::{ControlMode, LocalControl, Plant, TimeSlice};
use crate::setpoints::Period;
use crate::site::{Microgrid, SiteData};
use crate::time::{Time, even_steps, hours, minutes};
pub use bill::Bill;
use dispatcher::Dispatcher;
use ducagrid_model::{Case, Limits, MINUTES_PER_DAY, Refusal, TimeGrid};
use ledger::Ledger;
pub use ledger::ReplayTotals;
pub use record::DayRecord;
pub use report::{MonthlyBills, Replay, ReplayReport};
pub use savings::{Carryover, DayCosts, WINDOW_REACH};

pub struct Simulation<'a> {
    /// It forecasts the `unknown` series.
    pub microgrid: &'a Microgrid,
    /// What really happened.
    pub data: &'a SiteData,
    /// The series whose future the runs do not see.
    pub unknown: &'a BTreeSet<String>,
    /// By series, the local time of day at which it becomes known to the end of the next day.
    pub published: &'a BTreeMap<String, NaiveTime>,
    /// Whether a session is known only from its start. A run is made then, as the service would.
    pub unknown_sessions: bool,
    pub control: ControlMode,
    pub every_minutes: u32,
    pub limits: &'a Limits,
    pub from: Time,
    pub until: Time,
}

/// A plant under one kind of control, and its accounts.
struct Scenario {
    plant: Plant,
    /// What it does where it has no plan.
    local: LocalControl,
    ledger: Ledger,
}

impl Scenario {
    /// Runs through `slice` under `period`, or else under local control.
    fn operate(&mut self, slice: TimeSlice<'_>, period: Option<&Period>, mode: ControlMode) {
        if let Some(period) = period {
            self.plant.operate(slice, period, mode);
        } else {
            self.local.operate(&mut self.plant, slice);
        }
        self.ledger.book(slice, &self.plant);
    }
}

impl Simulation<'_> {
    /// Calls `progress` with each slot before its run. Refuses if no run gives a plan.
    pub fn run(&self, mut progress: impl FnMut(Time)) -> Result<Replay, Refusal> {
        let (step_minutes, limit) = (self.microgrid.step_minutes, self.limits.max_size);
        let steps = (hours(self.from, self.until) * 60.0 / f64::from(step_minutes)).ceil() as usize;
        if steps.saturating_mul(self.microgrid.agents().count()) > limit {
            let message =
                format!("agents × steps pass the limit of {limit}; shorten the range, or raise --max-size");
            return Err(Refusal::at("--until", message));
        }
        let rows = &even_steps(self.from, self.until, step_minutes);
        let cadence =
            Cadence::every(self.every_minutes).map_err(|message| Refusal::at("--every-minutes", message))?;
        let (mut dispatcher, mut actuals) = (Dispatcher::new(self), Actuals::new(self));
        // The planned scenario, and then the baselines. They are made from the first actual case.
        let mut scenarios: Option<(Case, [Scenario; 3])> = None;

        let hidden = self.microgrid.requirements.values().filter(|_| self.unknown_sessions);
        let arrivals: BTreeSet<Time> =
            hidden.flat_map(|load| &load.once).map(|session| session.from).collect();
        let mut slot = self.from;
        while slot < self.until {
            progress(slot);
            let arrival = arrivals.range((Excluded(slot), Unbounded)).next().copied();
            let next = cadence
                .after(slot, self.microgrid.calendar)
                .into_iter()
                .chain(arrival)
                .fold(self.until, Time::min);
            dispatcher.run(slot, next);
            let mut time = slot;
            while time < next {
                let (end, is_tick) = actuals.move_to(time)?;
                let period = dispatcher.period_at(time).cloned();
                let until = period.as_ref().map_or(end, |period| period.until.min(end)).min(next);
                if let Some((actual, step)) = actuals.at(time) {
                    let slice = TimeSlice { actual, step, from: time, until };
                    if scenarios.is_none() {
                        scenarios = Some((actual.clone(), self.scenarios(actual, rows)?));
                    }
                    let Some((_, [planned, baselines @ ..])) = &mut scenarios else { break };
                    planned.operate(slice, period.as_ref(), self.control);
                    baselines.iter_mut().for_each(|baseline| baseline.operate(slice, None, self.control));
                    period.into_iter().for_each(|period| dispatcher.follow(slice, period));
                    if is_tick && until == end {
                        dispatcher.read(planned.plant.read_meters(&actual.agents, until));
                    }
                }
                time = until;
            }
            slot = next;
        }

        let (runs, planned_hours) = dispatcher.finish()?;
        let (case, scenarios) =
            scenarios.ok_or_else(|| Refusal::at("--series", "the series cover none of the range"))?;
        let perfect = foresight::solve(self, rows);
        let ledgers =
            scenarios.map(|Scenario { plant, ledger, .. }| Ledger { deliveries: plant.deliveries, ..ledger });
        Ok(Replay::new(self, case, ledgers, perfect, (runs, planned_hours)))
    }

    fn scenarios(&self, case: &Case, rows: &TimeGrid) -> Result<[Scenario; 3], Refusal> {
        let Self { microgrid, from, until, .. } = *self;
        let of_load =
            |id| Some(microgrid.requirements.get(id)?.quotas(from, until, microgrid.calendar, from));
        let scenario = |local| -> Result<_, Refusal> {
            let mut plant = Plant::new(case)?;
            plant.deliveries = case
                .agents
                .iter()
                .map(|agent| Deliveries::of(of_load(&agent.id).unwrap_or_default()))
                .collect();
            Ok(Scenario { plant, local, ledger: Ledger::new(case, rows) })
        };
        Ok([scenario(LocalControl::Rule)?, scenario(LocalControl::Idle)?, scenario(LocalControl::Rule)?])
    }
}

/// The actual values, resolved a day at a time.
struct Actuals<'a> {
    simulation: &'a Simulation<'a>,
    /// The meters are read at the end of each. They are short enough for each slot to begin one, so that no reading
    /// tells of a time after its stamp.
    ticks: TimeGrid,
    /// The ticks, cut where a session or a limit begins or ends.
    grid: TimeGrid,
    /// The intervals of `grid` that the data covers, each with its first step.
    cases: Vec<(usize, Case)>,
}

impl<'a> Actuals<'a> {
    fn new(simulation: &'a Simulation<'a>) -> Self {
        let (step, every) = (simulation.microgrid.step_minutes, simulation.every_minutes);
        // Long steps follow the wall clock, which shifts them when it changes.
        let zone = simulation.microgrid.calendar.0;
        let offset = |time: Time| time.with_timezone(&zone).fixed_offset().offset().local_minus_utc();
        let days = even_steps(simulation.from, simulation.until, MINUTES_PER_DAY);
        let shifts = step.max(every) > 60
            && (1..=days.steps).any(|day| offset(days.span(day).0) != offset(simulation.from));
        let lengths = [step, every, if shifts { 30 } else { step }];
        // Their greatest common divisor.
        let tick =
            (1..=step.min(every)).rfind(|tick| lengths.iter().all(|length| length % tick == 0)).unwrap_or(1);
        let ticks = even_steps(simulation.from, simulation.from, tick);
        Self { simulation, grid: ticks.clone(), ticks, cases: Vec::new() }
    }

    /// Resolves the day that contains `time`. Returns the end of its step, and whether a tick ends then. Times must
    /// come in order.
    fn move_to(&mut self, time: Time) -> Result<(Time, bool), Refusal> {
        let Simulation { microgrid, data, from, until, .. } = *self.simulation;
        if time >= self.ticks.end() {
            let (start, tick) = (self.ticks.end().to_utc(), self.ticks.summary().step_minutes);
            self.ticks = even_steps(start, until.min(start + TimeDelta::days(1).max(minutes(tick))), tick);
            let end = self.ticks.end().to_utc();
            let cuts =
                microgrid.session_edges(start, end, from).chain(microgrid.limit_changes(start, end, data));
            self.grid = self.ticks.cut(start, cuts);
            self.cases = microgrid.covered_cases(&self.grid, &microgrid.columns(&self.grid, data))?;
        }
        let [end, tick_end] = [&self.grid, &self.ticks].map(|grid| grid.span(grid.step_at(time)).1);
        Ok((end, end == tick_end))
    }

    /// The case and the step that contain `time`, if the data covers it.
    fn at(&self, time: Time) -> Option<(&Case, usize)> {
        let step = self.grid.step_at(time);
        let known =
            self.cases.iter().find(|(first, case)| (*first..first + case.horizon.steps).contains(&step));
        known.map(|(first, case)| (case, step - first))
    }
}
