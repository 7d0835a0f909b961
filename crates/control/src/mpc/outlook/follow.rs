//! A run follows the outlook: it takes what that plans after the run's horizon as given.

use chrono::TimeDelta;

use super::{Outlook, PeakAim};
use crate::mpc::charges::Origin;
use crate::mpc::run::{DraftCase, MpcRun};
use crate::site::Microgrid;
use crate::time::{Time, TimeFrame, hours};
use ducagrid_model::{Case, DemandTier, Grid, PeakCharge, SoftTarget, Storage};

/// The chance that a month stays under a peak which the outlook only guesses.
const DOUBT: f64 = 0.5;

impl Outlook {
    /// Gives storage the outlook's state of charge at the horizon's end as a soft target.
    pub(in crate::mpc) fn set_targets(&self, case: &mut Case) {
        let end = case.horizon.end().to_utc();
        for (id, unit) in case.all_of_kind_mut::<Storage>() {
            let Some(aim) = self.storage.iter().find(|aim| aim.agent == id) else { continue };
            let [energy, shortfall_cost, surplus_value] =
                [&aim.energy, &aim.shortfall_cost, &aim.surplus_value]
                    .map(|course| readable(self.at(course, end)));
            unit.soft_target =
                Some(SoftTarget { energy, shortfall_cost, surplus_value: surplus_value.min(shortfall_cost) });
        }
    }

    /// Makes each peak free up to the outlook's, unless the microgrid states one. Counts the outlook's later imports in
    /// each tier.
    ///
    /// A guessed peak may not come. So up to it, an advisory charge makes a run import more only for a gain that would pay
    /// for that risk if every later horizon had it too.
    pub(in crate::mpc) fn set_allowances(&self, microgrid: &Microgrid, draft: &mut DraftCase) {
        let (start, end) = (draft.frame.ahead, draft.frame.end());
        for ((id, grid), origins) in draft.prepared.case.all_of_kind_mut::<Grid>().zip(&draft.origins) {
            let mut doubts = Vec::new();
            for (charge, origin) in grid.charges_mut().zip(&origins.charges) {
                let Some(aim) = self.peak(id, origin) else { continue };
                let (sure, price) = (charge.already_reached, charge.price_above(charge.already_reached));
                if microgrid.charges(id)[origin.index].expected_peak.is_none() {
                    charge.already_reached = charge.already_reached.max(readable(aim.peak));
                }
                charge
                    .tiers
                    .extend(aim.ratchet.iter().flatten().map(|&(above, price)| DemandTier { above, price }));
                if self.known_until < Some(origin.period.until)
                    && charge.already_reached > sure
                    && price > 0.0
                {
                    let price =
                        DOUBT * price * share_if_every(TimeDelta::zero(), &draft.frame, origin.period.until);
                    let (name, tiers, advisory) = (None, Vec::new(), Some(true));
                    doubts.push(PeakCharge {
                        price,
                        already_reached: sure,
                        name,
                        tiers,
                        advisory,
                        ..charge.clone()
                    });
                }
            }
            grid.peak_charges.extend(doubts);
            for (tier, Origin { index, period, .. }) in grid.tiers.iter_mut().zip(&origins.tiers) {
                let aim = self
                    .tiers
                    .iter()
                    .find(|aim| (&*aim.agent, aim.tier, aim.period.0) == (id, *index, period.from));
                if period.until > end {
                    let beyond = hours(end, period.until) / hours(start.max(period.from), period.until);
                    tier.already_used +=
                        readable(aim.map_or(beyond * tier.allowance(), |aim| self.at(&aim.later, end)));
                }
            }
        }
    }

    fn peak(&self, id: &str, origin: &Origin) -> Option<&PeakAim> {
        let key = (id, origin.index, origin.period.from, origin.is_ratchet);
        self.peaks.iter().find(|aim| (&*aim.agent, aim.charge, aim.month.0, aim.ratchet.is_some()) == key)
    }

    /// The share of a peak above the outlook's that the run of `frame` pays, since it serves later days too. That is all
    /// of it where the outlook knows the rest of the month.
    pub(super) fn price_share(&self, frame: &TimeFrame, month_end: Time) -> f64 {
        if self.known_until >= Some(month_end) {
            1.0
        } else {
            share_if_every(TimeDelta::days(self.recurrence_days), frame, month_end)
        }
    }

    /// Lowers the prices of the demand charges to the run's share. A peak that the outlook has not made free is taken to
    /// serve every later horizon.
    pub(in crate::mpc) fn share_prices(&self, draft: &mut DraftCase) {
        for ((id, grid), origins) in draft.prepared.case.all_of_kind_mut::<Grid>().zip(&draft.origins) {
            for (charge, origin) in grid.charges_mut().zip(&origins.charges) {
                let share =
                    match self.peak(id, origin).filter(|aim| readable(aim.peak) <= charge.already_reached) {
                        Some(_) => self.price_share(&draft.frame, origin.period.until),
                        None => share_if_every(TimeDelta::zero(), &draft.frame, origin.period.until),
                    };
                charge.scale_prices(share);
            }
        }
    }

    /// The kg that a run must leave of the budget which is under way, if its horizon ends at `end`.
    pub(in crate::mpc) fn emissions_after(&self, end: Time) -> Option<f64> {
        self.budget.as_ref().map(|aim| self.at(&aim.later, end))
    }
}

impl MpcRun<'_> {
    /// Makes each peak free up to its charge's `expected_peak`.
    pub(in crate::mpc) fn state_expected_peaks(&self, draft: &mut DraftCase) {
        for ((id, grid), origins) in draft.prepared.case.all_of_kind_mut::<Grid>().zip(&draft.origins) {
            for (charge, origin) in grid.charges_mut().zip(&origins.charges) {
                let stated = self.microgrid.charges(id)[origin.index].expected_peak;
                charge.already_reached = charge.already_reached.max(stated.unwrap_or(0.0));
            }
        }
    }
}

/// The share of a month's peak that falls to the run of `frame`, if it is needed again each `recurrence` or each horizon.
fn share_if_every(recurrence: TimeDelta, frame: &TimeFrame, month_end: Time) -> f64 {
    let recurrence = recurrence.max(frame.end() - frame.start);
    1.0 / (1.0 + (month_end - frame.end()).as_seconds_f64().max(0.0) / recurrence.as_seconds_f64())
}

/// The case reader takes a tiny number for 0, and a stored case must read back equal.
fn readable(value: f64) -> f64 {
    if value > 1e-9 { value } else { 0.0 }
}
