//! One column's cells as a timed series.

use std::ops::Range;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::file_zone::FileZone;
use super::names::SeriesId;
use super::number::{CellValue, votes};
use super::options::DecimalMark;
use super::spans::{Span, Spans};
use super::table::ParsedTable;
use super::timing::TableTimes;
use ducagrid_model::format::LARGEST;
use ducagrid_model::series_file::{FileColumn, TimeSummary};
use ducagrid_model::units::Unit;
use ducagrid_model::wording::{figure, quote};
use ducagrid_model::{Fault, RawSeries, Refusal, Sample, Stamps, option_hint};

const MOST_FAULTS: usize = 10;

/// Why a cell gave no value.
#[derive(Clone, Copy, PartialEq)]
enum CellFlaw {
    Blank,
    Junk,
    Huge,
    Ambiguous,
    OtherMark,
    OtherUnit,
    /// Another row, given here, has another value for the same time.
    Clash(usize),
}

/// A column that has been read, with the cells that gave no value.
pub struct SeriesColumn<'a> {
    table: &'a ParsedTable,
    index: usize,
    timed: Arc<TableTimes>,
    flaws: Vec<(Span, CellFlaw)>,
}

/// Reads the numbers of one column, in the first unit that is written beside any of them.
struct NumberReader<'a> {
    table: &'a ParsedTable,
    mark: Option<DecimalMark>,
    first_unit: String,
}

impl NumberReader<'_> {
    fn read(&mut self, cell: &str) -> Result<f64, CellFlaw> {
        let (point, comma, unit) = match CellValue::of(cell) {
            CellValue::Number { point, comma, unit } => (point, comma, unit),
            CellValue::Blank => return Err(CellFlaw::Blank),
            CellValue::Junk => return Err(CellFlaw::Junk),
        };
        let mut factor = 1.0;
        if self.first_unit.is_empty() {
            self.first_unit = unit;
        } else if !unit.is_empty() && unit != self.first_unit {
            // A dashboard's export gives each number the prefix that suits it.
            let units = Unit::parse(&unit).zip(Unit::parse(&self.first_unit));
            factor = units.and_then(|(unit, first)| unit.factor_to(&first)).ok_or(CellFlaw::OtherUnit)?;
        }
        let value = match self.mark {
            Some(DecimalMark::Point) => point,
            Some(DecimalMark::Comma) => comma,
            None if point == comma || (!cell.contains(',') && self.table.expects_points()) => point,
            None => return Err(CellFlaw::Ambiguous),
        };
        let value = factor * value.ok_or(CellFlaw::OtherMark)?;
        if value.abs() <= LARGEST { Ok(value) } else { Err(CellFlaw::Huge) }
    }
}

impl<'a> SeriesColumn<'a> {
    pub(super) fn read(
        table: &'a ParsedTable,
        id: SeriesId,
        spans: &Spans,
        timed: Arc<TableTimes>,
    ) -> (RawSeries, Self) {
        let index = id.column;
        let cell = |span: &Span| table.sheet.cell(span.row, index);
        let mark = table.options.decimal.or_else(|| match votes(spans.spans.iter().map(cell)) {
            [0, 0] => table.decimal_mark(),
            [points, commas] => Some(if commas > points { DecimalMark::Comma } else { DecimalMark::Point }),
        });
        let mut numbers = NumberReader { table, mark, first_unit: String::new() };
        let (mut samples, mut flaws) = (Vec::with_capacity(spans.spans.len()), Vec::new());
        let label = id.group.map(|group| table.labels.groups[group].label.as_str());
        let unit_in = table.units.reader(&table.sheet, index, &spans.spans, label);
        let stamps = if timed.rule.is_read_at_end { Stamps::End } else { Stamps::Start };
        let mut last: Option<(Span, f64)> = None;
        for span in &spans.spans {
            match (numbers.read(cell(span)), last.filter(|(last, _)| last.end > span.start)) {
                (Err(flaw), _) => flaws.push((*span, flaw)),
                (Ok(value), Some((last, held))) if held != value => {
                    flaws.push((Span { end: span.end.max(last.end), ..*span }, CellFlaw::Clash(last.row)));
                }
                (Ok(value), overlapped) => {
                    let start = overlapped.map_or(span.start, |(last, _)| last.end);
                    let times = [span.start, start, span.end].map(|time| DateTime::from_timestamp(time, 0));
                    if let ([Some(from), Some(start), Some(end)], true) = (times, start < span.end) {
                        let unit = unit_in(span.row);
                        samples.push(Sample { start, end, value, unit, whole: (from, end), stamps });
                        last = Some((*span, value));
                    }
                }
            }
        }
        // A unit that is written beside the numbers is the surest.
        if let Some(unit) = Unit::parse(&numbers.first_unit).map(Arc::new) {
            samples.iter_mut().for_each(|sample| sample.unit = Some(unit.clone()));
        }
        (RawSeries::new(samples), Self { table, index, timed, flaws })
    }

