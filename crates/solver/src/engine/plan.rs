//! A schedule with its prices, as the solver leaves it, and where a solve starts from.

use super::rows::{Priced, SharedRows};
use super::{Layout, Market, Modes};
use crate::devices::{Cap, Mode};

/// Powers and prices to start from. Each method returns false if it has nothing to give.
pub trait Start {
    fn power(&self, agent: usize, power: &mut [f64]) -> bool;

    fn price(&self, bus: usize, price: &mut [f64]) -> bool;

    fn cap_price(&self, cap: Cap, price: &mut [f64]) -> bool;

    /// Writes what it has for each cap into its rows of `prices`.
    fn cap_prices(&self, layout: &Layout, prices: &mut [f64]) {
        layout.caps().for_each(|(cap, strip)| _ = self.cap_price(cap, &mut prices[layout.strip(strip)]));
    }

    /// Whether a line's limit had a price.
    fn was_full(&self, line: usize) -> bool;

    fn step_scale(&self) -> Option<f64>;

    /// Where an agent that switches was on, for as many steps as that is known.
    fn pattern(&self, _agent: usize) -> Option<Vec<bool>> {
        None
    }

    /// The attempt of this solve that it comes from, whose powers the nodes remember.
    fn attempt(&self) -> Option<u64> {
        None
    }
}

#[derive(Clone)]
pub struct Plan {
    /// By agent and step.
    pub power: Vec<Vec<f64>>,
    /// Those that its problem had.
    pub modes: Modes,
    pub layout: Layout,
    /// By bus.
    pub zone_of: Vec<usize>,
    /// By row of the layout.
    pub prices: Vec<f64>,
    /// By line and step. Empty for a line whose limit never has a price.
    pub line_prices: Vec<Vec<f64>>,
    /// The part of the bound that the limits on lines and emissions take at these prices.
    pub support: f64,
    pub step_scale: f64,
    /// The number of the attempt that made it.
    pub attempt: u64,
}

impl Plan {
    pub fn new(
        (power, modes): (Vec<Vec<f64>>, Modes),
        rows: &SharedRows,
        prices: Priced,
        step_scale: f64,
        attempt: u64,
    ) -> Self {
        let (zone_of, line_prices) =
            (rows.network.zones.zone_of.clone(), rows.network.line_prices(&prices.multipliers[0]));
        let mut multipliers = prices.multipliers;
        let reserve = rows.caps.iter().zip(&mut multipliers[1..]).filter(|own| own.0.cap == Cap::Reserve);
        reserve.for_each(|own| own.1.fill(0.0));
        let support = rows.support(&multipliers);
        Self {
            support,
            power,
            modes,
            layout: rows.layout,
            zone_of,
            prices: prices.by_row,
            line_prices,
            step_scale,
            attempt,
        }
    }

    pub fn market(&self) -> Market<'_> {
        Market { layout: &self.layout, zone_of: &self.zone_of, prices: &self.prices }
    }

    fn copy_rows(&self, rows: std::ops::Range<usize>, price: &mut [f64]) -> bool {
        let has_rows = !rows.is_empty();
        if has_rows {
            price.copy_from_slice(&self.prices[rows]);
        }
        has_rows
    }
}

impl Start for Plan {
    fn power(&self, agent: usize, power: &mut [f64]) -> bool {
        power.copy_from_slice(&self.power[agent]);
        true
    }

    fn price(&self, bus: usize, price: &mut [f64]) -> bool {
        self.copy_rows(self.layout.strip(self.zone_of[bus]), price)
    }

    fn cap_price(&self, cap: Cap, price: &mut [f64]) -> bool {
        self.copy_rows(self.layout.cap(cap), price)
    }

    fn was_full(&self, line: usize) -> bool {
        !self.line_prices[line].is_empty()
    }

    fn step_scale(&self) -> Option<f64> {
        Some(self.step_scale)
    }

    fn pattern(&self, agent: usize) -> Option<Vec<bool>> {
        let own = self.modes.of(agent);
        (own.len() == self.layout.steps && !own.contains(&Mode::Free))
            .then(|| own.iter().map(|mode| mode.is_on()).collect())
    }

    fn attempt(&self) -> Option<u64> {
        Some(self.attempt)
    }
}
