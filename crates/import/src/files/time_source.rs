//! The columns that give a row its start and its end.

use std::collections::HashSet;
use std::ops::Range;

use super::DateOrder;
use super::clock::Clock;
use super::grid::Grid;
use super::stamp::{DAY, Numbering, Stamp, lone_offset, stated_offset};
use super::titles::{self, Fact};
use super::vocabulary::{
    european_zone, mentions, names_end, names_offset, names_record_time, names_start, names_time,
};
use ducagrid_model::Zone;

/// The most columns of dates, and of times of day, that are weighed against each other.
pub(super) const MOST_TIME_COLUMNS: usize = 6;

/// The zone that a header states.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stated {
    Offset(i32),
    Zone(Zone),
}

impl Stated {
    pub fn of(text: &str) -> Option<Self> {
        let words = text.split([' ', '(', ')', '[', ']', ',', ':', '=']);
        let zone = words.filter(|word| word.contains('/')).find_map(|word| word.parse().ok());
        zone.or_else(|| european_zone(text)).map(Self::Zone).or_else(|| stated_offset(text).map(Self::Offset))
    }

    /// An offset that stands by itself, such as `+01:00`. An abbreviation such as EST may be meant all year.
    pub fn alone(text: &str) -> Option<Self> {
        lone_offset(text).filter(|_| text.starts_with(['+', '-'])).map(Self::Offset)
    }
}

/// The one or two columns that together give a time.
#[derive(Clone, Debug)]
pub(super) struct Source {
    pub date: usize,
    pub clock: Option<Clock>,
    pub header: String,
    pub stated: Option<Stated>,
    /// A column that gives each row's offset from UTC.
    offsets: Option<usize>,
    /// For dates that are written as one number.
    numbering: Option<Numbering>,
}

impl Source {
    /// The row's stamp, and the end if it is a range. The date is missing if its cell is empty.
    pub fn read(&self, grid: &Grid, row: usize) -> Option<(Stamp, Option<Stamp>)> {
        let (mut stamp, end) = self.wall(grid, row)?;
        stamp.offset = stamp.offset.or_else(|| lone_offset(grid.cell(row, self.offsets?)));
        Some((stamp, end))
    }

    fn wall(&self, grid: &Grid, row: usize) -> Option<(Stamp, Option<Stamp>)> {
        let cell = grid.cell(row, self.date);
        let (dated, end) = match (cell, self.numbering) {
            ("", _) => (Stamp::default(), None),
            (_, Some(numbering)) => (Stamp::from_number_in(cell, numbering)?, None),
            _ => Stamp::parse_range(cell).filter(|(stamp, _)| stamp.date.is_some())?,
        };
        let (clock, end) = match self.clock {
            None => return dated.date.map(|_| (dated, end)),
            Some(clock) => clock.read(grid, row)?,
        };
        Some((Stamp { date: dated.date, time: Some(clock.time?), ..clock }, end))
    }
}

/// Every way to make a time from the columns.
pub(super) fn sources(
    grid: &Grid,
    (header, facts): (usize, &[Fact]),
    data: Range<usize>,
    dates: &[usize],
    clocks: &[Clock],
    numeric: bool,
) -> Vec<Source> {
    let offsets: Vec<_> = (0..grid.width)
        .filter(|&column| {
            let (name, cell) = (grid.cell(header, column), grid.cell(data.start, column));
            // WEST is Portugal's summer time, and also a zone of many networks.
            let is_region = cell == "WEST" && !mentions(name, "time timezone tz");
            lone_offset(cell).is_some() && names_offset(name) && !is_region
        })
        .collect();
    let in_column =
        grid.cells(data.start).filter(|cell| cell.contains('/')).find_map(|cell| cell.parse().ok());
    let elsewhere = in_column.map(Stated::Zone).or_else(|| titles::zone(facts));
    let source = |date: usize, clock: Option<Clock>| {
        let columns = [Some(date), clock.map(Clock::column)].into_iter().flatten();
        let cells = columns.flat_map(|column| (header..data.start).map(move |row| grid.shown(row, column)));
        let header: String = cells.collect::<Vec<_>>().join(" ").chars().take(200).collect();
        let last = clock.map_or(date, |clock| clock.column().max(date));
        let offsets = offsets.iter().find(|&&column| column > last).or(offsets.first()).copied();
        // A title's UTC is not that of a column of local times.
        let elsewhere =
            elsewhere.filter(|stated| matches!(stated, Stated::Zone(_)) || !mentions(&header, "local"));
        let is_unix =
            Stamp::from_number(grid.cell(data.start, date)).is_some_and(|first| first.offset.is_some());
        let numbering = numeric.then_some(Numbering { is_from_1904: grid.notes.is_from_1904, is_unix });
        Source { date, clock, stated: Stated::of(&header).or(elsewhere), header, offsets, numbering }
    };
    let has_times = |date| {
        let alone = source(date, None);
        data.clone()
            .filter_map(|row| alone.read(grid, row))
            .any(|(stamp, _)| stamp.time.is_some_and(|time| time > 0))
    };
    let mut sources = Vec::new();
    for (index, &date) in dates.iter().enumerate() {
        let timed = has_times(date);
        // `Start date, Start time, End date, End time` pair off in order.
        let partners = if clocks.len() == dates.len() && !timed { &clocks[index..=index] } else { clocks };
        if timed {
            sources.push(source(date, None));
        }
        // Periods count only within a day that has several rows.
        let repeats = (data.start + 1..data.end)
            .any(|row| ["", grid.cell(row - 1, date)].contains(&grid.cell(row, date)));
        let fits = |clock: &&Clock| match clock {
            Clock::Times(_) => true,
            Clock::Periods(_) => !timed && (repeats || data.len() == 1),
            Clock::Hours(..) | Clock::HourAndMinute(..) => !timed,
        };
        sources.extend(partners.iter().filter(fits).map(|&clock| source(date, Some(clock))));
        if !timed {
            sources.push(source(date, None));
        }
    }
    sources
}

