//! A microgrid's energy tiers: what each counts, and when the count starts again.

use serde_json::Value;

use super::billing::{BillingMonth, declared_fields, fingerprint};
use super::fields::take_site_fields;
use super::reference::FieldSource;
use crate::time::Time;
use ducagrid_model::format::{Place, Quantity};
use ducagrid_model::{Calendar, MICROGRID_TIER, MINUTES_PER_DAY, Tier, TierPeriod};

/// Bounds the work of a run, which follows each tier through every step that it passes.
const MOST_TIERS: usize = 40;

/// One energy tier of a grid connection.
#[derive(Clone, Debug)]
pub struct TierTariff {
    /// The fields that a case has too, without the values of their series.
    pub fields: Tier,
    /// The day on which a billing month begins.
    day: u32,
    pub window: Option<FieldSource>,
    /// A checksum of its window and its period, by which it is known again after an edit.
    pub(crate) fingerprint: u32,
    pub(crate) calendar: Calendar,
}

impl TierTariff {
    /// Reads a grid connection's tiers, and takes out the fields that a case lacks. `day` is the default billing day.
    pub fn of_connection(grid: &mut Value, place: Place, calendar: Calendar, day: u32) -> Vec<Self> {
        let (list, place) = (grid.get_mut("tiers").and_then(Value::as_array_mut), place.key("tiers"));
        let read = |(index, json): (usize, &mut Value)| {
            let place = place.index(index);
            let stated = take_site_fields(Some(json), &MICROGRID_TIER, place, |tier| {
                Some(tier.number("billing_day"))
            })?;
            let fields: Tier = declared_fields(json)?;
            Some(Self {
                day: stated.map_or(day, |day| day as u32),
                window: FieldSource::read(&json["window"], place.key("window"), Quantity::Other),
                fingerprint: fingerprint(
                    &json["window"],
                    (fields.per == Some(TierPeriod::Day)).then_some(1.0),
                ),
                fields,
                calendar,
            })
        };
        let tiers: Vec<_> = list.into_iter().flatten().enumerate().filter_map(read).collect();
        if tiers.len() > MOST_TIERS {
            place.fault(format_args!("the list passes the limit of {MOST_TIERS}; merge some"));
        }
        tiers
    }

    pub fn is_daily(&self) -> bool {
        self.fields.per == Some(TierPeriod::Day)
    }

    /// The day or the billing month that contains `time`.
    pub fn period(&self, time: Time) -> BillingMonth {
        if !self.is_daily() {
            return BillingMonth::around(time, self.day, self.calendar);
        }
        let [from, until] =
            [0, MINUTES_PER_DAY].map(|minute| self.calendar.at(self.calendar.date(time), minute));
        BillingMonth { from, until }
    }
}
