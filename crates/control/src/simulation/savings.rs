//! What a live site has paid by its meters, beside what it would have paid under local control.

use std::collections::BTreeMap;

use chrono::{NaiveDate, TimeDelta};
use serde::{Deserialize, Serialize};

use crate::balancing::{Parts, Scene};
use crate::estimation::{Import, Metered, MeteredStep, Register, Unit, shows_on};
use crate::orders::{Override, shut_out};
use crate::plant::{LocalControl, Moment, Site, Units};
use crate::setpoints::{Plan, pieces};
use crate::site::{Data, Grant, Microgrid};
use crate::time::{Time, View, hours};
use ducagrid_model::format::LARGEST;
use ducagrid_model::{Agent, Case, Grid, Kind, Load, MINUTES_PER_DAY, OfKind, Refusal, Series};
use ducagrid_solver::devices::committable;
use ducagrid_solver::devices::{Forecast, HasBehaviour, Unplanned};

/// A meter tells of a step if its readings stand for this share of it.
const COVERED: f64 = 0.5;
/// How far past a day its flexible loads' windows are followed.
pub const WINDOW_REACH: TimeDelta = TimeDelta::days(1);

/// One local day. Each list is for the site as metered, for `idle` and for `rule`.
#[derive(Debug, Default)]
pub struct Day {
    /// The time that the figures cover.
    pub hours: f64,
    /// With what the day added to the month's peak charges.
    pub cost: [f64; 3],
    pub emissions: [f64; 3],
}

/// What one day hands to the next, by agent. It is stored.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Carried {
    /// What a store holds under `rule`.
    energies: BTreeMap<String, f64>,
    /// Those of a tie's peak charges, in the order of a day's lists.
    registers: BTreeMap<String, [Vec<Register>; 3]>,
    /// What a flexible load has had in its open window beyond what it has under each baseline.
    ahead: BTreeMap<String, [f64; 2]>,
    /// The state of an agent that switches, in the order of a day's lists.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    units: BTreeMap<String, [Unit; 3]>,
}

impl Carried {
    /// The state before the first day, from what the stores really held.
    pub fn starting_with(energies: BTreeMap<String, f64>) -> Self {
        Self { energies, ..Self::default() }
    }
}

/// What is known of a day and of the [`WINDOW_REACH`] after it.
pub struct Record<'a> {
    pub microgrid: &'a Microgrid,
    pub data: &'a Data,
    pub metered: &'a Metered,
    pub plans: &'a [Plan],
    pub overrides: &'a [Override],
    /// Steps that end later are not over yet.
    pub now: Time,
}

