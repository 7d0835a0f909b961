//! The readers of cases and series files, and `ducagrid solve`.

mod blocks;
mod calendars;
mod cases;
mod command;
mod declaration;
mod layouts;
mod limits;
mod long_tables;
mod manual;
mod matpower;
mod mutation;
mod peak_charges;
mod rates;
mod replies;
mod series;
mod series_command;
mod series_times;
mod support;
mod units;
mod zones;
