//! What a user can say about a series file that the file does not say itself.

use chrono_tz::Tz;

use ducagrid_model::{Stamps, Zone};

/// Whether the day or the month comes first in a date such as 03/04/2026.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DecimalMark {
    Point,
    Comma,
}

/// Settles what a series file leaves open. Each is a flag of the command and a query parameter.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, serde::Deserialize, utoipa::IntoParams)]
#[command(about = None, long_about = None)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct FileOptions {
    /// The order of day, month and year, where the dates do not show it
    #[arg(long, value_name = "ORDER", help_heading = "Series files")]
    #[param(inline)]
    pub date_order: Option<DateOrder>,
    /// The decimal mark, where the numbers do not show it
    #[arg(long, value_name = "MARK", help_heading = "Series files")]
    #[param(inline)]
    pub decimal: Option<DecimalMark>,
    /// The IANA zone of times without an offset, if it is not the case's
    #[arg(long, value_name = "ZONE", help_heading = "Series files")]
    #[param(value_type = Option<String>, example = "Europe/Berlin")]
    pub series_timezone: Option<Tz>,
    /// Whether a row's only time is the start or the end of its interval
    #[arg(long, value_name = "END", help_heading = "Series files")]
    #[param(inline)]
    pub stamps: Option<Stamps>,
    /// How many minutes each row covers, where the file has no end times
    #[arg(long, value_name = "MINUTES", help_heading = "Series files")]
    #[param(value_type = Option<u64>, minimum = 1, maximum = 4294967295_u64)]
    pub interval_minutes: Option<std::num::NonZeroU32>,
    /// The code page of a file that is not Unicode, such as windows-1250
    #[arg(long, value_name = "NAME", help_heading = "Series files")]
    pub encoding: Option<String>,
    /// The one sheet of a workbook, or list of a JSON reply, to read, in place of all
    #[arg(long, value_name = "NAME", help_heading = "Series files")]
    pub sheet: Option<String>,
    /// The columns whose labels tell a long table's series apart, joined by commas, or none
    #[arg(long, value_name = "NAME", help_heading = "Series files")]
    pub label_column: Option<String>,
    /// The name of a series that its file does not name, in place of the file's name
    #[arg(long, value_name = "NAME", help_heading = "Series files")]
    pub series_name: Option<String>,
    /// The zone of the microgrid that the file is for.
    #[arg(skip)]
    #[serde(skip)]
    #[doc(hidden)]
    pub site_zone: Option<Zone>,
}

#[doc(hidden)]
impl FileOptions {
    /// The zone of times without an offset, in a file that cannot state one.
    pub fn zone(&self) -> Option<Zone> {
        self.series_timezone.map(Zone::from).or(self.site_zone)
    }
}
