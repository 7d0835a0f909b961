//! The zone of a file's times: a fixed offset, or a zone with summer time.

use chrono::FixedOffset;

use super::stamp::{lone_offset, stated_offset};
use super::vocabulary::european_zone;
use ducagrid_model::Zone;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FileZone {
    /// Seconds east of UTC.
    Offset(i32),
    Zone(Zone),
}

impl FileZone {
    /// The zone that a header or a title states.
    pub fn of(text: &str) -> Option<Self> {
        let words = text.split([' ', '(', ')', '[', ']', ',', ':', '=']);
        let zone = words.filter(|word| word.contains('/')).find_map(|word| word.parse().ok());
        zone.or_else(|| european_zone(text)).map(Self::Zone).or_else(|| stated_offset(text).map(Self::Offset))
    }

    /// An offset that stands by itself, such as `+01:00`. An abbreviation such as EST may be meant all year.
    pub fn alone(text: &str) -> Option<Self> {
        if text.starts_with(['+', '-']) { lone_offset(text).map(Self::Offset) } else { None }
    }

    pub fn name(self) -> String {
        match self {
            Self::Zone(zone) => zone.name().into(),
            Self::Offset(0) => "UTC".into(),
            Self::Offset(seconds) => {
                FixedOffset::east_opt(seconds).map_or("UTC".into(), |offset| format!("UTC{offset}"))
            }
        }
    }
}
