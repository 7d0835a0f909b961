//! A site's lasting description: a case without a start, whose series are constants or references to timed data.

mod allowance;
mod billing;
mod data;
mod fields;
mod microgrid;
mod reader;
mod resolve;
mod source;
mod usage;

pub(crate) use allowance::{Grant, Tally};
pub(crate) use billing::{Billing, Month};
pub use data::{Data, Recordings};
pub use microgrid::{Microgrid, Session};
pub use reader::{read_object, read_time};
pub(crate) use source::Source;
pub(crate) use usage::{Column, Usage};
