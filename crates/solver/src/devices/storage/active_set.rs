//! The quick exact proximal step: an active-set method over the segments between full and empty.
//!
//! Within a segment, stored energy has one marginal value, the root of one function. A segment that violates the SoC
//! limits is split where it is furthest out. Two segments whose values differ the wrong way are merged. Starting from
//! the last iteration's segments, few of either are needed.

use pulp::{Simd, WithSimd};

use super::device::StorageDevice;
use crate::devices::{ProximalTerm, RisingFunction, Scratch, SocSegment, TerminalKink, root};
use ducagrid_duca::collapsed::lanes::{LANES, map, max, min, sum, update, widest};
use ducagrid_duca::collapsed::vector::Vector;

/// The energy at a segment's end beyond a level, as a function of its marginal value.
struct EndExcess<'a, S> {
    simd: S,
    device: &'a StorageDevice,
    /// The rows are all of one length, which saves checks on their bounds.
    low: &'a [f64],
    high: &'a [f64],
    /// Ends with the segment's steps: the share of each one's energy that is left at the segment's end.
    decay: &'a mut [f64],
    target: &'a [f64],
    weight: &'a [f64],
    /// The discharge that a marginal value of zero would give, before limits.
    offer: &'a [f64],
    power: &'a mut [f64],
    start: usize,
    end: usize,
    /// What is left of the first energy at the end, less the level aimed at.
    offset: f64,
    /// The share of its inflow that it spills in each step.
    spilling: f64,
}

impl<S: Simd> EndExcess<'_, S> {
    /// Where this segment's first step is in the table of decay. The zeros after the table mask the lanes beyond the
    /// segment's end.
    #[inline(always)]
    fn decay_start(&self) -> usize {
        self.device.steps - (self.end - self.start)
    }

    /// The share of its first energy that is left at the segment's end.
    #[inline(always)]
    fn retained(&self) -> f64 {
        self.decay[self.decay_start()] * self.device.retention[self.start]
    }

    /// The weight of eight steps times their decay, that decay, and their discharge and charge
    /// before limits.
    #[inline(always)]
    fn free_powers(&self, at: usize, value: f64) -> [Vector<S>; 4] {
        let decay = Vector::load(self.simd, self.decay, self.decay_start() + at - self.start);
        let weight = Vector::load(self.simd, self.weight, at) * decay;
        let loss = Vector::splat(self.simd, value * self.device.loss);
        let gain = Vector::splat(self.simd, value * self.device.gain);
        let out = Vector::load(self.simd, self.offer, at) - weight * loss;
        let into = Vector::load(self.simd, self.target, at) - weight * gain;
        [weight, decay, out, into]
    }
}

impl<S: Simd> RisingFunction for EndExcess<'_, S> {
    #[inline(always)]
    fn value(&mut self, marginal: f64) -> (f64, f64) {
        let simd = self.simd;
        let (gain, loss) = (Vector::splat(simd, self.device.gain), Vector::splat(simd, self.device.loss));
        let zero = Vector::splat(simd, 0.0);
        let (mut spent, mut slope, mut at) = (zero, zero, self.start);
        while at < self.end {
            let [weight, decay, free_out, free_in] = self.free_powers(at, marginal);
            let out = free_out.clamp(zero, Vector::load(simd, self.high, at));
            let into = free_in.clamp(Vector::load(simd, self.low, at), zero);
            (out + into).store(self.power, at);
            spent = spent + (out * loss + into * gain) * decay;
            let steepness = out.if_equal(free_out, loss * loss, into.if_equal(free_in, gain * gain, zero));
            slope = slope + steepness * (weight * decay);
            at += LANES;
        }
        (self.offset - spent.total(), slope.total())
    }

    #[inline(always)]
    fn leave_flat(&mut self, value: f64, excess: f64) -> Option<f64> {
        let simd = self.simd;
        let (gain, loss) = (Vector::splat(simd, self.device.gain), Vector::splat(simd, self.device.loss));
        let (zero, never) = (Vector::splat(simd, 0.0), Vector::splat(simd, f64::INFINITY));
        let (mut nearest, mut slope, mut at) = (never, zero, self.start);
        while at < self.end {
            let [weight, decay, free_out, free_in] = self.free_powers(at, value);
            let (low, high) = (Vector::load(simd, self.low, at), Vector::load(simd, self.high, at));
            // How far each power is from coming off its limit, if it does so in this direction.
            let (out, into) =
                if excess < 0.0 { (free_out - high, free_in) } else { (zero - free_out, low - free_in) };
            let out = zero.if_less(high, out.if_less(zero, never, out * gain), never);
            let into = low.if_less(zero, into.if_less(zero, never, into * loss), never);
            nearest = zero.if_less(weight, out.min(into) / weight, never).min(nearest);
            slope = slope.max(weight * decay);
            at += LANES;
        }
        let distance = nearest.least() / (self.device.gain * self.device.loss);
        let steepest = slope.total() * self.device.loss * self.device.loss;
        distance.is_finite().then_some(value - excess.signum() * distance - excess / steepest)
    }
}

