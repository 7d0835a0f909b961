//! Tiers: prices that change once the imported energy, or the billing peak, passes a threshold.

use crate::format::IfAbsent::Optional;
use crate::format::{Choice, FieldTable, declare, field};
use crate::{Metering, Series, TimeGrid};

use super::demand_charge::BILLING_DAY;

declare! {
    /// An energy tier. Each unit imported beyond `above` costs `price` more than the `import_price`.
    struct Tier {
        /// The energy that may be imported before it applies.
        above: f64 = AMOUNT, Required;
        /// Money per unit of energy beyond that. Below 0, it is a declining block.
        price: f64 = NUMBER, Required;
        /// Only imports where it is not 0 count. Without it, all do.
        window: Option<Series> = MASK, Optional;
        /// The energy that was counted before the horizon.
        already_used: f64 = AMOUNT, Number(0.0);
        /// In a microgrid: whether the count starts again each `day` or each billing `month`. Without it, each month.
        per: Option<TierPeriod> = Shape::Choice(TierPeriod::NAMES), Optional;
    }
    microgrid: Some(&MICROGRID_TIER),
    hints: &[("rate", "did you mean 'price'?"), ("max", "give 'above', the energy at which this tier begins")],
    example: r#"{"above": 20, "price": 0.08}"#,
}

/// The fields that an energy tier has only in a microgrid.
#[rustfmt::skip]
pub const MICROGRID_TIER: FieldTable = FieldTable {
    name: "MicrogridTier",
    about: "An energy tier, counted for each day or billing month. `already_used` counts in the one in which it is set.",
    fields: &[field("billing_day", BILLING_DAY, Optional,
        "The day of the month on which a billing month begins. Without it, that of the first demand charge, or 1.")],
    example: r#"{"above": 3000, "price": 0.08, "per": "month", "billing_day": 1}"#,
    ..FieldTable::PLAIN
};

declare! {
    /// A demand tier. Each unit of the billing peak beyond `above` costs `price` more.
    struct DemandTier {
        /// The power at which it begins.
        above: f64 = AMOUNT, Required;
        /// Money per unit of power beyond that. Below 0, it is a declining block.
        price: f64 = NUMBER, Required;
    }
    example: r#"{"above": 50, "price": 4}"#,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TierPeriod {
    Day,
    Month,
}

impl Choice for TierPeriod {
    const NAMES: &[&str] = &["day", "month"];
    const ALL: &[Self] = &[Self::Day, Self::Month];
}

impl Tier {
    /// Whether imports in this step count.
    pub fn counts(&self, step: usize) -> bool {
        self.window.as_ref().is_none_or(|window| window.at(step) != 0.0)
    }

    /// The energy that the horizon may import before the tier applies.
    pub fn allowance(&self) -> f64 {
        (self.above - self.already_used).max(0.0)
    }

    /// The energy that it counts if its grid connection has this `power`.
    pub fn used(&self, horizon: &TimeGrid, power: &[f64]) -> f64 {
        let counted = (0..horizon.steps).filter(|step| self.counts(*step));
        counted.map(|step| horizon.hours(step) * power[step].max(0.0)).sum()
    }

    /// What that adds to the bill.
    pub fn cost(&self, horizon: &TimeGrid, power: &[f64]) -> f64 {
        self.price * (self.used(horizon, power) - self.allowance()).max(0.0)
    }

    /// Its meter, which is that of a demand charge with a single interval. It counts energy over the mean step's hours.
    pub fn metering(&self, horizon: &TimeGrid) -> Metering {
        let share = |(step, length): (usize, &f64)| if self.counts(step) { *length } else { 0.0 };
        let shares: Vec<f64> = horizon.relative_lengths().iter().enumerate().map(share).collect();
        let ends =
            shares.iter().position(|share| *share > 0.0).zip(shares.iter().rposition(|share| *share > 0.0));
        let intervals = Vec::from_iter(ends.map(|(first, last)| first..last + 1));
        Metering { shares, intervals, bases: Vec::new() }
    }
}
