//! CSV and its relatives.
//!
//! Cells are split here and not by a CSV library, because people put spaces before quotes, and because a
//! quote that never closes must be refused with its line rather than swallow the rows below it.

use super::layout::SAMPLE_ROWS;
use super::sheet::{Sheet, SheetNotes};
use super::stamp::Stamp;
use ducagrid_model::{Cause, Limits, Refusal};

/// Rarest in ordinary text first, since that order breaks ties.
const SEPARATORS: [u8; 4] = *b"\t;|,";

pub(super) fn read(text: &str, limits: &Limits) -> Result<Sheet, Refusal> {
    let head = &text[..text.floor_char_boundary(1 << 22)];
    let empty = |separator| Sheet::new(Some(separator), SheetNotes::default(), *limits);
    let score = |separator| {
        let mut sample = empty(separator);
        // A wrong separator may trip over a quote. The rows before that still count.
        match split(head, separator, SAMPLE_ROWS, &mut sample) {
            Err(refusal) if refusal.cause != Cause::Invalid => return Err(refusal),
            _ => {}
        }
        let rows = (0..sample.height()).map(|row| sample.cells(row)).filter(|cells| cells.len() > 1);
        let count =
            |is_date: fn(&str) -> bool| rows.clone().filter(|cells| cells.clone().any(is_date)).count();
        Ok((count(Stamp::is_date).max(count(Stamp::is_number)), rows.count()))
    };
    let can_separate = |byte: u8| byte.is_ascii() && !b"\r\n\"".contains(&byte);
    let separator = match text.trim_start_matches('"').strip_prefix("sep=").map(str::as_bytes) {
        Some(&[declared, b'\r' | b'\n' | b'"', ..]) if can_separate(declared) => declared,
        _ => {
            let scores = SEPARATORS.into_iter().map(score).collect::<Result<Vec<_>, _>>()?;
            // Dated rows decide. Only where there are none do rows that split at all.
            let rank = |&at: &usize| (scores[at].0, scores[at].1 * usize::from(scores[at].0 == 0));
            SEPARATORS[(0..SEPARATORS.len()).rev().max_by_key(rank).unwrap_or(0)]
        }
    };
    let mut sheet = empty(separator);
    split(text, separator, usize::MAX, &mut sheet)?;
    Ok(sheet)
}

fn split(text: &str, separator: u8, most_rows: usize, sheet: &mut Sheet) -> Result<(), Refusal> {
    let bytes = text.as_bytes();
    let cell_end = |from: usize| {
        let length =
            bytes[from..].iter().position(|&byte| byte == separator || byte == b'\n' || byte == b'\r');
        length.map_or(bytes.len(), |length| from + length)
    };
    let (mut at, mut line, mut row_line) = (0, 1, 1);
    while sheet.height() < most_rows {
        let mut end = cell_end(at);
        let cell = text[at..end].trim_start_matches(' ');
        if cell.starts_with('"') {
            let open = end - cell.len() + 1;
            let Some(close) = closing_quote(bytes, open) else {
                let message = format!("line {line}: a quote is never closed; close it or remove it");
                return Err(Refusal::at("", message));
            };
            end = cell_end(close + 1);
            let (inside, after) = (&text[open..close], text[close + 1..end].trim_end());
            let breaks = inside.bytes().filter(|&byte| byte == b'\n').count();
            if breaks > 0 && !after.is_empty() {
                let message = format!("line {line}: a quote runs on into later lines; close it or remove it");
                return Err(Refusal::at("", message));
            }
            line += breaks;
            if after.is_empty() && !inside.contains('"') {
                sheet.push(inside)?;
            } else {
                sheet.push(&(inside.replace("\"\"", "\"") + after))?;
            }
        } else {
            sheet.push(cell)?;
        }
        at = end + 1;
        if bytes.get(end) != Some(&separator) {
            sheet.end_row(row_line)?;
            at += usize::from(bytes[end..].starts_with(b"\r\n"));
            line += 1;
            row_line = line;
            if at >= bytes.len() {
                break;
            }
        }
    }
    Ok(())
}

fn closing_quote(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += bytes[at..].iter().position(|&byte| byte == b'"')?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}
