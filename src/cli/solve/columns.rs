//! Aligned columns of text and numbers.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use ducagrid_plot::words::shortened;

pub(super) const LONGEST_ID: usize = 24;

/// The largest absolute value.
pub(super) fn largest<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

pub(super) struct TextColumn {
    pub title: String,
    pub cells: Vec<String>,
    pub is_text: bool,
}

impl TextColumn {
    pub fn text<'a>(title: &str, cells: impl IntoIterator<Item = &'a str>) -> Self {
        let cells = cells.into_iter().map(|cell| shortened(cell, LONGEST_ID)).collect();
        Self { title: title.into(), cells, is_text: true }
    }

    /// Numbers with one count of decimals, which gives the largest about four digits. NaN is left blank.
    pub fn numbers(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<_> = values.into_iter().collect();
        Self::scaled(title, &values, largest(&values))
    }

    pub fn scaled(title: &str, values: &[f64], largest: f64) -> Self {
        let decimals = if largest < 1e-9 { 0 } else { (3.0 - largest.log10().floor()) as usize };
        let cell = |value: &f64| match format!("{value:.decimals$}") {
            _ if value.is_nan() => String::new(),
            text if text.bytes().all(|byte| b"-0.".contains(&byte)) => text.replace('-', ""),
            text => text,
        };
        Self { title: shortened(title, LONGEST_ID), cells: values.iter().map(cell).collect(), is_text: false }
    }
}

pub(super) fn write_table(out: &mut impl Write, title: &str, columns: &[TextColumn]) -> io::Result<()> {
    writeln!(out, "\n{title}")?;
    let widths: Vec<_> = (columns.iter())
        .map(|column| column.cells.iter().chain([&column.title]).map(|cell| cell.width()).max().unwrap_or(0))
        .collect();
    for row in 0..=columns[0].cells.len() {
        let mut line = String::new();
        for (column, width) in columns.iter().zip(&widths) {
            let cell = row.checked_sub(1).map_or(&column.title, |row| &column.cells[row]);
            let padding = " ".repeat(width - cell.width());
            line.extend(if column.is_text { ["  ", cell, &padding] } else { ["  ", &padding, cell] });
        }
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}
