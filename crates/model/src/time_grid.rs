//! The time grid of a case: steps in elapsed time, each with its own length.

use std::ops::Range;
use std::sync::Arc;

use chrono::{DateTime, FixedOffset, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Horizon;

/// The steps that a schedule covers. They may differ in length.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Written", from = "Written")]
pub struct TimeGrid {
    /// When the first step begins.
    pub start: DateTime<FixedOffset>,
    /// The number of steps.
    pub steps: usize,
    lengths: Arc<Lengths>,
}

#[derive(Debug, PartialEq)]
struct Lengths {
    blocks: Vec<Block>,
    /// Whether it is written with `blocks`, and not with `step_minutes` and `steps` alone.
    is_listed: bool,
    /// The seconds from the start to each step's beginning, and to the end.
    edges: Vec<i64>,
    hours: Vec<f64>,
    relative: Vec<f64>,
    is_even: bool,
}

/// Consecutive steps of one length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    pub seconds: u32,
    pub steps: usize,
}

impl TimeGrid {
    /// When `step` begins. `time(steps)` is the end. Later steps are taken to be as long as the last.
    pub fn time(&self, step: usize) -> DateTime<FixedOffset> {
        let last = self.lengths.blocks.last().map_or(0, |block| i64::from(block.seconds));
        let beyond = step.saturating_sub(self.steps) as i64;
        self.start + TimeDelta::seconds(self.lengths.edges[step.min(self.steps)] + beyond * last)
    }

    /// The length of `step`, in hours.
    #[inline]
    pub fn hours(&self, step: usize) -> f64 {
        self.lengths.hours[step]
    }
}

#[doc(hidden)]
impl TimeGrid {
    /// Equal steps.
    pub fn even(start: DateTime<FixedOffset>, step_minutes: u32, steps: usize) -> Self {
        Self::new(start, vec![Block { seconds: step_minutes.saturating_mul(60), steps }], false)
    }

    /// A grid that is written with these `blocks`, even if its steps are equal.
    pub fn of_blocks(start: DateTime<FixedOffset>, blocks: Vec<Block>) -> Self {
        Self::new(start, blocks, true)
    }

    /// Steps of so many seconds each, none of them 0.
    pub fn of_seconds(start: DateTime<FixedOffset>, lengths: impl IntoIterator<Item = u32>) -> Self {
        let mut blocks: Vec<Block> = Vec::new();
        for seconds in lengths {
            match blocks.last_mut() {
                Some(block) if block.seconds == seconds => block.steps += 1,
                _ => blocks.push(Block { seconds, steps: 1 }),
            }
        }
        let is_plain = matches!(blocks[..], [only] if only.seconds % 60 == 0);
        Self::new(start, blocks, !is_plain)
    }

    fn new(start: DateTime<FixedOffset>, blocks: Vec<Block>, is_listed: bool) -> Self {
        let (mut edges, mut hours) = (vec![0], Vec::new());
        for seconds in blocks.iter().flat_map(|block| std::iter::repeat_n(block.seconds, block.steps)) {
            edges.push(edges[hours.len()] + i64::from(seconds));
            hours.push(f64::from(seconds) / 3600.0);
        }
        let (steps, is_even) = (hours.len(), blocks.iter().all(|block| block.seconds == blocks[0].seconds));

        let over_mean = |[from, to]: &[i64; 2]| (to - from) as f64 * steps as f64 / edges[steps] as f64;
        let relative = edges.array_windows().map(over_mean).collect();
        Self {
            start,
            steps,
            lengths: Arc::new(Lengths { blocks, is_listed, edges, hours, relative, is_even }),
        }
    }

    pub fn end(&self) -> DateTime<FixedOffset> {
        self.time(self.steps)
    }

    pub fn blocks(&self) -> &[Block] {
        &self.lengths.blocks
    }

    /// Whether it is written with `blocks`.
    pub fn is_listed(&self) -> bool {
        self.lengths.is_listed
    }

    /// Whether all steps have one length.
    #[inline]
    pub fn is_even(&self) -> bool {
        self.lengths.is_even
    }

    /// By step, its length in hours.
    #[inline]
    pub fn step_hours(&self) -> &[f64] {
        &self.lengths.hours
    }

    /// The length of some consecutive steps together, in hours.
    pub fn hours_of(&self, steps: Range<usize>) -> f64 {
        (self.lengths.edges[steps.end] - self.lengths.edges[steps.start]) as f64 / 3600.0
    }

