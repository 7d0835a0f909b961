//! Demand charges: the fields of a charge on a grid connection's highest import.

use chrono::NaiveDate;

use crate::format::IfAbsent::{Number, Optional};
use crate::format::{AMOUNT, Bounds, Context, FieldTable, Object, Shape, declare, field};
use crate::wording::{figure, quote};
use crate::{DemandIntervals, DemandTier, Metering, Series, TimeGrid};

pub(super) const BILLING_DAY: Shape = Shape::Integer(Bounds::new(1.0, 28.0, "it must be a day from 1 to 28"));
/// Each tier is one more charge for the solver.
const MOST_TIERS: usize = 10;

declare! {
    /// A demand charge. It is paid once, on the part of the billing peak that is above `already_reached`.
    struct PeakCharge, checked by check {
        /// What bills and pages call it.
        name: Option<String> = Shape::Id, Optional;
        /// Money per unit of power.
        price: f64 = AMOUNT, Required;
        /// Changes of that price above some peaks.
        tiers: Vec<DemandTier> = Shape::List(&Shape::Object(DemandTier::TABLE)), Optional;
        /// The billing peak so far, which is paid for already.
        already_reached: f64 = AMOUNT, Number(0.0);
        /// Only imports where it is not 0 count. Without it, all do.
        window: Option<Series> = MASK, Optional;
        /// The demand interval: the peak is the highest mean over such intervals of the local clock. One that is shorter than the step counts as the step.
        interval_minutes: DemandIntervals = Shape::Integer(Bounds::new(1.0, 1440.0, "it must be from 1 minute to a day")), Optional;
        /// The energy that the first step's interval has imported before the plan takes over.
        already_drawn: Option<f64> = AMOUNT, Optional;
        /// The minutes of that interval that `already_drawn` covers. The first step covers the rest up to its end.
        /// Without it, those before the horizon.
        drawn_minutes: Option<f64> = AMOUNT, Optional;
        /// Import that is expected beside the plan's, and that the peak counts too.
        expected_import: Option<Series> = Shape::Series(Bounds::NOT_NEGATIVE, SeriesRole::Rate, Quantity::Power), Optional;
        /// It only steers the schedule. Real-time balancing ignores it, and no `held_energy` is dropped for it.
        advisory: Option<bool> = Shape::Flag, Optional;
        /// In a microgrid: a floor under each month's billing peak.
        ratchet: Option<Ratchet> = Shape::Object(Ratchet::TABLE), Optional;
    }
    microgrid: Some(&MICROGRID_DEMAND_CHARGE),
    hints: &[("rate", "did you mean 'price'?"), ("windows", "did you mean 'window'?")],
    example: r#"{"price": 9.5, "already_reached": 30}"#,
}

/// The fields that a demand charge has only in a microgrid.
#[rustfmt::skip]
pub const MICROGRID_DEMAND_CHARGE: FieldTable = FieldTable {
    name: "MicrogridPeakCharge",
    about: "A demand charge, paid each billing month on its highest import. `already_reached` counts in the month in which it is set.",
    fields: &[
        field("billing_day", BILLING_DAY, Number(1.0),
            "The day of the month on which a billing month begins, at local midnight."),
        field("expected_peak", AMOUNT, Optional,
            "The import that each month will reach anyway. Runs spend nothing to stay below it. Without it, the outlook finds it."),
    ],
    dropped: &["already_drawn", "drawn_minutes", "expected_import", "advisory"],
    example: r#"{"price": 9.5, "billing_day": 1, "expected_peak": 45}"#,
    ..FieldTable::PLAIN
};

declare! {
    /// A demand ratchet: a month's billing peak is at least a share of the highest peak of some months before it.
    struct Ratchet {
        /// That share, such as 0.8.
        share: f64 = Shape::Number(Bounds::new(0.0, 1.0, "a share is from 0 to 1, so write 80% as 0.8")), Required;
        /// How many billing months it looks back.
        months: u64 = Shape::Integer(Bounds::new(1.0, Ratchet::MOST_MONTHS as f64, "it must be from 1 to 60")), Required;
        /// Only past imports where it is not 0 count. Without it, those in the charge's own `window`.
        window: Option<Series> = MASK, Optional;
        /// The peaks of months that the microgrid has not metered, from their bills.
        past_peaks: Vec<PastPeak> = Shape::List(&Shape::Object(PastPeak::TABLE)), Optional;
    }
    example: r#"{"share": 0.8, "months": 11}"#,
}

