//! A grid connection's demand charges in one run: a charge for each billing month that the horizon touches.

use crate::estimation::DemandRegister;
use crate::site::{BillingMonth, DemandTariff, SiteData};
use crate::time::TimeFrame;
use ducagrid_model::{Grid, PeakCharge, Series, TimeGrid};

/// Which of the microgrid's charges one in the case is, and for which month.
#[derive(Clone, Copy)]
pub(super) struct ChargeOrigin {
    pub charge: usize,
    pub month: BillingMonth,
}

/// Starts each charge of `grid` from what its month has reached, by its register when the plan takes over, and adds
/// those of later months. Returns the origin of each charge.
pub(super) fn resume(
    grid: &mut Grid,
    (tariffs, registers): (&[DemandTariff], &[DemandRegister]),
    frame: &TimeFrame,
    data: &SiteData,
) -> Vec<ChargeOrigin> {
    let (mut origins, mut later, TimeFrame { exact, published, .. }) = (Vec::new(), Vec::new(), frame);
    for (index, ((charge, tariff), register)) in grid.charges_mut().zip(tariffs).zip(registers).enumerate() {
        if let (Some(window), true) = (&mut charge.window, exact != published) {
            // A step that a window covers in part is billed whole, and so are all of its parts.
            let billed = tariff.counted(tariff.window.as_ref(), published, data);
            let part =
                |step| if billed[published.step_at(exact.span(step).0)] { 1.0 } else { window.at(step) };
            *window = Series::Steps((0..exact.steps).map(part).collect());
        }
        let whole = PeakCharge { ratchet: None, ..charge.clone() };
        let first = tariff.month(exact.span(0).0);
        let mut month = first;
        while month.until <= exact.time(exact.steps - 1) {
            month = tariff.month(month.until);
            let name = whole.name.as_ref().map(|name| format!("{name}, from {}", tariff.first_day(month)));
            let in_month =
                PeakCharge { name, ..within(&whole, month, exact, register.paid_for(tariff, month)) };
            if (0..exact.steps).any(|step| in_month.counts(step)) {
                later.push((in_month, ChargeOrigin { charge: index, month }));
            }
        }
        *charge = within(&whole, first, exact, register.paid_for(tariff, first));
        origins.push(ChargeOrigin { charge: index, month: first });

        // Time of which nothing is known is taken to have imported as the first step does.
        let elapsed = charge.interval_minutes.hours_before();
        if elapsed > 0.0 {
            let (energy, known) = register.drawn(tariff, published.span(0));
            (charge.already_drawn, charge.drawn_minutes) = (Some(energy), Some(60.0 * elapsed.min(known)));
        }
    }
    for (charge, origin) in later {
        grid.peak_charges.push(charge);
        origins.push(origin);
    }
    origins
}

/// `charge` for the steps that begin in one month.
fn within(charge: &PeakCharge, month: BillingMonth, grid: &TimeGrid, already_reached: f64) -> PeakCharge {
    let mut in_month = PeakCharge { already_reached, ..charge.clone() };
    let kept: Vec<bool> = (0..grid.steps).map(|step| month.contains(grid.span(step).0)).collect();
    if kept.contains(&false) {
        in_month.window.get_or_insert(Series::Constant(1.0)).keep_where(&kept);
    }
    in_month
}
