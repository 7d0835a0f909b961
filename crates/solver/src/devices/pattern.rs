//! One unit's cheapest commitment pattern, by dynamic programming over its minimum up and down times.

use super::{CommitmentRules, CommitmentState};

/// Bound time and memory: a step keeps at most so many labels, and all steps together about so many.
const MOST_IN_A_STEP: usize = 4096;
const MOST_IN_ALL: usize = 4_000_000;

/// One option for a step: an arc of the dynamic program.
#[derive(Clone, Copy, Default)]
pub struct StepOption {
    pub cost: f64,
    /// An amount that later steps depend on, such as the energy taken so far.
    pub carried: f64,
    /// Of the labels with the same commitment state and the same bucket of that amount, only the cheapest is kept.
    pub bucket: usize,
}

#[derive(Clone, Copy)]
struct PatternLabel {
    state: CommitmentState,
    cost: f64,
    carried: f64,
    parent: u32,
}

pub struct Pattern {
    pub on: Vec<bool>,
    /// After each step.
    pub carried: Vec<f64>,
    pub cost: f64,
}

/// The result of a search for a pattern.
pub enum PatternSearch {
    /// The cheapest pattern, or proof that there is none. With several buckets, that holds only for the labels kept.
    Exact(Option<Pattern>),
    /// There were too many states to follow them all.
    Truncated(Option<Pattern>),
}

impl PatternSearch {
    pub fn pattern(self) -> Option<Pattern> {
        let (Self::Exact(pattern) | Self::Truncated(pattern)) = self;
        pattern
    }
}

impl CommitmentRules {
    /// The cheapest pattern if a step costs `running(step)` while on, and nothing while off.
    pub fn cheapest(&self, running: impl Fn(usize) -> f64) -> PatternSearch {
        self.cheapest_with(1, |step, on, _, list| {
            list.push(StepOption { cost: if on { running(step) } else { 0.0 }, ..StepOption::default() })
        })
    }

    /// The feasible pattern that is most like `other`, which may be shorter. The first steps count most.
    pub fn nearest_to(&self, other: &[bool]) -> Option<Vec<bool>> {
        if other.len() == self.steps() && self.follow(other).is_some() {
            return Some(other.to_vec());
        }
        // Likeness must outweigh all costs of switching.
        let weight = |step: usize| (1.0 + 4.0 * self.dearest()) * (2.0 - step as f64 / self.steps() as f64);
        let unlike =
            |step: usize| other.get(step).map_or(0.0, |on| if *on { -weight(step) } else { weight(step) });
        Some(self.cheapest(unlike).pattern()?.on)
    }

    /// `options(step, on, carried, list)` lists the options for a step, each in one of so many `buckets`.
    pub fn cheapest_with(
        &self,
        buckets: usize,
        options: impl Fn(usize, bool, f64, &mut Vec<StepOption>),
    ) -> PatternSearch {
        let (number, states) = self.numbering();
        let most = MOST_IN_A_STEP.min(MOST_IN_ALL / self.steps());
        // By state and bucket, the latest label.
        let (mut latest, mut list, mut is_exact) = (vec![0; states * buckets], Vec::new(), true);
        let mut labels = vec![PatternLabel { state: self.initial, cost: 0.0, carried: 0.0, parent: 0 }];
        let mut before = 0..1;
        for step in 0..self.steps() {
            for (parent, on) in before.clone().flat_map(|parent| [(parent, false), (parent, true)]) {
                let Some(next) = self.transition(labels[parent].state, step, on) else { continue };
                options(step, on, labels[parent].carried, &mut list);
                for StepOption { cost, carried, bucket } in list.drain(..) {
                    let cost = labels[parent].cost + next.cost + cost;
                    let label = PatternLabel { state: next.state, cost, carried, parent: parent as u32 };
                    let rival = &mut latest[number(next.state) * buckets + bucket];
                    if *rival < before.end {
                        *rival = labels.len();
                        labels.push(label);
                    } else if cost < labels[*rival].cost {
                        labels[*rival] = label;
                    }
                }
            }
            if labels.len() > before.end + most {
                labels[before.end..].sort_by(|a, b| a.cost.total_cmp(&b.cost));
                labels.truncate(before.end + most);
                latest.fill(0);
                is_exact = false;
            }
            before = before.end..labels.len();
        }
        let last = before.min_by(|a, b| labels[*a].cost.total_cmp(&labels[*b].cost));
        let pattern = last.map(|last| {
            let path = std::iter::successors(Some(last), |at| Some(labels[*at].parent as usize));
            let path: Vec<PatternLabel> = path.take(self.steps()).map(|at| labels[at]).collect();
            let (on, carried) = path.iter().rev().map(|label| (label.state.on, label.carried)).unzip();
            Pattern { on, carried, cost: labels[last].cost }
        });
        if is_exact { PatternSearch::Exact(pattern) } else { PatternSearch::Truncated(pattern) }
    }
}
