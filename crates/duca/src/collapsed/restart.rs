//! The reflected Halpern iteration's schedule: how to blend, and when to restart.

/// The conditions for an adaptive restart. It is due when the residual has fallen to `SUFFICIENT_DECAY` of the
/// anchor's, or to `NECESSARY_DECAY` of it and is rising again.
const SUFFICIENT_DECAY: f64 = 0.5;
const NECESSARY_DECAY: f64 = 0.8;

/// It is due anyway after both this many steps and this share of all so far. Weights change only at a
/// restart, so frequent ones pay.
const MIN_PERIOD: f64 = 3.0;
const PERIOD_SHARE: f64 = 0.04;
/// With converters the share is 0.12 against 0.04, because news of a change takes longer to cross them.
const CONVERTED_PERIOD_SHARE: f64 = 3.0 * PERIOD_SHARE;
/// On a sparse graph news moves one link in each step, so a restart waits for more decay and for a longer period.
const SPARSE_SUFFICIENT_DECAY: f64 = 0.2;
const SPARSE_MIN_PERIOD: f64 = 20.0;
const SPARSE_PERIOD_SHARE: f64 = 0.25;

/// How the state `u` moves on, given the step `T(u)` just taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Advance {
    /// `u ← T(u)`, which also becomes the anchor. The plain iteration does only this.
    #[default]
    Restart,
    /// `u ← c·(2·T(u) − u) + (1 − c)·anchor`, with this `c`.
    Blend(f64),
}

impl Advance {
    /// Moves `state` on from `stepped`, which is `T(state)`.
    #[inline(always)]
    pub fn apply(self, state: &mut [f64], anchor: &mut [f64], stepped: &[f64]) {
        match self {
            Self::Restart => {
                state.copy_from_slice(stepped);
                anchor.copy_from_slice(stepped);
            }
            Self::Blend(share) => {
                for ((state, anchor), stepped) in state.iter_mut().zip(&*anchor).zip(stepped) {
                    *state = anchor + share * (2.0 * stepped - *state - anchor);
                }
            }
        }
    }
}

/// Watches the residual `‖T(u) − u‖` and says when to restart from a new anchor.
#[derive(Clone, Debug)]
pub struct Restarts {
    total: u64,
    since_anchor: u64,
    at_anchor: f64,
    previous: f64,
    connectivity: Connectivity,
}

/// How closely the agents are coupled. The more steps a change needs to reach them all, the later the restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Connectivity {
    /// All agents are in the same rows.
    Direct,
    /// A change passes through converters, from the rows of one carrier to those of another.
    Converted,
    /// A change crosses a sparse graph.
    Sparse,
}

impl Restarts {
    pub fn new(connectivity: Connectivity) -> Self {
        Self { connectivity, total: 0, since_anchor: 0, at_anchor: 0.0, previous: 0.0 }
    }

    /// Takes the residual of one more step. True if a restart is due.
    pub fn observe(&mut self, residual: f64) -> bool {
        self.total += 1;
        self.since_anchor += 1;
        let previous = std::mem::replace(&mut self.previous, residual);
        if self.since_anchor == 1 {
            self.at_anchor = residual;
            return false;
        }
        let (sufficient, min_period, period_share) = match self.connectivity {
            Connectivity::Direct => (SUFFICIENT_DECAY, MIN_PERIOD, PERIOD_SHARE),
            Connectivity::Converted => (SUFFICIENT_DECAY, MIN_PERIOD, CONVERTED_PERIOD_SHARE),
            Connectivity::Sparse => (SPARSE_SUFFICIENT_DECAY, SPARSE_MIN_PERIOD, SPARSE_PERIOD_SHARE),
        };
        residual <= sufficient * self.at_anchor
            || (residual < NECESSARY_DECAY * self.at_anchor && residual > previous)
            || self.since_anchor as f64 > f64::max(min_period, self.total as f64 * period_share)
    }

    /// The move that goes on from the present anchor.
    pub fn blend(&self) -> Advance {
        Advance::Blend(self.since_anchor as f64 / (self.since_anchor + 1) as f64)
    }

    /// The move that sets a new anchor.
    pub fn restart(&mut self) -> Advance {
        self.since_anchor = 0;
        Advance::Restart
    }
}
