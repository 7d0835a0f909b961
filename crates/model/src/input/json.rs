//! A compact JSON tree. It borrows its text, packs lists of numbers, and keeps repeated keys so that
//! they can be refused.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use crate::bytes::{self, unreadable};
use crate::wording::{figure, quote, tame};
use crate::{Cause, Limits, Refusal};

#[derive(Clone, Debug)]
pub enum Json<'a> {
    Null,
    Bool(bool),
    Number(f64),
    Text(Cow<'a, str>),
    /// A list of nothing but numbers, or an empty one.
    Numbers(Vec<f64>),
    /// A list of nothing but `true` and `false`.
    Flags(Vec<bool>),
    List(Vec<Json<'a>>),
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn parse(text: &'a str, limits: &Limits) -> Result<Self, Refusal> {
        let room = Cell::new(limits.max_pieces());
        let mut parser = serde_json::Deserializer::from_str(text);
        let tree = TreeBuilder(&room).deserialize(&mut parser).and_then(|tree| parser.end().map(|()| tree));
        tree.map_err(|error| {
            if room.get() == 0 { limits.too_many(limits.max_pieces(), VALUES) } else { explain(&error, text) }
        })
    }

    pub fn from_value(value: &'a Value, limits: &Limits) -> Result<Self, Refusal> {
        let room = Cell::new(limits.max_pieces());
        TreeBuilder(&room).deserialize(value).map_err(|_| limits.too_many(limits.max_pieces(), VALUES))
    }

    /// The value of a key, unless it is absent or null.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Self::Object(entries) = self else { return None };
        let (_, value) = entries.iter().find(|(name, _)| name == key)?;
        (!matches!(value, Self::Null)).then_some(value)
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The length of a list.
    pub fn count(&self) -> Option<usize> {
        match self {
            Self::Numbers(items) => Some(items.len()),
            Self::Flags(items) => Some(items.len()),
            Self::List(items) => Some(items.len()),
            _ => None,
        }
    }

    /// The items of a list. Anything else has none.
    pub fn items(&self) -> impl Iterator<Item = Cow<'_, Self>> {
        (0..self.count().unwrap_or(0)).filter_map(move |index| match self {
            Self::Numbers(items) => Some(Cow::Owned(Self::Number(items[index]))),
            Self::Flags(items) => Some(Cow::Owned(Self::Bool(items[index]))),
            Self::List(items) => Some(Cow::Borrowed(&items[index])),
            _ => None,
        })
    }

    /// The value in a few words, for a message.
    pub fn describe(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Bool(flag) => flag.to_string(),
            Self::Number(value) => format!("the number {}", figure(*value)),
            Self::Text(text) => format!("the text {}", quote(text)),
            Self::Numbers(_) | Self::Flags(_) | Self::List(_) => "a list".into(),
            Self::Object(_) => "an object".into(),
        }
    }

    fn pieces(&self) -> usize {
        1 + match self {
            Self::List(items) => items.iter().map(Self::pieces).sum(),
            Self::Object(entries) => entries.iter().map(|(_, value)| value.pieces()).sum(),
            other => other.count().unwrap_or(0),
        }
    }

    /// The same as a `Value`, or the path of a repeated key.
    fn to_value(&self) -> Result<Value, String> {
        Ok(match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(*flag),
            Self::Number(value) if value.fract() == 0.0 && value.abs() < 9e15 => Value::from(*value as i64),
            Self::Number(value) => Value::from(*value),
            Self::Text(text) => Value::from(&**text),
            Self::Object(entries) => {
                let mut map = serde_json::Map::new();
                for (key, value) in entries {
                    let value = value.to_value().map_err(|path| format!(".{}{path}", tame(key)))?;
                    if map.insert(key.to_string(), value).is_some() {
                        return Err(format!(".{}", tame(key)));
                    }
                }
                Value::Object(map)
            }
            list => (list.items().enumerate())
                .map(|(index, item)| item.to_value().map_err(|path| format!("[{index}]{path}")))
                .collect::<Result<_, _>>()?,
        })
    }
}

const VALUES: &str = "separate JSON values";
pub const REPEATED_KEY: &str = "this key is given twice; keep one";

