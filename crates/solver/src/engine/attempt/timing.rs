//! When to measure an iterate. A measurement costs about as much as an iteration.

/// A pause between measurements: the iterations so far over `divisor`, within `min` and `max`.
struct Pause {
    divisor: u64,
    min: u64,
    max: u64,
}

/// Long enough to cost little, and short enough that a solve does not run far past its goal.
const ROUTINE: Pause = Pause { divisor: 4, min: 4, max: 40 };
/// A line in a loop is enforced only once a measurement finds it overloaded, which must not take long.
const WITH_LAZY_LIMITS: Pause = Pause { max: 12, ..ROUTINE };
const NEAR_THE_GOAL: Pause = Pause { divisor: 40, min: 1, max: 10 };
/// The residual falls about in step with the distance from the goal, which is near within this factor.
const NEAR: f64 = 10.0;

/// Work that costs several iterations is done ever more seldom: each time after this many iterations
/// more, or this percentage more.
const MIN_WAIT: u64 = 10;
const GROWTH_PERCENT: u64 = 30;
/// The first iterations for an exact bound, since the quick one serves short solves, and for a ray.
const FIRST_EXACT_BOUND: u64 = 60;
const FIRST_RAY: u64 = 8;

/// The iteration from which some costly work is due again.
pub(super) struct Backoff(u64);

impl Backoff {
    pub fn take(&mut self, count: u64) -> bool {
        let is_due = count >= self.0;
        if is_due {
            self.0 = count + MIN_WAIT.max(count * GROWTH_PERCENT / 100);
        }
        is_due
    }
}

pub(super) struct MeasureTiming {
    /// The iterations so far, and the last that was measured.
    pub count: u64,
    measured: u64,
    /// The latest residual, and the one at which the goal is likely to be near.
    pub residual: f64,
    promising: f64,
    pub exact_bounds: Backoff,
    pub rays: Backoff,
}

impl MeasureTiming {
    pub fn new() -> Self {
        let (exact_bounds, rays) = (Backoff(FIRST_EXACT_BOUND), Backoff(FIRST_RAY));
        Self { count: 0, measured: 0, residual: f64::INFINITY, promising: 0.0, exact_bounds, rays }
    }

    /// Whether the next iteration is to be measured.
    pub fn is_due(&self, has_lazy_limits: bool) -> bool {
        let waited = self.count + 1 - self.measured;
        let is_over = |Pause { divisor, min, max }| waited >= (self.count / divisor).clamp(min, max);
        self.count == 0
            || is_over(if has_lazy_limits { WITH_LAZY_LIMITS } else { ROUTINE })
            || self.residual <= self.promising && is_over(NEAR_THE_GOAL)
    }

    /// The last iteration has been measured, and is off the goal by the factor `distance`.
    pub fn note(&mut self, distance: f64) {
        (self.measured, self.promising) = (self.count, self.residual * (NEAR / distance).min(1.0));
    }
}
