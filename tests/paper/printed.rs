//! `accelerate: false` is the library's iteration, on the rows that docs/method/links.md lists.

use ducagrid::duca::{Agent, Graph, Method, Rows, Setting, Solver, Subproblem, Weights};
use serde_json::json;

use crate::links::{linked, solve};
use crate::planted::zero_of;

const AGENTS: f64 = 4.0;
const LINE: f64 = 12.0;
const RESERVE: f64 = 33.0;
const RATE: f64 = 30.0;
/// The steepest emission slope of any agent, by which the emission row is divided.
const DIRTIEST: f64 = 0.7;

/// A generator, or with equal ends a load, in a case of one step.
#[derive(Clone, Copy)]
struct Plant {
    range: (f64, f64),
    cost: (f64, f64),
    emissions: (f64, f64),
    /// 1 beyond the line, and 0 at the first bus.
    beyond: f64,
}

impl Plant {
    /// Each row's value and slope: the line both ways, the reserve, the emissions, and the balance.
    fn terms(&self, p: f64) -> [(f64, f64); 5] {
        let (beyond, (linear, quadratic)) = (self.beyond, self.emissions);
        let generates = f64::from(self.range.1 > 0.0);
        [
            (beyond * p - LINE / AGENTS, beyond),
            (-beyond * p - LINE / AGENTS, -beyond),
            (generates * (p - self.range.1) + RESERVE / AGENTS, generates),
            (
                ((linear + quadratic * p) * p - RATE / AGENTS) / DIRTIEST,
                (linear + 2.0 * quadratic * p) / DIRTIEST,
            ),
            (-p, -1.0),
        ]
    }
}

impl Agent for Plant {
    fn dimension(&self) -> usize {
        1
    }

    fn rows(&self) -> Rows {
        Rows { inequalities: 4, equalities: 1 }
    }

    fn is_bounded(&self) -> bool {
        true
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (self.cost.0 + self.cost.1 * x[0]) * x[0]
    }

    fn coupling(&self, x: &[f64], rows: &mut [f64]) {
        rows.copy_from_slice(&self.terms(x[0]).map(|term| term.0));
    }

    fn minimise(&mut self, step: &Subproblem<'_>, x: &mut [f64]) {
        x[0] = zero_of(self.range.0, self.range.1, |p| {
            let terms = self.terms(p);
            let limits: f64 =
                step.mu.iter().zip(terms).map(|(mu, (g, slope))| (mu + g).max(0.0) * slope).sum();
            let rows = limits + (step.lambda[0] + terms[4].0) * terms[4].1;
            self.cost.0 + 2.0 * self.cost.1 * p + rows / step.weight + step.alpha * (p - step.previous[0])
        });
    }
}

#[test]
fn the_plain_iteration_is_the_librarys() {
    // No range is far beyond what the network can take, so none is narrowed.
    let plants = [
        Plant { range: (0.0, 14.0), cost: (0.1, 0.002), emissions: (0.5, 0.004), beyond: 0.0 },
        Plant { range: (0.0, 45.0), cost: (0.3, 0.0), emissions: (0.2, 0.0), beyond: 1.0 },
        Plant { range: (0.0, 35.0), cost: (0.2, 0.001), emissions: (0.7, 0.0), beyond: 1.0 },
        Plant { range: (-60.0, -60.0), cost: (0.0, 0.0), emissions: (0.0, 0.0), beyond: 1.0 },
    ];
    let generator = |(index, plant): (usize, &Plant)| {
        json!({
            "id": index.to_string(), "kind": "generator", "bus": plant.beyond.to_string(), "max_power": plant.range.1,
            "cost": {"linear": plant.cost.0, "quadratic": plant.cost.1},
            "emissions": {"linear": plant.emissions.0, "quadratic": plant.emissions.1},
        })
    };
    let load = json!({"id": "3", "kind": "load", "bus": "1", "demand": 60});
    let case = json!({
        "horizon": {"start": "2031-03-04T06:00:00Z", "step_minutes": 60, "steps": 1},
        "buses": ["0", "1"],
        "lines": [{"id": "line", "from": "0", "to": "1", "limit": LINE}],
        "reserve": RESERVE,
        "emission_cap": {"rate": RATE},
        "agents": plants[..3].iter().enumerate().map(generator).chain([load]).collect::<Vec<_>>(),
    });
    let graph = Graph::path(4).unwrap();
    for &setting in Setting::ALL {
        for (method, choice) in [
            (Method::Duca, ("algorithm", json!("duca"))),
            (Method::ProDuca { alpha: 0.02 }, ("alpha", json!(0.02))),
        ] {
            let mut library =
                Solver::new(plants, Weights::new(&graph, setting, 30.0).unwrap(), method).unwrap();
            for k in [1, 2, 5, 30] {
                library.run(k - library.iterations()).unwrap();
                let mut solver =
                    json!({"setting": setting, "rho": 30, "accelerate": false, "max_iterations": k});
                solver[choice.0] = choice.1.clone();
                let outcome = solve(&linked(&case, &graph, solver));
                for (plan, x) in outcome.agents.values().zip(library.last().x) {
                    assert!(
                        (plan.power[0] - x[0]).abs() < 1e-8,
                        "{setting:?} {method:?} {k}: {:?} against {x:?}",
                        plan.power
                    );
                }
                assert_eq!(outcome.solver.numbers_exchanged, Some(library.numbers_exchanged()));
            }
        }
    }
}
