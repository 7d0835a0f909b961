//! The end of a replay: its report, its schedule, and what its charts show.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::mem::take;

use chrono::{DateTime, FixedOffset, NaiveDate};
use indexmap::IndexMap;
use serde::Serialize;

use super::bill::{Bill, Bills, months};
use super::foresight::Foresight;
use super::ledger::{Duty, Figures, Ledger, Totals};
use super::{Runs, Simulation};
use crate::plant::Control;
use crate::site::Month;
use crate::time::{Time, View, hours};
use ducagrid_model::{Case, Horizon, OfKind, Series, ThermalLoad, schedule_csv};
use ducagrid_solver::devices::HasBehaviour;
use ducagrid_solver::devices::committable;
use ducagrid_solver::dispatch::AgentPlan;
use ducagrid_solver::dispatch::{further_columns, patterns};

pub struct Replay {
    pub report: Report,
    /// The site's agents over the whole range. Only their names, kinds, constants and bands of temperature hold for all of it.
    pub case: Case,
    /// By agent, what really happened.
    pub agents: IndexMap<String, AgentPlan>,
    /// By step, the money spent in it with the rise of peak charges: as planned, idle, and by the rule.
    pub spent: [Vec<f64>; 3],
    /// By step, the import over all ties, in the same order.
    pub imports: [Vec<f64>; 3],
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub from: DateTime<FixedOffset>,
    pub until: DateTime<FixedOffset>,
    pub power_unit: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<String>,
    /// The series whose future the runs did not see.
    pub unknown: Vec<String>,
    pub control: Control,
    #[serde(flatten)]
    pub totals: Totals,
    /// The cost of the baseline `rule`, less `cost`.
    pub saving: f64,
    /// The saving against `idle`, as a share of what `perfect` saves. Each counts its energy in hand.
    pub share_of_possible: Option<f64>,
    pub baselines: Baselines,
    /// All the figures of the two simulated baselines.
    pub baseline_totals: BTreeMap<&'static str, Totals>,
    pub hours_without_plan: f64,
    /// Each store's energy at the start and at the end.
    pub storage: IndexMap<String, Stock>,
    /// The starts and running hours of each agent that switches.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub switching: IndexMap<String, Duty>,
    pub runs: Runs,
    /// How the series were read and converted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// By the year and month in which each billing month begins.
    pub months: BTreeMap<String, MonthlyBills>,
    /// A day's cost leaves out peak charges and shortfalls.
    pub days: BTreeMap<NaiveDate, Figures>,
}

/// The bills for the part of a billing month that lies in the range.
#[derive(Debug, Serialize)]
pub struct MonthlyBills {
    pub from: DateTime<FixedOffset>,
    pub until: DateTime<FixedOffset>,
    /// Whether that is all of it.
    pub is_whole: bool,
    #[serde(flatten)]
    pub bill: Bill,
    pub baselines: BaselineBills,
}

#[derive(Debug, Serialize)]
pub struct BaselineBills {
    pub idle: Bill,
    pub rule: Bill,
    pub perfect: Option<Bill>,
}

/// `bills` are those of the planned site, `idle` and `rule`.
fn monthly_bills(
    simulation: &Simulation<'_>,
    rows: &View,
    bills: &[Bills; 3],
    perfect: Option<&Foresight>,
) -> BTreeMap<String, MonthlyBills> {
    let local = |time: Time| time.with_timezone(&simulation.microgrid.calendar.0).fixed_offset();
    let of_month = |(index, (month, _)): (usize, (Month, _))| {
        let [bill, idle, rule] = bills.each_ref().map(|own| own.months[index].clone());
        let perfect = perfect.map(|own| own.bills.months[index].clone());
        let covered =
            Month { from: month.from.max(simulation.from), until: month.until.min(simulation.until) };
        let (from, until, baselines) =
            (local(covered.from), local(covered.until), BaselineBills { idle, rule, perfect });
        let own = MonthlyBills { from, until, is_whole: covered == month, bill, baselines };
        (local(month.from).format("%Y-%m").to_string(), own)
    };
    months(simulation, rows).into_iter().enumerate().map(of_month).collect()
}

/// Costs over the same range.
#[derive(Debug, Serialize)]
pub struct Baselines {
    pub idle: f64,
    pub rule: f64,
    pub perfect: Option<f64>,
}

#[derive(Debug, Serialize)]
pub struct Stock {
    pub start: f64,
    pub end: f64,
}