declare! {
    /// The peak of an earlier billing month.
    struct PastPeak, checked by check {
        /// The year and month in which it began, such as `2026-07`.
        month: String = Shape::Pattern("^[0-9]{4}-(0[1-9]|1[0-2])$"), Required;
        /// Its highest import.
        peak: f64 = AMOUNT, Required;
    }
    example: r#"{"month": "2026-07", "peak": 480}"#,
}

impl PeakCharge {
    fn check(&mut self, object: &Object, context: &Context) {
        let so_far = context.horizon.map_or(f64::INFINITY, |horizon| {
            60.0 * (self.interval_minutes.hours_before() + horizon.hours(0))
        });
        if let Some(minutes) = self.drawn_minutes.filter(|minutes| *minutes >= so_far) {
            let (minutes, so_far) = (figure(minutes), figure(so_far));
            let fault =
                format_args!("{minutes} minutes leave nothing of the first step; give less than {so_far}");
            object.fault("drawn_minutes", fault);
        }
        let is_credit = |tier: &&DemandTier| self.price_above(tier.above) < -1e-9 * tier.price.abs();
        if self.tiers.len() > MOST_TIERS {
            object.fault("tiers", format_args!("the list passes the limit of {MOST_TIERS}; merge some"));
        } else if let Some(tier) = self.tiers.iter().find(is_credit) {
            let (above, price) = (figure(tier.above), figure(self.price_above(tier.above)));
            let cure = "a tier's price is added to those before it, and the sum cannot be below 0";
            object.fault("tiers", format_args!("above {above}, a higher peak would cost {price}; {cure}"));
        }
    }

    /// Whether imports in this step count.
    pub fn counts(&self, step: usize) -> bool {
        self.window.as_ref().is_none_or(|window| window.at(step) != 0.0)
    }

    /// How its meter sees the steps of `horizon`.
    pub fn metering(&self, horizon: &TimeGrid) -> Metering {
        let drawn = (self.already_drawn.unwrap_or(0.0), self.drawn_minutes.map(|minutes| minutes / 60.0));
        let mut metering = self.interval_minutes.metering(horizon, |step| self.counts(step), drawn);
        if let Some(expected) = &self.expected_import {
            metering.bases.resize(horizon.steps, 0.0);
            for interval in &metering.intervals {
                let added = interval.clone().map(|step| metering.shares[step] * expected.at(step));
                metering.bases[interval.start] += added.sum::<f64>();
            }
        }
        metering
    }

    /// The billing peak after a grid connection has had this `power`.
    pub fn peak(&self, horizon: &TimeGrid, power: &[f64]) -> f64 {
        self.metering(horizon).highest(power).max(self.already_reached)
    }

    /// What that adds to the bill.
    pub fn cost(&self, horizon: &TimeGrid, power: &[f64]) -> f64 {
        self.bill(self.peak(horizon, power)) - self.bill(self.already_reached)
    }

    /// The whole charge on a billing peak.
    pub fn bill(&self, peak: f64) -> f64 {
        self.tiers.iter().fold(self.price * peak, |sum, tier| sum + tier.price * (peak - tier.above).max(0.0))
    }

    /// The price of one more unit above `peak`.
    pub fn price_above(&self, peak: f64) -> f64 {
        self.tiers.iter().filter(|tier| tier.above <= peak).fold(self.price, |sum, tier| sum + tier.price)
    }

    pub fn scale_prices(&mut self, factor: f64) {
        self.tiers
            .iter_mut()
            .map(|tier| &mut tier.price)
            .chain([&mut self.price])
            .for_each(|price| *price *= factor);
    }

    /// The tiers that the billing peak has not reached.
    pub fn open_tiers(&self) -> impl Iterator<Item = &DemandTier> {
        self.tiers.iter().filter(|tier| tier.above > self.already_reached)
    }

    /// What is left to pay, as plain charges: each a price, and the peak above which it applies.
    pub fn pieces(&self) -> impl Iterator<Item = (f64, f64)> {
        let first = (self.price_above(self.already_reached), self.already_reached);
        [first].into_iter().chain(self.open_tiers().map(|tier| (tier.price, tier.above)))
    }
}

impl Ratchet {
    pub const MOST_MONTHS: u32 = 60;
}

impl PastPeak {
    fn check(&mut self, object: &Object, _: &Context) {
        if object.get("month").is_some_and(|month| month.text().is_some()) && self.first_day().is_none() {
            object.fault("month", format_args!("{} is no month; write it as 2026-07", quote(&self.month)));
        }
    }

    pub fn first_day(&self) -> Option<NaiveDate> {
        let text = format!("{}-01", self.month);
        text.parse().ok().filter(|date: &NaiveDate| date.to_string() == text)
    }
}
