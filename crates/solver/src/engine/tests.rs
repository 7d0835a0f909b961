//! The fleet and the rows as a solve sets them up, against the paper.

use serde_json::{Value, json};

use super::attempt::AttemptState;
use super::{ConvexProblem, ConvexSolver, Formulation, Goal, Modes, Monitor};
use crate::devices::{Constraints, Device, Port, ProximalTerm, Scratch, Socket, Term};
use crate::network::Topology;
use ducagrid_duca::{Method, Rows, Subproblem, Weights};
use ducagrid_model::Case;

const STEPS: usize = 6;

fn read(mut case: Value) -> Case {
    case["horizon"] = json!({"start": "2026-01-01T00:00:00Z", "step_minutes": 60, "steps": STEPS});
    Case::from_json(&case.to_string()).unwrap()
}

fn formulate(case: &Case) -> Formulation<'_> {
    Formulation::new(case, &Constraints::HARD, &Modes::default(), 0.0)
}

/// Calls `visit` with the first state and each of the next 300.
fn iterate(case: &Case, formulation: Formulation, mut visit: impl FnMut(usize, &AttemptState)) {
    let topology = &Topology::new(case).unwrap();
    let mut solver = ConvexSolver::new(case, topology, Monitor::new(&case.solver, None, None), Some(1));
    let (constraints, goal) = (Constraints::HARD, Goal::within(0.0));
    let problem = ConvexProblem { constraints, modes: &Modes::default(), rounded: None, goal };
    let mut state = AttemptState::new(&mut solver, formulation, &problem, None).unwrap().unwrap();
    for count in 0..=300 {
        visit(count, &state);
        state.iterate(&mut solver.remotes).unwrap();
    }
}

/// A device as the paper's agent, with `h(x) = offset − x`. Without one, it only passes prices on.
struct PaperAgent(Option<Box<dyn Device>>, Vec<f64>);

impl ducagrid_duca::Agent for PaperAgent {
    fn dimension(&self) -> usize {
        STEPS
    }

    fn rows(&self) -> Rows {
        Rows { inequalities: 0, equalities: STEPS }
    }

    fn is_bounded(&self) -> bool {
        true
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.0.as_ref().map_or(0.0, |device| device.costs(x).cost)
    }

    fn coupling(&self, x: &[f64], rows: &mut [f64]) {
        (0..STEPS).for_each(|t| rows[t] = self.1[t] - x[t]);
    }

    fn minimise(&mut self, step: &Subproblem, x: &mut [f64]) {
        let weight = 1.0 / (1.0 / step.weight + step.alpha);
        let shift = |t: usize| (step.lambda[t] + self.1[t]) / step.weight + step.alpha * step.previous[t];
        let target: Vec<f64> = (0..STEPS).map(|t| weight * shift(t)).collect();
        let proximal =
            ProximalTerm { target: &target, weight: &[weight; STEPS], emission_price: &[0.0; STEPS] };
        self.0.iter_mut().for_each(|device| device.step(&proximal, x, &mut Scratch::new(STEPS)));
    }
}

#[test]
fn the_plain_iteration_has_the_iterates_of_algorithm_1() {
    let demand = [22.0, 35.0, 41.0, 18.0, 29.0, 38.0];
    for (rho, alpha) in [(2.0, 0.0), (0.5, 0.01), (9.0, 0.3)] {
        // Each range is the same in all steps, since the paper gives an agent one weight.
        let case = read(json!({"solver": {"accelerate": false, "rho": rho, "alpha": alpha}, "agents": [
            {"id": "set", "kind": "generator", "max_power": 30, "ramp_up": 6, "cost": {"linear": 0.2, "quadratic": 0.004}},
            {"id": "store", "kind": "storage", "capacity": 30, "initial_energy": 9, "max_charge": 12, "max_discharge": 12,
             "charge_efficiency": 0.9},
            {"id": "van", "kind": "flexible_load", "energy": 25, "max_power": 10},
            {"id": "tie", "kind": "grid", "import_price": [0.1, 0.3, 0.5, 0.1, 0.2, 0.4], "export_price": 0.05,
             "import_limit": 25, "export_limit": 5, "peak_charge": {"price": 0.2}},
            {"id": "hall", "kind": "load", "demand": demand}]}));
        // The load has no device. It takes the place of the little weight that each row has of its own.
        let ranges = [30.0, 24.0, 10.0, 30.0];
        let weights =
            [&ranges[..], &[1e-7 * 94.0]].concat().iter().map(|range| rho * range).collect::<Vec<_>>();
        let total: f64 = weights.iter().sum();
        let mut printed = None;
        iterate(&case, formulate(&case), |count, state| {
            let Some(printed) = &mut printed else {
                // From no power and with the demand shared by weight, `y⁰` is the first updated price.
                let prices: Vec<f64> =
                    (0..STEPS).map(|t| state.iteration.prices()[t] + demand[t] / total).collect();
                let agents = formulate(&case).parts.into_iter().zip(&weights).map(|(parts, weight)| {
                    let share = demand.map(|demand| demand * weight / total).to_vec();
                    (PaperAgent(parts.device, share), vec![0.0; STEPS], prices.clone())
                });
                let method = if alpha > 0.0 { Method::ProDuca { alpha } } else { Method::Duca };
                let weights = Weights::complete(&weights).unwrap();
                printed = Some(ducagrid_duca::Solver::starting_from(agents, weights, method).unwrap());
                return;
            };
            for (t, price) in state.iteration.prices().iter().enumerate() {
                let mean = (0..5).map(|agent| weights[agent] * printed.prices(agent)[t]).sum::<f64>() / total;
                assert!((price - mean).abs() < 1e-9, "iteration {count}: the price is {price}, not {mean}");
            }
            printed.step().unwrap();
            for (power, paper) in state.fleet.powers()[..4].concat().iter().zip(printed.last().x.concat()) {
                assert!((power - paper).abs() < 1e-8, "iteration {count}: a power is {power}, not {paper}");
            }
        });
    }
}

#[test]
fn a_device_with_ports_at_two_buses_earns_at_both() {
    let case = read(json!({"buses": ["power", "heat"], "agents": [
        {"id": "chp", "kind": "generator", "bus": "power", "max_power": 50, "cost": {"linear": 0.4}},
        {"id": "tie", "kind": "grid", "bus": "power", "import_price": 0.3, "import_limit": 90},
        {"id": "hall", "kind": "load", "bus": "power", "demand": 40},
        {"id": "boiler", "kind": "generator", "bus": "heat", "max_power": 90, "cost": {"linear": 0.1}},
        {"id": "rooms", "kind": "load", "bus": "heat", "demand": 30}]}));
    let (mut formulation, term) =
        (formulate(&case), Term::Linear { factor: vec![-2.0; STEPS], offset: vec![0.0; STEPS] });
    formulation.parts[0].ports.push(Port { socket: Socket::Bus(1), term });
    // With two units of heat for each of power, it serves all the heat, whose price is then (0.4 − 0.3) / 2.
    iterate(&case, formulation, |count, state| {
        let (power, heat_price) = (state.fleet.powers()[0][0], state.iteration.prices()[STEPS]);
        assert!(count < 300 || (power - 15.0).abs() < 1e-6 && (heat_price - 0.05).abs() < 1e-6);
    });
}