    /// The mean length of a step, in hours.
    pub fn mean_hours(&self) -> f64 {
        if self.is_even() { self.hours(0) } else { self.hours_of(0..self.steps) / self.steps as f64 }
    }

    /// By step, its length over the mean length. All are exactly 1 if the steps are equal.
    #[inline]
    pub fn relative_lengths(&self) -> &[f64] {
        &self.lengths.relative
    }

    pub fn shortest_hours(&self) -> f64 {
        f64::from(self.blocks().iter().map(|block| block.seconds).min().unwrap_or(0)) / 3600.0
    }

    pub fn longest_hours(&self) -> f64 {
        f64::from(self.blocks().iter().map(|block| block.seconds).max().unwrap_or(0)) / 3600.0
    }

    /// The time that a ramp into `step` has: the mean length of that step and the one before it, if there is one.
    pub fn ramp_hours(&self, step: usize) -> f64 {
        0.5 * (self.hours(step.saturating_sub(1)) + self.hours(step))
    }

    /// The first step from `first` on that begins at least `minutes` after that one. Past the end, `steps + 1`.
    pub fn step_after(&self, first: usize, minutes: f64) -> usize {
        let edges = &self.lengths.edges[first..];
        first + edges.partition_point(|edge| ((edge - edges[0]) as f64) < 60.0 * minutes - 1e-6)
    }

    /// The energy of a power by step.
    pub fn energy(&self, power: &[f64]) -> f64 {
        power.iter().zip(self.step_hours()).map(|(power, hours)| power * hours).sum()
    }

    /// `time`, counted in steps from the start. Outside the grid, steps are taken to be as long as the nearest.
    pub fn position(&self, time: DateTime<Utc>) -> f64 {
        let (seconds, edges) = ((time - self.start.to_utc()).as_seconds_f64(), &self.lengths.edges);
        let step = edges.partition_point(|edge| *edge as f64 <= seconds).min(self.steps).saturating_sub(1);
        let length =
            edges.get(step + 1).map_or(f64::from(self.blocks()[0].seconds), |end| (end - edges[step]) as f64);
        step as f64 + (seconds - edges[step] as f64) / length
    }

    /// Its start, its number of steps, and the first step's length rounded up to whole minutes.
    pub fn summary(&self) -> Horizon {
        let step_minutes = self.blocks().first().map_or(0, |block| block.seconds.div_ceil(60));
        Horizon { start: self.start, step_minutes, steps: self.steps }
    }
}

impl From<Horizon> for TimeGrid {
    fn from(horizon: Horizon) -> Self {
        Self::even(horizon.start, horizon.step_minutes, horizon.steps)
    }
}

/// The steps that a schedule covers, in elapsed time.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Horizon)]
pub struct Written {
    /// When the first step begins.
    pub start: DateTime<FixedOffset>,
    /// The length of a step, in minutes. With `blocks`, that of the first.
    step_minutes: u32,
    /// The number of steps.
    steps: usize,
    /// The lengths of the steps, in order. Left out if the case has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    blocks: Vec<WrittenBlock>,
}

/// Consecutive steps of one length.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = HorizonBlock)]
struct WrittenBlock {
    /// The length of each, in minutes, rounded up.
    step_minutes: u32,
    /// That length in seconds. Left out if it is whole minutes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    step_seconds: Option<u32>,
    /// How many there are.
    steps: usize,
}

impl From<TimeGrid> for Written {
    fn from(grid: TimeGrid) -> Self {
        let Horizon { start, step_minutes, steps } = grid.summary();
        let blocks =
            grid.blocks().iter().filter(|_| grid.is_listed()).map(|&Block { seconds, steps }| WrittenBlock {
                step_minutes: seconds.div_ceil(60),
                step_seconds: (seconds % 60 != 0).then_some(seconds),
                steps,
            });
        Self { start, step_minutes, steps, blocks: blocks.collect() }
    }
}

impl From<Written> for TimeGrid {
    fn from(Written { start, step_minutes, steps, blocks }: Written) -> Self {
        if blocks.is_empty() {
            return Self::even(start, step_minutes, steps);
        }
        let block = |WrittenBlock { step_minutes, step_seconds, steps }| Block {
            seconds: step_seconds.unwrap_or(step_minutes.saturating_mul(60)),
            steps,
        };
        Self::of_blocks(start, blocks.into_iter().map(block).collect())
    }
}
