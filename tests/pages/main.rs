//! Charts, the operator's pages, the SQL views and the Grafana dashboards.

#![cfg(feature = "service")]

mod acting;
mod browser;
mod charts;
mod dashboards;
mod editing;
mod pages;
mod role;
mod sign_in;
