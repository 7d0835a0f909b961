//! The value function of dynamic programming over ramp limits: convex and piecewise quadratic in the power.
//!
//! It is stored outwards from its minimum. A ramp shifts each side as a whole, and adding a parabola bends all pieces
//! alike. A piece knows only its width and its age, so neither operation touches it. The pieces lie in a gap buffer,
//! and only those that the minimum passes are moved.

use ducagrid_duca::collapsed::lanes::{max, min};

/// The direction of each side: towards less power, and towards more. A side counts outwards.
const SIGNS: [f64; 2] = [-1.0, 1.0];
/// Wider than any range of power.
const ENDLESS: f64 = 1e60;
/// The gap is kept this wide, which is more than the pieces that are added from one walk to the next.
const GAP: usize = 8;

/// An interval over which the slope rises evenly, or a point at which it jumps.
#[derive(Clone, Copy, Default)]
struct Piece {
    width: f64,
    jump: f64,
    /// The function's `curvature` when this piece was flat.
    flat_at: f64,
}

#[derive(Default)]
struct Side {
    /// The index of the nearest piece.
    nearest: usize,
    /// Where the function ends. Pieces beyond that are never reached.
    wall: f64,
    /// A kink of the cost adds a jump in the middle of a side. These wait here until they are reached: by
    /// kink and the nearest last, each one's position less how far the side has been `shifted` in all, and its rise.
    waiting: Vec<Vec<(f64, f64)>>,
    shifted: f64,
}

#[derive(Default)]
pub(super) struct ValueFunction {
    pub argmin: f64,
    pieces: Vec<Piece>,
    sides: [Side; 2],
    /// The sum of all curvatures added.
    curvature: f64,
}

impl ValueFunction {
    /// Becomes zero everywhere, ready for costs with so many kinks.
    pub fn clear(&mut self, kinks: usize) {
        self.pieces.resize(self.pieces.len().max(2 * GAP), Piece::default());
        for (side, nearest) in self.sides.iter_mut().zip([0, self.pieces.len() - 1]) {
            self.pieces[nearest] = Piece { width: ENDLESS, ..Piece::default() };
            (side.nearest, side.wall, side.shifted) = (nearest, f64::INFINITY, 0.0);
            side.waiting.resize_with(kinks, Vec::new);
            side.waiting.iter_mut().for_each(Vec::clear);
        }
        (self.argmin, self.curvature) = (0.0, 0.0);
    }

    #[inline(always)]
    fn push(&mut self, side: usize, width: f64, jump: f64, flat_at: f64) {
        self.sides[side].nearest = self.sides[side].nearest + 1 - 2 * side;
        self.pieces[self.sides[side].nearest] = Piece { width, jump, flat_at };
    }

    /// One stage: lets the power move down and up by `moves` at no cost, and clips it to `limits`. Then adds `linear·p
    /// + curvature·p²/2` and `length` times the `kinks`, and finds the minimiser.
    #[inline(always)]
    pub fn step(&mut self, moves: [f64; 2], limits: [f64; 2], cost: [f64; 3], kinks: &[(f64, f64)]) {
        let [linear, curvature, length] = cost;
        for side in 0..2 {
            self.push(side, moves[side], 0.0, self.curvature);
            let Side { wall, shifted, .. } = &mut self.sides[side];
            *wall = min(*wall + moves[side], SIGNS[side] * limits[side]);
            *shifted += moves[side];
        }
        let mut slope = 0.0;
        if let Some(side) = (0..2).find(|&side| SIGNS[side] * self.argmin > self.sides[side].wall) {
            slope = -SIGNS[side] * self.walk(1 - side, -self.sides[side].wall, [0.0, f64::INFINITY], kinks);
        }
        // A step without any choice may have a huge curvature, which would cost the sum its digits.
        self.curvature += if limits[0] < limits[1] { curvature } else { 0.0 };
        slope += linear + curvature * self.argmin;
        for (kink, &(at, rise)) in kinks.iter().enumerate() {
            let side = usize::from(at >= self.argmin);
            slope += if side == 0 { length * rise } else { 0.0 };
            let Side { waiting, shifted, wall, .. } = &mut self.sides[side];
            waiting[kink].pop_if(|last| last.0 + *shifted >= *wall);
            waiting[kink].push((SIGNS[side] * at - *shifted, length * rise));
        }
        // With the side a constant, each way is compiled by itself.
        if slope < 0.0 { self.descend(1, slope, kinks) } else { self.descend(0, -slope, kinks) }
    }

    #[inline(always)]
    fn descend(&mut self, side: usize, slope: f64, kinks: &[(f64, f64)]) {
        let left = self.walk(side, self.sides[side].wall, [slope, 0.0], kinks);
        // At a wall, the slope that is left is a jump on the way back.
        if left < 0.0 {
            self.push(1 - side, 0.0, -left, 0.0);
        }
    }

    /// Moves `argmin` outwards on a side, from an outward `slope`, until that reaches `stop` or the position reaches
    /// `end`. Returns the slope there.
    #[inline(always)]
    fn walk(&mut self, side: usize, end: f64, [mut slope, stop]: [f64; 2], kinks: &[(f64, f64)]) -> f64 {
        loop {
            let (gap, length) = (self.sides[0].nearest + 1..self.sides[1].nearest, self.pieces.len());
            if gap.len() < GAP {
                self.pieces.splice(gap.start..gap.start, vec![Piece::default(); length]);
                self.sides[1].nearest += length;
            }
            if kinks.is_empty() {
                return self.pass_pieces(side, end, slope, stop);
            }
            let Side { waiting, shifted, .. } = &self.sides[side];
            let next =
                waiting.iter().zip(0..).filter_map(|(jumps, kink)| Some((jumps.last()?.0 + shifted, kink)));
            let next = next.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|next| next.0 < end);
            slope = self.pass_pieces(side, next.map_or(end, |next| next.0), slope, stop);
            let kink = match next {
                Some((_, kink)) if slope < stop => kink,
                _ => return slope,
            };
            let (_, rise) = self.sides[side].waiting[kink].pop().unwrap_or_default();
            self.push(side, 0.0, rise, 0.0);
        }
    }

    /// The same where no jump waits on the way.
    #[inline(always)]
    fn pass_pieces(&mut self, side: usize, end: f64, mut slope: f64, stop: f64) -> f64 {
        let (mut ahead, mut behind) = (self.sides[side].nearest, self.sides[1 - side].nearest);
        let (mut position, outwards) = (SIGNS[side] * self.argmin, 2 * side as isize - 1);
        let end = max(end, position);
        loop {
            let piece @ Piece { width, jump, flat_at } = self.pieces[ahead];
            let rise = jump + (self.curvature - flat_at) * width;
            behind = behind.wrapping_add_signed(outwards);
            if slope + rise <= stop && position + width <= end {
                (self.pieces[behind], ahead) = (piece, ahead.wrapping_add_signed(outwards));
                (position, slope) = (position + width, slope + rise);
                continue;
            }
            // The piece is split where the walk ends.
            let mut share = (stop - slope) / rise;
            (position, slope) = if position + share * width <= end {
                (position + share * width, stop)
            } else {
                share = (end - position) / width;
                (end, slope + share * rise)
            };
            self.pieces[behind] = Piece { width: share * width, jump: share * jump, flat_at };
            self.pieces[ahead] = Piece { width: width - share * width, jump: jump - share * jump, flat_at };
            (self.sides[side].nearest, self.sides[1 - side].nearest) = (ahead, behind);
            self.argmin = SIGNS[side] * position;
            return slope;
        }
    }
}
