//! Replays a microgrid over past data: the runs as the service would have made them, a site that
//! follows them, and the same site without them.

mod bill;
mod dispatcher;
mod foresight;
mod ledger;
mod report;
mod savings;

pub use savings::{Carried, Day, Record, WINDOW_REACH};

use std::collections::BTreeSet;

use chrono::TimeDelta;

use crate::mpc::Cadence;
use crate::plant::{Control, LocalControl, Moment, Site};
use crate::site::{Data, Microgrid};
use crate::time::{Time, View, minutes};
pub use bill::Bill;
use dispatcher::Dispatcher;
pub use dispatcher::Runs;
use ducagrid_model::{Case, Limits, MINUTES_PER_DAY, Refusal};
use ledger::Ledger;
pub use ledger::Totals;
pub use report::{MonthlyBills, Replay, Report};

pub struct Simulation<'a> {
    /// It forecasts the `unknown` series.
    pub microgrid: &'a Microgrid,
    /// What really happened.
    pub data: &'a Data,
    /// The series whose future the runs do not see.
    pub unknown: &'a BTreeSet<String>,
    pub control: Control,
    pub every_minutes: u32,
    pub limits: &'a Limits,
    pub from: Time,
    pub until: Time,
}

/// A site under one kind of control, and its accounts.
struct Twin {
    site: Site,
    /// What it does where it has no plan.
    local: LocalControl,
    ledger: Ledger,
}

impl Simulation<'_> {
    /// Calls `progress` with each slot before its run. Refuses if no run gives a plan.
    pub fn run(&self, mut progress: impl FnMut(Time)) -> Result<Replay, Refusal> {
        let rows = View::between(self.from, self.until, self.microgrid.step_minutes);
        if rows.steps.saturating_mul(self.microgrid.agents().count()) > self.limits.max_size {
            let limit = self.limits.max_size;
            let message =
                format!("agents × steps pass the limit of {limit}; shorten the range, or raise --max-size");
            return Err(Refusal::at("--until", message));
        }
        let cadence =
            Cadence::every(self.every_minutes).map_err(|message| Refusal::at("--every-minutes", message))?;
        let (mut dispatcher, mut truth) = (Dispatcher::new(self), Truth::new(self));
        // The planned site, and then the baselines. They are made from the first true case.
        let mut twins: Option<(Case, [Twin; 3])> = None;

        let mut slot = self.from;
        while slot < self.until {
            progress(slot);
            let next =
                cadence.after(slot, self.microgrid.calendar).map_or(self.until, |next| next.min(self.until));
            dispatcher.run(slot, next);
            let mut time = slot;
            while time < next {
                let end = truth.move_to(time)?;
                let period = dispatcher.period_at(time).cloned();
                let until = period.as_ref().map_or(end, |period| period.until.min(end)).min(next);
                if let Some((truth, step)) = truth.at(time) {
                    let moment = Moment { truth, step, from: time, until };
                    if twins.is_none() {
                        twins = Some((truth.clone(), self.twins(truth, rows)?));
                    }
                    let Some((_, [planned, baselines @ ..])) = &mut twins else { break };
                    match &period {
                        Some(period) => {
                            planned.site.operate(moment, period, self.control);
                            planned.local.count(&planned.site.powers, moment);
                        }
                        None => planned.local.operate(&mut planned.site, moment),
                    }
                    planned.ledger.book(moment, &planned.site);
                    dispatcher.observe(moment, &planned.site, period);
                    for baseline in baselines {
                        baseline.local.operate(&mut baseline.site, moment);
                        baseline.ledger.book(moment, &baseline.site);
                    }
                }
                time = until;
            }
            slot = next;
        }

        let (runs, planned_hours) = dispatcher.finish()?;
        let (case, twins) =
            twins.ok_or_else(|| Refusal::at("--series", "the series cover none of the range"))?;
        let perfect = foresight::solve(self, rows);
        Ok(Replay::new(self, case, twins.map(|twin| twin.ledger), perfect, (runs, planned_hours)))
    }

    fn twins(&self, case: &Case, rows: View) -> Result<[Twin; 3], Refusal> {
        let grants = |id: &String| {
            let need = self.microgrid.needs.get(id);
            need.map_or_else(Vec::new, |need| {
                need.grants(self.from, self.until, self.microgrid.calendar, self.from)
            })
        };
        let needs: Vec<_> = case.agents.iter().map(|agent| grants(&agent.id)).collect();
        let ([_, fallback], [idle, rule]) =
            (LocalControl::baselines(&needs), LocalControl::baselines(&needs));
        let twin = |local| {
            Ok::<_, Refusal>(Twin { site: Site::new(case)?, local, ledger: Ledger::new(case, rows, &needs) })
        };
        Ok([twin(fallback)?, twin(idle)?, twin(rule)?])
    }
}

/// The true values, resolved a day at a time. Its steps are short enough for each slot to begin one,
/// so that no reading tells of a time after its stamp.
struct Truth<'a> {
    simulation: &'a Simulation<'a>,
    view: View,
    /// The stretches of `view` that the data covers, each with its first step.
    cases: Vec<(usize, Case)>,
}

impl<'a> Truth<'a> {
    fn new(simulation: &'a Simulation<'a>) -> Self {
        let (step, every) = (simulation.microgrid.step_minutes, simulation.every_minutes);
        // Long steps follow the wall clock, which shifts them when it changes.
        let offset = |time: Time| {
            time.with_timezone(&simulation.microgrid.calendar.0).fixed_offset().offset().local_minus_utc()
        };
        let days = View::between(simulation.from, simulation.until, MINUTES_PER_DAY);
        let shifts = step.max(every) > 60
            && (1..=days.steps).any(|day| offset(days.time(day)) != offset(simulation.from));
        let lengths = [step, every, if shifts { 30 } else { step }];
        let tick =
            (1..=step.min(every)).rfind(|tick| lengths.iter().all(|length| length % tick == 0)).unwrap_or(1);
        Self { simulation, view: View::between(simulation.from, simulation.from, tick), cases: Vec::new() }
    }

    /// Resolves the day that holds `time`, and returns the end of its step. Times must come in order.
    fn move_to(&mut self, time: Time) -> Result<Time, Refusal> {
        let Simulation { microgrid, data, until, .. } = *self.simulation;
        if time >= self.view.end() {
            let start = self.view.end();
            let day = TimeDelta::days(1).max(minutes(self.view.step_minutes));
            self.view = View::between(start, until.min(start + day), self.view.step_minutes);
            self.cases = microgrid.stretches(&self.view, &microgrid.columns(&self.view, data))?;
        }
        Ok(self.view.time(self.view.step_at(time) + 1))
    }

    /// The case and the step that hold `time`, if the data covers it.
    fn at(&self, time: Time) -> Option<(&Case, usize)> {
        let step = self.view.step_at(time);
        let known =
            self.cases.iter().find(|(first, case)| (*first..first + case.horizon.steps).contains(&step));
        known.map(|(first, case)| (case, step - first))
    }
}
