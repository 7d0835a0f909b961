//! A site's lasting description: a case without a start, whose series are constants or references to timed data.

mod billing;
mod data;
mod fields;
mod horizon;
mod microgrid;
mod quota;
mod reader;
mod reference;
mod resolve;
mod tiers;

pub(crate) use billing::{BillingMonth, DemandTariff, counted};
pub use data::{RawSiteData, SiteData};
pub use fields::visit_series;
pub use microgrid::{ChargingSession, Microgrid};
pub(crate) use quota::{Accumulator, DatedQuota, QuotaCalendar};
pub use reader::{read_object, read_time};
pub(crate) use reference::{FieldSource, FieldValues, SeriesRef};
pub(crate) use tiers::TierTariff;
