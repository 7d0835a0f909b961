//! A quantity that has one value in each step.

use ducagrid_duca::collapsed::lanes::largest;

/// One value for all steps, or exactly one for each.
#[derive(Clone, Debug, PartialEq)]
pub enum Series {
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
    pub fn max_abs(&self) -> f64 {
        largest(self.values())
    }

    pub fn min(&self) -> f64 {
        self.values().iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// Makes it 0 in each step that is not `kept`.
    pub fn keep_where(&mut self, kept: &[bool]) {
        let masked = kept.iter().enumerate().map(|(step, kept)| f64::from(*kept) * self.at(step));
        *self = Self::Steps(masked.collect());
    }

    /// The values as stored: a constant appears once.
    pub fn values(&self) -> &[f64] {
        match self {
            Self::Constant(value) => std::slice::from_ref(value),
            Self::Steps(values) => values,
        }
    }
}
