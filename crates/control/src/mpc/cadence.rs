//! The slots of a job: the moments at which a new plan takes over.

use crate::time::Time;
use ducagrid_model::{Calendar, MINUTES_PER_DAY};

#[derive(Clone, Debug)]
pub enum Cadence {
    Every(u32),
    /// One pattern, under each rule for clock changes that applies to it.
    #[cfg(feature = "cron")]
    Cron(Vec<croner::Cron>),
}

impl Cadence {
    pub fn every(minutes: u32) -> Result<Self, String> {
        if (1..=MINUTES_PER_DAY).contains(&minutes) {
            Ok(Self::Every(minutes))
        } else {
            Err(format!("is {minutes}; give a whole number of minutes from 1 to {MINUTES_PER_DAY}"))
        }
    }

    /// The first slot after `time`.
    pub fn after(&self, time: Time, calendar: Calendar) -> Option<Time> {
        match self {
            Self::Every(minutes) => Some(calendar.interval(time, *minutes).1),
            #[cfg(feature = "cron")]
            Self::Cron(patterns) => {
                let from = chrono::SubsecRound::trunc_subsecs(time, 0).with_timezone(&calendar.0);
                let next = |cron: &croner::Cron| {
                    cron.iter_after(from).map(|slot| slot.to_utc()).find(|slot| *slot > time)
                };
                patterns.iter().filter_map(next).min()
            }
        }
    }
}

/// Where a job stands when its turn comes.
#[derive(Debug, PartialEq)]
pub struct Turn {
    /// The slot to dispatch.
    pub slot: Time,
    pub next: Option<Time>,
    /// Slots that are already over: the first, the last, and how many.
    pub missed: Option<(Time, Time, u64)>,
}

impl Cadence {
    #[cfg(feature = "cron")]
    pub fn cron(text: &str) -> Result<Self, String> {
        use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};

        const FORM: &str = "give five fields (minute, hour, day, month, weekday), such as `*/15 * * * *`";
        if text.len() > 500 || text.chars().any(|c| !c.is_ascii() || c.is_ascii_control()) {
            return Err(format!("is not a cron pattern; {FORM}"));
        }
        let read = |rule: FixedTimeRule| {
            let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed);
            parser.fixed_time_rule(rule).build().parse(text).map_err(|error| format!("{error}; {FORM}"))
        };
        // By the wall clock, a run that the clocks skip comes right after the jump, and none is repeated.
        // By elapsed time, a skipped hour has no runs, and a repeated hour has them twice.
        let (by_wall_clock, by_elapsed_time) = (read(FixedTimeRule::All)?, read(FixedTimeRule::SingleValue)?);
        let in_every_hour = (0..24).all(|hour| by_wall_clock.pattern.hour_match(hour).unwrap_or(false));
        Ok(Self::Cron(if in_every_hour {
            vec![by_elapsed_time]
        } else if text.trim_start().starts_with('*') {
            // It runs throughout its hours, however long these are.
            vec![by_wall_clock, by_elapsed_time]
        } else {
            vec![by_wall_clock]
        }))
    }

    /// The turn at `now` of a job whose next slot is `due`.
    pub fn turn(&self, due: Time, now: Time, calendar: Calendar) -> Turn {
        let mut turn = Turn { slot: due, next: self.after(due, calendar), missed: None };
        while let Some(next) = turn.next.filter(|next| *next <= now) {
            let count = turn.missed.map_or(1, |(_, _, count)| count + 1);
            turn =
                Turn { slot: next, next: self.after(next, calendar), missed: Some((due, turn.slot, count)) };
        }
        turn
    }
}

#[cfg(all(test, feature = "cron"))]
mod tests {
    use super::*;
    use ducagrid_model::Zone;

    fn berlin() -> Calendar {
        Calendar(Zone::stored("Europe/Berlin"))
    }

    fn time(text: &str) -> Time {
        text.parse().unwrap()
    }

    fn slots(cadence: &Cadence, from: &str, until: &str) -> Vec<Time> {
        std::iter::successors(Some(time(from)), |slot| cadence.after(*slot, berlin()))
            .take_while(|slot| *slot < time(until))
            .collect()
    }

    #[test]
    fn cron_and_every_minutes_agree_across_both_clock_changes() {
        let days = [
            ("2025-03-30T00:00:00+01:00", "2025-03-31T00:00:00+02:00", 92),
            ("2025-10-26T00:00:00+02:00", "2025-10-27T00:00:00+01:00", 100),
        ];
        for (from, until, count) in days {
            let every = slots(&Cadence::Every(15), from, until);
            assert_eq!(every.len(), count);
            assert_eq!(slots(&Cadence::cron("*/15 * * * *").unwrap(), from, until), every);
            // The day's start, and one run at a time that the clock skips or repeats.
            assert_eq!(slots(&Cadence::cron("30 2 * * *").unwrap(), from, until).len(), 2);
        }
    }

    #[test]
    fn a_run_at_a_time_of_day_is_neither_lost_nor_doubled_by_a_clock_change() {
        let night = |pattern: &str, date: &str| {
            // From 01:45 until 03:45 in spring, and from 02:00 until 03:45 in autumn.
            let (from, until) =
                if date == "2026-03-29" { ("29T00:45", "29T01:45") } else { ("24T23:59", "25T02:45") };
            let [from, until] = [from, until].map(|end| format!("{}{end}:00Z", &date[..8]));
            let found = slots(&Cadence::cron(pattern).unwrap(), &from, &until);
            found[1..].iter().map(|slot| berlin().show(*slot)[11..].to_owned()).collect::<Vec<_>>().join(", ")
        };
        for (pattern, spring, autumn) in [
            ("30 2,14 * * *", "03:00 CEST", "02:30 CEST"),
            ("30 2-14/12 * * *", "03:00 CEST", "02:30 CEST"),
            ("30 2-4 * * *", "03:00 CEST, 03:30 CEST", "02:30 CEST, 03:30 CET"),
            ("0 */2 * * *", "03:00 CEST", "02:00 CEST"),
            ("*/30 2 * * *", "03:00 CEST", "02:00 CEST, 02:30 CEST, 02:00 CET, 02:30 CET"),
            ("30 * * * *", "03:30 CEST", "02:30 CEST, 02:30 CET, 03:30 CET"),
            ("30 0-23 * * *", "03:30 CEST", "02:30 CEST, 02:30 CET, 03:30 CET"),
        ] {
            assert_eq!(night(pattern, "2026-03-29"), spring, "{pattern}");
            assert_eq!(night(pattern, "2026-10-25"), autumn, "{pattern}");
        }
    }

    #[test]
    fn after_downtime_only_the_present_is_dispatched() {
        let due = time("2025-06-01T10:00:00Z");
        let turn = Cadence::Every(15).turn(due, time("2025-06-01T11:07:00Z"), berlin());
        assert_eq!(turn.slot, time("2025-06-01T11:00:00Z"));
        assert_eq!(turn.next, Some(time("2025-06-01T11:15:00Z")));
        assert_eq!(turn.missed, Some((due, time("2025-06-01T10:45:00Z"), 4)));

        let late = Cadence::Every(15).turn(due, time("2025-06-01T10:14:59Z"), berlin());
        assert_eq!((late.slot, late.missed), (due, None));
    }
}
