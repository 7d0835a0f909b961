//! What the parts of a JSON tree are, and their paths.

use std::borrow::Cow;

use crate::files::stamp::Stamp;
use ducagrid_model::json::Json;

pub(super) const LONGEST_PATH: usize = 300;

pub(super) type JsonNode<'a> = Cow<'a, Json<'a>>;
pub(super) type Entries<'a> = &'a [(Cow<'a, str>, Json<'a>)];
/// Values by the path of their keys. The path of a value without a key is empty.
pub(super) type Record<'a> = Vec<(String, JsonNode<'a>)>;

pub(super) fn join(path: &str, key: &str) -> String {
    let key = &key[..key.floor_char_boundary(LONGEST_PATH)];
    if path.is_empty() || path.len() > LONGEST_PATH { key.into() } else { format!("{path}.{key}") }
}

pub(super) fn text(key: &str) -> JsonNode<'_> {
    Cow::Owned(Json::Text(key.into()))
}

pub(super) fn is_scalar(json: &Json) -> bool {
    json.count().is_none() && !matches!(json, Json::Object(_))
}

/// Whether a value is a date. One that is all digits must be `named` as a time, and not be a mere day number.
pub(super) fn is_date(json: &Json, named: bool) -> bool {
    let is_long = |digits: &str| digits.split('.').next().is_some_and(|whole| whole.len() >= 8);
    let by_digits = |digits: &str| named && is_long(digits) && Stamp::is_number(digits);
    match json {
        Json::Text(text) => Stamp::is_date(text) || by_digits(text),
        Json::Number(number) => named && (1e7..1e19).contains(number) && by_digits(&number.to_string()),
        _ => false,
    }
}

/// The place of a list's time. Only the first may be a number.
pub(super) fn time_in_tuple(list: &Json) -> Option<usize> {
    list.items().take(4).enumerate().position(|(place, item)| is_date(&item, place == 0))
}

pub(super) fn is_keyed_by_time(entries: Entries) -> bool {
    let is_time = |(key, _): &(Cow<str>, Json)| is_date(&text(key), true);
    entries.first().is_some_and(is_time) || entries.iter().take(3).filter(|entry| is_time(entry)).count() > 1
}

/// Adds the single values of an object and of those within it. Returns whether it holds more than that.
pub(super) fn flatten<'a>(entries: Entries<'a>, path: &str, record: &mut Record<'a>) -> bool {
    let mut has_more = false;
    for (key, json) in entries {
        match json {
            Json::Object(inner) if !is_keyed_by_time(inner) => {
                has_more |= flatten(inner, &join(path, key), record)
            }
            _ if is_scalar(json) => record.push((join(path, key), Cow::Borrowed(json))),
            _ => has_more = true,
        }
    }
    has_more
}
