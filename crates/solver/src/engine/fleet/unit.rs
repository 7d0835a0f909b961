//! A device in the iteration: its state and its weights.

use crate::devices::Pull;
use crate::engine::{Wired, Workspace};
use ducagrid_duca::collapsed::Order;
use ducagrid_duca::collapsed::lanes::{clamp, largest, map, max, min, sum, update, wide};

/// The least and the most by which one restart multiplies a step's weight, and by which all do.
const FACTORS: (f64, f64) = (0.25, 3.0);
const SHAPES: (f64, f64) = (1.0 / 300.0, 10.0);

/// After this many restarts the weights keep their proportions, so that a hard case settles.
const MOST_PROPOSALS: u32 = 200;

/// In a warm start, the factors for a step at a limit and for one that is free.
const WARM_SHARES: (f64, f64) = (0.3, 3.0);

/// The proximal weight (`α`).
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Proximal {
    /// This share of each agent's own `1/d`.
    Relative(f64),
    Absolute(f64),
}

/// The rows of a unit's memory.
struct State<'a> {
    state: &'a mut [f64],
    anchor: &'a mut [f64],
    /// The last step's answer.
    power: &'a mut [f64],
    weight: &'a mut [f64],
    inverse: &'a mut [f64],
    /// The weight at a step scale of 1, and the one that it started from.
    shape: &'a mut [f64],
    size: &'a mut [f64],
    /// The device's marginal cost when weights were last proposed.
    marginal: &'a mut [f64],
    best: &'a mut [f64],
}

const ROWS: usize = 9;

impl<'a> State<'a> {
    #[inline(always)]
    fn of(memory: &'a mut [f64]) -> Self {
        let steps = memory.len() / ROWS;
        let mut rest = memory;
        let mut row = || rest.split_off_mut(..steps).unwrap_or_default();
        let (state, anchor, power, weight, inverse) = (row(), row(), row(), row(), row());
        let (shape, size, marginal, best) = (row(), row(), row(), row());
        Self { state, anchor, power, weight, inverse, shape, size, marginal, best }
    }
}

/// An agent whose power a unit decides.
pub(super) struct Member {
    pub agent: usize,
    /// For one of several merged bands, the far end of its range. Else empty.
    pub end: Vec<f64>,
}

pub(super) struct Unit {
    pub wired: Wired,
    pub members: Vec<Member>,
    proposals: u32,
    memory: Vec<f64>,
}

impl Unit {
    /// Starts from `power`. Its first weights are the device's range, times `share`, up to `most`.
    pub fn new(wired: Wired, members: Vec<Member>, power: &[f64], share: f64, most: f64) -> Self {
        let (low, high) = wired.device.range();
        let mut memory = vec![0.0; ROWS * low.len()];
        let own = State::of(&mut memory);
        wired.start_at(power, own.power);
        map(own.size, [low, high], |[low, high]| share * min(high - low, most));
        let least = 1e-6 * max(largest(own.size), 1e-6 * most);
        update(own.size, [], |size, []| max(size, least));
        own.shape.copy_from_slice(own.size);
        Self { wired, members, proposals: 0, memory }
    }

    /// The first power is from an earlier plan, and so tells in which steps the device is at a limit.
    pub fn trust_start(&mut self) {
        let (own, (low, high)) = (State::of(&mut self.memory), self.wired.device.range());
        map(own.shape, [own.size, own.power, low, high], |[size, power, low, high]| {
            let room = min(min(power - low, high - power), power.abs());
            size * if room <= 1e-6 * size { WARM_SHARES.0 } else { WARM_SHARES.1 }
        });
    }

    /// One row of the memory, counted in the order of [`State`].
    fn row(&self, index: usize) -> &[f64] {
        let steps = self.memory.len() / ROWS;
        &self.memory[index * steps..][..steps]
    }

    pub fn power(&self) -> &[f64] {
        self.row(2)
    }

    pub fn keep_as_best(&mut self) {
        let own = State::of(&mut self.memory);
        own.best.copy_from_slice(own.power);
    }

    pub fn return_to_best(&mut self) {
        let own = State::of(&mut self.memory);
        own.power.copy_from_slice(own.best);
    }

    /// Takes one step. Returns how far it moved and, when it proposes weights, how far it has
    /// travelled since the anchor, both squared.
    pub fn step(&mut self, order: &Order, proximal: Proximal, space: &mut Workspace) -> (f64, f64) {
        let (own, Workspace { scratch, net, target, zeros }) = (State::of(&mut self.memory), space);
        // Each row that the unit is in adds its own penalty on moving.
        let (rows, target) = (self.wired.rows() as f64, &mut target[..own.power.len()]);
        wide(
            #[inline(always)]
            || {
                if let Some(scale) = order.adopt {
                    let (stiffness, added) = match proximal {
                        Proximal::Relative(share) => (rows * (1.0 + share) / scale, 0.0),
                        Proximal::Absolute(alpha) => (rows / scale, alpha),
                    };
                    map(own.inverse, [own.shape], |[shape]| stiffness / shape + added);
                    map(own.weight, [own.inverse], |[inverse]| 1.0 / inverse);
                }
                order.advance.apply(own.state, own.anchor, own.power);
                let (price, emission_price) = self.wired.prices(order.estimate, net, zeros);
                map(target, [own.state, own.weight, price], |[state, weight, price]| state + weight * price);
                let pull = Pull { target, weight: own.weight, emission_price };
                self.wired.device.step(&pull, own.power, scratch);
                let distance = |[to, from, inverse]: [f64; 3]| (to - from) * (to - from) * inverse;
                let moved = sum([own.power, own.state, own.inverse], distance);
                if !order.propose {
                    return (moved, 0.0);
                }
                let travelled = sum([own.power, own.anchor, own.inverse], distance);
                self.proposals += 1;
                if self.proposals <= MOST_PROPOSALS {
                    propose(own, target);
                }
                (moved, travelled)
            },
        )
    }

    /// The weights at a step scale of 1.
    pub fn shape(&self) -> &[f64] {
        self.row(5)
    }
}

/// Weighs each step by how the device answered since the last restart: more where its power moved
/// and its marginal cost did not, and less where it sat at a limit.
#[inline(always)]
fn propose(own: State, target: &[f64]) {
    let rows = [&*own.power, own.anchor, own.weight, own.marginal, own.size, target];
    update(own.shape, rows, |shape, [power, anchor, weight, marginal, size, target]| {
        let noise = 1e-11 * (target.abs() + size);
        let (moved, pressed) = ((power - anchor).abs(), (target - power - marginal * weight).abs());
        let factor = clamp(((moved + noise) / (pressed + noise)).sqrt(), FACTORS.0, FACTORS.1);
        clamp(shape * factor, size * SHAPES.0, size * SHAPES.1)
    });
    map(own.marginal, [target, own.power, own.inverse], |[target, power, inverse]| {
        (target - power) * inverse
    });
}
