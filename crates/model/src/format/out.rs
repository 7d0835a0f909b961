//! The JSON tree that a case is written from.

use serde::{Serialize, Serializer};

use crate::TimeGrid;

/// A value that borrows from the case, so that long series are not copied.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Out<'a> {
    Absent,
    Flag(bool),
    Count(u64),
    Number(f64),
    Numbers(&'a [f64]),
    Text(&'a str),
    Time(chrono::DateTime<chrono::FixedOffset>),
    List(Vec<Out<'a>>),
    Object(#[serde(serialize_with = "without_absent")] Fields<'a>),
}

pub type Fields<'a> = Vec<(&'a str, Out<'a>)>;

impl<'a> Out<'a> {
    /// A list, left out if it is empty.
    pub fn list<T>(items: &'a [T], write: impl FnMut(&'a T) -> Self) -> Self {
        if items.is_empty() { Self::Absent } else { Self::List(items.iter().map(write).collect()) }
    }
}

fn without_absent<S: Serializer>(fields: &Fields, serializer: S) -> Result<S::Ok, S::Error> {
    let present = fields.iter().filter(|(_, value)| !matches!(value, Out::Absent));
    serializer.collect_map(present.map(|(name, value)| (name, value)))
}

/// What a value needs of its case to be written.
#[derive(Clone, Copy)]
pub struct WriteContext<'a> {
    pub horizon: &'a TimeGrid,
    pub buses: &'a [String],
}
