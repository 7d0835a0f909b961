//! The fields of the format. These tables drive both validation and the OpenAPI schemas.

mod agents;
mod case;

pub(crate) use agents::*;
pub(crate) use case::*;

/// No number in a case is larger, so that sums, squares and products stay finite.
pub(crate) const LARGEST: f64 = 1e15;
/// A number nearer to zero than this is read as zero, so that quotients stay finite.
pub(crate) const SMALLEST: f64 = 1e-30;

/// A number that is below 0 or above 1 by no more than this, where it may not be, is rounding noise.
const NOISE: f64 = 1e-9;

/// One kind of JSON object.
pub(crate) struct Table {
    /// The schema's name.
    pub name: &'static str,
    pub about: &'static str,
    pub fields: &'static [Field],
    /// Names that users try, with what to say about them.
    pub hints: &'static [(&'static str, &'static str)],
    /// A whole valid object, as JSON.
    pub example: &'static str,
}

pub(crate) struct Field {
    pub name: &'static str,
    pub shape: Shape,
    pub need: Need,
    /// What it means, with its unit.
    pub about: &'static str,
}

#[derive(Clone, Copy)]
pub(crate) enum Need {
    Required,
    Optional,
    Number(f64),
    Flag(bool),
    Text(&'static str),
}

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Number(Bounds),
    Integer(Bounds),
    /// A number, a list of `steps` numbers, or a reference.
    Series(Bounds),
    /// A series of true and false, or 1 and 0.
    Switch,
    Flag,
    Text,
    Id,
    NodeName,
    Time,
    Choice(&'static [&'static str]),
    Object(&'static Table),
    /// An object with keys of the user's choice.
    Map(&'static Table),
    List(&'static Shape),
    Pair(&'static Shape),
    /// A number, or null for a gap.
    Reading,
    Agent,
}

/// The numbers that a field accepts, ends included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub least: f64,
    pub most: f64,
    /// What to say about a number outside them.
    pub rule: &'static str,
}

impl Bounds {
    pub const ANY: Self = Self::new(-LARGEST, LARGEST, "it must lie between -1e15 and 1e15");
    pub const NOT_NEGATIVE: Self = Self::new(0.0, LARGEST, "it cannot be negative, so give 0 or more");

    pub const fn new(least: f64, most: f64, rule: &'static str) -> Self {
        Self { least, most, rule }
    }

    #[inline]
    pub fn holds(&self, value: f64) -> bool {
        (self.least..=self.most).contains(&value)
    }

    /// `value`, or the end 0 or 1 if it passes that by rounding noise alone.
    #[inline]
    pub fn denoise(&self, value: f64) -> f64 {
        if value.abs() < SMALLEST || self.least == 0.0 && (-NOISE..0.0).contains(&value) {
            0.0
        } else if self.most == 1.0 && (1.0..=1.0 + NOISE).contains(&value) {
            1.0
        } else {
            value
        }
    }
}

pub(crate) const NUMBER: Shape = Shape::Number(Bounds::ANY);
pub(crate) const AMOUNT: Shape = Shape::Number(Bounds::NOT_NEGATIVE);
pub(crate) const SERIES: Shape = Shape::Series(Bounds::ANY);
pub(crate) const AMOUNTS: Shape = Shape::Series(Bounds::NOT_NEGATIVE);

pub(crate) const fn field(name: &'static str, shape: Shape, need: Need, about: &'static str) -> Field {
    Field { name, shape, need, about }
}
