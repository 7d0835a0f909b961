//! Which end of its interval a row's only time marks.

use chrono::Utc;

use super::clock::ClockColumn;
use super::file_zone::FileZone;
use super::layout::Layout;
use super::numbered::day_length;
use super::row_times::TimedRow;
use super::spans::{moments, offset_at};
use super::stamp::{DAY, HOUR};
use super::table::ParsedTable;
use super::vocabulary::{names_end, names_start};
use ducagrid_model::wording::quote;
use ducagrid_model::{Stamps, Zone, fold, option_hint};

pub(super) enum StampVerdict {
    /// An option, the header or the times say so.
    Known(Stamps),
    /// The times run from one interval past a midnight to a midnight.
    EndsByPattern,
    /// Nothing speaks against starts.
    Starts,
    /// Something does, but too little to refuse the file for.
    DoubtedStarts,
}

impl StampVerdict {
    /// What the user should know, if the file `label` left the verdict in doubt.
    pub fn remark(&self, label: &str) -> Option<String> {
        let cure = |other| option_hint("stamps", other);
        match self {
            Self::EndsByPattern => Some(format!(
                "In {label}, the times run from one interval past midnight to midnight, so each is read as the end \
                 of its interval. If they are starts, say so with {}.",
                cure("start")
            )),
            Self::DoubtedStarts => Some(format!(
                "In {label}, each time is read as the start of its interval, though they do not begin at midnight. \
                 If they are ends, say so with {}.",
                cure("end")
            )),
            Self::Known(_) | Self::Starts => None,
        }
    }
}

/// Whether the times are under the header that Australia's market gives the ends of its intervals.
pub(super) fn is_market_time(layout: &Layout) -> bool {
    layout.start.clock.is_none()
        && ["settlementdate", "intervaldatetime"].contains(&&*fold(&layout.start.header))
}

/// `site` is the zone in which the file's days may begin, besides its `file_zone`.
pub(super) fn infer(
    table: &ParsedTable,
    file_zone: FileZone,
    site: Option<Zone>,
) -> Result<StampVerdict, String> {
    let (rows, source) = (&table.row_times()?.rows, &table.layout.start);
    if rows.iter().any(|row| row.end.is_some()) || matches!(source.clock, Some(ClockColumn::Periods(_))) {
        return Ok(StampVerdict::Known(Stamps::Start));
    }
    let says_end = names_end(&source.header)
        || (is_market_time(&table.layout) && rows.iter().any(|row| row.time_of_day() > 0));
    let named = says_end.then_some(Stamps::End).or(names_start(&source.header).then_some(Stamps::Start));
    if let Some(stamps) = table.options.stamps.or(named) {
        return Ok(StampVerdict::Known(stamps));
    }
    let verdict = if matches!(source.clock, Some(ClockColumn::Hours(..))) {
        of_hours(rows, file_zone, table.sheet.notes.has_split_dates)
    } else {
        let has = |time: i64| rows.iter().any(|row| row.time_of_day() == time);
        let closes_a_day = [rows.first(), rows.last()].iter().flatten().any(|row| row.time_of_day() == DAY);
        match (has(0), has(DAY)) {
            (false, true) => closes_a_day.then_some(StampVerdict::Known(Stamps::End)),
            _ => of_times(rows, file_zone, site),
        }
    };
    verdict.ok_or_else(|| {
        let (header, cure) = (quote(&source.header), option_hint("stamps", "start|end"));
        format!(
            "the times in {header} could mark the start or the end of each interval; say which with {cure}"
        )
    })
}

/// Hours are numbered from 0 by their starts, or from 1 by their ends.
fn of_hours(rows: &[TimedRow], file_zone: FileZone, has_split_dates: bool) -> Option<StampVerdict> {
    let has = |hour: i64| rows.iter().any(|row| row.time_of_day() / HOUR == hour);
    let closes_a_short_day =
        |row: &TimedRow| row.time_of_day() / HOUR == 23 && day_length(row.midnight, file_zone) < DAY;
    if has(0) {
        Some(StampVerdict::Known(Stamps::Start))
    } else if has(24) || (has(1) && rows.iter().any(closes_a_short_day)) {
        Some(StampVerdict::Known(Stamps::End))
    } else {
        // An hour beside a month and a day is that of the clock.
        (has_split_dates && !has(1)).then_some(StampVerdict::DoubtedStarts)
    }
}

/// Files are cut at midnight. One that begins one interval later has lost its first row, or stamps the ends.
fn of_times(rows: &[TimedRow], file_zone: FileZone, site: Option<Zone>) -> Option<StampVerdict> {
    let mut times: Vec<_> = rows.iter().map(|row| row.time).collect();
    times.sort_by_key(|time| time.seconds);
    times.dedup_by_key(|time| time.seconds);
    let [first, second, .., last] = times[..] else { return Some(StampVerdict::Starts) };
    let step = second.seconds - first.seconds;
    let Some((from, until)) = moments(first, file_zone).earliest().zip(moments(last, file_zone).latest())
    else {
        return Some(StampVerdict::Starts);
    };
    // The first and last time of day, as written and on the site's clock.
    let on_site = |zone, time| Some(time + i64::from(offset_at(zone, time)?));
    let views = [
        Some((first.seconds, last.seconds)),
        site.and_then(|zone| on_site(zone, from).zip(on_site(zone, until))),
    ];
    let views =
        views.into_iter().flatten().map(|(first, last)| (first.rem_euclid(DAY), last.rem_euclid(DAY)));
    let late = views.clone().filter(|(first, _)| *first == step);
    if step > HOUR || views.clone().any(|(first, _)| first == 0) || late.clone().next().is_none() {
        return Some(StampVerdict::Starts);
    }
    let (closes_a_day, now) = (late.clone().any(|(_, last)| last == 0), Utc::now().timestamp());
    match (closes_a_day, step < HOUR) {
        // A forecast that begins about now begins at every time of day in turn, and its job must go on.
        _ if (from - now).abs() < DAY && until > now => Some(StampVerdict::DoubtedStarts),
        (true, true) => Some(StampVerdict::EndsByPattern),
        // From 01:00 to 00:00 is also a day of the zone to the west.
        (true, false) | (false, true) => None,
        (false, false) => Some(StampVerdict::DoubtedStarts),
    }
}
