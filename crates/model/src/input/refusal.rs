//! Why an input was refused.

use std::collections::HashSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// One thing wrong with an input.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Fault {
    /// The field at fault, such as `agents[2].demand[17]`. Empty for the input as a whole.
    pub path: String,
    /// What is wrong, and what to do.
    pub message: String,
}

#[doc(hidden)]
impl Fault {
    pub fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), message: message.into() }
    }
}

/// Everything wrong with an input.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Refusal {
    pub faults: Vec<Fault>,
    pub cause: Cause,
}

/// The broad reason for a refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// The bytes are not gzip, text or JSON as they claim to be.
    Unreadable,
    /// The input was read, and says something wrong.
    Invalid,
    /// The input has more bytes than the limit.
    TooLarge,
    /// The input has more agents, steps or values than the limit.
    OverLimit,
}

#[doc(hidden)]
impl Refusal {
    pub fn new(faults: Vec<Fault>) -> Self {
        Self { faults, cause: Cause::Invalid }
    }

    /// With each fault once. One in a time column comes up for each of its series.
    pub fn without_repeats(mut faults: Vec<Fault>) -> Self {
        let mut seen = HashSet::new();
        faults.retain(|fault| seen.insert((fault.path.clone(), fault.message.clone())));
        Self::new(faults)
    }

    pub fn because(self, cause: Cause) -> Self {
        Self { cause, ..self }
    }

    pub fn at(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(vec![Fault::new(path, message)])
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |Fault { path, message }: &Fault| {
            if path.is_empty() { message.clone() } else { format!("{path}: {message}") }
        };
        f.write_str(&self.faults.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Refusal {}
