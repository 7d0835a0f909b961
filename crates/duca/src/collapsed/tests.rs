use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Connectivity, Coupling, Iteration, Pace, Sums};
use crate::{Agent, Method, Rows, Solver, Subproblem, Weights};

const ROWS: Rows = Rows { inequalities: 2, equalities: 2 };

/// One variable in `[−2, 2]` with a non-smooth cost, two curved inequality rows and two equalities.
#[derive(Clone)]
struct Party {
    cost: [f64; 3],
    /// Each row is `a·x² + b·x + c`.
    rows: [[f64; 3]; 4],
}

impl Party {
    fn random(rng: &mut ChaCha8Rng) -> Self {
        let feasible = rng.random_range(-1.0..1.0);
        let rows = std::array::from_fn(|row| {
            let curved = if row < ROWS.inequalities { 1.0 } else { 0.0 };
            let (a, b) = (curved * rng.random_range(0.1..1.0), rng.random_range(-1.0..1.0));
            // The first inequality binds, and the second comes and goes.
            [a, b, -(a * feasible + b) * feasible - curved * [0.05, 0.9][row % 2]]
        });
        Self {
            cost: [rng.random_range(0.1..1.0), rng.random_range(-3.0..3.0), rng.random_range(0.0..0.5)],
            rows,
        }
    }
}

impl Agent for Party {
    fn dimension(&self) -> usize {
        1
    }

    fn rows(&self) -> Rows {
        ROWS
    }

    fn is_bounded(&self) -> bool {
        true
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (self.cost[0] * x[0] + self.cost[1]) * x[0] + self.cost[2] * x[0].abs()
    }

    fn coupling(&self, x: &[f64], rows: &mut [f64]) {
        rows.iter_mut().zip(self.rows).for_each(|(row, [a, b, c])| *row = (a * x[0] + b) * x[0] + c);
    }

    fn minimise(&mut self, step: &Subproblem<'_>, x: &mut [f64]) {
        let slope = |x: f64| {
            let rows = self.rows.iter().zip(step.mu.iter().chain(step.lambda)).enumerate();
            let penalty = rows.map(|(row, ([a, b, c], shift))| {
                let value = shift + (a * x + b) * x + c;
                let violation = if row < ROWS.inequalities { value.max(0.0) } else { value };
                violation * (2.0 * a * x + b) / step.weight
            });
            let marginal_cost = 2.0 * self.cost[0] * x + self.cost[1] + self.cost[2] * x.signum();
            marginal_cost + penalty.sum::<f64>() + step.alpha * (x - step.previous[0])
        };
        let (mut low, mut high) = (-2.0, 2.0);
        for _ in 0..70 {
            let middle = 0.5 * (low + high);
            *(if slope(middle) < 0.0 { &mut low } else { &mut high }) = middle;
        }
        x[0] = low;
    }
}

/// An agent's `x` and its terms `q`: as they stand, at the anchor, and after the last step.
struct PartyState {
    party: Party,
    weight: f64,
    states: [[f64; 5]; 3],
}

struct Parties {
    members: Vec<PartyState>,
    alpha: f64,
}

impl Parties {
    fn step(&mut self, iteration: &mut Iteration) {
        iteration.update_prices(&mut Zero);
        let (broadcast, sums) = iteration.broadcast();
        sums.terms.fill(0.0);
        sums.moved = 0.0;
        for PartyState { party, weight, states: [state, anchor, stepped] } in &mut self.members {
            broadcast.advance.apply(state, anchor, stepped);
            let pairs = broadcast.estimate.iter().zip(&state[1..]);
            let shifts: Vec<f64> = pairs.map(|(price, term)| *weight * price - term).collect();
            let (mu, lambda) = shifts.split_at(ROWS.inequalities);
            let (x, terms) = stepped.split_at_mut(1);
            let previous = &state[..1];
            party.minimise(&Subproblem { mu, lambda, weight: *weight, alpha: self.alpha, previous }, x);
            party.coupling(x, terms);
            terms.iter_mut().zip(mu).for_each(|(allowance, shift)| *allowance = allowance.max(-shift));
            sums.terms.iter_mut().zip(&*terms).for_each(|(sum, term)| *sum += term);
            let squares = terms.iter().zip(&state[1..]).map(|(new, old)| (new - old).powi(2));
            sums.moved += squares.sum::<f64>() / *weight + self.alpha * (x[0] - state[0]).powi(2);
        }
        iteration.accelerate();
    }
}

