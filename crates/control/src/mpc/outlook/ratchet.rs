//! What this month's peak costs in later months, through a ratchet.
//!
//! It raises a later month's bill once it passes both that month's own peak over the ratchet's share, and every other
//! peak that the ratchet then looks back on. Later peaks are expected in last year's shape, or else like this month's.

use std::iter::successors;

use chrono::TimeDelta;

use crate::estimation::DemandRegister;
use crate::site::{BillingMonth, DemandTariff, SiteData, counted};
use crate::time::one_step;
use ducagrid_model::DemandTier;

/// The later months are merged into this many tiers, since each is one more charge for the solver.
const MOST_TIERS: usize = 3;

/// The tiers on the peak of `month`, which would be `peak` without them.
pub(super) fn tiers(
    (tariff, register): (&DemandTariff, &DemandRegister),
    (month, peak): (BillingMonth, f64),
    data: &SiteData,
) -> Vec<DemandTier> {
    let Some(ratchet) = tariff.fields.ratchet.as_ref().filter(|ratchet| ratchet.share > 0.0) else {
        return Vec::new();
    };
    let reach = ratchet.months as usize;
    let before = |month: &BillingMonth| Some(tariff.month(month.from - TimeDelta::days(1)));
    // The most recent comes first.
    let past: Vec<Option<f64>> = successors(before(&month), before)
        .take(reach.max(12))
        .map(|month| register.for_ratchet(tariff, month))
        .collect();

    // Where this month is not known from last year, it is taken to be that year's highest, which errs towards less shaving.
    let highest = past[..12].iter().flatten().copied().fold(0.0, f64::max);
    let growth = match past[11].filter(|then| *then > 0.0) {
        Some(then) => peak / then,
        None => (peak / highest).max(1.0),
    };
    let expected =
        |ahead: usize| past[11 - ahead % 12].filter(|then| *then > 0.0).map_or(peak, |then| growth * then);

    let later =
        successors(Some(month), |month| Some(tariff.month(month.until))).enumerate().skip(1).take(reach);
    let is_billed = |(_, month): &(usize, BillingMonth)| {
        counted(tariff.window.as_ref(), &one_step(month.from, month.until), data, tariff.calendar)[0]
    };
    let threshold = |(ahead, _): (usize, _)| {
        let others = past[..reach - ahead].iter().flatten().copied().chain((1..ahead).map(expected));
        others.fold(expected(ahead) / ratchet.share, f64::max)
    };
    let mut thresholds: Vec<f64> = later.filter(is_billed).map(threshold).collect();
    thresholds.sort_by(f64::total_cmp);
    let price = ratchet.share * tariff.fields.price_above(ratchet.share * peak);
    let tier =
        |months: &[f64]| DemandTier { above: months[months.len() / 2], price: price * months.len() as f64 };
    thresholds.chunks(thresholds.len().div_ceil(MOST_TIERS).max(1)).map(tier).collect()
}
