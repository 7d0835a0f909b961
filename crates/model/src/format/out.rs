//! The JSON tree that a case is written from.

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::TimeGrid;

/// A value that borrows from the case, so that long series are not copied.
pub enum Out<'a> {
    Absent,
    Flag(bool),
    Count(u64),
    Number(f64),
    Numbers(&'a [f64]),
    Text(&'a str),
    Time(chrono::DateTime<chrono::FixedOffset>),
    List(Vec<Out<'a>>),
    Object(Fields<'a>),
}

pub type Fields<'a> = Vec<(&'a str, Out<'a>)>;

impl<'a> Out<'a> {
    /// A list, left out if it is empty.
    pub fn list<T>(items: &'a [T], write: impl FnMut(&'a T) -> Self) -> Self {
        if items.is_empty() { Self::Absent } else { Self::List(items.iter().map(write).collect()) }
    }
}

impl Serialize for Out<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Absent => serializer.serialize_none(),
            Self::Flag(flag) => flag.serialize(serializer),
            Self::Count(count) => count.serialize(serializer),
            Self::Number(value) => value.serialize(serializer),
            Self::Numbers(values) => values.serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::Time(time) => time.serialize(serializer),
            Self::List(items) => items.serialize(serializer),
            Self::Object(fields) => {
                let mut map = serializer.serialize_map(None)?;
                for (name, value) in fields.iter().filter(|(_, value)| !matches!(value, Self::Absent)) {
                    map.serialize_entry(name, value)?;
                }
                map.end()
            }
        }
    }
}

/// What a value needs of its case to be written.
#[derive(Clone, Copy)]
pub struct WriteContext<'a> {
    pub horizon: &'a TimeGrid,
    pub buses: &'a [String],
}
