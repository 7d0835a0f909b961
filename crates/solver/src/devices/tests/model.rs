//! One agent's proximal step as a quadratic program, written from the format alone and solved by Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::devices::Constraints;
use crate::devices::storage::soc_limits::SocLimits;
use ducagrid_model::{Case, CostCurve, Generator, Grid, Kind, Series, Storage, ThermalLoad, TimeGrid};

/// The bound of a variable that has none.
const FREE: f64 = f64::INFINITY;

fn length(horizon: &TimeGrid, t: usize) -> f64 {
    horizon.hours(t) / horizon.mean_hours()
}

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
        constraints: &Constraints,
        linear: &[f64],
        quadratic: &[f64],
        kg_price: &[f64],
    ) -> Self {
        let (steps, horizon) = (case.horizon.steps, &case.horizon);
        let mut model = Self { linear: linear.to_vec(), quadratic: quadratic.to_vec(), ..Self::default() };
        let (length, dt) = (|t: usize| length(horizon, t), horizon.mean_hours());
        let per_kg = |t: usize| kg_price[t] + length(t) * case.carbon_price;
        match &case.agents[0].kind {
            Kind::Renewable(source) => (0..steps).for_each(|t| {
                model.bound(t, 0.0, source.available.at(t));
                model.linear[t] += length(t) * source.cost.at(t);
            }),
            Kind::Load(load) => (0..steps).for_each(|t| {
                let cost = load.shed_cost.as_ref().unwrap();
                model.bound(t, 0.0, load.demand.at(t).max(0.0));
                model.linear[t] += length(t) * cost.linear.at(t);
                model.quadratic[t] += length(t) * cost.quadratic;
            }),
            Kind::FlexibleLoad(load) => {
                (0..steps).for_each(|t| model.bound(t, -load.max_power.at(t), -load.min_power.at(t)));
                let price = load.shortfall_cost.or(constraints.targets);
                let short = model.variable(0.0, price.map_or(0.0, |_| FREE), price.unwrap_or(0.0));
                let taken = (0..steps).map(|t| (t, -length(t))).chain([(short, 1.0)]);
                model.equal.push((taken.collect(), load.needs[0].amount / dt));
            }
            Kind::Grid(grid) => model.add_grid(grid, &case.horizon, per_kg),
            Kind::Generator(generator) => model.add_generator(generator, &case.horizon, per_kg),
            Kind::Storage(storage) => model.add_storage(storage, &case.horizon, constraints),
            Kind::Converter(converter) => (0..steps).for_each(|t| {
                model.bound(t, -converter.max_power.at(t), -converter.min_power.at(t));
                model.linear[t] -= length(t) * converter.cost.at(t);
            }),
            Kind::ThermalLoad(load) => model.add_thermal_load(load, horizon),
        }
        model
    }

    fn add_grid(&mut self, grid: &Grid, horizon: &TimeGrid, per_kg: impl Fn(usize) -> f64) {
        let mut imports = Vec::new();
        for t in 0..horizon.steps {
            let at = |series: &Option<Series>| series.as_ref().map_or(0.0, |series| series.at(t));
            let price = length(horizon, t) * grid.import_price.at(t) + per_kg(t) * grid.emission_rate(t);
            let bought = self.variable(0.0, at(&grid.import_limit), price);
            let sold =
                self.variable(0.0, at(&grid.export_limit), -length(horizon, t) * at(&grid.export_price));
            self.equal.push((vec![(t, 1.0), (bought, -1.0), (sold, 1.0)], 0.0));
            imports.push(bought);
        }
        for charge in grid.charges() {
            let (over, metering) =
                (self.variable(0.0, FREE, charge.price / horizon.mean_hours()), charge.metering(horizon));
            for interval in &metering.intervals {
                let terms = interval.clone().map(|t| (imports[t], metering.shares[t])).chain([(over, -1.0)]);
                self.at_most.push((terms.collect(), charge.already_reached - metering.base(interval)));
            }
        }
    }

    fn add_generator(&mut self, generator: &Generator, horizon: &TimeGrid, per_kg: impl Fn(usize) -> f64) {
        for t in 0..horizon.steps {
            let (on, length) = (generator.online.at(t), length(horizon, t));
            self.bound(t, on * generator.min_power.at(t), on * generator.max_power.at(t));
            if let Some(curve) = &generator.emissions {
                self.linear[t] += per_kg(t) * curve.linear.at(t);
                self.quadratic[t] += per_kg(t) * curve.quadratic;
            }
            self.constant += on * length * generator.cost.constant;
            self.linear[t] += length * generator.cost.linear.at(t);
            self.quadratic[t] += length * generator.cost.quadratic;
            if on == 0.0 {
                continue;
            }
            if let Some(CostCurve(points)) = &generator.cost.points {
                let cost = self.variable(-FREE, FREE, length);
                for pair in points.windows(2) {
                    let slope = (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0);
                    self.at_most.push((vec![(t, slope), (cost, -1.0)], slope * pair[0].0 - pair[0].1));
                }
            }
            for (sign, ramp) in [(1.0, generator.ramp_up), (-1.0, generator.ramp_down)] {
                let Some(ramp) =
                    ramp.map(|ramp| ramp * (horizon.hours(t.max(1) - 1) + horizon.hours(t)) / 2.0)
                else {
                    continue;
                };
                if t == 0 {
                    self.at_most.extend(
                        generator.initial_power.map(|before| (vec![(0, sign)], ramp + sign * before)),
                    );
                } else if generator.online.at(t - 1) > 0.0 {
                    self.at_most.push((vec![(t, sign), (t - 1, -sign)], ramp));
                }
            }
        }
    }

    fn add_storage(&mut self, storage: &Storage, horizon: &TimeGrid, constraints: &Constraints) {
        let mean = horizon.mean_hours();
        let asked = SocLimits::asked(storage, horizon, true);
        let mut before = self.variable(storage.initial_energy, storage.initial_energy, 0.0);
        let floor = if constraints.targets.is_some() {
            asked.unconditional(storage, horizon).floor
        } else {
            asked.floor.clone()
        };
        for (t, floor) in floor.into_iter().enumerate() {
            let (most_in, most_out, dt) =
                (storage.max_charge.at(t), storage.max_discharge.at(t), horizon.hours(t));
            let (charge, discharge) = (
                self.variable(0.0, most_in, 0.0),
                self.variable(0.0, most_out, dt / mean * storage.cycle_cost),
            );
            let energy = self.variable(floor, asked.ceiling[t], 0.0);
            self.at_most.push((vec![(charge, most_out), (discharge, most_in)], most_in * most_out));
            self.equal.push((vec![(t, 1.0), (discharge, -1.0), (charge, 1.0)], 0.0));
            let flows =
                [(charge, -dt * storage.charge_efficiency), (discharge, dt / storage.discharge_efficiency)];
            let inflow = storage.inflow.as_ref().map_or(0.0, |inflow| dt * inflow.at(t));
            let spilled = (inflow > 0.0).then(|| (self.variable(0.0, inflow, 0.0), 1.0));
            let change = [(energy, 1.0), (before, -(1.0 - storage.self_discharge).powf(dt))]
                .into_iter()
                .chain(flows)
                .chain(spilled);
            self.equal.push((change.collect(), inflow));
            if let Some(price) = constraints.targets {
                let short = self.variable(0.0, FREE, price / mean);
                self.at_most.push((vec![(energy, -1.0), (short, -1.0)], -asked.floor[t]));
            }
            before = energy;
        }
        self.linear[before] -= storage.final_value.unwrap_or(0.0) / mean;
    }

    fn add_thermal_load(&mut self, load: &ThermalLoad, horizon: &TimeGrid) {
        let mut before = self.variable(load.initial_temperature, load.initial_temperature, 0.0);
        for (t, dt) in horizon.step_hours().iter().enumerate() {
            let retention = (-dt * load.loss / load.heat_capacity).exp();
            let response =
                if load.loss > 0.0 { (1.0 - retention) / load.loss } else { dt / load.heat_capacity };
            self.bound(t, -load.max_power.at(t), 0.0);
            let (after, (least, most)) = (self.variable(-FREE, FREE, 0.0), load.band(t));
            let moved = (t, load.sign() * response * load.efficiency.at(t));
            let drift = (1.0 - retention) * load.ambient.at(t) + response * load.gains.at(t);
            self.equal.push((vec![(after, 1.0), (before, -retention), moved], drift));
            let price = load.discomfort_cost.map(|price| length(horizon, t) * price);
            let outside = self.variable(0.0, price.map_or(0.0, |_| FREE), price.unwrap_or(0.0));
            let sides = [(-1.0, -least), (1.0, most)].into_iter().filter(|side| side.1.is_finite());
            self.at_most.extend(sides.map(|(sign, edge)| (vec![(after, sign), (outside, -1.0)], edge)));
            before = after;
        }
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
        let curvatures = self.quadratic.iter().map(|q| 2.0 * q).collect();
        let p = CscMatrix::new_from_triplets(columns, columns, diagonal(), diagonal(), curvatures);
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