/// The source of the rows' starts, and that of their ends if there is one.
pub(super) fn choose(
    grid: &Grid,
    data: Range<usize>,
    sources: Vec<Source>,
) -> Option<(Source, Option<Source>)> {
    struct Candidate {
        source: Source,
        walls: Vec<Option<i64>>,
        distinct: HashSet<i64>,
        absolute: bool,
    }
    let mut candidates: Vec<_> = (sources.into_iter())
        .map(|source| {
            let stamps: Vec<_> =
                data.clone().map(|row| source.read(grid, row).map(|(stamp, _)| stamp)).collect();
            let walls = |order| -> Vec<_> {
                let mut date = None;
                let wall = |stamp: &Option<Stamp>| {
                    date = (*stamp)?.date.or(date);
                    Some(date?.midnight(order)? + i64::from((*stamp)?.time.unwrap_or(0)))
                };
                stamps.iter().map(wall).collect()
            };
            let orders = [DateOrder::Ymd, DateOrder::Mdy, DateOrder::Dmy].map(walls);
            let walls =
                orders.into_iter().max_by_key(|walls| walls.iter().flatten().count()).unwrap_or_default();
            let absolute = matches!(source.stated, Some(Stated::Offset(_)))
                || stamps.iter().flatten().any(|stamp| stamp.offset.is_some());
            Candidate { source, distinct: walls.iter().flatten().copied().collect(), walls, absolute }
        })
        .collect();
    let most = candidates.iter().map(|candidate| candidate.distinct.len()).max()?;
    candidates.retain(|candidate| 3 * candidate.distinct.len() > 2 * most);
    let mut prefer = |good: fn(&Candidate) -> bool| {
        if candidates.iter().any(good) {
            candidates.retain(good);
        }
    };
    prefer(|candidate| !names_record_time(&candidate.source.header));
    // A local time beside the same time in UTC would pass for the interval's end.
    prefer(|candidate| candidate.absolute);

    let ends = |start: &Candidate, end: &Candidate| {
        let pairs = || start.walls.iter().zip(&end.walls).filter_map(|(start, end)| start.zip(*end));
        let begins_a_row =
            |end: i64| [0, 1, 60, DAY].iter().any(|slack| start.distinct.contains(&(end + slack)));
        let later = pairs().filter(|(start, end)| end > start).count();
        let meeting = pairs().filter(|&(start, end)| end != start && begins_a_row(end)).count();
        let named = names_end(&end.source.header) && !names_end(&start.source.header);
        named
            || (2 * later > pairs().count()
                && 2 * meeting >= pairs().count()
                && !names_start(&end.source.header))
    };
    for start in &candidates {
        let alike = |end: &&Candidate| {
            start.source.stated.zip(end.source.stated).is_none_or(|(one, other)| one == other)
        };
        if let Some(end) = candidates.iter().filter(alike).find(|end| ends(start, end)) {
            return Some((start.source.clone(), Some(end.source.clone())));
        }
    }
    let named = candidates.iter().find(|candidate| names_time(&candidate.source.header));
    named.or(candidates.first()).map(|candidate| (candidate.source.clone(), None))
}
