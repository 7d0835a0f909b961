//! Excel workbooks.

use std::cell::Cell;
use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::panic::catch_unwind;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use chrono::{NaiveTime, SubsecRound};

use super::sheet::{EXACT, Sheet, SheetNotes, most_cells};
use ducagrid_model::bytes::unreadable;
use ducagrid_model::wording::{quote, suggest, tame};
use ducagrid_model::{Limits, Refusal, fold, option_hint};

const MOST_SHEETS: usize = 1000;

fn damaged(error: impl Display) -> Refusal {
    let error = tame(&error.to_string());
    unreadable(format!("not a readable xlsx workbook ({error}); save it again as xlsx or CSV"))
}

/// The sheet `only`, or else every visible sheet, with its name.
pub(super) fn read(
    bytes: &[u8],
    only: Option<&str>,
    limits: &Limits,
) -> Result<Vec<(String, Sheet)>, Refusal> {
    check_size(bytes, limits)?;
    // The library does not promise to survive every damaged file.
    catch_unwind(|| sheets(bytes, only, limits)).unwrap_or_else(|_| Err(damaged("its contents are damaged")))
}

/// Unpacks everything once without keeping it, since the sizes that an archive declares may be false.
fn check_size(bytes: &[u8], limits: &Limits) -> Result<(), Refusal> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut room = limits.max_bytes as u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let declared = part.size().max(part.compressed_size());
        if declared > room {
            return Err(limits.too_large());
        }
        let size = io::copy(&mut part.take(room.saturating_add(1)), &mut io::sink()).map_err(damaged)?;
        // Every part costs something, so that millions of empty ones pass the limit too.
        room = room.checked_sub(size.max(declared).max(1024)).ok_or_else(|| limits.too_large())?;
    }
    Ok(())
}

/// The archive's bytes, and how far the last read got.
struct TrackedCursor<'a>(Cursor<&'a [u8]>, &'a Cell<u64>);

impl Read for TrackedCursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|_| self.1.set(self.0.position()))
    }
}

impl Seek for TrackedCursor<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

fn sheets(bytes: &[u8], only: Option<&str>, limits: &Limits) -> Result<Vec<(String, Sheet)>, Refusal> {
    let (position, mut parts) = (Cell::new(0), HashSet::new());
    let mut workbook = Xlsx::new(TrackedCursor(Cursor::new(bytes), &position)).map_err(damaged)?;
    let is_from_1904 = workbook.has_1904_epoch();
    let worksheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let chosen = worksheets.clone().filter(|sheet| match only {
        Some(only) => fold(only) == fold(&sheet.name),
        None => sheet.visible == SheetVisible::Visible,
    });
    let names: Vec<_> = chosen.map(|sheet| sheet.name.clone()).collect();
    if let (Some(only), []) = (only, &names[..]) {
        let cure = suggest(only, worksheets.map(|sheet| sheet.name.as_str()));
        return Err(Refusal::at("sheet", format!("unknown sheet {}; {cure}", quote(only))));
    }
    if names.len() > MOST_SHEETS {
        let cure = option_hint("sheet", "NAME");
        let message = format!("the workbook has more than {MOST_SHEETS} sheets; choose one with {cure}");
        return Err(Refusal::at("", message));
    }
    let (mut sheets, mut work, mut text) = (Vec::new(), 0, 0);
    for name in names {
        let mut reader = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        // Sheets that share one part of the archive would be unpacked again and again, past the limit.
        if !parts.insert(position.get()) {
            return Err(damaged("two sheets are stored as one"));
        }
        let notes = SheetNotes { is_from_1904, ..SheetNotes::default() };
        let (mut sheet, mut open_row) = (Sheet::new(None, notes, *limits), 0);
        while let Some(cell) = reader.next_cell().map_err(damaged)? {
            let (row, column) = cell.get_position();
            let value = spell(cell.get_value());
            if !value.trim().is_empty() {
                if row != open_row {
                    sheet.end_row(open_row as usize + 1)?;
                    open_row = row;
                }
                let skipped = (column as usize).checked_sub(sheet.open_cells());
                for _ in 0..skipped.ok_or_else(|| damaged("its cells are out of order"))? {
                    sheet.push("")?;
                }
                sheet.push(&value)?;
            }
            text += value.len();
            if text > limits.max_bytes {
                return Err(limits.too_large());
            }
        }
        sheet.end_row(open_row as usize + 1)?;
        work += sheet.area();
        if work > most_cells(limits) {
            return Err(limits.too_many(most_cells(limits), "cells"));
        }
        sheets.push((name, sheet));
    }
    Ok(sheets)
}

fn spell(value: &DataRef) -> String {
    match value {
        DataRef::Int(value) => format!("{EXACT}{value}"),
        DataRef::Float(value) if value.fract() == 0.0 && value.abs() < 1e19 => format!("{EXACT}{value}"),
        DataRef::Float(value) => format!("{EXACT}{value:?}"),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::DateTime(time) => spell_time(time),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

/// Rounds to a second, since times that were filled down by adding 1/96 drift.
fn spell_time(time: &ExcelDateTime) -> String {
    let days = time.as_f64();
    if (0.0..1.000_01).contains(&days) {
        let seconds = (days * 86_400.0).round() as u32;
        return format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    }
    let moment = if (1.0..2.5e6).contains(&days) { time.as_datetime() } else { None };
    match moment.map(|time| time.round_subsecs(0)) {
        Some(time) if time.time() == NaiveTime::MIN => time.date().to_string(),
        Some(time) => time.to_string(),
        None => format!("{EXACT}{days:?}"),
    }
}
