//! The constraints that tie the agents together, in blocks of rows: the network, and each cap.

mod cap;
mod layout;
mod wired;

use std::ops::Range;

use crate::devices::{Cap, Terms};
use crate::network::Network;
pub use cap::{CapRows, power_per_unit};
use ducagrid_duca::collapsed::lanes::max;
use ducagrid_duca::collapsed::{Block, Coupling};
use ducagrid_model::Case;
pub use layout::{Layout, is_stated};
pub use wired::{Reading, Wired, Workspace};

/// By block, one multiplier for each limit. The network's come first, by edge and step.
pub type Multipliers = Vec<Vec<f64>>;

/// The rows' prices, and the multipliers that amount to them.
#[derive(Clone, Default)]
pub struct Priced {
    pub by_row: Vec<f64>,
    pub multipliers: Multipliers,
}

/// How far a schedule is from keeping the shared limits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Misses {
    /// The largest miss of a firm limit, as power.
    pub violation: f64,
    /// By [`Cap`], summed over the steps, where the terms let it be passed. Then the price of that.
    pub given_up: [f64; Cap::ALL.len()],
    pub penalty: f64,
}

pub struct SharedRows<'a> {
    pub layout: Layout,
    pub network: Network<'a>,
    pub caps: Vec<CapRows>,
}

impl<'a> SharedRows<'a> {
    /// `dirtiest` is the largest emission of any agent for one more unit of energy.
    pub fn new(case: &Case, network: Network<'a>, layout: Layout, terms: &Terms, dirtiest: f64) -> Self {
        let caps = layout.caps().map(|(cap, _)| CapRows::new(case, cap, terms, dirtiest)).collect();
        Self { layout, network, caps }
    }

    fn blocks(&self) -> impl Iterator<Item = (&dyn Block, Range<usize>)> {
        let caps = self.caps.iter().map(|cap| cap as &dyn Block);
        [&self.network as &dyn Block].into_iter().chain(caps).zip(self.layout.blocks())
    }

    pub fn misses(&mut self, sums: &[f64]) -> Misses {
        let mut misses =
            Misses { violation: self.network.misses(&sums[self.layout.network()]).0, ..Misses::default() };
        for (cap, rows) in self.caps.iter_mut().zip(self.layout.blocks().skip(1)) {
            let (violation, passed) = cap.misses(&sums[rows]);
            (misses.violation, misses.given_up[cap.cap as usize]) =
                (max(misses.violation, violation), passed);
            misses.penalty += cap.penalty.unwrap_or(0.0) * passed;
        }
        misses
    }

    /// The prices of the last update.
    pub fn priced(&self, by_row: &[f64]) -> Priced {
        let multipliers = self.blocks().map(|(block, rows)| block.multipliers(&by_row[rows])).collect();
        Priced { by_row: by_row.to_vec(), multipliers }
    }

    /// A zero for each limit.
    pub fn no_multipliers(&self) -> Multipliers {
        let caps = self.caps.iter().map(|cap| cap.each_limit().count());
        [self.network.limits[0].len()].into_iter().chain(caps).map(|count| vec![0.0; count]).collect()
    }

    pub fn prices(&self, multipliers: &Multipliers) -> Vec<f64> {
        self.blocks().zip(multipliers).flat_map(|((block, _), own)| block.prices(own)).collect()
    }

    pub fn support(&self, multipliers: &Multipliers) -> f64 {
        self.blocks().zip(multipliers).map(|((block, _), own)| block.support(own)).sum()
    }

    pub fn admit_ray(&self, ray: &mut Multipliers) {
        self.blocks().zip(ray).for_each(|((block, _), own)| block.admit_ray(own));
    }
}

impl Coupling for SharedRows<'_> {
    fn update(&mut self, prices: &[f64], terms: &[f64], weights: &[f64], updated: &mut [f64]) {
        let caps = self.caps.iter_mut().map(|cap| cap as &mut dyn Block);
        let blocks = [&mut self.network as &mut dyn Block].into_iter().chain(caps);
        for (block, rows) in blocks.zip(self.layout.blocks()) {
            let [prices, terms, weights] = [prices, terms, weights].map(|all| &all[rows.clone()]);
            block.update(prices, terms, weights, &mut updated[rows]);
        }
    }

    fn reweigh(&mut self) {
        self.network.reweigh();
    }
}
