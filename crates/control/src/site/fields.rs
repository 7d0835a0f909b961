//! Finds fields in the JSON of a case or a microgrid: a microgrid's own, and those that vary with time.

use serde_json::{Map, Value};

use ducagrid_model::format::{FieldTable, Object, Place, Shape};
use ducagrid_model::json::Json;
use ducagrid_model::{KINDS, Limits};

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

/// A field's JSON pointer, and the id of the agent that it belongs to.
pub type Location<'a> = (&'a str, Option<&'a str>);

/// Calls `visit` with each field within `json` that may vary with time.
pub fn visit_series(
    json: &mut Value,
    shape: Shape,
    place: Place,
    at @ (pointer, agent): Location,
    visit: &mut impl FnMut(&mut Value, Shape, Place, Location),
) {
    match (shape, json) {
        (Shape::Series(..) | Shape::Switch, json) => visit(json, shape, place, at),
        (Shape::Object(table), Value::Object(entries)) => {
            for field in table.fields {
                if let Some(json) = entries.get_mut(field.name) {
                    let pointer = format!("{pointer}/{}", field.name);
                    visit_series(json, field.shape, place.key(field.name), (&pointer, agent), visit);
                }
            }
        }
        (Shape::List(shape), Value::Array(items)) => {
            for (index, item) in items.iter_mut().enumerate() {
                visit_series(item, *shape, place.index(index), (&format!("{pointer}/{index}"), agent), visit);
            }
        }
        (Shape::Agent, json) => {
            if let Some((_, table, _)) = KINDS.iter().find(|kind| json["kind"] == kind.0) {
                let id = json["id"].as_str().map(String::from);
                let place = place.owned_by("agent", id.as_deref());
                visit_series(json, Shape::Object(table), place, (pointer, id.as_deref()), visit);
            }
        }
        _ => {}
    }
}
