//! The choice of the zone in which a table's times without an offset are read.

use super::file_zone::FileZone;
use super::row_times::TimedRow;
use super::table::ParsedTable;
use super::{ends, titles};
use ducagrid_model::wording::quote;
use ducagrid_model::{FileContext, Zone, option_hint};

/// Australia's market keeps Brisbane's time in all its states.
const MARKET_TIME: FileZone = FileZone::Offset(10 * 3600);

/// Whether the times are spelled `20260616:0610`, as only PVGIS does. It gives UTC.
pub(super) fn is_from_pvgis(table: &ParsedTable) -> bool {
    let cell = table.sheet.cell(table.layout.first_data, table.layout.start.date);
    let fits = |(at, byte): (usize, u8)| if at == 8 { byte == b':' } else { byte.is_ascii_digit() };
    cell.len() == 13 && cell.bytes().enumerate().all(fits)
}

/// Whether a site takes part in Australia's market. Western Australia has a market of its own, in its own time.
fn is_in_market(zone: Zone) -> bool {
    zone.name().starts_with("Australia/") && !["Perth", "West"].iter().any(|end| zone.name().ends_with(end))
}

/// A remark on taking the site's `zone`, if the file may well mean another.
fn doubt_about(zone: Zone, table: &ParsedTable) -> Option<String> {
    let doubt = match titles::zone_in_words(&table.layout.facts) {
        Some(words) => format!("the zone {} is not known", quote(words)),
        None if table.sheet.notes.is_reply => "the times have no zone".into(),
        None => return None,
    };
    let (label, cure) = (&table.label, option_hint("series_timezone", "ZONE"));
    Some(format!("In {label}, {doubt}, so {zone} is taken. If that is wrong, name the zone with {cure}."))
}

/// The zone of times without an offset, and how it came to be chosen.
pub(super) fn choose(
    table: &ParsedTable,
    rows: &[TimedRow],
    context: FileContext,
    is_typical_year: bool,
    remarks: &mut Vec<String>,
) -> Result<(FileZone, String), String> {
    let (sheet, layout, cure) = (&table.sheet, &table.layout, option_hint("series_timezone", "ZONE"));
    let stated = layout.start.stated.or(layout.end.as_ref().and_then(|end| end.stated));
    let given = table.options.series_timezone.map(|zone| FileZone::Zone(zone.into()));
    let Some(bare) = rows.iter().find(|row| row.time.offset.is_none()) else {
        let file_zone = given.or(stated).or(context.zone.map(FileZone::Zone)).unwrap_or(FileZone::Offset(0));
        return Ok((file_zone, "the offset that each time has".into()));
    };
    let has_market_header = ends::is_market_time(layout) && bare.time_of_day() > 0;
    let is_market_time =
        (sheet.notes.is_in_market_time || has_market_header) && context.zone.is_none_or(is_in_market);
    let may_be_utc = !is_typical_year && context.zone != Some(Zone::utc());
    let (file_zone, why) = match (given, stated, context.zone) {
        (Some(given), ..) => (given, "by the option"),
        (_, Some(stated), _) => (stated, "as the file states"),
        _ if is_market_time => (MARKET_TIME, "as Australia's market keeps"),
        _ if is_from_pvgis(table) => {
            let remark = "the times are spelled as PVGIS does, and so are read as UTC";
            remarks.push(format!("In {}, {remark}. If they are not, say so with {cure}.", table.label));
            (FileZone::Offset(0), "as PVGIS gives")
        }
        _ if may_be_utc && titles::has_coordinates(&layout.facts) => {
            let fault = "the file gives a latitude and no zone, and weather services often mean UTC";
            return Err(format!("{fault}; name the zone of its times with {cure}"));
        }
        (.., Some(zone)) => {
            remarks.extend(doubt_about(zone, table));
            (FileZone::Zone(zone), "the site's")
        }
        _ if context.takes_times_as_written => {
            return Ok((FileZone::Offset(0), "not stated, so the site's; shown as written".into()));
        }
        _ => {
            let (place, cell) = (sheet.place(bare.index), quote(sheet.shown(bare.index, layout.start.date)));
            return Err(format!(
                "{place}: {cell} has no offset from UTC; set the case's 'timezone', or give {cure}"
            ));
        }
    };
    Ok((file_zone, format!("{}, {why}", file_zone.name())))
}
