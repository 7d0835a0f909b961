//! Timed series by name, from JSON and from files.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use indexmap::{IndexMap, IndexSet};

use crate::series_file::{FileColumn, SeriesFile, TimeSummary, option_hint};
use crate::units::{Conversion, Converted, UnitAdvice};
use crate::wording::quote;
use crate::{FileContext, PowerUnit, RawSeries, Refusal, TimeGrid, Zone, fold, in_zone};

/// Timed series by name. Where two sources have one name, the later wins for the times that it covers.
#[derive(Clone, Debug, Default)]
pub struct SeriesCatalog {
    sources: Vec<SeriesSource>,
}

#[derive(Clone, Debug)]
enum SeriesSource {
    Named(Arc<NamedSeries>),
    /// One table, or the sheets of one workbook.
    File(Arc<dyn SeriesFile>),
}

#[derive(Clone, Debug, Default)]
struct NamedSeries {
    series: IndexMap<String, RawSeries>,
    /// Positions by folded name. `None` where two names fold alike.
    folded: HashMap<String, Option<usize>>,
}

impl NamedSeries {
    fn find(&self, name: &str) -> Option<&RawSeries> {
        self.series.get(name).or_else(|| Some(&self.series[(*self.folded.get(&fold(name))?)?]))
    }
}

/// A series put together from its sources.
struct MergedSeries<'a> {
    raw: RawSeries,
    columns: Vec<Box<dyn FileColumn + 'a>>,
}

impl MergedSeries<'_> {
    /// What its files left open, and how that was settled.
    fn remarks(&self) -> Vec<String> {
        let remarks = self.columns.iter().flat_map(|column| column.timing().remarks.iter().cloned());
        remarks.collect::<IndexSet<_>>().into_iter().collect()
    }
}

/// A series' mean in each step, with the warnings about its times and its unit.
pub struct ResampledSeries {
    pub values: Vec<f64>,
    pub remarks: Vec<String>,
    pub advice: UnitAdvice,
}

/// A series over all its time, and how its times were read if it comes from a table.
pub struct LoadedSeries {
    pub raw: RawSeries,
    pub timing: Option<TimeSummary>,
}

impl SeriesCatalog {
    pub fn record(&mut self, name: String, series: RawSeries) {
        let Some(SeriesSource::Named(named)) = self.sources.last_mut() else {
            self.sources.push(SeriesSource::Named(Arc::default()));
            return self.record(name, series);
        };
        let named = Arc::make_mut(named);
        if let Some(older) = named.series.get_mut(&name) {
            return older.overlay(&series);
        }
        named.folded.entry(fold(&name)).and_modify(|clash| *clash = None).or_insert(Some(named.series.len()));
        named.series.insert(name, series);
    }

    pub fn extend(&mut self, later: &Self) {
        self.sources.extend_from_slice(&later.sources);
    }

    pub fn add_file(&mut self, file: impl SeriesFile + 'static) {
        self.sources.push(SeriesSource::File(Arc::new(file)));
    }

    /// The first names of the series, as their sources spell them.
    pub fn first_names(&self, most: usize) -> IndexSet<&str> {
        let names = self.sources.iter().flat_map(|source| -> Box<dyn Iterator<Item = &str>> {
            match source {
                SeriesSource::Named(named) => Box::new(named.series.keys().map(String::as_str)),
                SeriesSource::File(file) => file.names(),
            }
        });
        names.take(most).collect()
    }

    pub fn load(&self, name: &str, context: FileContext) -> Result<Option<LoadedSeries>, Refusal> {
        let merged = self.merge(name, context, DateTime::<Utc>::MIN_UTC..DateTime::<Utc>::MAX_UTC)?;
        Ok(merged.map(|merged| {
            let timing = |last: &TimeSummary| TimeSummary { remarks: merged.remarks(), ..last.clone() };
            let timing = merged.columns.last().map(|last| timing(last.timing()));
            LoadedSeries { raw: merged.raw, timing }
        }))
    }

    /// One spelling for all the names that mean the same series as `name`, and whether it is exact.
    pub(crate) fn identity(&self, name: &str) -> (String, bool) {
        let exact = self.sources.iter().any(|source| match source {
            SeriesSource::Named(named) => named.series.contains_key(name),
            SeriesSource::File(file) => file.has_exactly(name),
        });
        (if exact { name.into() } else { fold(name) }, exact)
    }

