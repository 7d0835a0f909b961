//! What a simulated site did, with a row for each step, and what that adds up to.

use indexmap::IndexMap;
use serde::Serialize;

use super::bill::{Bills, Trade};
use crate::plant::{Moment, Site};
use crate::site::Grant;
use crate::time::{Time, View, hours};
use ducagrid_model::{Agent, Case, FlexibleLoad, OfKind, Storage, ThermalLoad};
use ducagrid_solver::devices::{HasBehaviour, committable};

/// A lack below this share of a need comes from rounded setpoints.
const ROUNDING: f64 = 2e-4;

pub(super) struct Ledger {
    pub rows: View,
    /// By agent and row, the mean power.
    pub power: Vec<Vec<f64>>,
    /// By agent and row, a store's energy at the row's end. Empty for other agents.
    pub energy: Vec<Vec<f64>>,
    /// The same for a thermal load's temperature, and for the edges of its band.
    pub temperature: Vec<Vec<f64>>,
    pub bands: Vec<Vec<(f64, f64)>>,
    /// By agent, output and row, a converter's mean power there.
    pub outputs: Vec<Vec<Vec<f64>>>,
    /// By agent: a load's energy that was not served, and a thermal load's kelvins times hours outside its band.
    unserved: Vec<f64>,
    discomfort: Vec<f64>,
    /// By agent, for a store with an inflow: what it lacks of its `min_energy`, and the sum of all rises in that.
    lacks: Vec<(f64, f64)>,
    /// By agent and row, whether one that switches was on at any time in it. Empty for other agents.
    pub on: Vec<Vec<bool>>,
    /// By agent.
    pub duties: Vec<Duty>,
    /// By row. A row's cost leaves out peak charges and shortfalls.
    pub figures: Vec<Figures>,
    pub trades: Vec<Trade>,
    /// By agent, a flexible load's needs, each with what it still lacks.
    needs: Vec<Vec<Grant>>,
    /// By agent, the whole amounts of those needs.
    amounts: Vec<Vec<f64>>,
}

/// Power and energy are those of electricity.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Figures {
    pub cost: f64,
    /// In kg.
    pub emissions: f64,
    /// The highest import of any step, over all grid ties together.
    pub peak: f64,
    pub unserved_energy: f64,
}

impl Figures {
    pub(super) fn add(&mut self, other: &Self) {
        self.cost += other.cost;
        self.emissions += other.emissions;
        self.peak = self.peak.max(other.peak);
        self.unserved_energy += other.unserved_energy;
    }
}

/// How much agents that switch were used.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Duty {
    pub starts: u32,
    pub running_hours: f64,
}

/// The figures of a whole range.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Totals {
    #[serde(flatten)]
    pub figures: Figures,
    /// The part of the cost that is paid on each billing month's peak.
    pub peak_charges: f64,
    /// What flexible loads lacked when their windows closed.
    pub shortfall_energy: f64,
    /// What the stores hold at the end, and what flexible loads have had in windows that are still open.
    pub energy_in_hand: f64,
    /// Of all agents that switch, if there are any.
    #[serde(flatten)]
    pub duty: Option<Duty>,
    /// Kelvins times hours that thermal loads were outside their bands, if there are any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub discomfort: Option<f64>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub carriers: IndexMap<String, CarrierTotals>,
}

/// The figures of another carrier than electricity.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct CarrierTotals {
    pub imported_energy: f64,
    pub unserved_energy: f64,
    pub energy_in_hand: f64,
}

impl Ledger {
    pub fn new(case: &Case, rows: View, needs: &[Vec<Grant>]) -> Self {
        let energy = |agent: &Agent| vec![f64::NAN; agent.outline().reservoir().map_or(0, |_| rows.steps)];
        let on = |agent: &Agent| vec![false; agent.behaviour().commitment().map_or(0, |_| rows.steps)];
        let thermal_rows = |agent: &Agent| agent.outline().thermal().map_or(0, |_| rows.steps);
        Self {
            rows,
            temperature: case.agents.iter().map(|agent| vec![f64::NAN; thermal_rows(agent)]).collect(),
            bands: case.agents.iter().map(|agent| vec![(f64::NAN, f64::NAN); thermal_rows(agent)]).collect(),
            outputs: case
                .agents
                .iter()
                .map(|agent| vec![vec![0.0; rows.steps]; agent.outputs().len()])
                .collect(),
            unserved: vec![0.0; case.agents.len()],
            discomfort: vec![0.0; case.agents.len()],
            lacks: vec![(f64::INFINITY, 0.0); case.agents.len()],
            on: case.agents.iter().map(on).collect(),
            duties: vec![Duty::default(); case.agents.len()],
            power: vec![vec![0.0; rows.steps]; case.agents.len()],
            energy: case.agents.iter().map(energy).collect(),
            figures: vec![Figures::default(); rows.steps],
            trades: vec![Trade::default(); rows.steps],
            needs: needs.to_vec(),
            amounts: needs.iter().map(|own| own.iter().map(|need| need.amount).collect()).collect(),
        }
    }

