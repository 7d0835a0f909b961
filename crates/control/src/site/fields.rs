//! Takes a microgrid's own fields out of an object that otherwise belongs to a case.

use serde_json::{Map, Value};

use ducagrid_model::Limits;
use ducagrid_model::format::{FieldTable, Object, Place};
use ducagrid_model::json::Json;

/// Moves the fields of `table` out of an object and reads them. Near misses of their names go along,
/// so that they get the right suggestion.
pub fn take_site_fields<T>(
    json: Option<&mut Value>,
    table: &'static FieldTable,
    place: Place,
    read: impl FnOnce(&Object) -> Option<T>,
) -> Option<T> {
    let entries = json?.as_object_mut()?;
    let is_near_miss = |key: &str| {
        key.len() < 20 && table.fields.iter().any(|field| strsim::damerau_levenshtein(key, field.name) <= 1)
    };
    let (taken, others): (Map<_, _>, _) =
        std::mem::take(entries).into_iter().partition(|(key, _)| is_near_miss(key));
    *entries = others;
    let taken = Value::Object(taken);
    read(&Object::open(&Json::from_value(&taken, &Limits::NONE).ok()?, table, place)?)
}
