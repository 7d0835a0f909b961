//! A grid connection's demand charges and tiers in one run: one of each for every month or day that the horizon touches.

use std::iter::successors;

use crate::estimation::{AgentState, DemandRegister};
use crate::site::{BillingMonth, DemandTariff, FieldSource, Microgrid, SiteData, counted};
use crate::time::{Time, TimeFrame};
use ducagrid_model::{Calendar, Grid, PeakCharge, Series, Tier};

/// Which of the microgrid's charges or tiers one in the case is, and for which month or day.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub index: usize,
    pub period: BillingMonth,
    /// It is the meter of a charge's ratchet. That has no price until the outlook gives it one.
    pub is_ratchet: bool,
}

/// The origins of a grid connection's demand charges and tiers, in their order in the case.
#[derive(Default)]
pub(super) struct Origins {
    pub charges: Vec<Origin>,
    pub tiers: Vec<Origin>,
}

/// The steps of a run, as a utility bills them.
struct Billing<'a> {
    frame: &'a TimeFrame,
    data: &'a SiteData,
    calendar: Calendar,
}

/// Starts each charge and tier of the connection `id` from its `state` when the plan takes over, and adds those of later
/// months and days.
pub(super) fn resume(
    (id, grid): (&str, &mut Grid),
    state: &AgentState,
    microgrid: &Microgrid,
    (frame, data): (&TimeFrame, &SiteData),
) -> Origins {
    let (billing, mut origins) = (Billing { frame, data, calendar: microgrid.calendar }, Origins::default());
    let mut added = Vec::new();
    let meters = microgrid.charges(id).iter().zip(&state.registers);
    for (index, (charge, (tariff, register))) in grid.charges_mut().zip(meters).enumerate() {
        let mut by_month = billing.charges(charge, index, tariff, register).into_iter();
        if let Some((first, origin)) = by_month.next() {
            *charge = first;
            origins.charges.push(origin);
        }
        added.extend(by_month);
    }
    for (charge, origin) in added {
        grid.peak_charges.push(charge);
        origins.charges.push(origin);
    }

    let meters = microgrid.tiers(id).iter().zip(&state.tier_registers);
    for (index, (tier, (tariff, register))) in
        std::mem::take(&mut grid.tiers).into_iter().zip(meters).enumerate()
    {
        for period in billing.periods(|time| tariff.period(time)) {
            let window = billing.window((tariff.window.as_ref(), tier.window.as_ref()), period);
            let already_used = register.used(tariff, period.from);
            if window.as_ref().is_none_or(|window| window.max_abs() > 0.0) {
                grid.tiers.push(Tier { window, already_used, ..tier.clone() });
                origins.tiers.push(Origin { index, period, is_ratchet: false });
            }
        }
    }
    origins
}

impl Billing<'_> {
    /// The months or days in which a step begins. `around` gives the one that contains a time.
    fn periods(&self, around: impl Fn(Time) -> BillingMonth) -> Vec<BillingMonth> {
        let exact = &self.frame.exact;
        let next = |period: &BillingMonth| {
            (period.until <= exact.time(exact.steps - 1)).then(|| around(period.until))
        };
        successors(Some(around(exact.span(0).0)), next).collect()
    }

    /// A window for the steps that begin in `period`. None if all steps count. A step that the window covers in part is
    /// billed whole, and so are all of its parts. The case has its `values`, which may be forecast.
    fn window(
        &self,
        (window, values): (Option<&FieldSource>, Option<&Series>),
        period: BillingMonth,
    ) -> Option<Series> {
        let TimeFrame { exact, published, .. } = self.frame;
        let is_whole = period.from <= exact.start && period.until > exact.time(exact.steps - 1);
        if window.is_none() && is_whole {
            return None;
        }
        let billed = counted(window, published, self.data, self.calendar);
        let counts = |step: usize| {
            let (time, is_open) = (exact.span(step).0, values.is_some_and(|values| values.at(step) != 0.0));
            f64::from(period.contains(time) && (is_open || billed[published.step_at(time)]))
        };
        Some(Series::Steps((0..exact.steps).map(counts).collect()))
    }

    /// What `charge` becomes: itself in the first month, then its ratchet's meter and its later months, if they count.
    fn charges(
        &self,
        charge: &PeakCharge,
        index: usize,
        tariff: &DemandTariff,
        register: &DemandRegister,
    ) -> Vec<(PeakCharge, Origin)> {
        let (mut charges, window) = (Vec::new(), (tariff.window.as_ref(), charge.window.as_ref()));
        for (rank, period) in self.periods(|time| tariff.month(time)).into_iter().enumerate() {
            let from = if rank == 0 { String::new() } else { format!(", from {}", tariff.first_day(period)) };
            let mut in_month = PeakCharge {
                name: charge.name.as_ref().map(|name| format!("{name}{from}")),
                window: self.window(window, period),
                already_reached: register.paid_for(tariff, period),
                ratchet: None,
                ..charge.clone()
            };
            // Time of which nothing is known is taken to have imported as the first step does.
            let elapsed = charge.interval_minutes.hours_before();
            if rank == 0 && elapsed > 0.0 {
                let (energy, known) = register.drawn(tariff, self.frame.published.span(0));
                (in_month.already_drawn, in_month.drawn_minutes) =
                    (Some(energy), Some(60.0 * elapsed.min(known)));
            }
            let ratchet = charge.ratchet.as_ref().map(|ratchet| PeakCharge {
                name: charge.name.as_ref().map(|name| format!("{name}, ratchet{from}")),
                window: self.window(
                    (tariff.ratchet_window.as_ref().or(window.0), ratchet.window.as_ref().or(window.1)),
                    period,
                ),
                already_reached: register.for_ratchet(tariff, period).unwrap_or(0.0),
                price: 0.0,
                tiers: Vec::new(),
                ..in_month.clone()
            });
            for (charge, is_ratchet) in [(Some(in_month), false), (ratchet, true)] {
                let counts =
                    |charge: &PeakCharge| (0..self.frame.exact.steps).any(|step| charge.counts(step));
                let kept = charge.filter(|charge| charges.is_empty() || counts(charge));
                charges.extend(kept.map(|charge| (charge, Origin { index, period, is_ratchet })));
            }
        }
        charges
    }
}
