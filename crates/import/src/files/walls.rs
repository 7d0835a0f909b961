//! Each data row's time as the file's clock shows it.

use std::collections::HashSet;

use super::clock::Clock;
use super::grid::Grid;
use super::layout::Layout;
use super::number::Reading;
use super::stamp::{DAY, Date, Stamp};
use super::vocabulary::names_total;
use super::{DateOrder, FileOptions, option};
use ducagrid_model::wording::quote;

const LARGEST_OFFSET: i32 = 16 * 3600;

/// Seconds from 1970 on a wall clock, with the clock's offset if the cell gives it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wall {
    pub seconds: i64,
    pub offset: Option<i32>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    /// The row of the grid.
    pub index: usize,
    /// The start of the day that its date names.
    pub midnight: i64,
    pub time: Wall,
    pub end: Option<Wall>,
}

impl Row {
    /// Seconds from the start of its day. `24:00` is a whole day.
    pub fn time_of_day(&self) -> i64 {
        self.time.seconds - self.midnight
    }

    /// The same row, so many seconds later.
    pub fn later(self, seconds: i64) -> Self {
        let later = |wall: Wall| Wall { seconds: wall.seconds + seconds, ..wall };
        Self { time: later(self.time), end: self.end.map(later), ..self }
    }
}

#[derive(Debug)]
pub(super) struct Walls {
    /// In the order of the file.
    pub rows: Vec<Row>,
    /// Whether the rows have dates and no times of day.
    pub daily: bool,
    /// Rows of the grid amid the data whose time cannot be read.
    pub untimed: Vec<usize>,
}

/// A row as written. Its stamp always has a date.
struct Written {
    index: usize,
    stamp: Stamp,
    end: Option<Stamp>,
}

pub(super) fn read(grid: &Grid, layout: &Layout, options: &FileOptions) -> Result<Walls, String> {
    let mut written = written(grid, layout)?;
    dashes_to_ranges(&mut written);
    let order = date_order(grid, layout, &written, options.date_order)?;
    if layout.start.clock.and_then(Clock::count).is_some_and(|count| count.seconds.is_none()) {
        let cure = option("interval_minutes", "N");
        return Err(format!("the numbers of the periods do not show how long each is; say so with {cure}"));
    }
    let mut rows = Vec::with_capacity(written.len());
    for Written { index, stamp, end } in &written {
        let wall = |part: &Stamp| {
            let seconds = part.date.or(stamp.date)?.midnight(order)? + i64::from(part.time.unwrap_or(0));
            part.offset
                .is_none_or(|offset| offset.abs() <= LARGEST_OFFSET)
                .then_some(Wall { seconds, offset: part.offset })
        };
        let bad = || bad_time(grid, layout, *index);
        rows.push(Row {
            index: *index,
            midnight: stamp.date.and_then(|date| date.midnight(order)).ok_or_else(bad)?,
            time: wall(stamp).ok_or_else(bad)?,
            end: end.map(|end| wall(&end).ok_or_else(bad)).transpose()?,
        });
        if let Some(Row { time, end: Some(until), .. }) = rows.last_mut() {
            // An interval from 14:00:01 to 14:30:00 leaves no second out.
            if time.seconds.rem_euclid(300) == 1 && until.seconds % 300 == 0 {
                time.seconds -= 1;
            }
            // `23:45` to `00:00` on one date ends on the next day. An hour or less back is a clock change.
            let back = time.seconds - until.seconds;
            let undated = end.is_some_and(|end| end.date.is_none());
            if back < DAY
                && (back > 3600 || (back == 0 && time.seconds % DAY == 0))
                && (undated || until.seconds % DAY == 0)
            {
                until.seconds += DAY;
            }
        }
    }
    let daily = written.iter().all(|row| row.stamp.time.is_none());
    Ok(Walls { rows, daily, untimed: untimed(grid, layout, &written) })
}

/// The rows between timed ones that are neither totals nor repeats of a title or header.
fn untimed(grid: &Grid, layout: &Layout, written: &[Written]) -> Vec<usize> {
    let label = |row| grid.shown(row, layout.start.date);
    let headings: HashSet<_> = (0..layout.first_data).map(label).filter(|label| !label.is_empty()).collect();
    let is_data = |&row: &usize| {
        let clock = layout.start.clock.map_or("", |clock| grid.shown(row, clock.column()));
        let total = match (label(row), clock) {
            ("", "") => grid.cells(row).any(names_total),
            (date, clock) => names_total(date) || names_total(clock),
        };
        !total && !headings.contains(label(row)) && !grid.cells(row).eq(grid.cells(layout.header))
    };
    written.windows(2).flat_map(|pair| pair[0].index + 1..pair[1].index).filter(is_data).collect()
}

pub(super) fn bad_time(grid: &Grid, layout: &Layout, row: usize) -> String {
    let sources = [Some(&layout.start), layout.end.as_ref()].into_iter().flatten();
    let mut columns: Vec<_> = sources
        .flat_map(|source| source.clock.into_iter().flat_map(Clock::columns).chain([source.date]))
        .collect();
    columns.sort_unstable();
    columns.dedup();
    let cells: Vec<_> = columns.into_iter().map(|column| quote(grid.shown(row, column))).collect();
    format!("{}: {} is not a valid time; write it like 2026-06-01 14:00", grid.place(row), cells.join(" "))
}

