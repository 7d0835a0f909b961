//! The columns that give a row its start and its end.

use std::collections::HashSet;
use std::ops::Range;

use super::clock::ClockColumn;
use super::file_zone::FileZone;
use super::options::DateOrder;
use super::sheet::{Fact, Sheet};
use super::stamp::{DAY, Numbering, Stamp, lone_offset};
use super::titles;
use super::vocabulary::{mentions, names_end, names_offset, names_record_time, names_start, names_time};

/// The one or two columns that together give a time.
#[derive(Clone, Debug)]
pub(super) struct TimeSource {
    pub date: usize,
    pub clock: Option<ClockColumn>,
    pub header: String,
    pub stated: Option<FileZone>,
    /// A column that gives each row's offset from UTC.
    offsets: Option<usize>,
    /// For dates that are written as one number.
    numbering: Option<Numbering>,
}

impl TimeSource {
    /// The row's stamp, and the end if it is a range. The date is missing if its cell is empty.
    pub fn read(&self, sheet: &Sheet, row: usize) -> Option<(Stamp, Option<Stamp>)> {
        let (mut stamp, end) = self.wall(sheet, row)?;
        stamp.offset = stamp.offset.or_else(|| lone_offset(sheet.cell(row, self.offsets?)));
        Some((stamp, end))
    }

    fn wall(&self, sheet: &Sheet, row: usize) -> Option<(Stamp, Option<Stamp>)> {
        let cell = sheet.cell(row, self.date);
        let (dated, end) = match (cell, self.numbering) {
            ("", _) => (Stamp::default(), None),
            (_, Some(numbering)) => (Stamp::from_number_in(cell, numbering)?, None),
            _ => Stamp::parse_range(cell).filter(|(stamp, _)| stamp.date.is_some())?,
        };
        let (clock, end) = match self.clock {
            None => return dated.date.map(|_| (dated, end)),
            Some(clock) => clock.read(sheet, row)?,
        };
        Some((Stamp { date: dated.date, time: Some(clock.time?), ..clock }, end))
    }
}

/// Every way to make a time from the columns.
pub(super) fn sources(
    sheet: &Sheet,
    (header, facts): (usize, &[Fact]),
    data: Range<usize>,
    dates: &[usize],
    clocks: &[ClockColumn],
    numeric: bool,
) -> Vec<TimeSource> {
    let holds_offsets = |&column: &usize| {
        let (name, cell) = (sheet.cell(header, column), sheet.cell(data.start, column));
        // WEST is Portugal's summer time, and also a zone of many networks.
        let is_region = cell == "WEST" && !mentions(name, "time timezone tz");
        lone_offset(cell).is_some() && names_offset(name) && !is_region
    };
    let offsets: Vec<_> = (0..sheet.width).filter(holds_offsets).collect();
    let in_column =
        sheet.cells(data.start).filter(|cell| cell.contains('/')).find_map(|cell| cell.parse().ok());
    let elsewhere = in_column.map(FileZone::Zone).or_else(|| titles::zone(facts));
    let source = |date: usize, clock: Option<ClockColumn>| {
        let columns = [Some(date), clock.map(ClockColumn::column)].into_iter().flatten();
        let cells = columns.flat_map(|column| (header..data.start).map(move |row| sheet.shown(row, column)));
        let header: String = cells.collect::<Vec<_>>().join(" ").chars().take(200).collect();
        let last = clock.map_or(date, |clock| clock.column().max(date));
        let offsets = offsets.iter().find(|&&column| column > last).or(offsets.first()).copied();
        // A title's UTC is not that of a column of local times.
        let elsewhere =
            elsewhere.filter(|stated| matches!(stated, FileZone::Zone(_)) || !mentions(&header, "local"));
        let is_unix =
            Stamp::from_number(sheet.cell(data.start, date)).is_some_and(|first| first.offset.is_some());
        let numbering = numeric.then_some(Numbering { is_from_1904: sheet.notes.is_from_1904, is_unix });
        TimeSource { date, clock, stated: FileZone::of(&header).or(elsewhere), header, offsets, numbering }
    };
    let mut sources = Vec::new();
    for (index, &date) in dates.iter().enumerate() {
        let alone = source(date, None);
        let timed =
            data.clone().filter_map(|row| alone.read(sheet, row)).any(|(stamp, _)| stamp.time > Some(0));
        // `Start date, Start time, End date, End time` pair off in order.
        let partners = if clocks.len() == dates.len() && !timed { &clocks[index..=index] } else { clocks };
        let first = sources.len();
        // Periods count only within a day that has several rows.
        let repeats = (data.start + 1..data.end)
            .any(|row| ["", sheet.cell(row - 1, date)].contains(&sheet.cell(row, date)));
        let fits = |clock: &&ClockColumn| match clock {
            ClockColumn::Times(_) => true,
            ClockColumn::Periods(_) => !timed && (repeats || data.len() == 1),
            ClockColumn::Hours(..) | ClockColumn::HourAndMinute(..) => !timed,
        };
        sources.extend(partners.iter().filter(fits).map(|&clock| source(date, Some(clock))));
        // A date that has times of day comes before its pairings, and a bare one after them.
        sources.insert(if timed { first } else { sources.len() }, alone);
    }
    sources
}

