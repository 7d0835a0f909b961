//! The clock by which a table's times without an offset are read.

use chrono::FixedOffset;

use super::table::Table;
use super::time_source::Stated;
use super::walls::Row;
use super::{ends, option, titles};
use ducagrid_model::wording::quote;
use ducagrid_model::{Setting, Zone};

/// Australia's market keeps Brisbane's time in all its states.
const MARKET_TIME: Stated = Stated::Offset(10 * 3600);

pub(super) fn name(clock: Stated) -> String {
    match clock {
        Stated::Zone(zone) => zone.name().into(),
        Stated::Offset(seconds) => match FixedOffset::east_opt(seconds).filter(|_| seconds != 0) {
            Some(offset) => format!("UTC{offset}"),
            None => "UTC".into(),
        },
    }
}

/// Whether the times are spelled `20260616:0610`, as only PVGIS does. It gives UTC.
pub(super) fn is_from_pvgis(table: &Table) -> bool {
    let cell = table.grid.cell(table.layout.first_data, table.layout.start.date);
    cell.len() == 13
        && cell
            .bytes()
            .enumerate()
            .all(|(at, byte)| if at == 8 { byte == b':' } else { byte.is_ascii_digit() })
}

/// The clock of times without an offset, and how it came to be chosen.
pub(super) fn clock(
    table: &Table,
    rows: &[Row],
    setting: Setting,
    is_typical_year: bool,
    remarks: &mut Vec<String>,
) -> Result<(Stated, String), String> {
    let (grid, layout, cure) = (&table.grid, &table.layout, option("series_timezone", "ZONE"));
    let stated = layout.start.stated.or(layout.end.as_ref().and_then(|end| end.stated));
    let given = table.options.series_timezone.map(|zone| Stated::Zone(zone.into()));
    let Some(bare) = rows.iter().find(|row| row.time.offset.is_none()) else {
        let clock = given.or(stated).or(setting.zone.map(Stated::Zone)).unwrap_or(Stated::Offset(0));
        return Ok((clock, "the offset that each time has".into()));
    };
    // Western Australia has a market of its own, in its own time.
    let is_in_market = |zone: Zone| {
        zone.name().starts_with("Australia/")
            && !["Perth", "West"].iter().any(|end| zone.name().ends_with(end))
    };
    let is_market_time = (grid.notes.is_in_market_time
        || ends::is_market_time(layout) && bare.time_of_day() > 0)
        && setting.zone.is_none_or(is_in_market);
    let (clock, why) = match (given, stated, setting.zone) {
        (Some(given), ..) => (given, "by the option"),
        (_, Some(stated), _) => (stated, "as the file states"),
        _ if is_market_time => (MARKET_TIME, "as Australia's market keeps"),
        _ if is_from_pvgis(table) => {
            remarks.push(format!(
                "In {}, the times are spelled as PVGIS does, and so are read as UTC. If they are not, say so with {cure}.",
                table.label
            ));
            (Stated::Offset(0), "as PVGIS gives")
        }
        (.., zone)
            if titles::has_coordinates(&layout.facts) && !is_typical_year && zone != Some(Zone::utc()) =>
        {
            return Err(format!(
                "the file gives a latitude and no zone, and weather services often mean UTC; name the zone of its times with {cure}"
            ));
        }
        (.., Some(zone)) => {
            let doubt = match titles::zone_in_words(&layout.facts) {
                Some(words) => Some(format!("the zone {} is not known", quote(words))),
                None => grid.notes.is_reply.then(|| "the times have no zone".into()),
            };
            if let Some(doubt) = doubt {
                let (label, zone) = (&table.label, zone.name());
                remarks.push(format!(
                    "In {label}, {doubt}, so {zone} is taken. If that is wrong, name the zone with {cure}."
                ));
            }
            (Stated::Zone(zone), "the site's")
        }
        _ if setting.takes_times_as_written => {
            return Ok((Stated::Offset(0), "not stated, so the site's; shown as written".into()));
        }
        _ => {
            let (place, cell) = (grid.place(bare.index), quote(grid.shown(bare.index, layout.start.date)));
            return Err(format!(
                "{place}: {cell} has no offset from UTC; set the case's 'timezone', or give {cure}"
            ));
        }
    };
    Ok((clock, format!("{}, {why}", name(clock))))
}
