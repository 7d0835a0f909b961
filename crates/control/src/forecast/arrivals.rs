//! Charging sessions that have not been announced yet. They are expected as they came in the last weeks.

use chrono::TimeDelta;

use crate::site::{ChargingSession, Microgrid, QuotaCalendar};
use crate::time::{Time, hours};
use ducagrid_model::TimeGrid;

/// How far back sessions are learned from.
pub const SESSION_MEMORY: TimeDelta = TimeDelta::weeks(WEEKS as i64);
const WEEKS: i32 = 3;
/// Fewer sessions than this within that time are no habit, and are not expected again.
const HABIT: usize = 3;

impl Microgrid {
    /// The loads whose requirements are all sessions.
    fn chargers(&self) -> impl Iterator<Item = (&String, &QuotaCalendar)> {
        self.requirements.iter().filter(|(_, load)| !load.recurs())
    }

    /// The sessions that begin after `time`: each one's start, end and energy.
    pub fn announced(&self, time: Time) -> impl Iterator<Item = (Time, Time, f64)> {
        let sessions =
            self.requirements.values().flat_map(|load| &load.once).filter(move |session| session.from > time);
        sessions.map(|session| (session.from, session.until, session.amount))
    }

    /// The time up to which each load that only has sessions has them announced. None if there is no such load.
    pub fn announced_until(&self, now: Time) -> Option<Time> {
        self.chargers().map(|(_, load)| load.once.last().map_or(now, |last| last.until.max(now))).min()
    }

    /// The days that its sessions have been known for, counting today, and at most a week. None without such loads.
    pub fn session_days(&self, now: Time) -> Option<i64> {
        let first =
            self.chargers().map(|(_, load)| load.once.first().map_or(now, |first| first.from)).min()?;
        Some(((now - first).num_days() + 1).clamp(1, 7))
    }

    /// After how long the sessions before `now` repeat. None if they are no habit.
    fn rhythm(&self, now: Time) -> Option<TimeDelta> {
        let starts = self.chargers().flat_map(|(_, load)| &load.once).map(|session| session.from);
        starts.filter(|from| (now - SESSION_MEMORY..=now).contains(from)).nth(HABIT - 1)?;
        self.session_days(now).map(TimeDelta::days)
    }

    /// The sessions that began within `length` from `since`, each moved on by `lag`. A load gets none that would begin
    /// before those that it has announced are over.
    fn repeated(
        &self,
        since: Time,
        length: TimeDelta,
        lag: TimeDelta,
    ) -> impl Iterator<Item = ChargingSession> {
        self.chargers().flat_map(move |(id, load)| {
            let [first, end] =
                [since, since + length].map(|time| load.once.partition_point(|past| past.from < time));
            let moved = load.once[first..end].iter().map(move |past| ChargingSession {
                agent: id.clone(),
                from: past.from + lag,
                until: past.until + lag,
                energy: past.amount,
            });
            moved.filter(|session| load.once.last().is_some_and(|last| session.from >= last.until))
        })
    }

    /// The last week's sessions, repeated from `now` to `until`.
    pub fn expected_sessions(&self, now: Time, until: Time) -> Vec<ChargingSession> {
        let Some(rhythm) = self.rhythm(now) else { return Vec::new() };
        let lags = (1..).map(|count| rhythm * count).take_while(|lag| now - rhythm + *lag < until);
        lags.flat_map(|lag| self.repeated(now - rhythm, rhythm, lag))
            .filter(|session| session.until <= until)
            .collect()
    }

    /// By step, the power that sessions which begin after the first step may take. Each is spread evenly over its time,
    /// and the busiest of the last weeks counts.
    pub fn expected_arrivals(&self, grid: &TimeGrid) -> Vec<f64> {
        let (now, first_end) = grid.span(0);
        let (rhythm, mut busiest) = (self.rhythm(now), vec![0.0; grid.steps]);
        for lag in (1..=WEEKS).filter_map(|count| Some(rhythm? * count)) {
            let mut powers = vec![0.0; grid.steps];
            for session in self.repeated(first_end - lag, grid.end().to_utc() - first_end, lag) {
                let power = session.energy / hours(session.from, session.until);
                powers[grid.steps_between(session.from, session.until)]
                    .iter_mut()
                    .for_each(|sum| *sum += power);
            }
            busiest.iter_mut().zip(powers).for_each(|(most, power)| *most = power.max(*most));
        }
        busiest
    }
}
