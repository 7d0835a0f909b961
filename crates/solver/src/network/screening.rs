//! Drops the lines that cannot reach their limits.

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
        update(&mut self.least, [&other.least], |own, [other]| own + other);
        update(&mut self.most, [&other.most], |own, [other]| own + other);
    }
}

pub struct Screened {
    pub zones: Zones,
    /// By island, what it can consume as seen from its root, through the lines' limits.
    pub at_root: Vec<Consumption>,
    /// By island, what it can consume, limits aside.
    pub in_all: Vec<Consumption>,
}

/// `add_range(place, span)` adds what the agents at a place can consume.
///
/// A line outside all loops carries what is consumed below it, so its flow is bounded by theirs.
/// A mesh is kept whole if any of its lines has a limit. Limits that are `yielding` bound nothing.
pub fn screen(
    topology: &Topology,
    lines: &[Line],
    steps: usize,
    yielding: bool,
    mut add_range: impl FnMut(usize, &mut Consumption),
) -> Screened {
    let mut below: Vec<Option<Consumption>> = vec![None; topology.places.len()];
    let mut keep = vec![false; topology.places.len()];
    let mut in_all = vec![Consumption::new(steps); topology.islands.len()];
    let (mut at_root, mut limits) = (Vec::new(), Consumption::new(steps));
    for (here, place) in topology.places.iter().enumerate().rev() {
        let mut span = below[here].take().unwrap_or_else(|| Consumption::new(steps));
        add_range(here, &mut span);
        let Some((parent, corridor)) = place.above else {
            in_all[place.island].add(&span);
            at_root.push(span);
            continue;
        };
        if place.in_loop {
            keep[here] = place.mesh_is_limited;
        } else {
            topology.corridors[corridor].limits(lines, &mut limits.least, &mut limits.most);
            let passes =
                |a: &[f64], b: &[f64]| a.iter().zip(b).fold(false, |passes, (a, b)| passes | (a > b));
            keep[here] = passes(&span.most, &limits.most) || passes(&limits.least, &span.least);
            if keep[here] && !yielding && !passes(&limits.least, &limits.most) {
                let whole = &mut in_all[place.island];
                for (own, whole) in [(&mut span.least, &mut whole.least), (&mut span.most, &mut whole.most)] {
                    update(whole, [own, &limits.least, &limits.most], |cut, [own, low, high]| {
                        cut + own - clamp(own, low, high)
                    });
                    update(own, [&limits.least, &limits.most], |own, [low, high]| clamp(own, low, high));
                }
            }
        }
        match &mut below[parent] {
            Some(siblings) => siblings.add(&span),
            none => *none = Some(span),
        }
    }
    at_root.reverse();
    Screened { zones: Zones::new(topology, |here| keep[here]), at_root, in_all }
}
