//! What meter readings say of the time between them, and the mean powers that they add up to.

use std::collections::{BTreeMap, HashMap};

use chrono::TimeDelta;

use crate::balancing::Move;
use crate::readings::Reading;
use crate::setpoints::Setpoints;
use crate::site::Microgrid;
use crate::time::{Time, hours, minutes};
use ducagrid_model::Interval;
use ducagrid_solver::devices::{HasBehaviour, Reservoir};

/// What a reading stands for if no other tells how often its meter reports.
const LONE_SAMPLE: TimeDelta = TimeDelta::minutes(1);
/// A gap between two readings is a silence if it is this many times as long as one next to it.
const SILENCE: i32 = 4;
/// An agent has reached the end of a move within this share of the largest setpoint.
const REACHED: f64 = 0.02;

/// An agent's mean power in one step, by its meter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeteredStep {
    pub from: Time,
    pub until: Time,
    pub power: f64,
    /// The share of the step that readings stand for.
    pub covered: f64,
    /// The agent was curtailed or shed, so it could have given or taken more.
    pub is_held_back: bool,
}

/// By agent, its metered steps in order.
pub type Metered = BTreeMap<String, Vec<MeteredStep>>;

impl Microgrid {
    /// The longest time that one reading can stand for. After a longer silence, a meter has been away.
    pub fn reading_reach(&self) -> TimeDelta {
        minutes(self.step_minutes.clamp(60, 1440)) * 5 / 4
    }

    /// The stretches of time that one agent's `samples` stand for, in order.
    ///
    /// A sample tells of the time since the one before. After a silence it may be a passing value, so
    /// it stands only for as long as its neighbours lie apart, and the middle one of the three nearest
    /// values stands for the rest. A sample with none before it stands for as long as the next took to
    /// come. A lone one stands for a minute, or for its whole step if it marks that step's end, as an
    /// interval meter's does. Where no other tells, each holds on for as long again.
    pub fn standing(&self, samples: &[(Time, f64)]) -> Vec<Interval> {
        let gap_before = |index: usize| {
            let gap = samples.get(index)?.0 - samples[index.checked_sub(1)?].0;
            (gap <= self.reading_reach()).then_some(gap)
        };
        let mut intervals: Vec<Interval> = Vec::new();
        for (index, &(time, value)) in samples.iter().enumerate() {
            let (before, after) = (gap_before(index), gap_before(index + 1));
            let usual = after.into_iter().chain(index.checked_sub(1).and_then(gap_before)).min();
            let step = self.step_around(time - TimeDelta::nanoseconds(1));
            let span = match (before, after) {
                (Some(before), _) => usual.filter(|usual| *usual * SILENCE < before).unwrap_or(before),
                (None, Some(after)) => after,
                (None, None) if step.1 == time => step.1 - step.0,
                (None, None) => LONE_SAMPLE,
            };
            let start = (time - before.unwrap_or(span))
                .max(index.checked_sub(1).map_or(Time::MIN_UTC, |last| samples[last].0));
            if let Some(last) = intervals.last_mut() {
                last.end = last.end.min(start);
            }
            if start < time - span {
                let last = if after.is_some() { index + 1 } else { index };
                let mut near: Vec<f64> =
                    samples[last.saturating_sub(2)..=last].iter().map(|sample| sample.1).collect();
                near.sort_by(f64::total_cmp);
                intervals.push(Interval { start, end: time - span, value: near[near.len() / 2] });
            }
            // What holds on ends with the step, since a later step has only begun.
            intervals.push(Interval {
                start: start.max(time - span),
                end: (time + span).min(step.1).max(time),
                value,
            });
        }
        intervals
    }

    /// The metered steps within `from..until`, which are borders of steps. `readings` are in order,
    /// and `setpoints` are those that were in force.
    pub fn metered(&self, readings: &[Reading], setpoints: &[Setpoints], from: Time, until: Time) -> Metered {
        let mut by_agent: HashMap<&str, Vec<&Reading>> = HashMap::new();
        readings.iter().for_each(|reading| by_agent.entry(&reading.agent).or_default().push(reading));
        let mut metered = Metered::new();
        for (id, _) in self.agents() {
            let own = by_agent.get(id).map_or(&[][..], Vec::as_slice);
            let samples: Vec<_> =
                own.iter().filter_map(|reading| Some((reading.time, reading.power?))).collect();
            let mut intervals = self.standing(&samples);
            let reservoir = || self.sketch(id)?.outline().reservoir().filter(|own| own.inflow.is_none());
            if let Some(reservoir) = (samples.is_empty() && !own.is_empty()).then(reservoir).flatten() {
                intervals = self.power_from_energy(reservoir, own);
            }
            let steps = self.step_means(&intervals, from, until);
            metered.extend((!steps.is_empty()).then(|| (id.to_owned(), steps)));
        }
        self.infer_the_one_unmetered(&mut metered);
        self.mark_held_back(&mut metered, setpoints);
        metered
    }

