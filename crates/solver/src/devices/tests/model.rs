//! One agent's step as a quadratic program, written from the format alone and solved by Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::devices::Terms;
use crate::devices::storage::levels::Levels;
use ducagrid_model::{Case, Kind, Points, Series};

type Row = (Vec<(usize, f64)>, f64);

/// The first `steps` variables are the power that the device decides.
#[derive(Default)]
pub(super) struct Model {
    linear: Vec<f64>,
    quadratic: Vec<f64>,
    constant: f64,
    equal: Vec<Row>,
    at_most: Vec<Row>,
}

impl Model {
    fn variable(&mut self, low: f64, high: f64, cost: f64) -> usize {
        self.linear.push(cost);
        self.quadratic.push(0.0);
        self.bound(self.linear.len() - 1, low, high);
        self.linear.len() - 1
    }

    fn bound(&mut self, variable: usize, low: f64, high: f64) {
        let sides = [(vec![(variable, -1.0)], -low), (vec![(variable, 1.0)], high)];
        self.at_most.extend(sides.into_iter().filter(|side| side.1.is_finite()));
    }

    /// The case's first agent, paying `linear·p + quadratic·p²` and a price on its emissions too.
    pub fn new(
        case: &Case,
        terms: &Terms,
        linear: &[f64],
        quadratic: &[f64],
        emission_price: &[f64],
    ) -> Self {
        let (steps, dt, free) = (case.horizon.steps, case.horizon.dt(), f64::INFINITY);
        let mut model = Self { linear: linear.to_vec(), quadratic: quadratic.to_vec(), ..Self::default() };
        let per_kg = |t: usize| emission_price[t] + case.carbon_price;
        match &case.agents[0].kind {
            Kind::Renewable(source) => (0..steps).for_each(|t| {
                model.bound(t, 0.0, source.available.at(t));
                model.linear[t] += source.cost.at(t);
            }),
            Kind::Load(load) => (0..steps).for_each(|t| {
                let cost = load.shed_cost.as_ref().unwrap();
                model.bound(t, 0.0, load.demand.at(t).max(0.0));
                model.linear[t] += cost.linear.at(t);
                model.quadratic[t] += cost.quadratic;
            }),
            Kind::FlexibleLoad(load) => {
                (0..steps).for_each(|t| model.bound(t, -load.max_power.at(t), -load.min_power.at(t)));
                let price = load.shortfall_cost.or(terms.targets);
                let short = model.variable(0.0, price.map_or(0.0, |_| free), price.unwrap_or(0.0));
                let taken = (0..steps).map(|t| (t, -1.0)).chain([(short, 1.0)]);
                model.equal.push((taken.collect(), load.needs[0].amount / dt));
            }
            Kind::Grid(tie) => {
                let mut imports = Vec::new();
                for t in 0..steps {
                    let at = |series: &Option<Series>| series.as_ref().map_or(0.0, |series| series.at(t));
                    let price = tie.import_price.at(t) + per_kg(t) * tie.emission_rate(t);
                    let bought = model.variable(0.0, at(&tie.import_limit), price);
                    let sold = model.variable(0.0, at(&tie.export_limit), -at(&tie.export_price));
                    model.equal.push((vec![(t, 1.0), (bought, -1.0), (sold, 1.0)], 0.0));
                    imports.push(bought);
                }
                for charge in tie.charges() {
                    let (over, metering) =
                        (model.variable(0.0, free, charge.price / dt), charge.metering(&case.horizon));
                    for interval in &metering.intervals {
                        let terms =
                            interval.clone().map(|t| (imports[t], metering.shares[t])).chain([(over, -1.0)]);
                        model
                            .at_most
                            .push((terms.collect(), charge.already_reached - metering.base(interval)));
                    }
                }
            }
            Kind::Generator(generator) => (0..steps).for_each(|t| {
                let on = generator.online.at(t);
                model.bound(t, on * generator.min_power.at(t), on * generator.max_power.at(t));
                if let Some(curve) = &generator.emissions {
                    model.linear[t] += per_kg(t) * curve.linear.at(t);
                    model.quadratic[t] += per_kg(t) * curve.quadratic;
                }
                model.constant += on * generator.cost.constant;
                model.linear[t] += generator.cost.linear.at(t);
                model.quadratic[t] += generator.cost.quadratic;
                if let Some(Points(points)) = generator.cost.points.as_ref().filter(|_| on > 0.0) {
                    let cost = model.variable(-free, free, 1.0);
                    for pair in points.windows(2) {
                        let slope = (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0);
                        model.at_most.push((vec![(t, slope), (cost, -1.0)], slope * pair[0].0 - pair[0].1));
                    }
                }
                for (sign, ramp) in [(1.0, generator.ramp_up), (-1.0, generator.ramp_down)] {
                    let Some(ramp) = ramp.filter(|_| on > 0.0) else { continue };
                    if t == 0 {
                        model.at_most.extend(
                            generator
                                .initial_power
                                .map(|before| (vec![(0, sign)], ramp * dt + sign * before)),
                        );
                    } else if generator.online.at(t - 1) > 0.0 {
                        model.at_most.push((vec![(t, sign), (t - 1, -sign)], ramp * dt));
                    }
                }
            }),
            Kind::Storage(store) => {
                let asked = Levels::asked(store, &case.horizon);
                let mut before = model.variable(store.initial_energy, store.initial_energy, 0.0);
                let floor = if terms.targets.is_some() {
                    asked.unconditional(store, dt).floor
                } else {
                    asked.floor.clone()
                };
                for (t, floor) in floor.into_iter().enumerate() {
                    let (most_in, most_out) = (store.max_charge.at(t), store.max_discharge.at(t));
                    let (charge, discharge) =
                        (model.variable(0.0, most_in, 0.0), model.variable(0.0, most_out, store.cycle_cost));
                    let energy = model.variable(floor, asked.ceiling[t], 0.0);
                    model.at_most.push((vec![(charge, most_out), (discharge, most_in)], most_in * most_out));
                    model.equal.push((vec![(t, 1.0), (discharge, -1.0), (charge, 1.0)], 0.0));
                    let flows = [
                        (charge, -dt * store.charge_efficiency),
                        (discharge, dt / store.discharge_efficiency),
                    ];
                    let inflow = store.inflow.as_ref().map_or(0.0, |inflow| dt * inflow.at(t));
                    let spilled = (inflow > 0.0).then(|| (model.variable(0.0, inflow, 0.0), 1.0));
                    let change =
                        [(energy, 1.0), (before, -asked.keep)].into_iter().chain(flows).chain(spilled);
                    model.equal.push((change.collect(), inflow));
                    if let Some(price) = terms.targets {
                        let short = model.variable(0.0, free, price / dt);
                        model.at_most.push((vec![(energy, -1.0), (short, -1.0)], -asked.floor[t]));
                    }
                    before = energy;
                }
                model.linear[before] -= store.final_value.unwrap_or(0.0) / dt;
            }
            Kind::Converter(converter) => (0..steps).for_each(|t| {
                model.bound(t, -converter.max_power.at(t), -converter.min_power.at(t));
                model.linear[t] -= converter.cost.at(t);
            }),
            Kind::ThermalLoad(load) => {
                let keep = (-dt * load.loss / load.heat_capacity).exp();
                let warming =
                    if load.loss > 0.0 { (1.0 - keep) / load.loss } else { dt / load.heat_capacity };
                let mut before = model.variable(load.initial_temperature, load.initial_temperature, 0.0);
                for t in 0..steps {
                    model.bound(t, -load.max_power.at(t), 0.0);
                    let (after, (least, most)) = (model.variable(-free, free, 0.0), load.band(t));
                    let moved = (t, load.sign() * warming * load.efficiency.at(t));
                    let drift = (1.0 - keep) * load.ambient.at(t) + warming * load.gains.at(t);
                    model.equal.push((vec![(after, 1.0), (before, -keep), moved], drift));
                    let price = load.discomfort_cost;
                    let outside = model.variable(0.0, price.map_or(0.0, |_| free), price.unwrap_or(0.0));
                    let sides = [(-1.0, -least), (1.0, most)].into_iter().filter(|side| side.1.is_finite());
                    model
                        .at_most
                        .extend(sides.map(|(sign, edge)| (vec![(after, sign), (outside, -1.0)], edge)));
                    before = after;
                }
            }
        }
        model
    }

