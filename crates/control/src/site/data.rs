//! A microgrid's timed data, in the units that its references need.

use std::collections::{BTreeMap, HashMap};

use indexmap::IndexSet;

use super::microgrid::Microgrid;
use super::usage::Usage;
use crate::time::Time;
use ducagrid_model::units::Conversion;
use ducagrid_model::{Recording, TimedSeries};

/// A microgrid that converts thousands of series says so for the first of them.
const MOST_WARNINGS: usize = 20;

/// Timed data by name, as it was given.
pub type Recordings = BTreeMap<String, Recording>;

#[derive(Clone, Debug, Default)]
pub struct Data {
    series: BTreeMap<String, Versions>,
    /// What was converted, and which units do not fit.
    pub warnings: Vec<String>,
    /// The reasons why some series should not be used. New data is refused for them. A run only warns,
    /// as it sees too little of a series to be sure, and a site needs its plan.
    pub objections: Vec<String>,
}

/// One series, as it stands and for each reference that changes it.
#[derive(Clone, Debug, Default)]
struct Versions {
    plain: TimedSeries,
    converted: Vec<(Conversion, TimedSeries)>,
}

impl Data {
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a series whose values are in the unit of every field that refers to it.
    pub fn insert(&mut self, name: String, plain: TimedSeries) {
        self.series.insert(name, Versions { plain, converted: Vec::new() });
    }

    /// A series as it stands.
    pub fn plain(&self, name: &str) -> Option<&TimedSeries> {
        Some(&self.series.get(name)?.plain)
    }

    /// The values that a reference scales.
    pub fn of(&self, usage: &Usage) -> Option<&TimedSeries> {
        let Versions { plain, converted } = self.series.get(&usage.series)?;
        Some(converted.iter().find(|(own, _)| *own == usage.conversion).map_or(plain, |(_, series)| series))
    }

    pub fn set(&mut self, usage: &Usage, series: TimedSeries) {
        let converted = &mut self.series.entry(usage.series.clone()).or_default().converted;
        converted.retain(|(own, _)| *own != usage.conversion);
        converted.push((usage.conversion, series));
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
        self.warnings
            .iter()
            .cloned()
            .chain(self.objections.iter().map(|objection| format!("The {objection}.")))
    }
}

impl Microgrid {
    /// Converts each series for each reference to it.
    pub fn interpret(&self, recordings: &Recordings) -> Data {
        let plain = |(name, own): (&String, &Recording)| {
            (name.clone(), Versions { plain: own.plain(), converted: Vec::new() })
        };
        let mut data = Data { series: recordings.iter().map(plain).collect(), ..Data::default() };
        let (mut done, mut warnings, mut objections) = (HashMap::new(), IndexSet::new(), IndexSet::new());
        for usage in &self.usages {
            let Some(recording) = recordings.get(&usage.series) else { continue };
            let advice = done.entry((&usage.series, usage.conversion)).or_insert_with(|| {
                let converted = usage.conversion.apply(&usage.series, recording, self.unit_of_power());
                objections.extend(converted.objection);
                if converted.is_changed {
                    data.set(usage, converted.series);
                }
                converted.advice
            });
            warnings.extend(advice.warnings(usage.scale));
        }
        data.warnings = warnings.into_iter().take(MOST_WARNINGS).collect();
        data.objections = objections.into_iter().take(MOST_WARNINGS).collect();
        data
    }

    /// The series that a reference reads as a running total.
    pub fn counters(&self) -> std::collections::BTreeSet<&str> {
        let counting = self.usages.iter().filter(|usage| usage.conversion.is_counter());
        counting.map(|usage| usage.series.as_str()).collect()
    }

    /// When all its series have begun, and when the first of them ends.
    pub fn covered_by(&self, data: &Data) -> (Option<Time>, Option<Time>) {
        let all = || self.usages.iter().filter_map(|usage| Some(data.of(usage)?.intervals()));
        (
            all().filter_map(|own| Some(own.first()?.start)).max(),
            all().filter_map(|own| Some(own.last()?.end)).min(),
        )
    }
}
