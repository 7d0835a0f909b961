//! What a reference does to the values of its series before it scales them.

use super::{Measure, Quantity, Unit, counter};
use crate::json::Json;
use crate::wording::{number, quote};
use crate::{Interval, PowerUnit, RawSeries, Sample, TimedSeries};

/// What a reference's `unit` may be.
pub const DECLARED_UNITS: &[&str] = &["W", "kW", "MW", "Wh", "kWh", "MWh", "/kWh", "/MWh"];

/// What a reference says about its series' unit, and the quantity that its field needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Conversion {
    pub quantity: Quantity,
    /// One of [`DECLARED_UNITS`].
    unit: Option<&'static str>,
    /// `None` if the reference does not say.
    counter: Option<bool>,
    /// Whether it gives a `scale`. Which one only matters to [`UnitAdvice`], so references that differ in it share their values.
    is_scaled: bool,
}

/// A series in a field's unit.
#[derive(Debug)]
pub struct Converted {
    pub series: TimedSeries,
    /// Whether any value differs from the source's.
    pub is_changed: bool,
    pub advice: UnitAdvice,
    /// Why the values should not be used at all.
    pub objection: Option<String>,
    /// The times for which a counter gives nothing, as it fell.
    pub falls: Vec<Interval>,
}

/// `factor · value + shift`, divided by the interval's hours if it is an energy that becomes a power.
#[derive(Clone, Copy, PartialEq)]
struct Scaling {
    factor: f64,
    shift: f64,
    is_per_interval: bool,
}

impl Scaling {
    const SAME: Self = Self { factor: 1.0, shift: 0.0, is_per_interval: false };

    /// `None` if `unit` is not one of `quantity`.
    fn between(unit: &Unit, quantity: Quantity, power_unit: PowerUnit) -> Option<Self> {
        let (case_watts, times) = (power_unit.watts(), |factor| Self { factor, ..Self::SAME });
        Some(match (quantity, unit.measure) {
            (Quantity::Power, Measure::Power(size)) | (Quantity::Energy, Measure::Energy(size)) => {
                times(size / case_watts)
            }
            (Quantity::Power, Measure::Energy(size)) => {
                Self { is_per_interval: true, ..times(size / case_watts) }
            }
            // Price lists often state the currency elsewhere, and give `MWh` as the unit.
            (Quantity::Price | Quantity::Intensity, Measure::Energy(per)) => times(case_watts / per),
            (Quantity::Price, Measure::Price { per, .. }) => times(case_watts / per),
            (Quantity::Intensity, Measure::Price { per, .. }) if unit.text.starts_with('/') => {
                times(case_watts / per)
            }
            (Quantity::Intensity, Measure::Intensity { kilograms, per }) => {
                times(kilograms * case_watts / per)
            }
            (Quantity::Temperature, Measure::Fahrenheit) => Self { shift: -160.0 / 9.0, ..times(5.0 / 9.0) },
            (Quantity::Temperature, Measure::Celsius) => Self::SAME,
            _ => return None,
        })
    }

    fn factor_for(self, sample: &Sample) -> f64 {
        if self.is_per_interval { self.factor / sample.hours() } else { self.factor }
    }
}

impl Conversion {
    /// What is wrong in `reference` counts as left out. The case reader refuses it.
    pub fn of(reference: &Json, quantity: Quantity) -> Self {
        let unit = reference.get("unit").and_then(Json::text);
        Self {
            quantity,
            unit: DECLARED_UNITS.iter().copied().find(|known| Some(*known) == unit),
            counter: reference.get("counter").map(|flag| matches!(flag, Json::Bool(true))),
            is_scaled: matches!(reference.get("scale"), Some(Json::Number(_))),
        }
    }

    pub fn is_counter(&self) -> bool {
        self.counter == Some(true)
    }

    /// The reference's field that does not suit the quantity, and why.
    pub fn fault(&self) -> Option<(&'static str, String)> {
        if self.is_counter() && self.quantity != Quantity::Power {
            return Some(("counter", "a counter gives a power, and this field is none; leave it out".into()));
        }
        let fitting: &[&str] = match self.quantity {
            _ if self.is_counter() => &DECLARED_UNITS[3..6],
            Quantity::Power => &DECLARED_UNITS[..6],
            Quantity::Energy => &DECLARED_UNITS[3..6],
            Quantity::Price | Quantity::Intensity => &DECLARED_UNITS[6..],
            Quantity::Temperature | Quantity::Other => &[],
        };
        let unit = self.unit.filter(|unit| !fitting.contains(unit))?;
        let cure = if fitting.is_empty() {
            "leave it out".into()
        } else {
            format!("give one of {}", fitting.join(", "))
        };
        Some(("unit", format!("{} does not fit here; {cure}", quote(unit))))
    }