/// Any JSON from a file's bytes, with the same decoding, limits and messages as a case.
pub fn decode_json(bytes: &[u8], limits: &Limits) -> Result<Value, Refusal> {
    let bytes = bytes::unpack(bytes, limits)?;
    let text = bytes::unicode(&bytes)?;
    let tree = Json::parse(&text, limits)?;
    if tree.pieces() > limits.max_pieces() {
        return Err(limits.too_many(limits.max_pieces(), VALUES));
    }
    tree.to_value().map_err(|path| Refusal::at(path.strip_prefix('.').unwrap_or(&path), REPEATED_KEY))
}

/// Turns a syntax error into a message with the likely cure.
fn explain(error: &serde_json::Error, text: &str) -> Refusal {
    if text.trim().is_empty() {
        return unreadable("the input is empty; it should be JSON");
    }
    let message = error.to_string();
    if message.starts_with("recursion limit") {
        return Refusal::at("", "the JSON is nested deeper than the limit of 128 levels; flatten it")
            .because(Cause::OverLimit);
    }
    let line = text.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    let rest = &line[line.floor_char_boundary(error.column().saturating_sub(1))..];
    let starts = |words: &[&str]| words.iter().any(|word| rest.starts_with(word));
    let cure = if error.is_eof() {
        "the text ends early, so check that it is complete and every bracket is closed"
    } else if message.starts_with("trailing comma") {
        "remove the comma before the closing bracket"
    } else if message.starts_with("number out of range") {
        "keep numbers below the limit of 1e15"
    } else if starts(&["NaN", "Inf", "inf", "an"]) {
        "JSON has no NaN or Infinity, so give a number, or leave a limit out to have none"
    } else if starts(&["True", "False", "None"]) {
        "write true, false and null in lower case"
    } else if starts(&["//", "/*", "#"]) {
        "JSON has no comments, so remove it"
    } else if starts(&["'", "“", "”", "„"]) {
        "use straight double quotes"
    } else if text.contains("mpc.bus") {
        "this looks like a MATPOWER file, so name it .m or send it as text/x-matpower"
    } else {
        "correct the syntax there"
    };
    let near: String = rest.trim_end().chars().take(20).collect();
    let near = if near.is_empty() { near } else { format!(", near {}", quote(&near)) };
    unreadable(format!("not valid JSON: {message}{near}; {cure}"))
}

/// Builds the tree while there is room for more values.
#[derive(Clone, Copy)]
struct TreeBuilder<'r>(&'r Cell<usize>);

impl TreeBuilder<'_> {
    fn spend<E: de::Error>(self, values: usize) -> Result<(), E> {
        self.0.set(self.0.get().saturating_sub(values));
        if self.0.get() == 0 { Err(E::custom("too many values")) } else { Ok(()) }
    }
}

impl<'de> DeserializeSeed<'de> for TreeBuilder<'_> {
    type Value = Json<'de>;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Json<'de>, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for TreeBuilder<'_> {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'de>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Json<'de>, E> {
        Ok(Json::Bool(flag))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value as f64))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value as f64))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Json<'de>, E> {
        Ok(Json::Text(Cow::Borrowed(text)))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'de>, E> {
        Ok(Json::Text(Cow::Owned(text.into())))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json<'de>, A::Error> {
        let mut list = Json::Numbers(Vec::new());
        while let Some(item) = items.next_element_seed(self)? {
            match (&mut list, item) {
                (Json::Numbers(numbers), Json::Number(value)) => numbers.push(value),
                (Json::Numbers(none), Json::Bool(flag)) if none.is_empty() => list = Json::Flags(vec![flag]),
                (Json::Flags(flags), Json::Bool(flag)) => flags.push(flag),
                (Json::List(items), item) => {
                    self.spend(1)?;
                    items.push(item);
                }
                (packed, item) => {
                    self.spend(packed.count().unwrap_or(0) + 1)?;
                    list = Json::List(packed.items().map(Cow::into_owned).chain([item]).collect());
                }
            }
        }
        Ok(list)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json<'de>, A::Error> {
        // Even a small object takes the memory of several values.
        self.spend(3)?;
        let mut entries = Vec::new();
        while let Some((Json::Text(key), value)) = map.next_entry_seed(self, self)? {
            self.spend(1)?;
            entries.push((key, value));
        }
        Ok(Json::Object(entries))
    }
}
