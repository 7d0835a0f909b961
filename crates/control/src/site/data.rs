//! A microgrid's timed data, in the units that its references need.

use std::collections::BTreeMap;

use super::reference::{FieldSource, FieldValues, SeriesRef};
use crate::time::Time;
use ducagrid_model::units::Conversion;
use ducagrid_model::{Calendar, Interval, RawSeries, TimeGrid, TimedSeries};

/// Timed data by name, as it was given.
pub type RawSiteData = BTreeMap<String, RawSeries>;

#[derive(Clone, Debug, Default)]
pub struct SiteData {
    series: BTreeMap<String, Versions>,
    /// What was converted, and which units do not fit.
    pub warnings: Vec<String>,
    /// The reasons why some series should not be used. New data is refused for them. A run only warns,
    /// as it sees too little of a series to be sure, and a site needs its plan.
    pub objections: Vec<String>,
}

/// One series as it was given, and in each unit conversion that a reference asks for.
#[derive(Clone, Debug, Default)]
struct Versions {
    plain: TimedSeries,
    converted: Vec<(Conversion, TimedSeries)>,
}

impl SiteData {
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a series whose values are in the unit of every field that refers to it.
    pub fn insert(&mut self, name: String, plain: TimedSeries) {
        self.series.insert(name, Versions { plain, converted: Vec::new() });
    }

    /// A series without any conversion.
    pub fn plain(&self, name: &str) -> Option<&TimedSeries> {
        Some(&self.series.get(name)?.plain)
    }

    /// The values that a reference scales.
    pub fn of(&self, reference: &SeriesRef) -> Option<&TimedSeries> {
        let Versions { plain, converted } = self.series.get(&reference.series)?;
        let found = converted.iter().find(|(conversion, _)| *conversion == reference.conversion);
        Some(found.map_or(plain, |(_, series)| series))
    }

    /// A reference's values by step, before its addend.
    pub fn column(&self, reference: &SeriesRef, grid: &TimeGrid) -> FieldValues {
        reference.column(self.of(reference).unwrap_or(&TimedSeries::default()), grid)
    }

    pub fn set(&mut self, reference: &SeriesRef, series: TimedSeries) {
        let converted = &mut self.series.entry(reference.series.clone()).or_default().converted;
        converted.retain(|(conversion, _)| *conversion != reference.conversion);
        converted.push((reference.conversion, series));
    }

    /// Takes what `other` has of a series within `from..until`, in place of its own.
    pub fn copy_part(&mut self, other: &Self, name: &str, from: Time, until: Time) {
        let Some(Versions { plain, converted }) = other.series.get(name) else { return };
        let cut = |interval: &Interval| Interval { end: interval.end.min(until), ..*interval };
        let part = |series: &TimedSeries| TimedSeries::new(series.within(from, until).iter().map(cut));
        let converted = converted.iter().map(|(conversion, series)| (*conversion, part(series))).collect();
        self.series.insert(name.into(), Versions { plain: part(plain), converted });
    }

    pub fn remove(&mut self, name: &str) {
        self.series.remove(name);
    }

    /// Takes the series of `other` in place of its own.
    pub fn extend(&mut self, other: Self) {
        self.series.extend(other.series);
    }

    /// The warnings, with the objections as sentences.
    pub fn run_warnings(&self) -> impl Iterator<Item = String> {
        let objections = self.objections.iter().map(|objection| format!("The {objection}."));
        self.warnings.iter().cloned().chain(objections)
    }
}

impl FieldSource {
    /// Its mean in each step. NaN where uploads do not cover that.
    pub fn values(&self, grid: &TimeGrid, data: &SiteData, calendar: Calendar) -> Vec<f64> {
        match self {
            Self::Constant(value) => vec![*value; grid.steps],
            Self::Calendar(series) => series.means(grid, calendar.0),
            Self::Reference(reference) => {
                let addends = reference.addends(grid, data, calendar);
                data.column(reference, grid)
                    .values
                    .iter()
                    .zip(addends)
                    .map(|(base, add)| base + add)
                    .collect()
            }
        }
    }

    /// The moments within `from..until` at which it changes.
    pub fn changes(&self, from: Time, until: Time, data: &SiteData, calendar: Calendar) -> Vec<Time> {
        match self {
            Self::Constant(_) => Vec::new(),
            Self::Calendar(series) => series.changes(from, until, calendar),
            Self::Reference(reference) => {
                let pairs = data
                    .of(reference)
                    .into_iter()
                    .flat_map(|series| series.within(from, until).array_windows());
                let own = pairs.filter(|[last, next]| last.value != next.value).map(|[_, next]| next.start);
                let added =
                    reference.addend.iter().flat_map(|addend| addend.changes(from, until, data, calendar));
                own.chain(added).collect()
            }
        }
    }
}

impl SeriesRef {
    /// By step, its addend as far as uploads tell.
    pub fn addends(&self, grid: &TimeGrid, data: &SiteData, calendar: Calendar) -> Vec<f64> {
        self.addend.as_ref().unwrap_or(&FieldSource::Constant(0.0)).values(grid, data, calendar)
    }
}
