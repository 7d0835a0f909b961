//! A store, as a search through time sees it.

/// Energy is counted in power times steps. The rows are by step.
#[derive(Clone, Default)]
pub struct Stock {
    /// The least and the greatest power.
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    pub initial: f64,
    /// The band that it must keep to, and the one that it leaves only at `target_price`.
    pub firm: [Vec<f64>; 2],
    pub wanted: [Vec<f64>; 2],
    pub target_price: f64,
    /// The share of the energy that a step keeps.
    pub keep: f64,
    /// Energy gained for each unit charged, and lost for each unit discharged.
    pub gain: f64,
    pub loss: f64,
    pub cycle_cost: f64,
    pub final_value: f64,
    /// It may lose any energy at will, as stores can by charging each other.
    pub can_waste: bool,
    /// It holds reserve up to `rating − power`, and up to `rate·(energy − base)`. The rate is 0 if it holds none.
    pub reserve_rate: f64,
    pub reserve_rating: Vec<f64>,
    pub reserve_base: Vec<f64>,
}

impl Stock {
    /// The change in energy at this power.
    pub fn change(&self, power: f64) -> f64 {
        -f64::max(self.loss * power, self.gain * power)
    }

    /// What it costs to end a step with this energy, within the firm band.
    pub fn holding_cost(&self, step: usize, energy: f64) -> f64 {
        let outside = (self.wanted[0][step] - energy).max(0.0) + (energy - self.wanted[1][step]).max(0.0);
        self.target_price * outside - if step + 1 == self.low.len() { self.final_value * energy } else { 0.0 }
    }

    /// Each one's share of their whole capacity.
    pub fn shares(all: &[&Self]) -> Vec<f64> {
        let sizes: Vec<f64> = all.iter().map(|own| own.firm[1].iter().sum::<f64>().max(1e-30)).collect();
        sizes.iter().map(|size| size / sizes.iter().sum::<f64>()).collect()
    }

    /// All as one store. It is like their mean, or if `at_best`, can do whatever they can do together.
    pub fn pooled(all: &[&Self], at_best: bool) -> Option<Self> {
        let (first, shares) = (*all.first()?, Self::shares(all));
        if all.len() == 1 {
            return Some(first.clone());
        }
        let total = |row: &dyn Fn(&Self) -> &Vec<f64>| {
            (0..first.low.len()).map(|step| all.iter().map(|own| row(own)[step]).sum()).collect()
        };
        let mean =
            |figure: fn(&Self) -> f64| all.iter().zip(&shares).map(|(own, share)| share * figure(own)).sum();
        let chosen = |figure: fn(&Self) -> f64, best: fn(f64, f64) -> f64| {
            if at_best { all.iter().map(|own| figure(own)).fold(figure(first), best) } else { mean(figure) }
        };
        Some(Self {
            low: total(&|own| &own.low),
            high: total(&|own| &own.high),
            initial: all.iter().map(|own| own.initial).sum(),
            firm: [0, 1].map(|side| total(&|own| &own.firm[side])),
            wanted: [0, 1].map(|side| total(&|own| &own.wanted[side])),
            target_price: first.target_price,
            keep: chosen(|own| own.keep, f64::max),
            gain: chosen(|own| own.gain, f64::max),
            loss: chosen(|own| own.loss, f64::min),
            cycle_cost: chosen(|own| own.cycle_cost, f64::min),
            final_value: mean(|own| own.final_value),
            can_waste: at_best,
            reserve_rate: chosen(|own| own.reserve_rate, f64::max),
            reserve_rating: total(&|own| &own.reserve_rating),
            reserve_base: total(&|own| &own.reserve_base),
        })
    }
}
