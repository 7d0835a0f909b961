//! Series files as people save them and services send them: CSV, TSV, xlsx and JSON.
//!
//! Every source takes one path:
//!
//! 1. It becomes sheets of cells: [`delimited`], [`workbook`], [`reply`].
//! 2. A sheet that has no row for each time is reshaped until it has: [`reshape`].
//! 3. The sheet gets a [`layout`], and each row the time that its clock shows: [`row_times`].
//! 4. The rows are grouped by their [`labels`], and each series gets its [`names`].
//! 5. When a case asks for a series, its rows get their [`spans`] in the case's zone, and its numbers
//!    are read: [`table_reader`], [`column`].

mod clock;
mod column;
mod column_units;
mod delimited;
mod ends;
mod file_zone;
mod labels;
mod layout;
mod names;
mod number;
mod numbered;
mod options;
mod reply;
mod reshape;
mod row_times;
mod sheet;
mod spans;
mod stamp;
mod table;
mod table_file;
mod table_reader;
mod time_source;
mod time_zone;
mod timing;
mod titles;
mod typical;
mod vocabulary;
mod workbook;

use ducagrid_model::json::Json;
use ducagrid_model::wording::quote;
use ducagrid_model::{Cause, Limits, Refusal, bytes};
pub use options::{DateOrder, DecimalMark, FileOptions};
pub(crate) use reply::no_table_in;
use sheet::Sheet;
pub(crate) use table::ParsedTable;
pub(crate) use table_file::TableFile;

/// The name of a series that its file does not name: that of the file, without its folder and endings.
fn default_name<'a>(label: &'a str, options: &'a FileOptions) -> &'a str {
    let file = label.rsplit(['/', '\\']).next().unwrap_or(label);
    let file = file.strip_suffix(".gz").unwrap_or(file);
    let stem = file.rsplit_once('.').map_or(file, |(stem, _)| stem);
    options.series_name.as_deref().unwrap_or(if stem.is_empty() { file } else { stem })
}

/// The tables of a file that is not JSON. A workbook's sheets that have no times are left out.
pub(crate) fn read(
    label: &str,
    bytes: &[u8],
    options: &FileOptions,
    limits: &Limits,
) -> Result<Vec<ParsedTable>, Refusal> {
    if bytes.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]) {
        let message = "this is an old xls workbook, or one with a password; save it as xlsx or CSV";
        return Err(bytes::unreadable(message));
    }
    let name = default_name(label, options);
    let table = |label: String, sheet: Sheet, guesses| {
        let sheet = reshape::by_time(sheet, name)?;
        ParsedTable::new(label, sheet, options, guesses)
    };
    if !bytes.starts_with(b"PK\x03\x04") {
        let (text, guesses) = crate::code_page::any_text(bytes, options.encoding.as_deref())?;
        return Ok(vec![table(label.into(), delimited::read(&text, limits)?, guesses)?]);
    }
    let sheets = workbook::read(bytes, options.sheet.as_deref(), limits)?;
    if sheets.is_empty() {
        return Err(Refusal::at("", "the workbook has no visible sheet; add one with a time column"));
    }
    let label_of = |name: &str| format!("{label}, sheet {}", quote(name));
    any_of(sheets.into_iter().map(|(name, sheet)| table(label_of(&name), sheet, None)))
}

/// The tables within a service's reply. There may be none.
pub(crate) fn read_reply(
    label: &str,
    json: &Json,
    options: &FileOptions,
    limits: &Limits,
) -> Result<Vec<ParsedTable>, Refusal> {
    let lists = reply::read(json, default_name(label, options), options.sheet.as_deref(), limits)?;
    any_of(lists.into_iter().map(|(path, sheet)| {
        let label = if path.is_empty() { label.into() } else { format!("{label}, list {}", quote(&path)) };
        ParsedTable::new(label, sheet, options, None)
    }))
}

/// The tables that can be read. If none can, why not.
fn any_of(results: impl Iterator<Item = Result<ParsedTable, Refusal>>) -> Result<Vec<ParsedTable>, Refusal> {
    let (mut tables, mut faults) = (Vec::new(), Vec::new());
    for table in results {
        match table {
            Ok(table) => tables.push(table),
            Err(refusal) if refusal.cause == Cause::Invalid => faults.extend(refusal.faults),
            Err(refusal) => return Err(refusal),
        }
    }
    if tables.is_empty() && !faults.is_empty() { Err(Refusal::new(faults)) } else { Ok(tables) }
}
