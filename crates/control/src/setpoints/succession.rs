//! When a finished run's plan takes over from the plans before it.

use chrono::TimeDelta;

use crate::time::Time;
use ducagrid_model::TimeGrid;

/// A plan that is ready this soon after its slot counts as on time.
const GRACE: TimeDelta = TimeDelta::seconds(2);

/// A plan's time in force.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ValidityPeriod {
    pub from: Time,
    pub until: Time,
    /// When its run was prepared. Of two plans, the one that knew more wins, whichever finished first.
    pub made_at: Time,
    pub converged: bool,
}

/// A finished run that is meant to be followed.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub horizon: TimeGrid,
    pub slot: Option<Time>,
    pub made_at: Time,
    pub converged: bool,
}

impl Candidate {
    /// The validity period that this plan gets at `now` among `others`, which it cuts short where they overlap it.
    ///
    /// What was in force stays on record, so a late plan takes over only now. One that replaces
    /// none counts from the start of the present step. A schedule that did not converge may break
    /// shared limits, and is followed only when there is nothing better.
    pub fn span(&self, others: &[ValidityPeriod], now: Time) -> Option<ValidityPeriod> {
        let start = self.horizon.start.to_utc();
        let mut from = self.slot.map_or(start, |slot| slot.max(start));
        if now > from + GRACE {
            let followed = others.iter().filter(|other| other.from <= now).map(|other| other.until.min(now));
            from = followed.fold(from.max(self.horizon.span(self.horizon.step_at(now)).0), Time::max);
        }
        let outranks =
            |other: &&ValidityPeriod| other.made_at > self.made_at || (other.converged && !self.converged);
        let end = self.horizon.end().to_utc();
        let rivals = others.iter().filter(outranks);
        let until = rivals.filter(|other| other.made_at > self.made_at || other.until > from);
        let until = until.map(|other| other.from).fold(end, Time::min);
        (from < until).then_some(ValidityPeriod {
            from,
            until,
            made_at: self.made_at,
            converged: self.converged,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(minute: i64) -> Time {
        Time::UNIX_EPOCH + TimeDelta::minutes(minute)
    }

    fn run(start: i64, made: i64) -> Candidate {
        let horizon = TimeGrid::even(at(start).into(), 15, 4);
        Candidate { horizon, slot: Some(at(start)), made_at: at(made), converged: true }
    }

    fn span(from: i64, until: i64, made: i64) -> ValidityPeriod {
        ValidityPeriod { from: at(from), until: at(until), made_at: at(made), converged: true }
    }

    #[test]
    fn a_plan_takes_over_at_its_slot_or_when_it_is_ready() {
        let before = [span(0, 60, -1)];
        assert_eq!(run(15, 14).span(&before, at(14)), Some(span(15, 75, 14)));
        assert_eq!(run(15, 14).span(&before, at(20)), Some(span(20, 75, 14)));
        assert_eq!(run(15, 14).span(&[], at(35)), Some(span(30, 75, 14)));
        assert_eq!(run(15, 14).span(&before, at(75)), None);
    }

    #[test]
    fn an_older_run_that_finishes_late_never_replaces_a_newer_plan() {
        let plans = [span(0, 30, -1), span(30, 90, 29)];
        assert_eq!(run(15, 14).span(&plans, at(29)), Some(span(29, 30, 14)));
        assert_eq!(run(15, 14).span(&plans, at(31)), None);
    }

    #[test]
    fn a_plan_that_did_not_converge_is_a_last_resort() {
        let unsure = Candidate { converged: false, ..run(15, 14) };
        assert_eq!(unsure.span(&[span(0, 60, -1)], at(14)), None);
        assert!(unsure.span(&[span(0, 15, -1)], at(14)).is_some());
        assert!(unsure.span(&[ValidityPeriod { converged: false, ..span(0, 60, -1) }], at(14)).is_some());
    }
}
