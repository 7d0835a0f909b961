//! A store, as a search through time sees it.

/// Energy is counted in power times steps. The rows are by step.
#[derive(Clone, Default)]
pub(crate) struct Stock {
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

    /// The two as one store. That is no more than an estimate of what they can do together.
    pub fn pooled(mut self, other: Self) -> Self {
        let size = |own: &Self| own.firm[1].iter().sum::<f64>().max(1e-30);
        let share = size(&other) / (size(&self) + size(&other));
        let add = |own: &mut Vec<f64>, other: &Vec<f64>| own.iter_mut().zip(other).for_each(|(own, other)| *own += other);
        add(&mut self.low, &other.low);
        add(&mut self.high, &other.high);
        add(&mut self.reserve_rating, &other.reserve_rating);
        add(&mut self.reserve_base, &other.reserve_base);
        for side in 0..2 {
            add(&mut self.firm[side], &other.firm[side]);
            add(&mut self.wanted[side], &other.wanted[side]);
        }
        self.initial += other.initial;
        for (own, other) in [
            (&mut self.keep, other.keep),
            (&mut self.gain, other.gain),
            (&mut self.loss, other.loss),
            (&mut self.cycle_cost, other.cycle_cost),
            (&mut self.final_value, other.final_value),
            (&mut self.reserve_rate, other.reserve_rate),
        ] {
            *own += share * (other - *own);
        }
        self
    }
}
