//! The cost of one step, as a piecewise-linear function of the change in the state of charge.

use crate::devices::OfferCurve;

#[derive(Clone, Copy)]
pub struct Breakpoint {
    /// In the pool's state of charge.
    pub change: f64,
    pub cost: f64,
    pub emitted: f64,
    /// The reserve that the generators leave for the pool to give.
    pub reserve_gap: f64,
}

impl Breakpoint {
    /// An offer at the power nearest to `power`. `reserve_gap` is the reserve that this uses beyond its least power.
    pub fn of(offer: &OfferCurve, power: f64) -> Self {
        let mut point = Self { change: 0.0, cost: offer.cost, emitted: offer.emitted, reserve_gap: 0.0 };
        let mut left = power - offer.low;
        for segment in &offer.blocks {
            if left <= 0.0 {
                break;
            }
            let width = segment.width.min(left);
            left -= width;
            point.cost += width * segment.slope;
            point.emitted += width * segment.emits;
            point.reserve_gap += if segment.uses_reserve { width } else { 0.0 };
        }
        point
    }
}

/// It is convex on each side of no change.
pub struct StepCost {
    /// The grid connection's: 0 for import and 1 for export, if it must choose.
    pub direction: usize,
    /// By rising change.
    pub points: Vec<Breakpoint>,
}

impl StepCost {
    pub fn at(&self, change: f64) -> Breakpoint {
        let next = self.points.partition_point(|point| point.change < change);
        let [left, right] =
            [next.saturating_sub(1), next.min(self.points.len() - 1)].map(|at| self.points[at]);
        let width = right.change - left.change;
        let share = if right.change > left.change { (change - left.change) / width } else { 0.0 };
        let between = |left: f64, right: f64| left + share * (right - left);
        let (cost, emitted) = (between(left.cost, right.cost), between(left.emitted, right.emitted));
        Breakpoint { change, cost, emitted, reserve_gap: between(left.reserve_gap, right.reserve_gap) }
    }
}