fn written(grid: &Grid, layout: &Layout) -> Result<Vec<Written>, String> {
    let (mut rows, mut last_date) = (Vec::new(), None);
    for index in layout.header + 1..grid.height() {
        let read = layout.start.read(grid, index).filter(|_| index >= layout.first_data);
        let Some((mut stamp, mut end)) = read else {
            // Totals, notes and repeated headers are skipped. A mistyped time is not.
            let cell = grid.shown(index, layout.start.date);
            let valued = || {
                grid.cells(index)
                    .enumerate()
                    .any(|(column, cell)| column != layout.start.date && Reading::is_number(cell))
            };
            let digits = |cell: &str| cell.starts_with(|letter: char| letter.is_ascii_digit());
            if digits(cell)
                && layout.start.clock.is_none_or(|clock| digits(grid.shown(index, clock.column())))
                && valued()
            {
                return Err(bad_time(grid, layout, index));
            }
            continue;
        };
        // A date may stand only in its day's first row.
        last_date = stamp.date.or(last_date);
        stamp.date = Some(last_date.ok_or_else(|| bad_time(grid, layout, index))?);
        if let Some(source) = layout.end.as_ref().filter(|_| end.is_none()) {
            let column = source.clock.map_or(source.date, Clock::column);
            end = match source.read(grid, index) {
                Some((end, _)) => {
                    Some(Stamp { date: end.date.filter(|_| source.date != layout.start.date), ..end })
                }
                None if grid.cell(index, column).is_empty() => None,
                None => return Err(bad_time(grid, layout, index)),
            };
        }
        rows.push(Written { index, stamp, end });
    }
    Ok(rows)
}

/// In `1.6.2026 00:00-00:15`, what looks like an offset moves with the time, so it is the range's end.
fn dashes_to_ranges(rows: &mut [Written]) {
    let length = |row: &Written| {
        let (time, offset) = row.stamp.time.zip(row.stamp.offset).filter(|_| row.stamp.dashed)?;
        Some((-offset - time).rem_euclid(DAY as i32))
    };
    let moving = |pair: &&[Written]| {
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

fn date_order(
    grid: &Grid,
    layout: &Layout,
    rows: &[Written],
    given: Option<DateOrder>,
) -> Result<DateOrder, String> {
    let dates = |row: &Written| [row.stamp.date, row.end.and_then(|end| end.date)].into_iter().flatten();
    let misfit = |order| rows.iter().find(|row| dates(row).any(|date| date.midnight(order).is_none()));
    let cell = |row: &Written| {
        format!("{}: {}", grid.place(row.index), quote(grid.shown(row.index, layout.start.date)))
    };
    if let Some(order) = given {
        return misfit(order).map_or(Ok(order), |row| {
            Err(format!(
                "{} is no date in the order given; correct {}",
                cell(row),
                option("date_order", "ORDER")
            ))
        });
    }
    let Some(mark) = rows.iter().flat_map(dates).find_map(|date| match date {
        Date::Open(_, mark) => Some(mark),
        Date::Known(_) => None,
    }) else {
        return Ok(DateOrder::Ymd);
    };
    let mut orders = vec![DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
    if let Some(last) = orders.iter().map(|&order| misfit(order)).collect::<Option<Vec<_>>>() {
        let row = last.into_iter().max_by_key(|row| row.index).unwrap_or(&rows[0]);
        return Err(format!(
            "{} has day and month in another order than the rows before; write all dates alike",
            cell(row)
        ));
    }
    orders.retain(|&order| misfit(order).is_none());
    let wall = |stamp: &Stamp, order| Some(stamp.date?.midnight(order)? + i64::from(stamp.time.unwrap_or(0)));
    // From 23:00 on 03/04 to 00:00 on 04/04 is an hour in one order, and a month in the other.
    let runs_past_midnight = |order| {
        let next_rows = rows.windows(2).map(|pair| (pair[0].stamp, pair[1].stamp));
        next_rows.chain(rows.iter().filter_map(|row| Some((row.stamp, row.end?)))).any(|(one, other)| {
            one.date != other.date
                && wall(&one, order)
                    .zip(wall(&other, order))
                    .is_some_and(|(one, other)| (one - other).abs() < DAY)
        })
    };
    let mut prefer = |good: &dyn Fn(DateOrder) -> bool| {
        if orders.iter().any(|&order| good(order)) {
            orders.retain(|&order| good(order));
        }
    };
    prefer(&runs_past_midnight);
    prefer(&|order| match mark {
        b'.' => order == DateOrder::Dmy,
        b'/' => order != DateOrder::Ymd,
        _ => true,
    });
    let differs =
        |row: &&Written| orders.iter().any(|&order| wall(&row.stamp, order) != wall(&row.stamp, orders[0]));
    match rows.iter().find(differs) {
        None => Ok(orders[0]),
        Some(row) => Err(format!(
            "{} is ambiguous, and no date in the file shows whether the day or the month comes first; say which with {}",
            cell(row),
            option("date_order", if orders.contains(&DateOrder::Ymd) { "dmy|mdy|ymd" } else { "dmy|mdy" })
        )),
    }
}
