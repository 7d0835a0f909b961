//! Meter readings as they are sent: those of one moment, a list of such, or a table.

mod checks;
mod json;
mod reading;
mod table;

pub use checks::ReadingContext;
pub use json::MEASUREMENT;
pub use reading::Reading;
pub use table::{ColumnMap, TableOptions};

use crate::time::Time;
use checks::Checker;
use ducagrid_model::format::Faults;
use ducagrid_model::json::Json;
use ducagrid_model::{Limits, Refusal, bytes};

/// The most readings in one body.
const MOST_READINGS: usize = 2_000_000;

/// Readings that are checked against a microgrid.
#[derive(Debug)]
pub struct Measurements {
    /// The first and the last time.
    pub from: Time,
    pub until: Time,
    /// In order of time and agent, and one for each of those.
    pub readings: Vec<Reading>,
    pub warnings: Vec<String>,
    /// Empty for JSON.
    pub columns: ColumnMap,
}

impl Measurements {
    pub fn read(
        body: &[u8],
        options: TableOptions,
        limits: &Limits,
        context: ReadingContext,
    ) -> Result<Self, Refusal> {
        let (body, faults, mut checker) =
            (bytes::unpack(body, limits)?, Faults::default(), Checker::new(context));
        let head = bytes::head(&body);
        let is_header = head.starts_with(char::is_alphabetic) && head.contains([',', ';', '\t']);
        let is_table = body.starts_with(b"PK") || is_header || head.trim().contains(['\n', '\r']);
        let mut columns = ColumnMap::new();
        if is_table && !bytes::is_json(&body) {
            columns = table::read(&body, options, limits, &mut checker, faults.root())?;
        } else {
            json::read(&Json::parse(&bytes::unicode(&body)?, limits)?, &mut checker, faults.root());
        }
        let (span, (mut readings, warnings)) = (checker.span, checker.finish());
        if readings.len() > MOST_READINGS {
            faults.root().fault(format_args!(
                "the body passes the limit of {MOST_READINGS} readings; send it in parts"
            ));
        }
        let (from, until) = faults.verdict(Some(span.unwrap_or((context.now, context.now))))?;
        readings.sort_by(|a, b| (a.time, &a.agent).cmp(&(b.time, &b.agent)));
        readings.dedup_by(|later, first| {
            let is_same = (later.time, &later.agent) == (first.time, &first.agent);
            if is_same {
                first.energy = later.energy.or(first.energy);
                first.power = later.power.or(first.power);
                first.on = later.on.or(first.on);
                first.temperature = later.temperature.or(first.temperature);
            }
            is_same
        });
        Ok(Self { from, until, readings, warnings, columns })
    }
}
