//! When to measure an iterate. A measurement costs about as much as an iteration.

/// A pause between measurements: this part of the iterations so far, and its least and greatest length.
struct Pause(u64, u64, u64);

/// Long enough to cost little, and short enough that a solve does not run far past its goal.
const ROUTINE: Pause = Pause(4, 4, 40);
/// A line in a loop is enforced only once a measurement finds it broken, which must not take long.
const WITH_UNWATCHED_LINES: Pause = Pause(4, 4, 12);
const NEAR_THE_GOAL: Pause = Pause(40, 1, 10);
/// The residual falls about in step with the distance from the goal, which is near within this factor.
const NEAR: f64 = 10.0;

/// Work that costs several iterations is done ever more seldom: each time after this many iterations
/// more, or this percentage more.
const LEAST_WAIT: u64 = 10;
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
            self.0 = count + LEAST_WAIT.max(count * GROWTH_PERCENT / 100);
        }
        is_due
    }
}

pub(super) struct Timing {
    /// The iterations so far, and the last that was measured.
    pub count: u64,
    measured: u64,
    /// The latest residual, and the one at which the goal is likely to be near.
    pub residual: f64,
    promising: f64,
    pub exact_bounds: Backoff,
    pub rays: Backoff,
}

impl Timing {
    pub fn new() -> Self {
        let (exact_bounds, rays) = (Backoff(FIRST_EXACT_BOUND), Backoff(FIRST_RAY));
        Self { count: 0, measured: 0, residual: f64::INFINITY, promising: 0.0, exact_bounds, rays }
    }

    /// Whether the next iteration is to be measured.
    pub fn is_due(&self, has_unwatched_lines: bool) -> bool {
        let is_over = |Pause(part, least, most)| {
            self.count + 1 - self.measured >= (self.count / part).clamp(least, most)
        };
        self.count == 0
            || is_over(if has_unwatched_lines { WITH_UNWATCHED_LINES } else { ROUTINE })
            || self.residual <= self.promising && is_over(NEAR_THE_GOAL)
    }

    /// The last iteration has been measured, and is off the goal by the factor `distance`.
    pub fn note(&mut self, distance: f64) {
        (self.measured, self.promising) = (self.count, self.residual * (NEAR / distance).min(1.0));
    }
}