    /// Enters what `site` has just done. `moment` lies within one row.
    pub fn book(&mut self, moment: Moment<'_>, site: &Site) {
        let (row, share) = (self.rows.step_at(moment.from), moment.hours() / self.rows.dt());
        let ([cost, emissions], mut imported) = (moment.bill(&site.powers, &site.units), 0.0);
        let mut figures = Figures { cost, emissions, ..Figures::default() };
        for (index, agent) in moment.truth.agents.iter().enumerate() {
            self.power[index][row] += share * site.powers[index];
            site.energies[index].into_iter().for_each(|energy| self.energy[index][row] = energy);
            let (outline, given) = (agent.outline(), agent.powers(moment.step, site.powers[index]).skip(1));
            self.outputs[index]
                .iter_mut()
                .zip(given)
                .for_each(|(output, (_, power))| output[row] += share * power);
            if let Some((load, temperature)) = outline.thermal().zip(site.temperatures[index]) {
                (self.temperature[index][row], self.bands[index][row]) =
                    (temperature, load.band(moment.step));
                let discomfort = load.discomfort(moment.step, temperature) * moment.hours();
                self.discomfort[index] += discomfort;
                figures.cost += discomfort * load.discomfort_cost.unwrap_or(0.0);
            }
            let drained = Storage::of(&agent.kind).filter(|store| store.inflow.is_some());
            let ends_step = moment.until >= moment.truth.horizon.time(moment.step + 1);
            if let Some((store, energy)) = drained.zip(site.energies[index]).filter(|_| ends_step) {
                let lack = (store.min_energy.at(moment.step) - energy - ROUNDING * store.capacity).max(0.0);
                self.lacks[index] = (lack, self.lacks[index].1 + (lack - self.lacks[index].0).max(0.0));
            }
            let lacking =
                outline.demand().map_or(0.0, |demand| (demand.at(moment.step) + site.powers[index]).max(0.0));
            self.unserved[index] += lacking * moment.hours();
            if moment.truth.carriers.is_electric(agent.bus) {
                figures.unserved_energy += lacking * moment.hours();
                imported += if outline.is_tie() { self.power[index][row].max(0.0) } else { 0.0 };
            }
            serve(&mut self.needs[index], -site.powers[index] * moment.hours(), moment);
            if site.units.on(index) == Some(true) {
                self.on[index][row] = true;
                self.duties[index].running_hours += moment.hours();
            }
        }
        site.units.started.iter().for_each(|agent| self.duties[*agent].starts += 1);
        self.trades[row].book(moment.truth, moment.step, moment.hours(), |agent| site.powers[agent]);
        self.figures[row].add(&figures);
        self.figures[row].peak = imported;
    }

    /// A store's last known energy.
    pub fn last_energy(&self, agent: usize) -> Option<f64> {
        self.energy[agent].iter().copied().rfind(|energy| !energy.is_nan())
    }

    /// Shortfalls count in the windows that lie wholly before `until`.
    pub fn totals(&self, case: &Case, bills: &Bills, until: Time) -> Totals {
        let mut totals = Totals { peak_charges: bills.peak_charges(), ..Totals::default() };
        self.figures.iter().for_each(|figures| totals.figures.add(figures));
        totals.figures.cost += totals.peak_charges;
        for (index, agent) in case.agents.iter().enumerate() {
            totals.shortfall_energy += self.lacks[index].1;
            let held = self.last_energy(index).unwrap_or(0.0);
            if let Some(carrier) = case.carriers.0.get(&agent.bus) {
                let (own, imports) =
                    (totals.carriers.entry(carrier.clone()).or_default(), agent.outline().is_tie());
                own.imported_energy +=
                    self.power[index].iter().filter(|_| imports).fold(0.0, |sum, power| sum + power.max(0.0))
                        * self.rows.dt();
                own.unserved_energy += self.unserved[index];
                own.energy_in_hand += held;
            } else {
                totals.energy_in_hand += held;
            }
        }
        totals.discomfort =
            case.all::<ThermalLoad>().map(|(agent, _)| self.discomfort[agent]).reduce(|sum, own| sum + own);
        totals.duty = committable(case).map(|agent| self.duties[agent]).reduce(|sum, own| Duty {
            starts: sum.starts + own.starts,
            running_hours: sum.running_hours + own.running_hours,
        });
        for (index, load) in case.all::<FlexibleLoad>() {
            for (need, amount) in self.needs[index].iter().zip(&self.amounts[index]) {
                if need.until > until {
                    totals.energy_in_hand += amount - need.amount;
                } else if need.from >= self.rows.start && need.amount > ROUNDING * amount {
                    totals.shortfall_energy += need.amount;
                    totals.figures.cost += need.amount * load.shortfall_cost.unwrap_or(0.0);
                }
            }
        }
        totals
    }
}

/// Shares `energy` among the needs that are open in `moment`, by their time in it.
fn serve(needs: &mut [Grant], energy: f64, moment: Moment<'_>) {
    let first = needs.partition_point(|need| need.until <= moment.from);
    let open = needs[first..].partition_point(|need| need.from < moment.until);
    let overlap = |need: &Grant| hours(need.from.max(moment.from), need.until.min(moment.until));
    let all: f64 = needs[first..first + open].iter().map(overlap).sum();
    needs[first..first + open].iter_mut().for_each(|need| need.amount -= energy * overlap(need) / all);
}
