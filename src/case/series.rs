//! A quantity that has one value in each step.

use crate::duca::collapsed::lanes::largest;

/// One value for all steps, or exactly one for each.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Series {
    Constant(f64),
    Steps(Vec<f64>),
}

impl Series {
    #[inline]
    pub fn at(&self, step: usize) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Steps(values) => values[step],
        }
    }

    pub fn to_vec(&self, steps: usize) -> Vec<f64> {
        match self {
            Self::Constant(value) => vec![*value; steps],
            Self::Steps(values) => values.clone(),
        }
    }

    /// The largest absolute value.
    pub fn size(&self) -> f64 {
        largest(self.values())
    }

    /// The values as stored: a constant appears once.
    pub fn values(&self) -> &[f64] {
        match self {
            Self::Constant(value) => std::slice::from_ref(value),
            Self::Steps(values) => values,
        }
    }
}
