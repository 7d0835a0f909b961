//! Branch and bound over the modes: charge or discharge, import or export.

use super::conic::{Point, Solved, solve_exactly};
use super::program::{Exclusion, Program, Var};
use super::values::{INF, largest};

pub struct Searched {
    /// The best point found that keeps every exclusion.
    pub best: Option<Point>,
    /// No such point is below this. It is infinite if there is none.
    pub bound: f64,
    /// The optimum without the exclusions, if there is one.
    pub relaxed: Option<f64>,
}

impl Searched {
    /// Whether the exclusions cost no more than `margin`.
    pub fn is_convex(&self, margin: f64) -> bool {
        self.best.as_ref().zip(self.relaxed).is_some_and(|(best, relaxed)| best.objective - relaxed <= margin)
    }
}

/// Searches until the gap is closed or `nodes` branches are spent.
pub fn search(program: &Program, nodes: usize) -> Searched {
    let root = match solve_exactly(program) {
        Solved::At(root) => root,
        Solved::Infeasible => return Searched { best: None, bound: INF, relaxed: None },
        Solved::Unsure => return Searched { best: None, bound: -INF, relaxed: None },
    };
    let margin = 1e-9 * program.costs(&root.x).map(f64::abs).sum::<f64>() + 1e-10;
    let relaxed = Some(root.objective);
    let mut tree = Tree { program: program.clone(), best: None, margin };
    tree.dive(Vec::new(), root.clone(), usize::MAX);
    if tree.is_beaten(root.objective) {
        return Searched { best: tree.best, bound: root.bound, relaxed };
    }
    tree.add_hulls();
    let (mut open, mut settled) = (vec![(root.bound, Vec::new())], INF);
    for node in 0..nodes {
        open.sort_by(|a, b| b.0.total_cmp(&a.0));
        let Some((bound, shut)) = open.pop_if(|least| !tree.is_beaten(least.0)) else { break };
        let point = match tree.solve(&shut) {
            Solved::At(point) => point,
            Solved::Infeasible => continue,
            Solved::Unsure => {
                settled = settled.min(bound);
                continue;
            }
        };
        match tree.broken(&point).into_iter().max_by(|a, b| overlap(a, &point).total_cmp(&overlap(b, &point)))
        {
            Some(worst) => {
                open.extend(worst.columns.map(|column| (point.bound, [&shut[..], &[column]].concat())))
            }
            None => settled = settled.min(point.bound),
        }
        if node % 16 == 0 || tree.broken(&point).is_empty() {
            let steps = program.exclusions.iter().map(|exclusion| exclusion.step).max().unwrap_or(0);
            tree.dive(shut, point, 1 + steps / 16);
        }
    }
    let best = tree.best.as_ref().map_or(INF, |best| best.bound);
    let bound = open.iter().map(|node| node.0).fold(settled.min(best), f64::min);
    Searched { best: tree.best, bound, relaxed }
}

struct Tree {
    program: Program,
    best: Option<Point>,
    margin: f64,
}

impl Tree {
    fn is_beaten(&self, bound: f64) -> bool {
        self.best.as_ref().is_some_and(|best| best.objective <= bound + self.margin)
    }

    /// A device that does one thing at a time can at most share the step between the two.
    fn add_hulls(&mut self) {
        for exclusion in self.program.exclusions.clone() {
            let shares = exclusion.columns.map(|i| (Var::Column(i), 1.0 / self.program.columns[i].high));
            self.program.row(-INF, &shares, 1.0);
        }
    }

    fn solve(&self, shut: &[usize]) -> Solved {
        let mut program = self.program.clone();
        for &column in shut {
            program.columns[column].high = 0.0;
        }
        let mut solved = solve_exactly(&program);
        if let Solved::At(point) = &mut solved {
            shut.iter().for_each(|&column| point.x[column] = 0.0);
        }
        solved
    }

    fn broken(&self, point: &Point) -> Vec<Exclusion> {
        let noise = 1e-9 * largest(point.x.iter().map(|x| x.abs())).min(self.program.unit);
        self.program
            .exclusions
            .iter()
            .filter(|exclusion| overlap(exclusion, point) > noise)
            .cloned()
            .collect()
    }

    /// Shuts the weaker mode in the first `stride` broken steps and solves again, until none is left.
    fn dive(&mut self, mut shut: Vec<usize>, mut point: Point, stride: usize) {
        while !self.is_beaten(point.objective) {
            let broken = self.broken(&point);
            let Some(first) = broken.iter().map(|exclusion| exclusion.step).min() else {
                self.best = Some(point);
                return;
            };
            for Exclusion { columns, effects, .. } in broken.iter().filter(|e| e.step - first < stride) {
                shut.push(
                    columns[usize::from(effects[0] * point.x[columns[0]] > effects[1] * point.x[columns[1]])],
                );
            }
            let Solved::At(next) = self.solve(&shut) else { return };
            point = next;
        }
    }
}

fn overlap(exclusion: &Exclusion, point: &Point) -> f64 {
    point.x[exclusion.columns[0]].min(point.x[exclusion.columns[1]])
}
