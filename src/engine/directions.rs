//! Directions of power, and how a plan that goes both ways in a step is rounded to one.

use crate::case::Case;
use crate::devices::{Direction, Overlap};

/// Multiples of the golden ratio spread evenly over 0 to 1, however many are taken.
const GOLDEN: f64 = 0.618;
/// A step that goes the other way for less than this share is not rounded against its own direction.
const PURE: f64 = 0.01;

/// By agent and step. Whatever is missing is free.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Directions(Vec<Vec<Direction>>);

/// A small change to the directions from one step on.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    /// That step takes the other direction.
    Turn,
    /// Over this many steps, the pattern moves by one step, or runs backwards.
    Later(usize),
    Earlier(usize),
    Reverse(usize),
}

impl Directions {
    /// None if that changes nothing, or would touch a step that is free or that `base` has fixed.
    pub fn changed(&self, agent: usize, step: usize, change: Change, base: &Self) -> Option<Self> {
        let length = match change {
            Change::Turn => 1,
            Change::Later(length) | Change::Earlier(length) | Change::Reverse(length) => length,
        };
        let before =
            self.of(agent).get(step..step + length).filter(|before| !before.contains(&Direction::Either))?;
        if base.of(agent).iter().skip(step).take(length).any(|direction| *direction != Direction::Either) {
            return None;
        }
        let mut changed = self.clone();
        let own = &mut changed.0[agent][step..step + length];
        match change {
            Change::Turn => {
                own[0] = if own[0] == Direction::Draw { Direction::Supply } else { Direction::Draw }
            }
            Change::Later(_) => own.rotate_right(1),
            Change::Earlier(_) => own.rotate_left(1),
            Change::Reverse(_) => own.reverse(),
        }
        (own != before).then_some(changed)
    }

    /// By step, or empty if all are free.
    pub fn of(&self, agent: usize) -> &[Direction] {
        self.0.get(agent).map_or(&[], Vec::as_slice)
    }

    pub fn fix(&mut self, agent: usize, step: usize, direction: Direction) {
        self.0.resize(self.0.len().max(agent + 1), Vec::new());
        let own = &mut self.0[agent];
        own.resize(own.len().max(step + 1), Direction::Either);
        own[step] = direction;
    }

    /// These directions, but those in a range of steps as in `base`.
    pub fn with_freed(&self, steps: std::ops::Range<usize>, base: &Self) -> Self {
        let mut freed = self.clone();
        for (agent, own) in freed.0.iter_mut().enumerate() {
            for (step, direction) in own.iter_mut().enumerate().take(steps.end).skip(steps.start) {
                *direction = base.of(agent).get(step).copied().unwrap_or_default();
            }
        }
        freed
    }

    /// These directions, and one for each overlap, such that each agent's time spent supplying stays
    /// close to the plan's as the steps go by. Overlaps come by agent, then by step.
    pub fn with_rounded(&self, overlaps: &[(usize, Overlap)], case: &Case) -> Self {
        let mut rounded = self.clone();
        for (rank, own) in overlaps.chunk_by(|a, b| a.0 == b.0).enumerate() {
            // Stores that all turned in the same step would have nobody to discharge to.
            let is_store = case.agents[own[0].0].outline().reservoir().is_some();
            let mut owed = if is_store { (rank as f64 * GOLDEN + 0.5).fract() - 0.5 } else { 0.0 };
            for (agent, overlap) in own {
                let is_mixed = (PURE..1.0 - PURE).contains(&overlap.share);
                let supplies = overlap.share + if is_mixed { owed } else { 0.0 } > 0.5;
                owed += overlap.share - f64::from(u8::from(supplies));
                rounded.fix(*agent, overlap.step, if supplies { Direction::Supply } else { Direction::Draw });
            }
        }
        rounded
    }

    /// These directions, and for each overlap the one that its net power has.
    pub fn with_net(&self, overlaps: &[(usize, Overlap)]) -> Self {
        let mut rounded = self.clone();
        for (agent, overlap) in overlaps {
            let net = if overlap.supply > overlap.draw { Direction::Supply } else { Direction::Draw };
            rounded.fix(*agent, overlap.step, net);
        }
        rounded
    }
}
