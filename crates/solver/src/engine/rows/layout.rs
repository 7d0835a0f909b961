//! Where each block of rows stands among all rows.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::devices::{Cap, Constraints};
use ducagrid_model::Case;

/// The rows come in strips of one for each step: each zone's consumption, and then each cap's sum.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RowLayout {
    pub steps: usize,
    pub zones: usize,
    /// Whether the problem has each [`Cap`].
    pub reserve: bool,
    pub emissions: bool,
}

/// Whether the case has this cap at all.
pub fn is_stated(case: &Case, cap: Cap) -> bool {
    match cap {
        Cap::Reserve => case.reserve.is_some(),
        Cap::Emissions => case.emission_cap.limits_anything(),
    }
}

impl RowLayout {
    /// A soft cap whose slack is free has no rows.
    pub fn new(case: &Case, zones: usize, constraints: &Constraints) -> Self {
        let [reserve, emissions] =
            Cap::ALL.map(|cap| is_stated(case, cap) && constraints.price(cap) != Some(0.0));
        Self { steps: case.horizon.steps, zones, reserve, emissions }
    }

    /// A zone's strip has the zone's number.
    pub fn strip(&self, strip: usize) -> Range<usize> {
        strip * self.steps..(strip + 1) * self.steps
    }

    pub fn network(&self) -> Range<usize> {
        0..self.zones * self.steps
    }

    /// The problem's caps, each with its strip.
    pub fn caps(&self) -> impl Iterator<Item = (Cap, usize)> {
        Cap::ALL.into_iter().filter(|cap| [self.reserve, self.emissions][*cap as usize]).zip(self.zones..)
    }

    /// Empty if the problem does not have the cap.
    pub fn cap(&self, cap: Cap) -> Range<usize> {
        self.caps().find(|(other, _)| *other == cap).map_or(0..0, |(_, strip)| self.strip(strip))
    }

    /// The rows of the network, and then those of each cap.
    pub fn blocks(&self) -> impl Iterator<Item = Range<usize>> {
        [self.network()].into_iter().chain(self.caps().map(|(_, strip)| self.strip(strip)))
    }

    pub fn rows(&self) -> usize {
        (self.zones + self.caps().count()) * self.steps
    }
}