impl Record<'_> {
    /// Bills the steps of `date` that are metered and have their prices, and moves `carried` on.
    pub fn bill(&self, date: NaiveDate, carried: &mut Carried) -> Result<Day, Refusal> {
        let microgrid = self.microgrid;
        let (from, until) = (microgrid.calendar.at(date, 0), microgrid.calendar.at(date, MINUTES_PER_DAY));
        let view = View::between(from, until, microgrid.step_minutes.min(MINUTES_PER_DAY));
        let mut columns = microgrid.columns(&view, self.data);
        // The meters tell of demand and sun, so a gap in their uploads loses nothing.
        for (_, column) in
            microgrid.usages.iter().zip(&mut columns).filter(|(usage, _)| usage.meter().is_some())
        {
            column.values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
        }

        let (mut day, mut controls) = (Day::default(), None);
        for (first, mut truth) in microgrid.stretches(&view, &columns)? {
            let span = |step: usize| (view.time(first + step), view.time(first + step + 1).min(until));
            // What was out for the plans was out for the baselines too. A power that an operator held was not.
            shut_out(&mut truth, self.overrides, |own, step| {
                let (from, until) = span(step);
                own.power.is_none() && own.from <= from && until <= own.until
            });
            let powers: Vec<_> =
                (0..truth.horizon.steps).map(|step| self.powers(&truth, span(step))).collect();
            let powers = self.make_true(&mut truth, powers, span)?;
            let controls = controls.get_or_insert_with(|| self.controls(&truth, (from, until), carried));
            let mut sites = [Site::new(&truth)?, Site::new(&truth)?];
            let mut real = Units::new(&truth);
            for (index, agent) in truth.agents.iter().enumerate() {
                if let Some(units) = real.states[index].and(carried.units.get(&agent.id)) {
                    [real.states[index], sites[0].units.states[index], sites[1].units.states[index]] =
                        units.map(Some);
                }
                if let Some((reservoir, energy)) =
                    agent.outline().reservoir().zip(carried.energies.get(&agent.id))
                {
                    sites[1].energies[index] = Some(energy.clamp(0.0, reservoir.capacity));
                }
            }
            for (step, powers) in powers.iter().enumerate() {
                let Some(powers) = powers else { continue };
                let moment = Moment { truth: &truth, step, from: span(step).0, until: span(step).1 };
                controls.iter_mut().zip(&mut sites).for_each(|(control, site)| control.operate(site, moment));
                real.switch(moment, |agent| shows_on(&truth.agents[agent], powers[agent]) == Some(true));
                let [idle, rule] = sites.each_ref().map(|site| (&site.powers[..], &site.units));
                self.book(&mut day, moment, [(powers, &real), idle, rule], carried);
            }
            let states = |agent: usize| {
                let units =
                    [real.states[agent]?, sites[0].units.states[agent]?, sites[1].units.states[agent]?];
                Some((truth.agents[agent].id.clone(), units))
            };
            carried.units = committable(&truth).filter_map(states).collect();
            let held = |(agent, energy): (&Agent, &Option<f64>)| Some((agent.id.clone(), (*energy)?));
            carried.energies = truth.agents.iter().zip(&sites[1].energies).filter_map(held).collect();
        }
        carried.ahead = controls.map_or_else(BTreeMap::new, |controls| self.ahead(&controls, until));
        Ok(day)
    }

    fn metered_step(&self, id: &str, (from, until): (Time, Time)) -> Option<&MeteredStep> {
        let (steps, middle) = (self.metered.get(id)?, from + (until - from) / 2);
        let step = steps.get(steps.partition_point(|step| step.until <= middle))?;
        (step.from <= middle && step.covered >= COVERED).then_some(step)
    }

    /// An agent's mean power by its meter, or else by the plans.
    fn power(&self, id: &str, (from, until): (Time, Time)) -> Option<f64> {
        let planned = || {
            let mut pieces = pieces(self.plans, from, until).peekable();
            pieces.peek()?;
            Some(-pieces.map(|piece| piece.taken(id)).sum::<f64>() / hours(from, until))
        };
        self.metered_step(id, (from, until)).map(|step| step.power).or_else(planned)
    }

    /// By agent, its power in a step. `None` unless the step is over and what costs money is metered:
    /// each tie, or on an island each generator.
    fn powers(&self, case: &Case, span: (Time, Time)) -> Option<Vec<f64>> {
        let is_metered = |agent: &Agent| self.metered_step(&agent.id, span).is_some();
        let has_tie = case.agents.iter().any(|agent| agent.outline().is_tie());
        let paying = if has_tie { Unplanned::Trades } else { Unplanned::Serves };
        let counts = span.1 <= self.now
            && case.agents.iter().any(is_metered)
            && case.agents.iter().filter(|agent| agent.outline().unplanned == paying).all(is_metered);
        counts.then(|| case.agents.iter().map(|agent| self.power(&agent.id, span).unwrap_or(0.0)).collect())
    }

    /// Gives the loads and renewables of `truth` what they really had. What no meter accounts for,
    /// such as losses, becomes one more load in each part of the network. Returns `powers` with those.
    fn make_true(
        &self,
        truth: &mut Case,
        mut powers: Vec<Option<Vec<f64>>>,
        span: impl Fn(usize) -> (Time, Time),
    ) -> Result<Vec<Option<Vec<f64>>>, Refusal> {
        let parts = Parts::new(truth)?;
        // What a flexible load took outside its windows is demand like any other.
        for (index, agent) in truth.agents.iter().enumerate() {
            let Some(allowance) = self.microgrid.needs.get(&agent.id) else { continue };
            for (step, powers) in powers.iter_mut().enumerate() {
                let (from, until) = span(step);
                if allowance.grants(from, until, self.microgrid.calendar, from).is_empty() {
                    powers.iter_mut().for_each(|powers| powers[index] = 0.0);
                }
            }
        }
        // A model of a building errs by more than its heating saves, so the baselines take what the meter shows.
        let load = || Kind::Load(Load { demand: Series::Constant(0.0), shed_cost: None });
        truth
            .agents
            .iter_mut()
            .filter(|agent| agent.outline().thermal().is_some())
            .for_each(|agent| agent.kind = load());
        for (part, buses) in parts.buses.iter().enumerate() {
            for (step, own) in powers.iter_mut().enumerate() {
                own.iter_mut()
                    .for_each(|own| own.push(-Scene { case: truth, parts: &parts, step }.surplus(part, own)));
            }
            let is_load = |agent: &&Agent| {
                parts.of_bus[agent.bus] == parts.of_bus[buses[0]] && agent.outline().demand().is_some()
            };
            let bus = truth.agents.iter().find(is_load).map_or(buses[0], |load| load.bus);
            truth.agents.push(Agent { id: String::new(), bus, kind: load() });
        }
        for (index, agent) in truth.agents.iter_mut().enumerate() {
            let had =
                powers.iter().map(|powers| powers.as_ref().map_or(0.0, |powers| powers[index])).enumerate();
            let is_bound =
                |step: usize| self.metered_step(&agent.id, span(step)).is_none_or(|own| own.is_held_back);
            let true_values = agent.outline().forecast.map(|forecast| {
                let value = |(step, power): (usize, f64)| match forecast {
                    Forecast::Demand(_) => -power,
                    Forecast::Weather(available) => {
                        power.max(if is_bound(step) { available.at(step) } else { 0.0 })
                    }
                };
                Series::Steps(had.clone().map(value).collect())
            });
            true_values.into_iter().for_each(|values| agent.behaviour_mut().set_forecast(values));
            // A baseline that left demand unserved would look cheap, so only a tie that is out stays so.
            if let Some(limit) = Grid::of_mut(&mut agent.kind).and_then(|tie| tie.import_limit.as_mut()) {
                let lifted =
                    |(step, power): (usize, f64)| if limit.at(step) > 0.0 { LARGEST } else { power.max(0.0) };
                *limit = Series::Steps(had.map(lifted).collect());
            }
        }
        Ok(powers)
    }

    /// What a flexible load really took in the steps that begin within `from..until`.
    fn intake(&self, id: &str, from: Time, until: Time) -> f64 {
        let (mut step, mut energy) = (self.microgrid.step_around(from), 0.0);
        while step.0 < until && step.1 <= self.now {
            energy -= self.power(id, step).unwrap_or(0.0).min(0.0) * hours(step.0, step.1);
            step = self.microgrid.step_around(step.1);
        }
        energy
    }

    /// Under the baselines a flexible load needs what it really took, since a vehicle may not have come.
    fn controls(&self, truth: &Case, (from, until): (Time, Time), carried: &Carried) -> [LocalControl; 2] {
        let origin = self.plans.first().map_or(from, |plan| plan.start);
        let needs = |agent: &Agent| {
            let Some(allowance) = self.microgrid.needs.get(&agent.id) else { return Vec::new() };
            let real = |grant: Grant| {
                let amount =
                    self.intake(&agent.id, grant.from.max(from), grant.until.min(until + WINDOW_REACH));
                Grant { amount, ..grant }
            };
            allowance.grants(from, until, self.microgrid.calendar, origin).into_iter().map(real).collect()
        };
        let mut controls = LocalControl::baselines(&truth.agents.iter().map(needs).collect::<Vec<_>>());
        for (baseline, control) in controls.iter_mut().enumerate() {
            for (agent, needs) in truth.agents.iter().zip(&mut control.needs) {
                if let Some(open) = needs.first_mut().filter(|need| need.from < from) {
                    open.amount += carried.ahead.get(&agent.id).map_or(0.0, |ahead| ahead[baseline]);
                }
            }
        }
        controls
    }

    fn ahead(&self, controls: &[LocalControl; 2], until: Time) -> BTreeMap<String, [f64; 2]> {
        let of_load = |(index, (id, _)): (usize, (&str, _))| {
            let open =
                |control: &LocalControl| control.needs[index].iter().find(|need| need.until > until).copied();
            let [idle, rule] = [open(&controls[0])?, open(&controls[1])?];
            let later = self.intake(id, until, idle.until.min(until + WINDOW_REACH));
            Some((id.to_owned(), [idle.amount - later, rule.amount - later]))
        };
        self.microgrid.agents().enumerate().filter_map(of_load).collect()
    }

    fn book(&self, day: &mut Day, moment: Moment<'_>, ways: [(&[f64], &Units); 3], carried: &mut Carried) {
        day.hours += moment.hours();
        for (way, (powers, units)) in ways.into_iter().enumerate() {
            let [cost, emitted] = moment.bill(powers, units);
            day.cost[way] += cost;
            day.emissions[way] += emitted;
            for (index, _) in moment.truth.all::<Grid>() {
                let (id, Moment { from, until, .. }) = (&moment.truth.agents[index].id, moment);
                let import = Import {
                    step: self.microgrid.view_of_step(from),
                    from,
                    until,
                    power: powers[index],
                    known: 1.0,
                };
                let (registers, charges) =
                    (&mut carried.registers.entry(id.clone()).or_default()[way], self.microgrid.charges(id));
                *registers = Register::for_charges(registers, charges);
                for (register, charge) in registers.iter_mut().zip(charges) {
                    register.declare(charge, from);
                    day.cost[way] += register.count(charge, import, self.data);
                }
            }
        }
    }
}
