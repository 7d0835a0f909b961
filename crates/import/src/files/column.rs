//! One column's cells as a timed series.

use std::ops::Range;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::names::Part;
use super::number::Reading;
use super::spans::{Span, Spans};
use super::time_source::Stated;
use super::timing::Timed;
use super::{DecimalMark, Stamps, Table, option};
use ducagrid_model::format::LARGEST;
use ducagrid_model::series_file::{FileColumn, Timing};
use ducagrid_model::units::Unit;
use ducagrid_model::wording::{figure, quote};
use ducagrid_model::{Fault, Recording, Refusal, Sample};

const MOST_FAULTS: usize = 10;

#[derive(Clone, Copy, PartialEq)]
enum Trouble {
    Blank,
    Junk,
    Huge,
    Ambiguous,
    OtherMark,
    OtherUnit,
    /// Another row, given here, has another value for the same time.
    Clash(usize),
}

/// The cells of a column that gave no value.
pub struct Column<'a> {
    table: &'a Table,
    index: usize,
    timed: Arc<Timed>,
    flaws: Vec<(Span, Trouble)>,
}

/// How many of `cells` show a decimal point, and how many a decimal comma.
pub(super) fn votes<'a>(cells: impl Iterator<Item = &'a str>) -> [usize; 2] {
    let mut votes = [0; 2];
    for mark in cells.filter_map(|cell| Reading::of(cell).shows()) {
        votes[usize::from(mark == DecimalMark::Comma)] += 1;
    }
    votes
}

impl<'a> Column<'a> {
    pub(super) fn read(table: &'a Table, part: Part, spans: &Spans, timed: Arc<Timed>) -> (Recording, Self) {
        let index = part.column;
        let cell = |span: &Span| table.grid.cell(span.row, index);
        let mark = table.options.decimal.or_else(|| match votes(spans.spans.iter().map(cell)) {
            [0, 0] => table.decimal_mark(),
            [points, commas] => Some(if commas > points { DecimalMark::Comma } else { DecimalMark::Point }),
        });
        let mut first_unit = String::new();
        let mut value = |cell: &str| {
            let (point, comma, unit) = match Reading::of(cell) {
                Reading::Number { point, comma, unit } => (point, comma, unit),
                Reading::Blank => return Err(Trouble::Blank),
                Reading::Junk => return Err(Trouble::Junk),
            };
            let mut factor = 1.0;
            if first_unit.is_empty() {
                first_unit = unit;
            } else if !unit.is_empty() && unit != first_unit {
                // A dashboard's export gives each number the prefix that suits it.
                let units = Unit::parse(&unit).zip(Unit::parse(&first_unit));
                factor = units.and_then(|(own, first)| own.factor_to(&first)).ok_or(Trouble::OtherUnit)?;
            }
            let value = match mark {
                Some(DecimalMark::Point) => point,
                Some(DecimalMark::Comma) => comma,
                None if point == comma || (!cell.contains(',') && table.expects_points()) => point,
                None => return Err(Trouble::Ambiguous),
            };
            Some(factor * value.ok_or(Trouble::OtherMark)?)
                .filter(|value| value.abs() <= LARGEST)
                .ok_or(Trouble::Huge)
        };
        let (mut samples, mut flaws) = (Vec::with_capacity(spans.spans.len()), Vec::new());
        let label = part.group.map(|group| table.labels.groups[group].label.as_str());
        let unit_in = table.units.reader(&table.grid, index, &spans.spans, label);
        let stamps = if timed.rule.is_read_at_end { Stamps::End } else { Stamps::Start };
        let mut last: Option<(Span, f64)> = None;
        for span in &spans.spans {
            match (value(cell(span)), last.filter(|(last, _)| last.end > span.start)) {
                (Err(trouble), _) => flaws.push((*span, trouble)),
                (Ok(value), Some((last, held))) if held != value => {
                    flaws.push((Span { end: span.end.max(last.end), ..*span }, Trouble::Clash(last.row)));
                }
                (Ok(value), overlapped) => {
                    let start = overlapped.map_or(span.start, |(last, _)| last.end);
                    let times = [span.start, start, span.end].map(|time| DateTime::from_timestamp(time, 0));
                    if let ([Some(from), Some(start), Some(end)], true) = (times, start < span.end) {
                        samples.push(Sample {
                            start,
                            end,
                            value,
                            unit: unit_in(span.row),
                            whole: (from, end),
                            stamps,
                        });
                        last = Some((*span, value));
                    }
                }
            }
        }
        // A unit that is written beside the numbers is the surest.
        if let Some(unit) = Unit::parse(&first_unit).map(Arc::new) {
            samples.iter_mut().for_each(|sample| sample.unit = Some(unit.clone()));
        }
        (Recording::new(samples), Self { table, index, timed, flaws })
    }

