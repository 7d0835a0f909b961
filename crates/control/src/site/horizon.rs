//! The steps that a run plans: the microgrid's own, cut where a session, an override or a limit begins or ends.

use std::collections::BTreeSet;
use std::iter::successors;

use chrono::TimeDelta;

use super::data::SiteData;
use super::microgrid::Microgrid;
use crate::orders::Override;
use crate::time::{Time, TimeFrame, minutes};
use ducagrid_model::{Block, Case, Series, Storage, ThermalLoad, TimeGrid};

/// A limit may change with every value of its series. Only so many changes get a step, and later runs see the others.
const MOST_LIMIT_CUTS: usize = 48;

/// A tighter limit on a state is due at the end of its step. This keeps it so where something else has cut that step.
pub(super) fn keep_due_times(case: &mut Case, TimeFrame { exact, published, .. }: &TimeFrame) {
    let is_inner = |step: &usize| published.position(exact.span(*step).1).fract() != 0.0;
    let inner: Vec<usize> = (1..exact.steps - 1).filter(is_inner).collect();
    let loosen = |limit: Option<&mut Series>, looser: fn(f64, f64) -> f64| {
        let Some(Series::Steps(values)) = limit else { return };
        for &step in &inner {
            if values[step] == values[step + 1] {
                values[step] = looser(values[step], values[step - 1]);
            }
        }
    };
    for (_, unit) in case.all_of_kind_mut::<Storage>() {
        loosen(Some(&mut unit.min_energy), f64::min);
        loosen(unit.held_energy.as_mut(), f64::min);
        loosen(Some(&mut unit.max_energy), f64::max);
    }
    for (_, load) in case.all_of_kind_mut::<ThermalLoad>() {
        loosen(load.min_temperature.as_mut(), f64::min);
        loosen(load.max_temperature.as_mut(), f64::max);
    }
}

impl Microgrid {
    /// Its steps from `start`. A block goes on until the local clock begins a step of the next one.
    pub fn steps_from(&self, start: Time) -> TimeGrid {
        let local = start.with_timezone(&self.calendar.0).fixed_offset();
        if !self.has_blocks() {
            return TimeGrid::even(local, self.step_minutes, self.blocks[0].steps);
        }
        let mark_after = |time: Time, block: &Block| self.calendar.interval(time, block.seconds / 60).1;
        let (mut edges, mut due) = (vec![start], start);
        for (index, block) in self.blocks.iter().enumerate() {
            due += TimeDelta::seconds(block.seconds.into()) * block.steps as i32;
            let border = mark_after(due - TimeDelta::seconds(1), self.blocks.get(index + 1).unwrap_or(block));
            let next = |time: &Time| (*time < border).then(|| mark_after(*time, block).min(border));
            edges.extend(successors(edges.last().and_then(next), next));
        }
        let seconds = |[from, until]: &[Time; 2]| (until.timestamp() - from.timestamp()) as u32;
        let grid = TimeGrid::of_seconds(local, edges.array_windows().map(seconds));
        TimeGrid::of_blocks(local, grid.blocks().to_vec())
    }

    pub fn has_blocks(&self) -> bool {
        self.template["horizon"]["blocks"].is_array()
    }

    /// When the flexible loads' windows and sessions within `from..until` open and close. `origin` is the start of
    /// the first run.
    pub fn session_edges(&self, from: Time, until: Time, origin: Time) -> impl Iterator<Item = Time> {
        let quotas =
            self.requirements.values().flat_map(move |load| load.quotas(from, until, self.calendar, origin));
        quotas.flat_map(|quota| [quota.from, quota.until])
    }

    /// When a limit changes within `from..until`, in order.
    pub fn limit_changes(&self, from: Time, until: Time, data: &SiteData) -> BTreeSet<Time> {
        self.limits.iter().flat_map(|limit| limit.changes(from, until, data, self.calendar)).collect()
    }

    /// `frame` with a new step wherever a session, an override or a limit begins or ends.
    pub fn cut(&self, frame: TimeFrame, data: &SiteData, overrides: &[Override], origin: Time) -> TimeFrame {
        let (from, until, steps) = (frame.ahead, frame.end(), &frame.published);
        let changes = self.limit_changes(from, until, data).into_iter();
        let within_steps = changes.filter(|time| steps.position(*time).fract() != 0.0).take(MOST_LIMIT_CUTS);
        let mut cuts: Vec<Time> = within_steps.chain(self.session_edges(from, until, origin)).collect();
        cuts.extend(overrides.iter().flat_map(|order| [order.from, order.until]));
        if self.has_blocks() {
            // The parts of a long step must not lie across two demand intervals.
            let lengths = self.demand_charges.values().flatten().map(|charge| self.demand_minutes(charge));
            let around = |length| cuts.iter().map(move |time| self.calendar.interval(*time, length));
            let intervals: BTreeSet<(Time, Time)> = lengths.flat_map(around).collect();
            cuts.extend(intervals.into_iter().flat_map(<[Time; 2]>::from));
        }
        TimeFrame { exact: steps.cut(from, cuts), ..frame }
    }

    /// The start and the end of the time step that contains `time`.
    pub fn step_around(&self, time: Time) -> (Time, Time) {
        self.calendar.interval(time, self.step_minutes)
    }

    /// The frame of a run whose plan takes over at `ahead`.
    pub fn frame_at(&self, ahead: Time) -> TimeFrame {
        let (start, length) = (self.step_around(ahead).0, minutes(self.step_minutes));
        // Where the clocks go back, a long step of the wall clock outlasts one of elapsed time.
        let is_over = !self.has_blocks() && ahead >= start + length;
        TimeFrame::new(self.steps_from(if is_over { start + length } else { start }), ahead)
    }
}
