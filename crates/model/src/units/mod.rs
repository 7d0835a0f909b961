//! The units of measure of timed series, and their conversion to the unit of a field.

mod conversion;
mod counter;
mod spelling;

pub use conversion::{Conversion, Converted, DECLARED_UNITS, UnitAdvice};
pub use counter::{looks_like_total, never_falls, readings};

/// What a field's values are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quantity {
    Power,
    Energy,
    /// Money per unit of energy.
    Price,
    /// kg per unit of energy.
    Intensity,
    /// In °C.
    Temperature,
    /// A factor, a switch, or anything else that is never converted.
    Other,
}

/// A unit that a source states.
#[derive(Clone, Debug, PartialEq)]
pub struct Unit {
    /// Its usual spelling, from which [`Unit::parse`] gives it back.
    pub text: String,
    measure: Measure,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Measure {
    /// So many W.
    Power(f64),
    /// So many Wh.
    Energy(f64),
    /// Money for so many Wh. No money is converted, but cents deserve a warning.
    Price {
        per: f64,
        is_in_cents: bool,
    },
    /// So many kg for so many Wh.
    Intensity {
        kilograms: f64,
        per: f64,
    },
    Celsius,
    Fahrenheit,
    /// One that no field takes, such as W/m².
    Foreign,
}

impl Unit {
    pub fn is_energy(&self) -> bool {
        matches!(self.measure, Measure::Energy(_))
    }

    /// The factor that turns a value in this unit into one in `other`, if they differ by a prefix at most.
    pub fn factor_to(&self, other: &Self) -> Option<f64> {
        match (self.measure, other.measure) {
            _ if self == other => Some(1.0),
            (Measure::Power(size), Measure::Power(other))
            | (Measure::Energy(size), Measure::Energy(other)) => Some(size / other),
            (Measure::Price { per: from_per, is_in_cents }, Measure::Price { per, is_in_cents: same }) => {
                (is_in_cents == same).then_some(per / from_per)
            }
            _ => None,
        }
    }

    /// The same between a power and the energy of so many `hours` too.
    pub fn factor_over(&self, hours: f64, other: &Self, other_hours: f64) -> Option<f64> {
        let in_watts = |unit: &Self, hours: f64| match unit.measure {
            Measure::Power(size) => Some(size),
            Measure::Energy(size) => Some(size / hours),
            _ => None,
        };
        let both = in_watts(self, hours).zip(in_watts(other, other_hours));
        both.map(|(watts, other)| watts / other).or_else(|| self.factor_to(other))
    }
}