    /// The power that a store must have had between its readings of energy.
    fn power_from_energy(&self, reservoir: Reservoir, readings: &[&Reading]) -> Vec<Interval> {
        let levels: Vec<_> =
            readings.iter().filter_map(|reading| Some((reading.time, reading.energy?))).collect();
        let between = |&[(start, before), (end, after)]: &[(Time, f64); 2]| {
            let value = reservoir.power_between(before, after, 0, hours(start, end));
            (start < end && end - start <= self.reading_reach()).then_some(Interval { start, end, value })
        };
        levels.array_windows().filter_map(between).collect()
    }

    fn step_means(&self, intervals: &[Interval], from: Time, until: Time) -> Vec<MeteredStep> {
        let mut steps: Vec<MeteredStep> = Vec::new();
        for interval in intervals {
            let (mut time, end) = (interval.start.max(from), interval.end.min(until));
            while time < end {
                if steps.last().is_none_or(|last| last.until <= time) {
                    let (from, until) = self.step_around(time);
                    steps.push(MeteredStep { from, until, power: 0.0, covered: 0.0, is_held_back: false });
                }
                let Some(step) = steps.last_mut() else { break };
                let share = hours(time, end.min(step.until)) / hours(step.from, step.until);
                step.covered += share;
                step.power += (interval.value - step.power) * share / step.covered;
                time = step.until;
            }
        }
        steps
    }

    /// Where all agents but one are metered, the balance tells that one's power.
    fn infer_the_one_unmetered(&self, metered: &mut Metered) {
        let mut unmetered = self.agents().map(|(id, _)| id).filter(|id| !metered.contains_key(*id));
        let (Some(id), None) = (unmetered.next(), unmetered.next()) else { return };
        let Some(first) = metered.values().next().filter(|_| self.is_one_network()) else { return };
        let rest = |step: &MeteredStep| {
            let mut rest = MeteredStep { power: 0.0, ..*step };
            for own in metered.values() {
                let own = step_from(own, step.from)?;
                (rest.power, rest.covered) = (rest.power - own.power, rest.covered.min(own.covered));
            }
            Some(rest)
        };
        let steps: Vec<_> = first.iter().filter_map(rest).collect();
        metered.extend((!steps.is_empty()).then(|| (id.to_owned(), steps)));
    }

    /// A load or a renewable was held back if its setpoint was a limit and it reached that, or if
    /// balancing had used up all moves before its own.
    fn mark_held_back(&self, metered: &mut Metered, all_setpoints: &[Setpoints]) {
        let periods =
            all_setpoints.iter().flat_map(|own| own.periods.iter().map(move |period| (&own.ids, period)));
        for (ids, period) in periods {
            let from = self.step_around(period.from).0;
            let margin = REACHED * period.powers.iter().fold(0.0, |most: f64, power| most.max(power.abs()));
            let power = |agent: usize| Some(step_from(metered.get(&ids[agent])?, from)?.power);
            let has_reached = |agent: usize, to: f64, sign: f64| {
                sign * (power(agent).unwrap_or(period.powers[agent]) - to) >= -margin
            };
            // The way in which a move holds an agent back: up for a load, and down for a renewable.
            let holding = |agent: usize| Some(-self.sketch(&ids[agent])?.outline().forecast?.signed().1);

            let at_limit =
                |agent: &usize| has_reached(*agent, period.powers[*agent], -holding(*agent).unwrap_or(-1.0));
            let mut held: Vec<usize> = period.limited.iter().copied().filter(at_limit).collect();
            for order in &period.orders {
                for (moves, sign) in [(&order.up, 1.0), (&order.down, -1.0)] {
                    for &Move { agent, to, through } in moves {
                        // A converter's move ends at its limit, whichever way its own power goes.
                        let is_at = |(converter, stop): (usize, f64)| {
                            [1.0, -1.0].iter().all(|sign| has_reached(converter, stop, *sign))
                        };
                        let converts = self.sketch(&ids[agent]).is_some_and(|own| own.converts());
                        if converts && !to.is_some_and(|to| is_at((agent, to))) {
                            break;
                        } else if converts || through.is_some_and(is_at) {
                            continue;
                        } else if holding(agent) == Some(sign) {
                            held.push(agent);
                        } else if !to.is_some_and(|to| has_reached(agent, to, sign)) {
                            break;
                        }
                    }
                }
            }
            for agent in held {
                let Some(steps) = metered.get_mut(&ids[agent]) else { continue };
                if let Ok(index) = steps.binary_search_by_key(&from, |step| step.from) {
                    steps[index].is_held_back = true;
                }
            }
        }
    }
}

/// The one of `steps` that begins at `from`.
pub fn step_from(steps: &[MeteredStep], from: Time) -> Option<&MeteredStep> {
    steps.binary_search_by_key(&from, |step| step.from).ok().map(|index| &steps[index])
}
