//! What a case needs of a file of timed series. The importers read the files.

use std::fmt::Debug;
use std::ops::Range;
use std::panic::RefUnwindSafe;

use chrono::{DateTime, Datelike, TimeDelta, Utc};
use unicode_normalization::UnicodeNormalization;

use crate::{RawSeries, Refusal, Zone};

/// A file whose columns are read only when a case asks for them, so that junk in the others does no harm.
pub trait SeriesFile: Debug + Send + Sync + RefUnwindSafe {
    fn names(&self) -> Box<dyn Iterator<Item = &str> + '_>;

    fn has_exactly(&self, name: &str) -> bool;

    /// The series `name`, if the file has it. Refuses bad cells within `span`, and adds what it read to `columns`.
    fn read<'a>(
        &'a self,
        name: &str,
        context: FileContext,
        span: &Range<DateTime<Utc>>,
        columns: &mut Vec<Box<dyn FileColumn + 'a>>,
    ) -> Result<Option<RawSeries>, Refusal>;
}

/// A column that has been read.
pub trait FileColumn {
    fn timing(&self) -> &TimeSummary;

    /// Where the blank cell is that leaves `time` without a value, and what to do.
    fn blank_at(&self, time: DateTime<Utc>) -> Option<String>;
}

/// Which end of its interval a row's only time marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stamps {
    Start,
    End,
}

/// The site and the time that a file is read for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FileContext {
    /// The zone of times for which the file states none.
    pub zone: Option<Zone>,
    /// The first and last year that a typical year is laid over.
    pub years: (i32, i32),
    /// Whether times without any zone count as UTC, which shows them as they are written.
    pub takes_times_as_written: bool,
}

impl FileContext {
    pub fn around(zone: Option<Zone>, span: Range<DateTime<Utc>>) -> Self {
        let margin = TimeDelta::days(1);
        let years = ((span.start - margin).year(), (span.end + margin).year());
        Self { zone, years, takes_times_as_written: false }
    }

    /// For last year, this one and the next.
    pub fn now(zone: Option<Zone>) -> Self {
        let year = Utc::now().year();
        Self { zone, years: (year - 1, year + 1), takes_times_as_written: false }
    }
}

/// How a file's times were interpreted, for people to check.
#[derive(Clone, Debug)]
pub struct TimeSummary {
    pub zone: String,
    pub stamps: &'static str,
    /// Whether nothing says that the times are starts.
    pub is_start_assumed: bool,
    pub is_typical_year: bool,
    /// A sentence for each thing that the file does not say, and that was concluded.
    pub remarks: Vec<String>,
}

/// A name with its letter case, spaces and Unicode spelling evened out. Names that fold alike match.
pub fn fold(name: &str) -> String {
    let skipped = |letter: &char| letter.is_whitespace() || *letter == '_';
    // Going through upper case makes ß match SS, and both Greek sigmas match.
    let letters = name.nfkc().filter(|letter| !skipped(letter));
    letters.flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

/// How to give an option for reading a file, on the command line and over HTTP.
pub fn option_hint(name: &str, value: &str) -> String {
    format!("--{} {value} (over HTTP, ?{name}=)", name.replace('_', "-"))
}