    /// The least value and where it is, or None if there is no solution.
    pub fn solve(&self) -> Option<(f64, Vec<f64>)> {
        let (columns, rows) = (self.linear.len(), || self.equal.iter().chain(&self.at_most));
        let (mut i, mut j, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for (row, (entries, _)) in rows().enumerate() {
            for (column, value) in entries {
                i.push(row);
                j.push(*column);
                values.push(*value);
            }
        }
        let a = CscMatrix::new_from_triplets(rows().count(), columns, i, j, values);
        let diagonal = || (0..columns).collect();
        let p = CscMatrix::new_from_triplets(
            columns,
            columns,
            diagonal(),
            diagonal(),
            self.quadratic.iter().map(|q| 2.0 * q).collect(),
        );
        let b: Vec<f64> = rows().map(|row| row.1).collect();
        let cones = [
            SupportedConeT::ZeroConeT(self.equal.len()),
            SupportedConeT::NonnegativeConeT(self.at_most.len()),
        ];
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: 1e-10,
            tol_gap_rel: 1e-10,
            tol_feas: 1e-10,
            ..DefaultSettings::default()
        };
        let mut solver = DefaultSolver::new(&p, &self.linear, &a, &b, &cones, settings).unwrap();
        solver.solve();
        let solution = solver.solution;
        match solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => {
                Some((solution.obj_val + self.constant, solution.x))
            }
            SolverStatus::PrimalInfeasible => None,
            status => panic!("Clarabel ended with {status:?}"),
        }
    }
}