    /// The values of the series `name` in the unit that the field has in a case in `power_unit`.
    pub fn apply(&self, name: &str, raw: &RawSeries, power_unit: PowerUnit) -> Converted {
        let (samples, declared) = (raw.samples(), self.unit.and_then(Unit::parse));
        let quantity = if self.is_counter() { Quantity::Energy } else { self.quantity };
        let scaling_of = |sample: &Sample| {
            let unit = declared.as_ref().or(if self.is_scaled { None } else { sample.unit.as_deref() });
            unit.and_then(|unit| Scaling::between(unit, quantity, power_unit)).unwrap_or(Scaling::SAME)
        };
        let value = |sample: &Sample| match scaling_of(sample) {
            Scaling::SAME => sample.value,
            scaling => scaling.factor_for(sample) * sample.value + scaling.shift,
        };
        let (intervals, falls) = if self.is_counter() {
            counter::rises(samples, value)
        } else {
            (samples.iter().map(|sample| sample.with_value(value(sample))).collect(), Vec::new())
        };
        let is_changed =
            self.is_counter() || intervals.iter().zip(samples).any(|(new, old)| new.value != old.value);

        let mut advice = UnitAdvice {
            name: quote(name),
            quantity,
            power_unit,
            is_scaled: self.is_scaled,
            samples: Vec::new(),
            of_total: None,
        };
        if declared.is_none() && self.quantity != Quantity::Other {
            let kinds =
                samples.chunk_by(|sample, next| sample.unit == next.unit && sample.hours() == next.hours());
            advice.samples = kinds.map(|alike| alike[0].clone()).collect();
        }
        let mut objection = None;
        if self.quantity == Quantity::Power && self.counter.is_none() && raw.is_total(declared.as_ref()) {
            let doubt = format!(
                "{} looks like a meter's running total, as it does not fall; if it is one, add \"counter\": true to the \
                 reference, and if not, \"counter\": false",
                advice.name
            );
            if self.is_scaled && self.unit.is_none() {
                advice.of_total = Some(format!("Series {doubt}."));
            } else {
                objection = Some(format!("series {doubt}"));
            }
        }
        Converted { series: TimedSeries::new(intervals), is_changed, advice, objection, falls }
    }
}

/// What the warnings about a converted series are made from.
#[derive(Debug)]
pub struct UnitAdvice {
    /// In quotes.
    name: String,
    quantity: Quantity,
    power_unit: PowerUnit,
    is_scaled: bool,
    /// The first of each run of samples with one unit and one length.
    samples: Vec<Sample>,
    of_total: Option<String>,
}

impl UnitAdvice {
    /// For a reference with this `scale`.
    pub fn warnings(&self, scale: f64) -> Vec<String> {
        let (mut warnings, scale) = (Vec::new(), self.is_scaled.then_some(scale.abs()));
        for run in self.samples.chunk_by(|sample, next| sample.unit == next.unit) {
            let warning = self.warning(run, scale).map(|text| format!("Series {} {text}.", self.name));
            warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
            if warnings.len() >= 3 {
                break;
            }
        }
        warnings.extend(self.of_total.clone());
        warnings
    }

    /// What to say about samples of one unit, to follow the series' name.
    fn warning(&self, samples: &[Sample], scale: Option<f64>) -> Option<String> {
        let Self { quantity, power_unit, .. } = *self;
        let unit = samples.first()?.unit.as_deref()?;
        let (given, symbol) = (&unit.text, power_unit.symbol());
        let needed = match quantity {
            Quantity::Power => symbol.into(),
            Quantity::Energy => format!("{symbol}h"),
            Quantity::Price => format!("money per {symbol}h"),
            Quantity::Intensity => format!("kg per {symbol}h"),
            Quantity::Temperature | Quantity::Other => "°C".into(),
        };
        let Some(scaling) = Scaling::between(unit, quantity, power_unit) else {
            return scale.is_none_or(|scale| scale == 1.0).then(|| {
                format!(
                    "is in {given}, which cannot be converted to {needed}, so its values are taken as they stand; \
                     give its reference the 'scale' or the 'unit' that is right"
                )
            });
        };
        let cents = if matches!(unit.measure, Measure::Price { is_in_cents: true, .. }) { 0.01 } else { 1.0 };
        let given =
            if scaling.is_per_interval { format!("{given} for each interval") } else { given.clone() };
        let mut factors = samples.iter().map(|sample| scaling.factor_for(sample));
        let Some(scale) = scale else {
            return if cents < 1.0 {
                Some(format!(
                    "is in {given}, and is taken as that money per {symbol}h; if the other prices are in whole units \
                     of money, give its reference \"scale\": {}",
                    number(cents * scaling.factor)
                ))
            } else {
                let mean = if scaling.is_per_interval { "mean power in " } else { "" };
                let is_converted = factors.any(|factor| factor != 1.0);
                is_converted.then(|| format!("is in {given}, and was converted to {mean}{needed}"))
            };
        };
        // A scale may include a tax or a loss as well, and that of a price a rate of exchange.
        let slack = if quantity == Quantity::Price { 15.0 } else { 1.3 };
        let is_explained =
            |factor: f64| (factor - 1.0).abs() < 0.01 || (1.0 / slack..=slack).contains(&(scale / factor));
        let factor = factors.map(|factor| cents * factor).find(|factor| !is_explained(*factor))?;
        Some(format!(
            "is in {given}, which takes the factor {} to become {needed}, but its reference's 'scale' is {}. The \
             values are only scaled; to have them converted first, give the reference a 'unit', and if they need no factor besides, \
             leave 'scale' out",
            number(factor),
            number(scale)
        ))
    }
}
