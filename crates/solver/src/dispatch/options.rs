//! What a caller can ask of a solve, beyond the case itself.

use std::time::Duration;

use crate::engine::Observer;
use crate::engine::remote::Transport;
use crate::outcome::Outcome;

/// How to run a solve. None of it changes what is optimal.
#[derive(Default)]
#[non_exhaustive]
pub struct Options<'a> {
    /// The most threads to use. The default is one for each core. The schedule does not depend on it.
    pub threads: Option<usize>,
    /// An earlier result to start from. It is matched by id and by time, so it may be of another
    /// horizon or of an edited case.
    pub warm_start: Option<&'a Outcome>,
    /// A time limit that applies whatever the case's own is.
    pub time_limit: Option<Duration>,
    /// Called every few iterations, so it must be cheap. `Break` cancels the solve.
    pub observer: Option<&'a mut Observer<'a>>,
    /// Reaches the case's nodes.
    #[doc(hidden)]
    pub transport: Option<&'a mut dyn Transport>,
}

#[doc(hidden)]
impl<'a> Options<'a> {
    pub fn on_threads(threads: Option<usize>) -> Self {
        Self { threads, ..Self::default() }
    }

    pub fn starting_from(warm_start: Option<&'a Outcome>) -> Self {
        Self { warm_start, ..Self::default() }
    }
}