    /// The values that apply at some time within the horizon.
    pub(crate) fn values_within(&self, name: &str, horizon: &TimeGrid, zone: Option<Zone>) -> Vec<f64> {
        let (from, until) = (horizon.start.to_utc(), horizon.end().to_utc());
        let Ok(Some(merged)) = self.merge(name, FileContext::around(zone, from..until), from..until) else {
            return Vec::new();
        };
        merged.raw.plain().within(from, until).iter().map(|interval| interval.value).collect()
    }

    /// The series by step and in a field's unit, with warnings. Bad cells outside the horizon do no harm.
    pub(crate) fn resample(
        &self,
        name: &str,
        horizon: &TimeGrid,
        zone: Option<Zone>,
        (conversion, power_unit): (Conversion, PowerUnit),
    ) -> Result<Option<ResampledSeries>, Refusal> {
        let span = horizon.start.to_utc()..horizon.end().to_utc();
        let Some(merged) = self.merge(name, FileContext::around(zone, span.clone()), span)? else {
            return Ok(None);
        };
        let converted = conversion.apply(name, &merged.raw, power_unit);
        if let Some(objection) = converted.objection {
            return Err(Refusal::at("", objection));
        }
        let values = converted.series.by_step(horizon).map_err(|gap| {
            let show =
                |time: DateTime<Utc>| in_zone(time.with_timezone(horizon.start.offset()), zone).to_rfc3339();
            let why = why_missing(gap, &converted, &merged.columns, show);
            Refusal::at("", format!("series {} has no value at {}: {why}", quote(name), show(gap)))
        })?;
        Ok(Some(ResampledSeries { values, remarks: merged.remarks(), advice: converted.advice }))
    }

    /// Refuses bad cells within `span`.
    fn merge(
        &self,
        name: &str,
        context: FileContext,
        span: Range<DateTime<Utc>>,
    ) -> Result<Option<MergedSeries<'_>>, Refusal> {
        let (mut series, mut columns) = (None::<RawSeries>, Vec::new());
        for source in &self.sources {
            let newer = match source {
                SeriesSource::Named(named) => named.find(name).cloned(),
                SeriesSource::File(file) => file.read(name, context, &span, &mut columns)?,
            };
            match (&mut series, newer) {
                (Some(series), Some(newer)) => series.overlay(&newer),
                (None, newer) => series = newer,
                (Some(_), None) => {}
            }
        }
        Ok(series.map(|raw| MergedSeries { raw, columns }))
    }
}

/// Why a series has no value at `gap`, and the cure.
fn why_missing(
    gap: DateTime<Utc>,
    converted: &Converted,
    columns: &[Box<dyn FileColumn + '_>],
    show: impl Fn(DateTime<Utc>) -> String,
) -> String {
    if let Some(fall) = converted.falls.iter().find(|fall| (fall.start..fall.end).contains(&gap)) {
        let end = show(fall.end);
        return format!(
            "the counter falls or is reset by {end}, so the energy is unknown; correct its readings"
        );
    }
    let intervals = converted.series.intervals();
    let next = intervals.iter().find(|interval| interval.start > gap).map(|interval| show(interval.start));
    match (columns.iter().find_map(|column| column.blank_at(gap)), intervals.first(), next) {
        (Some(blank), ..) => blank,
        (_, None, _) => "it has no values at all; add them".into(),
        (_, Some(first), Some(next)) if first.start > gap => {
            let may_be_ends = columns.iter().any(|column| column.timing().is_start_assumed);
            let mut ends = String::new();
            if may_be_ends && first.start - gap <= first.end - first.start {
                let cure = option_hint("stamps", "end");
                ends = format!("if each time marks the end of its interval, say so with {cure}, and else ");
            }
            format!("it begins at {next}; {ends}add earlier data, or start the horizon later")
        }
        (_, _, Some(next)) if columns.is_empty() => format!("there is a gap until {next}; fill it"),
        (_, _, Some(next)) => format!(
            "there is a gap until {next}; add the missing rows, or if a value holds for longer, say how long \
             at most with {}",
            option_hint("interval_minutes", "N")
        ),
        _ => {
            let end = intervals.last().map(|last| show(last.end)).unwrap_or_default();
            format!("it ends at {end}; add later data, or end the horizon sooner")
        }
    }
}
