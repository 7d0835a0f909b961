//! A solve's clock, limits, history and observer.

use std::time::{Duration, Instant};

use super::{Evaluation, Observer, Result, SolveError};
use crate::outcome::Progress;
use ducagrid_model::SolverSettings;

const DEFAULT_ITERATIONS: u64 = 1_000_000;
const DEFAULT_TIME: Duration = Duration::from_secs(300);
const MAX_HISTORY_POINTS: usize = 500;

pub struct Monitor<'a> {
    began: Instant,
    pub time_limit: Duration,
    pub max_iterations: u64,
    pub iterations: u64,
    /// False while iterations run on other costs than the case's. They stay out of the history.
    pub is_recording: bool,
    observer: Option<&'a mut Observer<'a>>,
    history: Vec<Progress>,
    last: Progress,
    /// One point in this many goes into the history.
    stride: usize,
    points: usize,
}

impl<'a> Monitor<'a> {
    /// The shorter of a case's own limit and the one that its caller has `given`.
    pub fn time_limit(settings: &SolverSettings, given: Option<Duration>) -> Duration {
        let of_case =
            settings.time_limit_seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        of_case.into_iter().chain(given).min().unwrap_or(DEFAULT_TIME)
    }

    pub fn new(
        settings: &SolverSettings,
        time_limit: Option<Duration>,
        observer: Option<&'a mut Observer<'a>>,
    ) -> Self {
        Self {
            began: Instant::now(),
            time_limit: Self::time_limit(settings, time_limit),
            max_iterations: settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS),
            iterations: 0,
            is_recording: true,
            observer,
            history: Vec::new(),
            last: Progress::default(),
            stride: 1,
            points: 0,
        }
    }

    pub fn seconds(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    /// Whether no iteration may follow the next `ahead`.
    pub fn is_at_limit(&self, ahead: u64) -> bool {
        self.iterations + ahead >= self.max_iterations || self.began.elapsed() >= self.time_limit
    }

    /// Takes the state after the present iteration into the history.
    pub fn record(&mut self, evaluation: &Evaluation, dt: f64, residual: f64) {
        let (cost, violation) = (evaluation.costs.cost * dt, evaluation.violations.largest);
        self.push(Progress { iteration: self.iterations, cost, violation, residual });
    }

    fn push(&mut self, progress: Progress) {
        if !self.is_recording {
            return;
        }
        self.last = progress;
        if self.points.is_multiple_of(self.stride) {
            self.history.push(self.last);
        }
        self.points += 1;
        if self.history.len() == MAX_HISTORY_POINTS {
            self.history = self.history.iter().copied().step_by(2).collect();
            self.stride *= 2;
        }
    }

    /// Ends the history at the present iteration, with a schedule of this cost.
    pub fn record_end(&mut self, cost: f64) {
        if self.last.iteration < self.iterations {
            self.push(Progress { iteration: self.iterations, cost, ..self.last });
        }
    }

    /// Tells the observer of the last state recorded, and lets it cancel.
    pub fn report(&mut self) -> Result<()> {
        let progress = Progress { iteration: self.iterations, ..self.last };
        let cancelled = self.observer.as_mut().is_some_and(|observer| observer(&progress).is_break());
        if cancelled { Err(SolveError::Cancelled) } else { Ok(()) }
    }

    /// The history, ending with the last state recorded.
    pub fn into_history(mut self) -> Vec<Progress> {
        if self.history.last().is_some_and(|last| last.iteration != self.last.iteration) {
            self.history.push(self.last);
        }
        self.history
    }
}
