//! The case format: one dispatch problem, read, checked and resolved.

pub(crate) mod bytes;
mod carriers;
mod commitment;
mod emission_cap;
mod files;
pub(crate) mod format;
mod hold;
mod horizon;
mod intervals;
pub(crate) mod json;
mod kinds;
mod limits;
mod line;
mod matpower;
mod model;
mod partition;
mod peak_charge;
mod points;
mod reader;
mod recording;
mod refusal;
pub(crate) mod schedule_csv;
pub(crate) mod schema;
mod series;
mod series_set;
mod settings;
mod summary;
pub(crate) mod table;
mod timed;
pub(crate) mod units;
pub(crate) mod urdb;
pub(crate) mod wording;
mod writer;
mod zone;

pub(crate) use bytes::{label, load};
pub(crate) use carriers::{Carriers, ELECTRICITY};
pub(crate) use commitment::Commitment;
pub(crate) use emission_cap::BUDGETS;
pub use files::{DateOrder, DecimalMark, FileOptions, Stamps};
pub(crate) use files::{Setting, fold};
pub(crate) use format::Quota;
pub(crate) use hold::Hold;
pub use horizon::Horizon;
pub(crate) use intervals::{Intervals, Metering};
pub(crate) use json::decode_json;
pub(crate) use kinds::*;
pub use limits::Limits;
pub(crate) use line::Line;
pub use model::{Case, PowerUnit};
pub(crate) use partition::{Partition, edges_in_loops};
pub(crate) use peak_charge::{BILLING, PeakCharge};
pub(crate) use points::Points;
pub(crate) use recording::{Recording, Sample};
pub use refusal::{Cause, Fault, Refusal};
pub(crate) use series::Series;
pub(crate) use series_set::Found;
pub use series_set::SeriesSet;
pub(crate) use settings::{Algorithm, SolverSettings, UseFirst};
pub(crate) use summary::SeriesSummary;
pub use timed::{Interval, TimedSeries};
pub(crate) use zone::{Calendar, MINUTES_PER_DAY, Zone, ZoneRules};

use json::Json;

/// The language that a case is written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    Json,
    /// A MATPOWER `.m` file, version 2.
    Matpower,
}

impl Format {
    /// The format that a file's content shows, for input that has no name or type to go by.
    pub fn detect(bytes: &[u8]) -> Self {
        let head = bytes::head(bytes);
        let code = head.trim_start_matches(|letter: char| letter.is_whitespace() || !letter.is_ascii());
        if ["%", "function", "mpc"].iter().any(|start| code.starts_with(start)) {
            Self::Matpower
        } else {
            Self::Json
        }
    }
}

/// Reads a case from a file's bytes, which may be gzipped and in UTF-8 or UTF-16.
///
/// `series` serves the case's references, and replaces the case's own series where both have data.
pub fn read(bytes: &[u8], format: Format, series: &SeriesSet, limits: &Limits) -> Result<Case, Refusal> {
    let bytes = bytes::unpack(bytes, limits)?;
    match format {
        Format::Json => reader::case(&Json::parse(&bytes::unicode(&bytes)?, limits)?, series, limits),
        Format::Matpower => matpower::read(&bytes::any_text(&bytes, None)?.text, limits),
    }
}

/// Reads a case from JSON that is already parsed.
pub fn from_value(value: &serde_json::Value, series: &SeriesSet, limits: &Limits) -> Result<Case, Refusal> {
    reader::case(&Json::from_value(value, limits)?, series, limits)
}

impl Case {
    /// Reads a case that needs no outside series, such as one from [`Case::to_json`]. No size limit
    /// applies, so use [`read`] for input from others.
    pub fn from_json(text: &str) -> Result<Self, Refusal> {
        read(text.as_bytes(), Format::Json, &SeriesSet::default(), &Limits::NONE)
    }
}
