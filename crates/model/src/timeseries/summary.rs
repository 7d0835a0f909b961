//! How a series was read, for people to check.

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::LoadedSeries;

/// How many values and gaps are listed.
const LISTED: usize = 5;

/// How one series of a file was read.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = SeriesExtent)]
pub struct SeriesSummary {
    /// When the first value begins to apply.
    pub from: DateTime<Utc>,
    /// When the last ends.
    pub until: DateTime<Utc>,
    /// How many values there are.
    pub values: usize,
    /// The unit that the file states, if it does.
    pub unit: Option<String>,
    /// How long most values apply.
    pub spacing_minutes: f64,
    /// The clock that the times were read by, and why.
    pub zone: String,
    /// What a row's times mark: `start`, `end`, or `start and end`.
    pub stamps: &'static str,
    /// How many gaps lie between `from` and `until`.
    pub gaps: usize,
    /// The first few of them.
    pub first_gaps: Vec<SeriesGap>,
    /// The least value.
    pub least: f64,
    /// The greatest value.
    pub greatest: f64,
    /// The first few values, as the file has them.
    pub first_values: Vec<f64>,
    /// Whether the values look like a meter's running total, which a reference reads with `counter`.
    pub running_total: bool,
}

/// A time without values.
#[derive(Debug, Serialize, ToSchema)]
pub struct SeriesGap {
    /// When the value before it ends.
    pub from: DateTime<Utc>,
    /// When the next begins.
    pub until: DateTime<Utc>,
}

impl SeriesSummary {
    /// `None` for a series without values.
    pub fn of(LoadedSeries { raw, timing }: &LoadedSeries) -> Option<Self> {
        let samples = raw.samples();
        let mut lengths = HashMap::new();
        for sample in samples {
            *lengths.entry((sample.end - sample.start).num_seconds()).or_insert(0_usize) += 1;
        }
        let (seconds, _) = lengths.into_iter().max_by_key(|&(seconds, count)| (count, -seconds))?;
        let gaps = raw.gaps().map(|(from, until)| SeriesGap { from, until });
        let values = samples.iter().map(|sample| sample.value);
        Some(Self {
            from: samples.first()?.start,
            until: samples.last()?.end,
            values: samples.len(),
            unit: raw.unit().map(|unit| unit.text.clone()),
            spacing_minutes: seconds as f64 / 60.0,
            zone: timing.as_ref().map_or("that of its 'start'".into(), |timing| timing.zone.clone()),
            stamps: timing.as_ref().map_or("start", |timing| timing.stamps),
            gaps: gaps.clone().count(),
            first_gaps: gaps.take(LISTED).collect(),
            least: values.clone().fold(f64::INFINITY, f64::min),
            greatest: values.clone().fold(f64::NEG_INFINITY, f64::max),
            first_values: values.take(LISTED).collect(),
            running_total: raw.is_total(None),
        })
    }
}