/// The paper's coupling: every row adds up to zero.
struct Zero;

impl Coupling for Zero {
    fn update(&mut self, prices: &[f64], terms: &[f64], weights: &[f64], updated: &mut [f64]) {
        super::lanes::map(updated, [prices, terms, weights], |[price, term, weight]| price + term / weight);
    }
}

fn both_forms(seed: u64, alpha: f64, pace: Pace) -> (Solver<Party>, Parties, Iteration) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let member = |_| PartyState {
        party: Party::random(&mut rng),
        weight: rng.random_range(0.3..3.0),
        states: [[0.0; 5]; 3],
    };
    let members: Vec<PartyState> = (0..7).map(member).collect();
    let weights: Vec<f64> = members.iter().map(|member| member.weight).collect();
    let method = if alpha > 0.0 { Method::ProDuca { alpha } } else { Method::Duca };
    let agents = members.iter().map(|member| member.party.clone());
    let printed = Solver::new(agents, Weights::complete(&weights).unwrap(), method).unwrap();
    let sums = Sums { weights: vec![weights.iter().sum(); 4], ..Sums::zeros(4) };
    (printed, Parties { members, alpha }, Iteration::new(vec![0.0; 4], sums, 1.0, pace, Connectivity::Direct))
}

fn distance(printed: &Solver<Party>, parties: &Parties) -> f64 {
    let pairs = printed.last().x.into_iter().zip(&parties.members);
    pairs.map(|(x, member)| (x[0] - member.states[2][0]).abs()).fold(0.0, f64::max)
}

#[test]
fn the_collapsed_form_has_the_iterates_of_algorithm_1() {
    let (mut priced, mut free) = (0, 0);
    for (seed, alpha) in (0..12).zip([0.0, 0.1, 2.0].into_iter().cycle()) {
        let (mut printed, mut parties, mut iteration) = both_forms(seed, alpha, Pace::Plain);
        let total: f64 = parties.members.iter().map(|member| member.weight).sum();
        for k in 1..=80 {
            let mean = |row: usize| {
                (0..7).map(|agent| parties.members[agent].weight * printed.prices(agent)[row]).sum::<f64>()
                    / total
            };
            let mean: Vec<f64> = (0..4).map(mean).collect();
            printed.step().unwrap();
            parties.step(&mut iteration);
            assert!(distance(&printed, &parties) < 1e-10, "seed {seed}, iteration {k}");
            for (shared, mean) in iteration.prices().iter().zip(mean) {
                assert!((shared - mean).abs() < 1e-10, "seed {seed}, iteration {k}: {shared} is not {mean}");
            }
            for price in (0..7).flat_map(|agent| &printed.prices(agent)[..2]) {
                *(if *price > 0.0 { &mut priced } else { &mut free }) += 1;
            }
        }
    }
    assert!(priced > 1000 && free > 1000, "both sides of [·]₊ must occur: {priced} and {free}");
}

#[test]
fn acceleration_reaches_the_same_optimum() {
    for seed in 0..6 {
        let (mut printed, mut parties, mut iteration) = both_forms(seed, 0.1, Pace::Accelerated);
        printed.run(3000).unwrap();
        for _ in 0..1500 {
            parties.step(&mut iteration);
        }
        assert!(distance(&printed, &parties) < 1e-6, "seed {seed}");
    }
}