impl<S: Simd> EndExcess<'_, S> {
    /// By how much spilling can lower the energy at the segment's end.
    #[inline(always)]
    fn spillable(&self) -> f64 {
        let Some(inflows) = self.device.spillable.get(self.start..self.end) else { return 0.0 };
        sum([inflows, &self.decay[self.decay_start()..]], |[most, decay]| most * decay)
    }

    /// The marginal value at which the segment ends at `level`, from `energy`. Infinite if it cannot.
    #[inline(always)]
    fn aim(&mut self, energy: f64, level: f64, guess: f64) -> f64 {
        self.offset = self.retained() * energy - level;
        self.spilling = 0.0;
        let spillable = self.spillable();
        if spillable > 0.0 {
            // While it spills a part of its inflow, energy has no value.
            self.spilling = (self.value(0.0).0 / spillable).clamp(0.0, 1.0);
            if 0.0 < self.spilling && self.spilling < 1.0 {
                return 0.0;
            }
            self.offset -= self.spilling * spillable;
        }
        root(self, guess, self.device.noise).unwrap_or_else(|| f64::INFINITY.copysign(-self.value(guess).0))
    }

    /// The energy at which the last segment ends without SoC limits, if a unit above any soft target has this `value`.
    #[inline(always)]
    fn free_end(&mut self, value: f64) -> (f64, SegmentEnd) {
        let (TerminalKink { level, price }, reached) = (self.device.kink, self.value(value).0);
        if price == 0.0 || reached >= level {
            return (reached, SegmentEnd::Value(value));
        }
        let reached = self.value(value + price).0;
        if reached <= level {
            (reached, SegmentEnd::Value(value + price))
        } else {
            (level, SegmentEnd::Energy(level))
        }
    }

    /// What fixes the end of the last segment: an SoC limit, or else the terminal value.
    #[inline(always)]
    fn ending(&mut self, energy: f64) -> SegmentEnd {
        let (device, last) = (self.device, self.device.steps - 1);
        self.offset = self.retained() * energy;
        self.spilling = 0.0;
        let (reached, end) = self.free_end(device.final_value);
        let wanted = device.soft.as_ref().map(|soft| (soft.floor[last], soft.price_in(last)));
        let (wanted, price) = wanted.unwrap_or((device.floor[last], f64::INFINITY));
        if reached > device.ceiling[last] + device.noise {
            return SegmentEnd::Energy(device.ceiling[last]);
        } else if reached >= max(wanted, device.floor[last]) - device.noise {
            return end;
        } else if price.is_infinite() {
            return SegmentEnd::Energy(wanted);
        }
        let (reached, end) = self.free_end(device.final_value + price);
        let level = max(min(reached, min(wanted, device.ceiling[last])), device.floor[last]);
        if level == reached { end } else { SegmentEnd::Energy(level) }
    }
}

/// Fills the end of `decay` with the share of each step's energy that is left after the last of these steps.
pub(super) fn write_decay(retention: &[f64], decay: &mut [f64]) {
    let mut kept = 1.0;
    for (decay, retention) in decay.iter_mut().rev().zip(retention.iter().rev()) {
        (*decay, kept) = (kept, if kept > 1e-100 { kept * retention } else { 0.0 });
    }
}

/// What is given at a segment's end: its energy, or its marginal value.
enum SegmentEnd {
    Energy(f64),
    Value(f64),
}

/// The proximal step, to be compiled for each SIMD instruction set.
struct SegmentKernel<'a> {
    device: &'a StorageDevice,
    prox: &'a ProximalTerm<'a>,
    power: &'a mut [f64],
    scratch: &'a mut Scratch,
    solved: &'a mut Vec<SocSegment>,
}

impl WithSimd for SegmentKernel<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Self { device, prox, power, scratch, solved } = self;
        let (steps, padded) = (device.steps, device.steps + LANES);
        let [target, weight, offer, chosen, decay] = &mut scratch.rows;
        map(&mut target[..steps], [prox.target], |[target]| target);
        map(&mut weight[..steps], [prox.weight], |[weight]| weight);
        map(&mut offer[..steps], [prox.target, prox.weight, &device.low], |[target, weight, low]| {
            device.offer(target, weight, low)
        });
        if let bonus @ [_, ..] = device.bonus() {
            for (row, factor) in [(&mut target[..steps], device.gain), (&mut offer[..steps], device.loss)] {
                update(row, [prox.weight, bonus], |power, [weight, bonus]| power - weight * bonus * factor);
            }
        }
        map(&mut decay[..device.decay.len()], [&device.decay], |[decay]| decay);
        let ([low, high], decay) =
            ([&device.low, &device.high].map(|row| &row[..padded]), &mut decay[..padded]);
        decay[steps..].fill(0.0);
        let [target, weight, offer] = [&*target, weight, offer].map(|row| &row[..padded]);
        let (kept, start, end, offset) = (&mut chosen[..padded], 0, 0, 0.0);
        let mut excess = EndExcess {
            simd,
            device,
            low,
            high,
            decay,
            target,
            weight,
            offer,
            power: kept,
            start,
            end,
            offset,
            spilling: 0.0,
        };
        let done = device.settle(&mut excess, &mut scratch.segments, solved);
        map(power, [chosen], |[chosen]| chosen);
        done
    }
}

