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