    fn describe(&self, row: usize) -> String {
        let Table { grid, layout, .. } = self.table;
        format!("{}, column {}", grid.place(row), quote(grid.shown(layout.header, self.index)))
    }

    /// Refuses the bad cells whose time lies within `range`. A blank is only a gap.
    pub fn check(&self, range: &Range<DateTime<Utc>>) -> Result<(), Refusal> {
        let (from, until) = (range.start.timestamp(), range.end.timestamp());
        let mut bad: Vec<_> = (self.flaws.iter())
            .filter(|(span, trouble)| *trouble != Trouble::Blank && span.end > from && span.start < until)
            .collect();
        let mut ambiguous = 0;
        bad.retain(|(_, trouble)| {
            ambiguous += usize::from(*trouble == Trouble::Ambiguous);
            *trouble != Trouble::Ambiguous || ambiguous == 1
        });
        let mut faults: Vec<_> =
            bad.iter().take(MOST_FAULTS).map(|(span, trouble)| self.explain(span.row, *trouble)).collect();
        if bad.len() > MOST_FAULTS {
            faults.push(format!(
                "{} more cells of that column are wrong; look at them too",
                bad.len() - MOST_FAULTS
            ));
        }
        if faults.is_empty() {
            return Ok(());
        }
        Err(Refusal::new(faults.into_iter().map(|message| Fault::new(&self.table.label, message)).collect()))
    }

    fn explain(&self, row: usize, trouble: Trouble) -> String {
        let grid = &self.table.grid;
        let why = match (trouble, Reading::of(grid.cell(row, self.index))) {
            (Trouble::Ambiguous, Reading::Number { point: Some(point), comma: Some(comma), .. }) => format!(
                "is ambiguous: it is {} with a decimal point and {} with a decimal comma, and no other number shows \
                 which; say which with {}",
                figure(point),
                figure(comma),
                option("decimal", "point|comma")
            ),
            (Trouble::Huge, _) => "passes the limit of 1e15; check its unit".into(),
            (Trouble::OtherMark, _) => {
                "has another decimal mark than its column is read with; use one mark throughout".into()
            }
            (Trouble::OtherUnit, _) => {
                "has another unit than the cells above it; use one unit throughout".into()
            }
            (Trouble::Clash(other), _) => {
                let zone = match self.timed.rule.clock {
                    Stated::Zone(_) => String::new(),
                    Stated::Offset(_) => format!(
                        ", or if the clocks go back then, name their zone with {}",
                        option("series_timezone", "ZONE")
                    ),
                };
                format!(
                    "differs from the value in {} for the same time; keep one row for each time, or if a column \
                     tells series apart, name it with {}{zone}",
                    grid.place(other),
                    option("label_column", "NAME")
                )
            }
            _ => "is not a number; correct it".into(),
        };
        format!("{}: {} {why}", self.describe(row), quote(grid.shown(row, self.index)))
    }
}

impl FileColumn for Column<'_> {
    fn timing(&self) -> &Timing {
        &self.timed.timing
    }

    fn blank_at(&self, time: DateTime<Utc>) -> Option<String> {
        let (span, _) =
            self.flaws.iter().find(|(span, _)| (span.start..span.end).contains(&time.timestamp()))?;
        let holds = match self.table.grid.shown(span.row, self.index) {
            "" => "is empty".into(),
            text => format!("holds {}", quote(text)),
        };
        Some(format!("{}, {} {holds}; fill in a number", self.table.label, self.describe(span.row)))
    }
}