impl StorageDevice {
    /// Takes the proximal step, or returns false if this method cannot.
    pub(super) fn try_active_set(
        &mut self,
        prox: &ProximalTerm,
        power: &mut [f64],
        scratch: &mut Scratch,
    ) -> bool {
        let mut solved = std::mem::take(&mut self.segments);
        scratch.segments.clear();
        scratch.segments.extend(solved.drain(..).rev());
        if scratch.segments.is_empty() {
            scratch.segments.push(SocSegment { end: self.steps, value: 0.0, full: false });
        }
        let done = widest(SegmentKernel { device: self, prox, power, scratch, solved: &mut solved });
        self.segments = solved;
        done
    }

    /// The discharge at a marginal value of zero, reduced so that it ends before charging begins.
    #[inline(always)]
    pub(super) fn offer(&self, target: f64, weight: f64, low: f64) -> f64 {
        let offer = target - weight * self.cycle_cost;
        if low < 0.0 { min(offer, target * (self.loss / self.gain)) } else { offer }
    }

    /// Moves segments from `pending` (last first) to `solved`, splitting and merging on the way.
    #[inline(always)]
    fn settle<S: Simd>(
        &self,
        excess: &mut EndExcess<'_, S>,
        pending: &mut Vec<SocSegment>,
        solved: &mut Vec<SocSegment>,
    ) -> bool {
        let level = |segment: &SocSegment| {
            if segment.full { self.ceiling[segment.end - 1] } else { self.floor[segment.end - 1] }
        };
        // Rounding can make the method cycle, so its splits and merges are bounded.
        for _ in 0..6 * self.steps + 20 {
            let Some(mut segment) = pending.pop() else { return true };
            let before = solved.last().copied();
            let energy = before.as_ref().map_or(self.initial, level);
            (excess.start, excess.end) = (before.map_or(0, |before| before.end), segment.end);
            if self.decay.is_empty() {
                write_decay(&self.retention[excess.start..excess.end], &mut excess.decay[..self.steps]);
            }
            let is_last = segment.end == self.steps;
            let ending = if is_last { excess.ending(energy) } else { SegmentEnd::Energy(level(&segment)) };
            let value = match ending {
                SegmentEnd::Energy(level) => excess.aim(energy, level, segment.value),
                SegmentEnd::Value(value) => value,
            };
            if value.is_finite() {
                segment.value = value;
                if let Some((step, full)) = self.furthest_out(excess, energy) {
                    let value = value * excess.decay[self.steps - (segment.end - step)];
                    pending.extend([segment, SocSegment { end: step + 1, value, full }]);
                    continue;
                }
            }
            let carried = value * excess.retained();
            let merge = before.is_some_and(|before| {
                let pinned = self.floor[before.end - 1] >= self.ceiling[before.end - 1];
                !pinned && if before.full { before.value > carried } else { before.value < carried }
            });
            if merge {
                solved.pop();
                pending.push(segment);
            } else if value.is_finite() {
                solved.push(segment);
            } else if is_last || segment.full != (value > 0.0) {
                return false;
            }
            // Otherwise the segment cannot reach its bound, and the next one takes its steps.
        }
        false
    }

    /// The step before the segment's last that is furthest outside the SoC limits, and whether it is above.
    #[inline(always)]
    fn furthest_out<S: Simd>(&self, excess: &EndExcess<'_, S>, mut energy: f64) -> Option<(usize, bool)> {
        let steps = || excess.start..excess.end - 1;
        let (mut worst, mut found) = (0.0, None);
        let band = self.floor[steps()].iter().zip(&self.ceiling[steps()]);
        let moves = excess.power[steps()].iter().zip(&self.retention[steps()]);
        for (offset, ((power, retention), (floor, ceiling))) in moves.zip(band).enumerate() {
            energy = retention * energy - self.spent(*power);
            if excess.spilling > 0.0 {
                energy -= excess.spilling * self.spillable[excess.start + offset];
            }
            let out = max(energy - ceiling, floor - energy);
            if out > 4.0 * self.noise && out * excess.decay[excess.decay_start() + offset] >= worst {
                worst = out * excess.decay[excess.decay_start() + offset];
                found = Some((excess.start + offset, energy > *ceiling));
            }
        }
        found
    }
}
