//! Series with times of their own, before they are resampled to the steps of a horizon.

pub mod catalog;
pub mod raw;
pub mod series_file;
pub mod summary;
pub mod timed;
