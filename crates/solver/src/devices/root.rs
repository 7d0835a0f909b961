//! The root of a rising, continuous, piecewise-linear function.

/// Bisection reaches the precision of an `f64` well within so many rounds.
const MOST_ROUNDS: usize = 400;
/// After so many rounds, every other one bisects, so that the bracket is sure to shrink.
const NEWTON_ROUNDS: usize = 6;

/// A non-decreasing function whose root is sought.
pub trait RisingFunction {
    /// The value and the slope at `at`.
    fn value(&mut self, at: f64) -> (f64, f64);

    /// From a flat piece at `at`, with this value: a point towards the root, past the end of the piece. None if the
    /// function stays flat for ever.
    fn leave_flat(&mut self, at: f64, value: f64) -> Option<f64>;
}

/// Safeguarded Newton's method: a step that leaves the bracket falls back on regula falsi, then on bisection. From a
/// start on the root's own piece it needs one step. The last evaluation is always at the point returned.
#[inline(always)]
pub fn root(function: &mut impl RisingFunction, start: f64, tolerance: f64) -> Option<f64> {
    let (mut low, mut high) = ((f64::NEG_INFINITY, 0.0), (f64::INFINITY, 0.0));
    let mut at = start;
    for round in 0..MOST_ROUNDS {
        let (value, slope) = function.value(at);
        if value.abs() <= tolerance {
            return Some(at);
        }
        *(if value < 0.0 { &mut low } else { &mut high }) = (at, value);
        let mut next = if slope > 0.0 { at - value / slope } else { function.leave_flat(at, value)? };
        if next == at {
            if slope > 0.0 && round > 2 {
                return Some(at);
            }
            next = if value < 0.0 { at.next_up() } else { at.next_down() };
        }
        if low.0.is_finite() && high.0.is_finite() {
            let inside = |point: f64| low.0 < point && point < high.0;
            if !inside(next) {
                next = low.0 - low.1 * (high.0 - low.0) / (high.1 - low.1);
            }
            if !inside(next) || (round > NEWTON_ROUNDS && round % 2 == 0) {
                next = 0.5 * (low.0 + high.0);
            }
            if !inside(next) {
                return Some(at);
            }
        }
        at = next;
    }
    None
}
