//! Constraint screening: drops the lines that cannot reach their limits.

use super::{Topology, Zones};
use ducagrid_duca::collapsed::lanes::{clamp, update};
use ducagrid_model::Line;

/// The least and the most that some buses can consume, in each step.
#[derive(Clone)]
pub struct Consumption {
    pub least: Vec<f64>,
    pub most: Vec<f64>,
}

impl Consumption {
    pub fn new(steps: usize) -> Self {
        Self { least: vec![0.0; steps], most: vec![0.0; steps] }
    }

    pub fn add(&mut self, other: &Self) {
        update(&mut self.least, [&other.least], |sum, [other]| sum + other);
        update(&mut self.most, [&other.most], |sum, [other]| sum + other);
    }
}

pub struct Screened {
    pub zones: Zones,
    /// By island, what it can consume as seen from its root, through the lines' limits.
    pub at_root: Vec<Consumption>,
    /// By island, what it can consume, limits aside.
    pub unconstrained: Vec<Consumption>,
}

/// `add_range(place, span)` adds what the agents at a place can consume.
///
/// A line outside all loops carries what is consumed below it, so its flow is bounded by theirs.
/// A mesh is kept whole if any of its lines has a limit. Limits that `are_soft` bound nothing.
pub fn screen(
    topology: &Topology,
    lines: &[Line],
    steps: usize,
    are_soft: bool,
    mut add_range: impl FnMut(usize, &mut Consumption),
) -> Screened {
    let mut below: Vec<Option<Consumption>> = vec![None; topology.places.len()];
    let mut keep = vec![false; topology.places.len()];
    let mut unconstrained = vec![Consumption::new(steps); topology.islands.len()];
    let (mut at_root, mut limits) = (Vec::new(), Consumption::new(steps));
    for (here, place) in topology.places.iter().enumerate().rev() {
        let mut span = below[here].take().unwrap_or_else(|| Consumption::new(steps));
        add_range(here, &mut span);
        let Some((parent, corridor)) = place.above else {
            unconstrained[place.island].add(&span);
            at_root.push(span);
            continue;
        };
        if place.in_loop {
            keep[here] = place.mesh_is_limited;
        } else {
            topology.corridors[corridor].limits(lines, &mut limits.least, &mut limits.most);
            let exceeds = |a: &[f64], b: &[f64]| a.iter().zip(b).fold(false, |any, (a, b)| any | (a > b));
            keep[here] = exceeds(&span.most, &limits.most) || exceeds(&limits.least, &span.least);
            if keep[here] && !are_soft && !exceeds(&limits.least, &limits.most) {
                let whole = &mut unconstrained[place.island];
                let ends = [(&mut span.least, &mut whole.least), (&mut span.most, &mut whole.most)];
                for (subtree, whole) in ends {
                    update(whole, [subtree, &limits.least, &limits.most], |cut, [subtree, low, high]| {
                        cut + subtree - clamp(subtree, low, high)
                    });
                    update(subtree, [&limits.least, &limits.most], |subtree, [low, high]| {
                        clamp(subtree, low, high)
                    });
                }
            }
        }
        match &mut below[parent] {
            Some(siblings) => siblings.add(&span),
            none => *none = Some(span),
        }
    }
    at_root.reverse();
    Screened { zones: Zones::new(topology, |here| keep[here]), at_root, unconstrained }
}
