//! Where a value stands in the input, and the faults found so far.

use std::cell::{Cell, RefCell};
use std::fmt::{self, Display};

use crate::wording::{quote, suggest, tame};
use crate::{Fault, Refusal};

/// Reading stops after this many faults, which bounds the time and the size of a refusal.
const MOST_FAULTS: usize = 1000;
/// Only the first faults get a suggestion, since each compares many names.
const MOST_SUGGESTIONS: usize = 50;

#[derive(Default)]
pub struct Faults {
    found: RefCell<Vec<Fault>>,
    suggestions: Cell<usize>,
}

impl Faults {
    pub fn root(&self) -> Place<'_> {
        Place { faults: self, parent: None, segment: PathSegment::Key(""), owner: None }
    }

    /// `value`, if nothing was found wrong.
    pub fn verdict<T>(&self, value: Option<T>) -> Result<T, Refusal> {
        let mut found = self.found.take();
        if found.len() == MOST_FAULTS {
            let message = format!("reading stopped at {MOST_FAULTS} errors; correct these first");
            found.push(Fault::new("", message));
        }
        match value {
            Some(value) if found.is_empty() => Ok(value),
            _ => Err(Refusal::new(found)),
        }
    }
}

#[derive(Clone, Copy)]
enum PathSegment<'a> {
    Key(&'a str),
    Index(usize),
}

/// A path into the JSON, such as `agents[2].demand`. It costs nothing until a fault prints it.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    faults: &'a Faults,
    parent: Option<&'a Place<'a>>,
    segment: PathSegment<'a>,
    /// What the value belongs to, such as `("agent", id)`.
    owner: Option<(&'static str, &'a str)>,
}

impl<'a> Place<'a> {
    pub fn key(&'a self, key: &'a str) -> Self {
        Self { parent: Some(self), segment: PathSegment::Key(key), ..*self }
    }

    pub fn index(&'a self, index: usize) -> Self {
        Self { parent: Some(self), segment: PathSegment::Index(index), ..*self }
    }

    pub fn owned_by(self, what: &'static str, id: Option<&'a str>) -> Self {
        Self { owner: id.map(|id| (what, id)), ..self }
    }

    /// Whether there is room for more faults.
    pub fn is_open(&self) -> bool {
        self.faults.found.borrow().len() < MOST_FAULTS
    }

    pub fn fault(&self, message: impl Display) {
        if self.is_open() {
            let message = match self.owner {
                Some((what, id)) => format!("{what} {}: {message}", quote(id)),
                None => message.to_string(),
            };
            self.faults.found.borrow_mut().push(Fault::new(self.to_string(), message));
        }
    }

    /// Records a fault, and returns `None` for the value that could not be read.
    pub fn refuse<T>(&self, message: impl Display) -> Option<T> {
        self.fault(message);
        None
    }

    /// Records that `wrong` is no known `what`, with the nearest name that is.
    pub fn unknown<'k, T>(
        &self,
        what: &str,
        wrong: &str,
        known: impl IntoIterator<Item = &'k str>,
    ) -> Option<T> {
        let made = self.faults.suggestions.replace(self.faults.suggestions.get() + 1);
        let known: Vec<_> = known.into_iter().take(if made < MOST_SUGGESTIONS { 2000 } else { 21 }).collect();
        let cure = if made < MOST_SUGGESTIONS || known.len() <= 20 {
            suggest(wrong, known)
        } else {
            "check the spelling".into()
        };
        self.refuse(format_args!("unknown {what} {}; {cure}", quote(wrong)))
    }
}

impl Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(parent) = self.parent else { return Ok(()) };
        match self.segment {
            PathSegment::Key(key) if parent.parent.is_none() => f.write_str(&tame(key)),
            PathSegment::Key(key) => write!(f, "{parent}.{}", tame(key)),
            PathSegment::Index(index) => write!(f, "{parent}[{index}]"),
        }
    }
}
