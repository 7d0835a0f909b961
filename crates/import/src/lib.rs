//! Reads what other programs write: series files, MATPOWER cases and utility rate databases.

mod code_page;
mod files;
mod matpower;
mod series_set;
pub mod urdb;

pub use ducagrid_model::Stamps;
pub use files::{DateOrder, DecimalMark, FileOptions};
pub use series_set::SeriesSet;

use ducagrid_model::json::Json;
use ducagrid_model::{Case, Limits, Refusal, bytes, reader};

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
        let is_matlab = ["%", "function", "mpc"].iter().any(|start| code.starts_with(start));
        if is_matlab { Self::Matpower } else { Self::Json }
    }
}

/// Reads a case from a file's bytes, which may be gzipped and in UTF-8 or UTF-16.
///
/// `series` serves the case's references, and replaces the case's own series where both have data.
pub fn read(bytes: &[u8], format: Format, series: &SeriesSet, limits: &Limits) -> Result<Case, Refusal> {
    let bytes = bytes::unpack(bytes, limits)?;
    match format {
        Format::Json => {
            reader::case(&Json::parse(&bytes::unicode(&bytes)?, limits)?, &series.catalog, limits)
        }
        Format::Matpower => matpower::read(&code_page::any_text(&bytes, None)?.0, limits),
    }
}

/// Reads a case from JSON that is already parsed.
pub fn from_value(value: &serde_json::Value, series: &SeriesSet, limits: &Limits) -> Result<Case, Refusal> {
    reader::case(&Json::from_value(value, limits)?, &series.catalog, limits)
}
