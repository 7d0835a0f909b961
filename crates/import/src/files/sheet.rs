//! The cells of one table, as text.

use ducagrid_model::units::Unit;
use ducagrid_model::{Limits, Refusal};

/// Begins a cell that holds a workbook's own number, whose decimal mark is beyond doubt.
pub(super) const EXACT: char = '\u{1}';

/// What a title says: a name and its value. A whole line of text has no name.
pub(super) type Fact = (String, String);

/// Rows of trimmed cells in one buffer. Empty rows are left out.
#[derive(Debug, Default)]
pub(super) struct Sheet {
    text: String,
    /// Where each cell ends in `text`.
    cell_ends: Vec<u32>,
    /// For each row, where it ends in `cell_ends`, and its line in the file.
    rows: Vec<(u32, u32)>,
    pub width: usize,
    /// The separator of a text file. A workbook has none.
    pub separator: Option<u8>,
    pub notes: SheetNotes,
    /// It refuses to grow past these.
    pub limits: Limits,
}

/// What the source of a sheet says beyond its cells.
#[derive(Clone, Debug, Default)]
pub(super) struct SheetNotes {
    /// Whether the importer put it together. Its first row is then its header, and its titles are in `facts`.
    pub is_made: bool,
    pub facts: Vec<Fact>,
    /// Whether it comes from JSON, whose rows are records.
    pub is_reply: bool,
    /// Whether its day numbers count from 1904.
    pub is_from_1904: bool,
    /// Whether its dates came in a column for each part.
    pub has_split_dates: bool,
    /// Whether its one column of values goes by the file's name.
    pub is_unnamed: bool,
    /// Whether its times are those of Australia's electricity market.
    pub is_in_market_time: bool,
    /// The columns of labels, where the format fixes them.
    pub labels: Option<Vec<usize>>,
    /// By column of a reply.
    pub fields: Vec<ReplyField>,
}

/// Where a column lay in a reply.
#[derive(Clone, Debug, Default)]
pub(super) struct ReplyField {
    /// Its keys within a record, joined by dots.
    pub path: String,
    /// The other names that mean it.
    pub aliases: Vec<String>,
    pub unit: Option<Unit>,
}

impl Sheet {
    pub fn new(separator: Option<u8>, notes: SheetNotes, limits: Limits) -> Self {
        Self { separator, notes, limits, ..Self::default() }
    }

    pub fn add_row<'a>(
        &mut self,
        cells: impl IntoIterator<Item = &'a str>,
        line: usize,
    ) -> Result<(), Refusal> {
        cells.into_iter().try_for_each(|cell| self.push(cell))?;
        self.end_row(line)
    }

    /// The row's line in the file.
    pub fn line(&self, row: usize) -> usize {
        self.rows[row].1 as usize
    }

    fn open_row_start(&self) -> usize {
        self.rows.last().map_or(0, |row| row.0 as usize)
    }

    /// The number of cells in the row being built.
    pub fn open_cells(&self) -> usize {
        self.cell_ends.len() - self.open_row_start()
    }

    pub fn push(&mut self, cell: &str) -> Result<(), Refusal> {
        let limits = &self.limits;
        self.text += cell
            .trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '\u{feff}' | '\u{200b}'));
        if self.open_cells() >= limits.max_pieces() / 16 {
            return Err(limits.too_many(limits.max_pieces() / 16, "columns"));
        }
        // Decoding can triple a text. Only a workbook that repeats one long text passes that.
        if self.text.len() / 3 > limits.max_bytes.min(1 << 30) {
            return Err(limits.too_large());
        }
        self.cell_ends.push(self.text.len() as u32);
        Ok(())
    }

    pub fn end_row(&mut self, line: usize) -> Result<(), Refusal> {
        let (start, limits) = (self.open_row_start(), &self.limits);
        if self.text_start(start) == self.text.len() {
            self.cell_ends.truncate(start);
            return Ok(());
        }
        self.width = self.width.max(self.open_cells());
        self.rows.push((self.cell_ends.len() as u32, line as u32));
        if self.rows.len() > limits.max_pieces() {
            return Err(limits.too_many(limits.max_pieces(), "rows"));
        }
        if self.area() > most_cells(limits) {
            return Err(limits.too_many(most_cells(limits), "cells"));
        }
        Ok(())
    }

    /// Rows × columns, which is the work of reading every column.
    pub fn area(&self) -> usize {
        self.rows.len() * self.width
    }

    fn text_start(&self, cell: usize) -> usize {
        cell.checked_sub(1).map_or(0, |before| self.cell_ends[before] as usize)
    }

    fn span(&self, row: usize) -> std::ops::Range<usize> {
        row.checked_sub(1).map_or(0, |before| self.rows[before].0 as usize)..self.rows[row].0 as usize
    }

    pub fn height(&self) -> usize {
        self.rows.len()
    }

    /// A cell, empty if the row is shorter.
    pub fn cell(&self, row: usize, column: usize) -> &str {
        let text = |cell| &self.text[self.text_start(cell)..self.cell_ends[cell] as usize];
        self.span(row).nth(column).map_or("", text)
    }

    /// A cell as the user sees it.
    pub fn shown(&self, row: usize, column: usize) -> &str {
        self.cell(row, column).trim_start_matches(EXACT)
    }

    pub fn cells(&self, row: usize) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.span(row).len()).map(move |column| self.cell(row, column))
    }

    /// "line 7", or "row 7" in a workbook, or "record 7" in JSON.
    pub fn place(&self, row: usize) -> String {
        let other = if self.notes.is_reply { "record" } else { "row" };
        format!("{} {}", if self.separator.is_some() { "line" } else { other }, self.line(row))
    }
}

pub(super) fn most_cells(limits: &Limits) -> usize {
    limits.max_pieces().saturating_mul(8).min(1 << 31)
}
