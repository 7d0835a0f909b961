//! Speeds up the turns in which an energy tier and demand charges find their prices.
//!
//! Where an allowance is almost what the peak lets through, the two pass their price to each other in tiny equal moves.
//! So while a tier's price keeps its pace, each turn starts further ahead. Once it has overshot, that becomes bisection.

/// How much further ahead each turn starts than the last.
const GROWTH: f64 = 8.0;
/// A price keeps its pace if it moves at least this share of its last move. A quicker decay settles by itself.
const STEADY: f64 = 0.5;
/// A move below this share of the highest price is rounding.
const NOISE: f64 = 1e-14;

#[derive(Clone, Copy, Default)]
pub(super) struct Stride {
    /// The highest that the price can be.
    pub most: f64,
    /// The prices between which it will settle, as far as its moves tell.
    low: f64,
    high: f64,
    last_move: f64,
    reach: f64,
    lead: f64,
}

impl Stride {
    /// For a new proximal step.
    pub fn restart(&mut self) {
        *self = Self { most: self.most, high: self.most, ..Self::default() };
    }

    /// What to add to the price before the next turn, if anything.
    pub fn lead(&self) -> Option<f64> {
        (self.lead != 0.0).then_some(self.lead)
    }

    /// Takes note that a turn has moved the price from `before`. Returns how far it may still have to go.
    pub fn follow(&mut self, before: f64, price: f64) -> f64 {
        let moved = if (price - before).abs() > NOISE * self.most { price - before } else { 0.0 };
        if moved != 0.0 {
            *(if moved > 0.0 { &mut self.low } else { &mut self.high }) = price;
        }
        let (is_steady, left) =
            (moved * self.last_move > STEADY * self.last_move.powi(2), self.high - self.low);
        (self.last_move, self.lead) = (moved, 0.0);
        if !is_steady || left <= 0.0 {
            return 0.0;
        }
        self.reach = (GROWTH * self.reach.max(moved.abs())).min(0.5 * left);
        self.lead = self.reach.copysign(moved);
        left
    }
}