/// A source with what it gives for the first rows.
struct TimeCandidate {
    source: TimeSource,
    /// By row, the seconds from 1970 on the wall clock, in the order of dates that reads the most rows.
    seconds: Vec<Option<i64>>,
    distinct: HashSet<i64>,
    /// Whether its offset from UTC is known.
    absolute: bool,
}

impl TimeCandidate {
    fn read(sheet: &Sheet, data: Range<usize>, source: TimeSource) -> Self {
        let stamps: Vec<_> = data.map(|row| source.read(sheet, row).map(|(stamp, _)| stamp)).collect();
        let in_order = |order| -> Vec<_> {
            let mut date = None;
            let wall = |stamp: &Option<Stamp>| {
                date = (*stamp)?.date.or(date);
                Stamp { date, ..(*stamp)? }.wall_seconds(order)
            };
            stamps.iter().map(wall).collect()
        };
        let orders = [DateOrder::Ymd, DateOrder::Mdy, DateOrder::Dmy].map(in_order);
        let seconds =
            orders.into_iter().max_by_key(|times| times.iter().flatten().count()).unwrap_or_default();
        let absolute = matches!(source.stated, Some(FileZone::Offset(_)))
            || stamps.iter().flatten().any(|stamp| stamp.offset.is_some());
        Self { source, distinct: seconds.iter().flatten().copied().collect(), seconds, absolute }
    }

    /// Whether these times end the intervals that `start` begins.
    fn ends(&self, start: &Self) -> bool {
        let pairs = || start.seconds.iter().zip(&self.seconds).filter_map(|(start, end)| start.zip(*end));
        let begins_a_row =
            |end: i64| [0, 1, 60, DAY].iter().any(|slack| start.distinct.contains(&(end + slack)));
        let later = pairs().filter(|(start, end)| end > start).count();
        let meeting = pairs().filter(|&(start, end)| end != start && begins_a_row(end)).count();
        let follows = 2 * later > pairs().count() && 2 * meeting >= pairs().count();
        let named = names_end(&self.source.header) && !names_end(&start.source.header);
        let zones_agree = start.source.stated.zip(self.source.stated).is_none_or(|(start, end)| start == end);
        zones_agree && (named || (follows && !names_start(&self.source.header)))
    }
}

/// Keeps only the `good` items, if there are any.
pub(super) fn prefer<T>(items: &mut Vec<T>, good: impl Fn(&T) -> bool) {
    if items.iter().any(&good) {
        items.retain(good);
    }
}

/// The source of the rows' starts, and that of their ends if there is one.
pub(super) fn choose(
    sheet: &Sheet,
    data: Range<usize>,
    sources: Vec<TimeSource>,
) -> Option<(TimeSource, Option<TimeSource>)> {
    let read = |source| TimeCandidate::read(sheet, data.clone(), source);
    let mut candidates: Vec<_> = sources.into_iter().map(read).collect();
    let most = candidates.iter().map(|candidate| candidate.distinct.len()).max()?;
    candidates.retain(|candidate| 3 * candidate.distinct.len() > 2 * most);
    prefer(&mut candidates, |candidate| !names_record_time(&candidate.source.header));
    // A local time beside the same time in UTC would pass for the interval's end.
    prefer(&mut candidates, |candidate| candidate.absolute);
    for start in &candidates {
        if let Some(end) = candidates.iter().find(|end| end.ends(start)) {
            return Some((start.source.clone(), Some(end.source.clone())));
        }
    }
    let named = candidates.iter().find(|candidate| names_time(&candidate.source.header));
    named.or(candidates.first()).map(|candidate| (candidate.source.clone(), None))
}