impl Replay {
    /// `ledgers` are those of the planned site, `idle` and `rule`. `case` is the first true one.
    pub(super) fn new(
        simulation: &Simulation<'_>,
        mut case: Case,
        ledgers: [Ledger; 3],
        perfect: Option<Foresight>,
        (runs, planned_hours): (Runs, f64),
    ) -> Self {
        let Simulation { microgrid, from, until, .. } = *simulation;
        let local = |time: Time| time.with_timezone(&microgrid.calendar.0).fixed_offset();
        let bills = ledgers
            .each_ref()
            .map(|own| Bills::new(simulation, &own.rows, &own.trades, |agent| &own.power[agent]));
        let [totals, idle, rule] = [0, 1, 2].map(|way| ledgers[way].totals(&case, &bills[way], until));
        let spent = [0, 1, 2].map(|way| {
            ledgers[way].figures.iter().zip(&bills[way].rises).map(|(row, rise)| row.cost + rise).collect()
        });
        let months = monthly_bills(simulation, &ledgers[0].rows, &bills, perfect.as_ref());
        let imports = ledgers.each_ref().map(|ledger| ledger.figures.iter().map(|row| row.peak).collect());
        let [mut ledger, ..] = ledgers;

        let mut days = BTreeMap::<_, Figures>::new();
        for (row, figures) in ledger.figures.iter().enumerate() {
            days.entry(microgrid.calendar.date(ledger.rows.time(row))).or_default().add(figures);
        }
        let stock = |(index, agent): (usize, &ducagrid_model::Agent)| {
            let start = agent.outline().reservoir()?.initial;
            Some((agent.id.clone(), Stock { start, end: ledger.last_energy(index).unwrap_or(start) }))
        };
        let storage: IndexMap<String, Stock> = case.agents.iter().enumerate().filter_map(stock).collect();
        let share_of_possible = perfect.as_ref().and_then(|perfect| {
            let saved = |cost: f64, energy: f64| {
                idle.figures.cost - cost + perfect.price * (energy - idle.energy_in_hand)
            };
            let possible = saved(perfect.cost, perfect.energy_in_hand);
            (possible > 1e-3 * idle.figures.cost.abs())
                .then(|| saved(totals.figures.cost, totals.energy_in_hand) / possible)
        });
        let perfect = perfect.map(|perfect| perfect.cost);
        let report = Report {
            share_of_possible,
            from: local(from),
            until: local(until),
            power_unit: microgrid.power_unit().into(),
            currency: microgrid.currency().map(String::from),
            unknown: simulation.unknown.iter().cloned().collect(),
            control: simulation.control,
            saving: rule.figures.cost - totals.figures.cost,
            totals,
            baselines: Baselines { idle: idle.figures.cost, rule: rule.figures.cost, perfect },
            baseline_totals: BTreeMap::from([("idle", idle), ("rule", rule)]),
            hours_without_plan: ((hours(from, until) - planned_hours) * 1e6).round().abs() / 1e6,
            storage,
            switching: committable(&case)
                .map(|agent| (case.agents[agent].id.clone(), ledger.duties[agent]))
                .collect(),
            runs,
            warnings: simulation.data.warnings.clone(),
            months,
            days,
        };

        case.horizon = Horizon::new(report.from, ledger.rows.step_minutes, ledger.rows.steps);
        let mut agents = IndexMap::new();
        for (index, agent) in case.agents.iter_mut().enumerate() {
            let given = |rows: &mut Vec<Vec<f64>>| Some(take(&mut rows[index])).filter(|row| !row.is_empty());
            let buses = agent.outputs().iter().map(|output| case.buses[output.bus].clone());
            let mut plan = AgentPlan::default();
            plan.power = take(&mut ledger.power[index]);
            plan.on = Some(take(&mut ledger.on[index])).filter(|on| !on.is_empty());
            plan.energy = given(&mut ledger.energy);
            plan.temperature = given(&mut ledger.temperature);
            plan.outputs = buses.zip(take(&mut ledger.outputs[index])).collect();
            agents.insert(agent.id.clone(), plan);
            if let Some(load) = ThermalLoad::of_mut(&mut agent.kind) {
                let (least, most) = ledger.bands[index].iter().copied().unzip();
                load.min_temperature = load.min_temperature.take().and(Some(Series::Steps(least)));
                load.max_temperature = load.max_temperature.take().and(Some(Series::Steps(most)));
            }
        }
        Self { report, case, agents, spent, imports }
    }

    /// Writes each agent's power, each store's energy, the outputs, the temperatures and what was on as CSV.
    pub fn write_schedule(&self, out: impl Write) -> io::Result<()> {
        let stores = self.agents.iter().filter_map(|(id, plan)| Some((id, plan.energy.as_deref()?)));
        let powers = self.agents.iter().map(|(id, plan)| (id.clone(), plan.power.as_slice()));
        let columns = powers
            .chain(stores.map(|(id, energy)| (format!("{id} energy"), energy)))
            .chain(further_columns(&self.agents));
        schedule_csv::write(out, &self.case.horizon, self.case.timezone, columns, patterns(&self.agents))
    }
}
