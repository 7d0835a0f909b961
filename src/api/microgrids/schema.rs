//! Types that stand for request bodies in the OpenAPI document.

use serde_json::Value;

use crate::case::format::Shape;
use crate::case::schema::schema;
use crate::case::table::{CASE, MICROGRID, TIMED_SERIES};
use crate::rolling::format::MEASUREMENT;

pub(super) struct Measurement;
schema!(Measurement, |schemas| schemas.of_table(&MEASUREMENT));

pub(super) struct SeriesByName;
schema!(SeriesByName, |schemas| {
    let mut schema = schemas.of_shape(&Shape::Map(&TIMED_SERIES));
    schema["description"] = "Timed series by name.".into();
    schema
});

pub(super) struct Microgrid;
schema!(Microgrid, |schemas| {
    schemas.in_microgrid = true;
    schemas.of_table(&CASE)
});

pub(super) fn example() -> Value {
    serde_json::from_str(MICROGRID.example).expect("a table's example is JSON")
}
