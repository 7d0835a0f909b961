//! The reflected Halpern iteration's schedule: how to blend, and when to restart.

/// A restart is due when the residual has fallen to this share of the anchor's, or to that share and
/// is rising again.
const SUFFICIENT: f64 = 0.5;
const NECESSARY: f64 = 0.8;

/// It is due anyway after this many steps, or this share of all so far. Weights change only at a
/// restart, so frequent ones pay.
const SHORTEST: f64 = 3.0;
const LONGEST: f64 = 0.04;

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

/// Watches the residual `‖T(u) − u‖` and says when the anchor has served its turn.
#[derive(Clone, Debug, Default)]
pub struct Restarts {
    total: u64,
    since_anchor: u64,
    at_anchor: f64,
    previous: f64,
    patience: Patience,
}

/// How many steps news needs to get from one agent to all others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Patience {
    /// All meet in the same rows.
    #[default]
    Direct,
    /// It passes through converters, from the rows of one carrier to those of another.
    Converted,
    /// It crosses a sparse graph.
    Sparse,
}

impl Restarts {
    pub fn new(patience: Patience) -> Self {
        Self { patience, ..Self::default() }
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
        let (sufficient, shortest, longest) = match self.patience {
            Patience::Direct => (SUFFICIENT, SHORTEST, LONGEST),
            Patience::Converted => (SUFFICIENT, SHORTEST, 3.0 * LONGEST),
            Patience::Sparse => (0.2, 20.0, 0.25),
        };
        residual <= sufficient * self.at_anchor
            || (residual < NECESSARY * self.at_anchor && residual > previous)
            || self.since_anchor as f64 > f64::max(shortest, self.total as f64 * longest)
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
