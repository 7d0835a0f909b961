//! The series that a caller hands to a case: its own, and those in files.

use ducagrid_model::json::Json;
use ducagrid_model::reader::series_catalog;
use ducagrid_model::wording::tame;
use ducagrid_model::{
    FileContext, Limits, LoadedSeries, RawSeries, Refusal, SeriesCatalog, TimedSeries, Zone, bytes,
};

use crate::FileOptions;
use crate::files::{self, ParsedTable, TableFile};

/// Timed series by name. Where two sources have one name, the later wins for the times that it covers.
#[derive(Clone, Debug, Default)]
pub struct SeriesSet {
    pub(crate) catalog: SeriesCatalog,
    /// Whether a file has a series that it does not name, and which so goes by the file's name.
    #[doc(hidden)]
    pub has_unnamed: bool,
}

impl SeriesSet {
    /// Adds one series.
    pub fn insert(&mut self, name: impl Into<String>, series: TimedSeries) {
        self.catalog.record(name.into(), RawSeries::of(&series, None));
    }

    /// The names of the series, as their sources spell them. A column without any number is no series.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.catalog.first_names(usize::MAX).into_iter()
    }

    /// The series that a reference to `name` means, whole, and with its values as they stand. A file's column
    /// is read only now, so that junk in other columns does no harm. `zone` serves times that have no offset.
    pub fn get(&self, name: &str, zone: Option<chrono_tz::Tz>) -> Result<Option<TimedSeries>, Refusal> {
        Ok(self.load(name, FileContext::now(zone.map(Zone::from)))?.map(|found| found.raw.plain()))
    }

    #[doc(hidden)]
    pub fn load(&self, name: &str, context: FileContext) -> Result<Option<LoadedSeries>, Refusal> {
        self.catalog.load(name, context)
    }

    fn add_tables(&mut self, tables: Vec<ParsedTable>) {
        self.has_unnamed |= tables.iter().any(ParsedTable::is_unnamed);
        self.catalog.add_file(TableFile::new(tables));
    }

    /// Adds a file: JSON, CSV, TSV or xlsx, told apart by content, and gzipped or not. Messages call it
    /// `label`.
    pub fn add_file(
        &mut self,
        label: &str,
        bytes: &[u8],
        options: &FileOptions,
        limits: &Limits,
    ) -> Result<(), Refusal> {
        let label = tame(label);
        let mut read = || {
            let bytes = bytes::unpack(bytes, limits)?;
            if bytes::is_json(&bytes) {
                let text = bytes::unicode(&bytes)?;
                self.add_json(&label, &Json::parse(&text, limits)?, options, limits)?;
            } else {
                self.add_tables(files::read(&label, &bytes, options, limits)?);
            }
            Ok(())
        };
        read().map_err(|mut refusal: Refusal| {
            for fault in refusal.faults.iter_mut().filter(|fault| fault.path.is_empty()) {
                fault.path.clone_from(&label);
            }
            refusal
        })
    }

    /// Adds series in the form of a case's `series`, or else the tables in a service's reply.
    fn add_json(
        &mut self,
        label: &str,
        json: &Json,
        options: &FileOptions,
        limits: &Limits,
    ) -> Result<(), Refusal> {
        let entries = if let Json::Object(entries) = json { &entries[..] } else { &[] };
        let has_numbers = |json: &Json| {
            let first = json.get("values").and_then(|values| values.items().next());
            first.is_some_and(|first| matches!(*first, Json::Number(_) | Json::Null))
        };
        let is_ours = |(_, json): &(_, Json)| {
            json.get("step_minutes").is_some() || (json.get("start").is_some() && has_numbers(json))
        };
        if !entries.iter().any(is_ours) {
            let tables = files::read_reply(label, json, options, limits)?;
            if !tables.is_empty() {
                self.add_tables(tables);
                return Ok(());
            }
            // What is nearly in our own form gets the faults of that.
            let is_near = |(_, json): &(_, Json)| {
                has_numbers(json) || matches!(json, Json::Numbers(values) if !values.is_empty())
            };
            if !entries.iter().any(is_near) && !matches!(json, Json::Object(entries) if entries.is_empty()) {
                return Err(files::no_table_in(json));
            }
        }
        self.catalog.extend(&series_catalog(json, options.zone(), limits)?);
        Ok(())
    }
}
