//! Each data row's time as the file's clock shows it.

use std::collections::HashSet;

use super::clock::ClockColumn;
use super::layout::Layout;
use super::number::CellValue;
use super::options::{DateOrder, FileOptions};
use super::sheet::Sheet;
use super::stamp::{DAY, Date, Stamp};
use super::time_source::prefer;
use super::vocabulary::names_total;
use ducagrid_model::option_hint;
use ducagrid_model::wording::quote;

const LARGEST_OFFSET: i32 = 16 * 3600;

/// Seconds from 1970 on a wall clock, with the clock's offset if the cell gives it.
#[derive(Clone, Copy, Debug)]
pub(super) struct WallTime {
    pub seconds: i64,
    pub offset: Option<i32>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct TimedRow {
    /// The row of the sheet.
    pub index: usize,
    /// The start of the day that its date names.
    pub midnight: i64,
    pub time: WallTime,
    pub end: Option<WallTime>,
}

impl TimedRow {
    /// Seconds from the start of its day. `24:00` is a whole day.
    pub fn time_of_day(&self) -> i64 {
        self.time.seconds - self.midnight
    }

    /// The same row, so many seconds later.
    pub fn later(self, seconds: i64) -> Self {
        let later = |wall: WallTime| WallTime { seconds: wall.seconds + seconds, ..wall };
        Self { time: later(self.time), end: self.end.map(later), ..self }
    }
}

#[derive(Debug)]
pub(super) struct RowTimes {
    /// In the order of the file.
    pub rows: Vec<TimedRow>,
    /// Whether the rows have dates and no times of day.
    pub daily: bool,
    /// Rows of the sheet amid the data whose time cannot be read.
    pub untimed: Vec<usize>,
}

/// A row as written. Its stamp always has a date.
struct WrittenRow {
    index: usize,
    stamp: Stamp,
    end: Option<Stamp>,
}

pub(super) fn read(sheet: &Sheet, layout: &Layout, options: &FileOptions) -> Result<RowTimes, String> {
    let mut written = written(sheet, layout)?;
    dashes_to_ranges(&mut written);
    let order = date_order(sheet, layout, &written, options.date_order)?;
    if layout.start.clock.and_then(ClockColumn::count).is_some_and(|count| count.seconds.is_none()) {
        let cure = option_hint("interval_minutes", "N");
        return Err(format!("the numbers of the periods do not show how long each is; say so with {cure}"));
    }
    let mut rows = Vec::with_capacity(written.len());
    for WrittenRow { index, stamp, end } in &written {
        let wall = |part: &Stamp| {
            let seconds = Stamp { date: part.date.or(stamp.date), ..*part }.wall_seconds(order)?;
            let is_plausible = part.offset.is_none_or(|offset| offset.abs() <= LARGEST_OFFSET);
            is_plausible.then_some(WallTime { seconds, offset: part.offset })
        };
        let bad = || bad_time(sheet, layout, *index);
        rows.push(TimedRow {
            index: *index,
            midnight: stamp.date.and_then(|date| date.midnight(order)).ok_or_else(bad)?,
            time: wall(stamp).ok_or_else(bad)?,
            end: end.map(|end| wall(&end).ok_or_else(bad)).transpose()?,
        });
        if let Some(TimedRow { time, end: Some(until), .. }) = rows.last_mut() {
            // An interval from 14:00:01 to 14:30:00 leaves no second out.
            if time.seconds.rem_euclid(300) == 1 && until.seconds % 300 == 0 {
                time.seconds -= 1;
            }
            // `23:45` to `00:00` on one date ends on the next day. An hour or less back is a clock change.
            let back = time.seconds - until.seconds;
            let undated = end.is_some_and(|end| end.date.is_none());
            let is_next_day = back < DAY && (back > 3600 || (back == 0 && time.seconds % DAY == 0));
            if is_next_day && (undated || until.seconds % DAY == 0) {
                until.seconds += DAY;
            }
        }
    }
    let daily = written.iter().all(|row| row.stamp.time.is_none());
    Ok(RowTimes { rows, daily, untimed: untimed(sheet, layout, &written) })
}

/// The rows between timed ones that are neither totals nor repeats of a title or header.
fn untimed(sheet: &Sheet, layout: &Layout, written: &[WrittenRow]) -> Vec<usize> {
    let label = |row| sheet.shown(row, layout.start.date);
    let headings: HashSet<_> = (0..layout.first_data).map(label).filter(|label| !label.is_empty()).collect();
    let is_data = |&row: &usize| {
        let clock = layout.start.clock.map_or("", |clock| sheet.shown(row, clock.column()));
        let total = match (label(row), clock) {
            ("", "") => sheet.cells(row).any(names_total),
            (date, clock) => names_total(date) || names_total(clock),
        };
        !total && !headings.contains(label(row)) && !sheet.cells(row).eq(sheet.cells(layout.header))
    };
    written.windows(2).flat_map(|pair| pair[0].index + 1..pair[1].index).filter(is_data).collect()
}

pub(super) fn bad_time(sheet: &Sheet, layout: &Layout, row: usize) -> String {
    let sources = [Some(&layout.start), layout.end.as_ref()].into_iter().flatten();
    let mut columns: Vec<_> = sources
        .flat_map(|source| source.clock.into_iter().flat_map(ClockColumn::columns).chain([source.date]))
        .collect();
    columns.sort_unstable();
    columns.dedup();
    let cells: Vec<_> = columns.into_iter().map(|column| quote(sheet.shown(row, column))).collect();
    format!("{}: {} is not a valid time; write it like 2026-06-01 14:00", sheet.place(row), cells.join(" "))
}

fn written(sheet: &Sheet, layout: &Layout) -> Result<Vec<WrittenRow>, String> {
    let (mut rows, mut last_date) = (Vec::new(), None);
    for index in layout.header + 1..sheet.height() {
        let read = if index < layout.first_data { None } else { layout.start.read(sheet, index) };
        let Some((mut stamp, mut end)) = read else {
            // Totals, notes and repeated headers are skipped. A mistyped time is not.
            let cell = sheet.shown(index, layout.start.date);
            let is_value = |(column, cell)| column != layout.start.date && CellValue::is_number(cell);
            let digits = |cell: &str| cell.starts_with(|letter: char| letter.is_ascii_digit());
            let has_clock = layout.start.clock.is_none_or(|clock| digits(sheet.shown(index, clock.column())));
            if digits(cell) && has_clock && sheet.cells(index).enumerate().any(is_value) {
                return Err(bad_time(sheet, layout, index));
            }
            continue;
        };
        // A date may stand only in its day's first row.
        last_date = stamp.date.or(last_date);
        stamp.date = Some(last_date.ok_or_else(|| bad_time(sheet, layout, index))?);
        if let (None, Some(source)) = (end, &layout.end) {
            let column = source.clock.map_or(source.date, ClockColumn::column);
            end = match source.read(sheet, index) {
                Some((end, _)) if source.date == layout.start.date => Some(Stamp { date: None, ..end }),
                Some((end, _)) => Some(end),
                None if sheet.cell(index, column).is_empty() => None,
                None => return Err(bad_time(sheet, layout, index)),
            };
        }
        rows.push(WrittenRow { index, stamp, end });
    }
    Ok(rows)
}

/// In `1.6.2026 00:00-00:15`, what looks like an offset moves with the time, so it is the range's end.
fn dashes_to_ranges(rows: &mut [WrittenRow]) {
    let length = |row: &WrittenRow| {
        let Stamp { time: Some(time), offset: Some(offset), dashed: true, .. } = row.stamp else {
            return None;
        };
        Some((-offset - time).rem_euclid(DAY as i32))
    };
    let moving = |pair: &&[WrittenRow]| {
        pair[0].stamp.offset != pair[1].stamp.offset
            && length(&pair[0]).is_some()
            && length(&pair[0]) == length(&pair[1])
    };
    if rows.len() > 1 && 2 * rows.windows(2).filter(moving).count() >= rows.len() {
        for row in rows.iter_mut().filter(|row| row.stamp.dashed) {
            row.end = Some(Stamp { time: row.stamp.offset.take().map(|offset| -offset), ..Stamp::default() });
        }
    }
}

/// From 23:00 on 03/04 to 00:00 on 04/04 is an hour in one order, and a month in the other.
fn runs_past_midnight(rows: &[WrittenRow], order: DateOrder) -> bool {
    let next_rows = rows.windows(2).map(|pair| (pair[0].stamp, pair[1].stamp));
    next_rows.chain(rows.iter().filter_map(|row| Some((row.stamp, row.end?)))).any(|(from, to)| {
        let seconds = || from.wall_seconds(order).zip(to.wall_seconds(order));
        from.date != to.date && seconds().is_some_and(|(from, to)| (from - to).abs() < DAY)
    })
}

/// The order of day, month and year: the `given` one, or else the only one that suits all dates.
fn date_order(
    sheet: &Sheet,
    layout: &Layout,
    rows: &[WrittenRow],
    given: Option<DateOrder>,
) -> Result<DateOrder, String> {
    let dates = |row: &WrittenRow| [row.stamp.date, row.end.and_then(|end| end.date)].into_iter().flatten();
    let misfit = |order| rows.iter().find(|row| dates(row).any(|date| date.midnight(order).is_none()));
    let cell = |row: &WrittenRow| {
        format!("{}: {}", sheet.place(row.index), quote(sheet.shown(row.index, layout.start.date)))
    };
    if let Some(order) = given {
        let Some(row) = misfit(order) else { return Ok(order) };
        let cure = option_hint("date_order", "ORDER");
        return Err(format!("{} is no date in the order given; correct {cure}", cell(row)));
    }
    let mark_of = |date| if let Date::Open(_, mark) = date { Some(mark) } else { None };
    let Some(mark) = rows.iter().flat_map(dates).find_map(mark_of) else { return Ok(DateOrder::Ymd) };
    let mut orders = vec![DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
    if let Some(last) = orders.iter().map(|&order| misfit(order)).collect::<Option<Vec<_>>>() {
        let row = last.into_iter().max_by_key(|row| row.index).unwrap_or(&rows[0]);
        return Err(format!(
            "{} has day and month in another order than the rows before; write all dates alike",
            cell(row)
        ));
    }
    orders.retain(|&order| misfit(order).is_none());
    prefer(&mut orders, |&order| runs_past_midnight(rows, order));
    prefer(&mut orders, |&order| match mark {
        b'.' => order == DateOrder::Dmy,
        b'/' => order != DateOrder::Ymd,
        _ => true,
    });
    let differs = |row: &&WrittenRow| {
        orders.iter().any(|&order| row.stamp.wall_seconds(order) != row.stamp.wall_seconds(orders[0]))
    };
    let Some(row) = rows.iter().find(differs) else { return Ok(orders[0]) };
    let choices = if orders.contains(&DateOrder::Ymd) { "dmy|mdy|ymd" } else { "dmy|mdy" };
    let fault = "is ambiguous, and no date in the file shows whether the day or the month comes first";
    Err(format!("{} {fault}; say which with {}", cell(row), option_hint("date_order", choices)))
}