    fn describe(&self, row: usize) -> String {
        let ParsedTable { sheet, layout, .. } = self.table;
        format!("{}, column {}", sheet.place(row), quote(sheet.shown(layout.header, self.index)))
    }

    /// Refuses the bad cells whose time lies within `range`. A blank is only a gap.
    pub fn check(&self, range: &Range<DateTime<Utc>>) -> Result<(), Refusal> {
        let (from, until) = (range.start.timestamp(), range.end.timestamp());
        let is_within = |span: &Span| span.end > from && span.start < until;
        let mut bad: Vec<_> =
            self.flaws.iter().filter(|(span, flaw)| *flaw != CellFlaw::Blank && is_within(span)).collect();
        let mut ambiguous = 0;
        bad.retain(|(_, flaw)| {
            ambiguous += usize::from(*flaw == CellFlaw::Ambiguous);
            *flaw != CellFlaw::Ambiguous || ambiguous == 1
        });
        let mut faults: Vec<_> =
            bad.iter().take(MOST_FAULTS).map(|(span, flaw)| self.explain(span.row, *flaw)).collect();
        if bad.len() > MOST_FAULTS {
            let more = bad.len() - MOST_FAULTS;
            faults.push(format!("{more} more cells of that column are wrong; look at them too"));
        }
        if faults.is_empty() {
            return Ok(());
        }
        Err(Refusal::new(faults.into_iter().map(|message| Fault::new(&self.table.label, message)).collect()))
    }

    fn explain(&self, row: usize, flaw: CellFlaw) -> String {
        let sheet = &self.table.sheet;
        let why = match (flaw, CellValue::of(sheet.cell(row, self.index))) {
            (CellFlaw::Ambiguous, CellValue::Number { point: Some(point), comma: Some(comma), .. }) => {
                let (point, comma, cure) =
                    (figure(point), figure(comma), option_hint("decimal", "point|comma"));
                format!(
                    "is ambiguous: it is {point} with a decimal point and {comma} with a decimal comma, and no other \
                     number shows which; say which with {cure}"
                )
            }
            (CellFlaw::Huge, _) => "passes the limit of 1e15; check its unit".into(),
            (CellFlaw::OtherMark, _) => {
                "has another decimal mark than its column is read with; use one mark throughout".into()
            }
            (CellFlaw::OtherUnit, _) => {
                "has another unit than the cells above it; use one unit throughout".into()
            }
            (CellFlaw::Clash(other), _) => {
                let zone = match self.timed.rule.file_zone {
                    FileZone::Zone(_) => String::new(),
                    FileZone::Offset(_) => format!(
                        ", or if the clocks go back then, name their zone with {}",
                        option_hint("series_timezone", "ZONE")
                    ),
                };
                format!(
                    "differs from the value in {} for the same time; keep one row for each time, or if a column \
                     tells series apart, name it with {}{zone}",
                    sheet.place(other),
                    option_hint("label_column", "NAME")
                )
            }
            _ => "is not a number; correct it".into(),
        };
        format!("{}: {} {why}", self.describe(row), quote(sheet.shown(row, self.index)))
    }
}

impl FileColumn for SeriesColumn<'_> {
    fn timing(&self) -> &TimeSummary {
        &self.timed.timing
    }

    fn blank_at(&self, time: DateTime<Utc>) -> Option<String> {
        let (span, _) =
            self.flaws.iter().find(|(span, _)| (span.start..span.end).contains(&time.timestamp()))?;
        let holds = match self.table.sheet.shown(span.row, self.index) {
            "" => "is empty".into(),
            text => format!("holds {}", quote(text)),
        };
        Some(format!("{}, {} {holds}; fill in a number", self.table.label, self.describe(span.row)))
    }
}
