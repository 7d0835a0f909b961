//! A device in the iteration: its state and its weights.

use crate::devices::ProximalTerm;
use crate::engine::{CoupledDevice, Workspace};
use ducagrid_duca::collapsed::Broadcast;
use ducagrid_duca::collapsed::lanes::{clamp, largest, map, max, min, sum, update, wide};

/// The least and the most by which one restart multiplies a step's weight, and by which all do.
const RESTART_FACTORS: (f64, f64) = (0.25, 3.0);
const TOTAL_FACTORS: (f64, f64) = (1.0 / 300.0, 10.0);

/// After this many restarts the weights keep their proportions, so that a hard case settles.
const MAX_PROPOSALS: u32 = 200;

/// In a warm start, the factors on the weight of a step at a limit and of one that is free.
const WARM_AT_LIMIT: f64 = 0.3;
const WARM_FREE: f64 = 3.0;

/// `α`, the weight of the proximal term.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Proximal {
    /// This share of each agent's own `1/d`.
    Relative(f64),
    Absolute(f64),
}

/// The rows of a device's memory.
struct Memory<'a> {
    state: &'a mut [f64],
    anchor: &'a mut [f64],
    /// The result of the last step.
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

impl<'a> Memory<'a> {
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

/// An agent whose power a device decides.
pub(super) struct Owner {
    pub agent: usize,
    /// For one of several merged bands, the far end of its range. Else empty.
    pub end: Vec<f64>,
}

pub(super) struct DeviceState {
    pub coupled: CoupledDevice,
    pub owners: Vec<Owner>,
    proposals: u32,
    memory: Vec<f64>,
}

impl DeviceState {
    /// Starts from `power`. Its first weights are the device's range, times `share`, up to `most`. A short step's
    /// multiplier is small, so its weight is divided by its relative length.
    pub fn new(
        coupled: CoupledDevice,
        owners: Vec<Owner>,
        power: &[f64],
        (share, most): (f64, f64),
        lengths: &[f64],
    ) -> Self {
        let (low, high) = coupled.device.range();
        let mut memory = vec![0.0; ROWS * low.len()];
        let rows = Memory::of(&mut memory);
        coupled.start_at(power, rows.power);
        map(rows.size, [low, high], |[low, high]| share * min(high - low, most));
        let least = 1e-6 * max(largest(rows.size), 1e-6 * most);
        for sizes in rows.size.chunks_mut(lengths.len()) {
            update(sizes, [lengths], |size, [length]| max(size, least) / length);
        }
        rows.shape.copy_from_slice(rows.size);
        Self { coupled, owners, proposals: 0, memory }
    }

    /// The first power is from an earlier schedule, and so tells in which steps the device is at a limit.
    pub fn trust_start(&mut self) {
        let (rows, (low, high)) = (Memory::of(&mut self.memory), self.coupled.device.range());
        map(rows.shape, [rows.size, rows.power, low, high], |[size, power, low, high]| {
            let room = min(min(power - low, high - power), power.abs());
            size * if room <= 1e-6 * min(size, high - low) { WARM_AT_LIMIT } else { WARM_FREE }
        });
    }

    /// One row of the memory, counted in the order of [`Memory`].
    fn row(&self, index: usize) -> &[f64] {
        let steps = self.memory.len() / ROWS;
        &self.memory[index * steps..][..steps]
    }

    pub fn power(&self) -> &[f64] {
        self.row(2)
    }

    /// Adds the last power to that of its agents. `left` is one row to work in.
    pub fn distribute(&self, powers: &mut [Vec<f64>], left: &mut [f64]) {
        let (power, (low, high)) = (self.power(), self.coupled.device.range());
        left.copy_from_slice(&power[..left.len()]);
        for Owner { agent, end } in &self.owners {
            if end.is_empty() {
                self.coupled.add_power(power, &mut powers[*agent]);
            } else if self.coupled.supplies {
                // Output is curtailed pro rata.
                let share = |power: f64, whole: f64| if power == whole { 1.0 } else { power / whole };
                update(&mut powers[*agent], [end, power, low, high], |sum, [end, power, low, high]| {
                    sum + end * share(power, low + high)
                });
            } else {
                // Demand is shed one load after another, so that few are touched.
                for ((sum, left), end) in powers[*agent].iter_mut().zip(&mut *left).zip(end) {
                    let taken = left.clamp(end.min(0.0), end.max(0.0));
                    (*sum, *left) = (*sum + taken, *left - taken);
                }
            }
        }
    }

    pub fn keep_as_best(&mut self) {
        let rows = Memory::of(&mut self.memory);
        rows.best.copy_from_slice(rows.power);
    }

    pub fn return_to_best(&mut self) {
        let rows = Memory::of(&mut self.memory);
        rows.power.copy_from_slice(rows.best);
    }

    /// Takes one step. Returns how far it moved and, when it proposes weights, how far it has
    /// travelled since the anchor, both squared.
    pub fn step(&mut self, broadcast: &Broadcast, proximal: Proximal, space: &mut Workspace) -> (f64, f64) {
        let (rows, Workspace { scratch, net, target, zeros }) = (Memory::of(&mut self.memory), space);
        // Each row that the device is in adds its own penalty on moving.
        let (row_count, target) = (self.coupled.row_count() as f64, &mut target[..rows.power.len()]);
        wide(
            #[inline(always)]
            || {
                if let Some(scale) = broadcast.adopt {
                    let (stiffness, added) = match proximal {
                        Proximal::Relative(share) => (row_count * (1.0 + share) / scale, 0.0),
                        Proximal::Absolute(alpha) => (row_count / scale, alpha),
                    };
                    map(rows.inverse, [rows.shape], |[shape]| stiffness / shape + added);
                    map(rows.weight, [rows.inverse], |[inverse]| 1.0 / inverse);
                }
                broadcast.advance.apply(rows.state, rows.anchor, rows.power);
                let (price, emission_price) = self.coupled.prices(broadcast.estimate, net, zeros);
                map(target, [rows.state, rows.weight, price], |[from, weight, price]| from + weight * price);
                let term = ProximalTerm { target, weight: rows.weight, emission_price };
                self.coupled.device.step(&term, rows.power, scratch);
                let distance = |[to, from, inverse]: [f64; 3]| (to - from) * (to - from) * inverse;
                let moved = sum([rows.power, rows.state, rows.inverse], distance);
                if !broadcast.propose {
                    return (moved, 0.0);
                }
                let travelled = sum([rows.power, rows.anchor, rows.inverse], distance);
                self.proposals += 1;
                if self.proposals <= MAX_PROPOSALS {
                    propose(rows, target);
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

/// Adapts the diagonal preconditioner to how the device responded since the last restart: more weight in a step
/// where its power moved and its marginal cost did not, and less where it sat at a limit.
#[inline(always)]
fn propose(rows: Memory, target: &[f64]) {
    let inputs = [&*rows.power, rows.anchor, rows.weight, rows.marginal, rows.size, target];
    update(rows.shape, inputs, |shape, [power, anchor, weight, marginal, size, target]| {
        let noise = 1e-11 * (target.abs() + size);
        let (moved, pressed) = ((power - anchor).abs(), (target - power - marginal * weight).abs());
        let ratio = (moved + noise) / (pressed + noise);
        let factor = clamp(ratio.sqrt(), RESTART_FACTORS.0, RESTART_FACTORS.1);
        clamp(shape * factor, size * TOTAL_FACTORS.0, size * TOTAL_FACTORS.1)
    });
    map(rows.marginal, [target, rows.power, rows.inverse], |[target, to, inverse]| (target - to) * inverse);
}
