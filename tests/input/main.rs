//! The readers of cases and series files, and `ducagrid solve`.

mod calendars;
mod cases;
mod command;
mod declaration;
mod limits;
mod matpower;
mod mutation;
mod peak_charges;
mod rates;
mod series;
mod series_times;
mod support;
mod zones;
