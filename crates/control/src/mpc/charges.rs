//! A grid connection's demand charges in one run: a charge for each billing month that the horizon touches.

use crate::estimation::AgentState;
use crate::site::{BillingMonth, DemandTariff};
use crate::time::{TimeFrame, hours};
use ducagrid_model::format::LARGEST;
use ducagrid_model::{Grid, PeakCharge, Series, TimeGrid};

/// Which of the microgrid's charges one in the case is, and for which month.
#[derive(Clone, Copy)]
pub(super) struct ChargeOrigin {
    pub charge: usize,
    pub month: BillingMonth,
}

/// Starts each charge of `grid` from what its month has reached, and adds those of later months. `states` are the
/// connection's at the first step's start, and when the plan takes over. Returns the origin of each charge.
pub(super) fn resume(
    grid: &mut Grid,
    tariffs: &[DemandTariff],
    states: [&AgentState; 2],
    frame: &TimeFrame,
) -> Vec<ChargeOrigin> {
    let (mut origins, mut later) = (Vec::new(), Vec::new());
    let registers = states[0].registers.iter().zip(&states[1].registers);
    for (index, ((charge, tariff), (at_start, now))) in
        grid.charges_mut().zip(tariffs).zip(registers).enumerate()
    {
        let whole = PeakCharge { ratchet: None, ..charge.clone() };
        let first = tariff.month(frame.start);
        let mut month = first;
        while month.until <= frame.time(frame.steps - 1) {
            month = tariff.month(month.until);
            let name = whole.name.as_ref().map(|name| format!("{name}, from {}", tariff.first_day(month)));
            let in_month =
                PeakCharge { name, ..within(&whole, month, frame, at_start.paid_for(tariff, month)) };
            if (0..frame.steps).any(|step| in_month.counts(step)) {
                later.push((in_month, ChargeOrigin { charge: index, month }));
            }
        }
        *charge = within(&whole, first, frame, at_start.paid_for(tariff, first));
        origins.push(ChargeOrigin { charge: index, month: first });

        // Time of which nothing is known is taken to have imported as the first step does.
        let elapsed = 60.0 * (charge.interval_minutes.hours_before() + hours(frame.start, frame.ahead));
        if elapsed > 0.0 {
            let (energy, known) = now.drawn(tariff, frame);
            (charge.already_drawn, charge.drawn_minutes) = (Some(energy), Some(elapsed.min(60.0 * known)));
        }
    }
    for (charge, origin) in later {
        grid.peak_charges.push(charge);
        origins.push(origin);
    }
    origins
}

/// `charge` for the steps that begin in one month.
fn within(charge: &PeakCharge, month: BillingMonth, frame: &TimeFrame, already_reached: f64) -> PeakCharge {
    let mut in_month = PeakCharge { already_reached, ..charge.clone() };
    let kept: Vec<bool> = (0..frame.steps).map(|step| month.contains(frame.time(step))).collect();
    if kept.contains(&false) {
        in_month.window.get_or_insert(Series::Constant(1.0)).keep_where(&kept);
    }
    in_month
}

/// A schedule takes its first step as a whole one, so storage seems to save a whole step's energy by idling for
/// what is left of it. The meter sees only that remainder, which would make a new peak look cheap beside another
/// charge that the energy could lower. So the elapsed part of the step is charged too, for imports above those
/// that raise no peak or go on as so far.
pub(super) fn price_elapsed_time(grid: &mut Grid, horizon: &TimeGrid) {
    let for_elapsed_time = |charge: &PeakCharge| {
        let (minutes, metering) =
            (charge.drawn_minutes.filter(|drawn| *drawn > 0.0)?, charge.metering(horizon));
        let whole = PeakCharge { drawn_minutes: None, ..charge.clone() }.metering(horizon).shares[0];
        let left =
            metering.interval_of(0).filter(|interval| interval.len() == 1).map(|_| metering.shares[0])?;
        let free =
            ((charge.already_reached - metering.drawn) / left).max(60.0 * charge.already_drawn? / minutes);
        (left < whole && free <= LARGEST).then(|| PeakCharge {
            name: charge.name.as_ref().map(|name| format!("{name}, for the time that is over")),
            price: charge.price * (whole - left),
            already_reached: free,
            window: Some(Series::Steps((0..horizon.steps).map(|step| f64::from(step == 0)).collect())),
            interval_minutes: Default::default(),
            already_drawn: None,
            drawn_minutes: None,
            ratchet: None,
        })
    };
    if grid.charges().count() > 1 {
        let more: Vec<_> = grid.charges().filter_map(for_elapsed_time).collect();
        grid.peak_charges.extend(more);
    }
}
