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
    /// Its published steps.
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
