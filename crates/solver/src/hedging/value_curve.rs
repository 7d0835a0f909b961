//! The marginal value of stored energy at one time, as a function of the state of charge.

use ducagrid_duca::collapsed::lanes::clamp;

/// The states of charge at which a curve has a value. They are spread over what the unit can hold at that time.
pub(super) const POINTS: usize = 24;

pub(super) type Values = [f64; POINTS];

/// Evenly spaced states of charge.
#[derive(Clone, Copy)]
pub(super) struct Levels {
    pub low: f64,
    pub high: f64,
    spacing: f64,
    per_energy: f64,
}

impl Levels {
    pub fn new(low: f64, high: f64) -> Self {
        let spacing = (high - low) / (POINTS - 1) as f64;
        Self { low, high, spacing, per_energy: if spacing > 1e-30 { 1.0 / spacing } else { 0.0 } }
    }

    pub fn at(&self, point: usize) -> f64 {
        self.low + self.spacing * point as f64
    }

    /// All of them, but not quite at the ends, where a value has only the side that faces inwards.
    pub fn just_inside(&self) -> Values {
        std::array::from_fn(|point| self.low + self.spacing * (1e-6 + (1.0 - 1e-7) * point as f64))
    }

    /// The point at or below `energy`, and how far that is on the way to the next.
    #[inline(always)]
    pub fn locate(&self, energy: f64) -> (usize, f64) {
        let position = clamp((energy - self.low) * self.per_energy, 0.0, (POINTS - 1) as f64);
        let point = (position as i32).clamp(0, POINTS as i32 - 2);
        (point as usize, position - f64::from(point))
    }

    /// The value at `energy`, by linear interpolation.
    #[inline(always)]
    pub fn value(&self, values: &Values, energy: f64) -> f64 {
        let (point, share) = self.locate(energy);
        values[point] + share * (values[point + 1] - values[point])
    }

    /// The energy up to which falling `values` are above `price`.
    pub fn worth(&self, values: &Values, price: f64) -> f64 {
        match values.partition_point(|value| *value > price) {
            0 => self.low,
            POINTS => self.high,
            point => {
                self.at(point) - self.spacing * (price - values[point]) / (values[point - 1] - values[point])
            }
        }
    }
}
