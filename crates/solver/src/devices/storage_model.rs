//! A simplified storage unit, for the dynamic programming of unit commitment.

/// A cost of `price` for each unit by which the last step ends below `level`. It is what a soft target adds to the
/// terminal value.
#[derive(Clone, Copy, Default)]
pub struct TerminalKink {
    pub level: f64,
    pub price: f64,
}

impl TerminalKink {
    pub fn cost(&self, energy: f64) -> f64 {
        self.price * (self.level - energy).max(0.0)
    }
}

/// The vectors are by step.
#[derive(Clone, Default)]
pub struct StorageModel {
    /// The least and the greatest power.
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    /// The energy that one unit of power moves, before losses.
    pub lengths: Vec<f64>,
    pub initial: f64,
    /// The hard SoC limits, and the soft ones, which it violates at `target_price`. Each is a floor and a ceiling.
    pub hard: [Vec<f64>; 2],
    pub soft: [Vec<f64>; 2],
    pub target_price: Vec<f64>,
    /// The share of the energy that is left after self-discharge.
    pub retention: Vec<f64>,
    /// Energy gained for each unit charged, and lost for each unit discharged.
    pub gain: f64,
    pub loss: f64,
    pub cycle_cost: f64,
    pub final_value: f64,
    pub kink: TerminalKink,
    /// What it has at the end beyond the energy that is counted here.
    pub brought: f64,
    /// It may lose any energy at will, as storage units can by charging each other.
    pub can_waste: bool,
    /// It holds reserve up to `rating − power`, and up to `rate·(energy − base)`. The rate is 0 if it holds none.
    pub reserve_rate: Vec<f64>,
    pub reserve_rating: Vec<f64>,
    pub reserve_base: Vec<f64>,
}

impl StorageModel {
    /// The change in energy at this power.
    pub fn change(&self, step: usize, power: f64) -> f64 {
        -self.lengths[step] * f64::max(self.loss * power, self.gain * power)
    }

    /// What it costs to end a step with this energy, within the hard limits.
    pub fn holding_cost(&self, step: usize, energy: f64) -> f64 {
        let outside = (self.soft[0][step] - energy).max(0.0) + (energy - self.soft[1][step]).max(0.0);
        self.target_price[step] * outside
            - if step + 1 == self.low.len() {
                self.final_value * energy - self.kink.cost(energy)
            } else {
                0.0
            }
    }

    /// Each unit's share of their total capacity.
    pub fn shares(units: &[&Self]) -> Vec<f64> {
        let capacity = |unit: &&Self| unit.hard[1].iter().sum::<f64>().max(1e-30);
        let sizes: Vec<f64> = units.iter().map(capacity).collect();
        sizes.iter().map(|size| size / sizes.iter().sum::<f64>()).collect()
    }

    /// Aggregates the units into one. That is like their mean, or if `at_best`, a relaxation of what they can do
    /// together.
    pub fn pooled(units: &[&Self], at_best: bool) -> Option<Self> {
        let (first, shares) = (*units.first()?, Self::shares(units));
        if units.len() == 1 {
            return Some(first.clone());
        }
        let total = |row: &dyn Fn(&Self) -> &Vec<f64>| {
            (0..first.low.len()).map(|step| units.iter().map(|unit| row(unit)[step]).sum()).collect()
        };
        let mean =
            |of: &dyn Fn(&Self) -> f64| units.iter().zip(&shares).map(|(unit, share)| share * of(unit)).sum();
        let chosen = |of: &dyn Fn(&Self) -> f64, best: fn(f64, f64) -> f64| {
            if at_best { units.iter().map(|unit| of(unit)).fold(of(first), best) } else { mean(of) }
        };
        let chosen_by_step = |row: fn(&Self) -> &Vec<f64>, best: fn(f64, f64) -> f64| {
            (0..first.low.len()).map(|step| chosen(&|unit| row(unit)[step], best)).collect()
        };
        Some(Self {
            low: total(&|unit| &unit.low),
            high: total(&|unit| &unit.high),
            initial: units.iter().map(|unit| unit.initial).sum(),
            hard: [0, 1].map(|side| total(&|unit| &unit.hard[side])),
            soft: [0, 1].map(|side| total(&|unit| &unit.soft[side])),
            lengths: chosen_by_step(|unit| &unit.lengths, f64::max),
            target_price: chosen_by_step(|unit| &unit.target_price, f64::min),
            retention: chosen_by_step(|unit| &unit.retention, f64::max),
            gain: chosen(&|unit| unit.gain, f64::max),
            loss: chosen(&|unit| unit.loss, f64::min),
            cycle_cost: chosen(&|unit| unit.cycle_cost, f64::min),
            final_value: mean(&|unit| unit.final_value),
            kink: TerminalKink {
                level: units.iter().map(|unit| unit.kink.level).sum(),
                price: chosen(&|unit| unit.kink.price, f64::min),
            },
            brought: units.iter().map(|unit| unit.brought).sum(),
            can_waste: at_best,
            reserve_rate: chosen_by_step(|unit| &unit.reserve_rate, f64::max),
            reserve_rating: total(&|unit| &unit.reserve_rating),
            reserve_base: total(&|unit| &unit.reserve_base),
        })
    }
}
