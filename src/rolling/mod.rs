//! Rolling dispatch: a microgrid and its state become one case for each interval.
//!
//! A run has three parts, which the service and `simulate` share: [`prepare`] fills in the forecasts
//! and starts the case from where the last plans and the meters lead, [`Candidate::span`] decides when
//! the result is in force, and [`Setpoints::of`] makes it into what the equipment follows.

#![cfg_attr(not(feature = "service"), allow(dead_code, unused_imports))]

mod allowance;
mod billing;
mod cadence;
mod calendar;
mod data;
mod forecast;
pub(crate) mod format;
mod measurement;
mod metering;
mod microgrid;
mod orders;
mod overrides;
mod plan;
mod presence;
mod reader;
mod resolve;
mod run;
mod savings;
mod setpoints;
mod simulation;
mod site;
mod source;
mod state;
mod stretch;
mod succession;
#[cfg(test)]
mod tests;
mod unit;
mod usage;
mod view;

pub(crate) use billing::PeakSoFar;
pub(crate) use cadence::Cadence;
pub(crate) use calendar::{Calendar, Time};
pub(crate) use data::{Data, Recordings};
pub(crate) use forecast::LOOK_BACK;
pub(crate) use measurement::{Measurements, Sender, TableOptions};
pub(crate) use metering::{Metered, MeteredStep};
pub(crate) use microgrid::Microgrid;
pub(crate) use orders::{Order, Session};
pub(crate) use overrides::{Override, Target};
pub(crate) use plan::{Plan, Premises};
pub(crate) use presence::Presence;
pub(crate) use reader::{read_object, read_time};
pub(crate) use run::{Knowledge, Occasion, Prepared, prepare};
pub(crate) use savings::{Carried, Day, Record, WINDOW_REACH};
pub(crate) use setpoints::{Period, Setpoints};
pub(crate) use simulation::{Bill, MonthlyBills, Report, Simulation, Totals};
pub(crate) use site::Control;
pub(crate) use state::{Past, State};
pub(crate) use stretch::Reading;
pub(crate) use succession::{Candidate, Tenure};
