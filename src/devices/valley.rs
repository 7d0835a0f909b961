//! A convex, piecewise quadratic function of power, held around its lowest point.
//!
//! Each side keeps its breakpoints in a stack, the nearest on top, and counts outwards. Widening the
//! bottom shifts a whole side, and adding a parabola bends every piece alike, so neither touches a
//! breakpoint. Only those that the lowest point passes are moved, from one stack to the other.

use crate::duca::collapsed::lanes::{max, min};

/// The direction of each side: towards less power, and towards more.
const SIGNS: [f64; 2] = [-1.0, 1.0];

#[derive(Clone, Copy)]
struct Breakpoint {
    /// Its outward position, less the side's shift.
    key: f64,
    /// By how much the outward slope jumps here.
    jump: f64,
    /// The valley's `curvature` when the piece beyond it was flat. None if it does not end a piece.
    flat_at: Option<f64>,
}

#[derive(Default)]
struct Side {
    /// The first stack is for what the lowest point has passed. Each kink of the cost has one more,
    /// since its breakpoints enter in the middle of the side, and then drift outwards in order.
    stacks: Vec<Vec<Breakpoint>>,
    shift: f64,
    /// The outward position at which the function ends. Breakpoints beyond it are never reached.
    wall: f64,
}

impl Side {
    /// The outward position of the nearest breakpoint, and its stack.
    #[inline(always)]
    fn nearest(&self) -> (f64, usize) {
        let tops =
            self.stacks.iter().map(|stack| stack.last().map_or(f64::INFINITY, |top| top.key + self.shift));
        tops.zip(0..).fold((f64::INFINITY, 0), |best, top| if top.0 < best.0 { top } else { best })
    }

    #[inline(always)]
    fn push(&mut self, stack: usize, position: f64, jump: f64, flat_at: Option<f64>) {
        self.stacks[stack].push(Breakpoint { key: position - self.shift, jump, flat_at });
    }
}

#[derive(Default)]
pub(super) struct Valley {
    pub lowest: f64,
    sides: [Side; 2],
    /// The sum of all curvatures added, and what that was when the piece around `lowest` was flat.
    curvature: f64,
    flat_at: f64,
}

impl Valley {
    /// Becomes zero everywhere, ready for costs with so many kinks.
    pub fn clear(&mut self, kinks: usize) {
        for side in &mut self.sides {
            side.stacks.resize_with(1 + kinks, Vec::new);
            side.stacks.iter_mut().for_each(Vec::clear);
            (side.shift, side.wall) = (0.0, f64::INFINITY);
        }
        (self.lowest, self.curvature, self.flat_at) = (0.0, 0.0, 0.0);
    }

    /// Lets the power move down and up by this much at no cost.
    pub fn widen(&mut self, moves: [f64; 2]) {
        for ((side, sign), by) in self.sides.iter_mut().zip(SIGNS).zip(moves) {
            side.push(0, sign * self.lowest, 0.0, Some(self.flat_at));
            (side.shift, side.wall) = (side.shift + by, side.wall + by);
        }
        self.flat_at = self.curvature;
    }

    /// Cuts it to `limits`, adds `linear·p + curvature·p²/2` and the `kinks`, and finds the lowest point.
    pub fn add(&mut self, limits: [f64; 2], linear: f64, curvature: f64, kinks: &[(f64, f64)]) {
        let mut slope = 0.0;
        for (side, sign) in SIGNS.into_iter().enumerate() {
            let own = &mut self.sides[side];
            own.wall = min(own.wall, sign * limits[side]);
            // Sums that grow for ever would lose their digits.
            if own.nearest().0 >= own.wall && sign * self.lowest <= own.wall {
                own.stacks.iter_mut().for_each(Vec::clear);
                own.shift = 0.0;
            }
            if sign * self.lowest > own.wall {
                let wall = own.wall;
                slope = -sign * self.walk(1 - side, -wall, 0.0, f64::INFINITY);
            }
        }
        if limits[0] < limits[1] {
            self.curvature += curvature;
        }
        slope += linear + curvature * self.lowest;
        for (index, &(at, rise)) in kinks.iter().enumerate() {
            let side = usize::from(at >= self.lowest);
            slope += if side == 0 { rise } else { 0.0 };
            self.sides[side].push(1 + index, SIGNS[side] * at, rise, None);
        }
        let downhill = usize::from(slope < 0.0);
        let left = self.walk(downhill, self.sides[downhill].wall, -slope.abs(), 0.0);
        // At a wall, the slope that is left is a jump on the way back.
        if left < 0.0 {
            self.sides[1 - downhill].push(0, -SIGNS[downhill] * self.lowest, -left, None);
        }
    }

    /// Moves `lowest` outwards on a side, from an outward `slope`, until that reaches `stop` or the
    /// position reaches `end`. Returns the slope there.
    #[inline(always)]
    fn walk(&mut self, side: usize, end: f64, mut slope: f64, stop: f64) -> f64 {
        let [down, up] = &mut self.sides;
        let (ahead, behind) = if side == 0 { (down, up) } else { (up, down) };
        let mut position = SIGNS[side] * self.lowest;
        while slope < stop {
            let ((next, stack), curvature) = (ahead.nearest(), self.curvature - self.flat_at);
            let distance = max(min(next, end) - position, 0.0);
            if slope + curvature * distance >= stop {
                (position, slope) = (position + (stop - slope) / curvature, stop);
                break;
            }
            (position, slope) = (position + distance, slope + curvature * distance);
            let Some(point) = ahead.stacks[stack].last_mut().filter(|_| next < end) else { break };
            let jump = min(point.jump, stop - slope);
            behind.push(0, -position, jump, Some(self.flat_at));
            if jump < point.jump {
                (point.jump, slope) = (point.jump - jump, stop);
            } else {
                (self.flat_at, slope) = (point.flat_at.unwrap_or(self.flat_at), slope + jump);
                ahead.stacks[stack].pop();
            }
        }
        self.lowest = SIGNS[side] * position;
        slope
    }
}
