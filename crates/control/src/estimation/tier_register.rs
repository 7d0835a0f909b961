//! Tier registers: the energy counted for one energy tier. Runs, savings and replays all use them.

use serde::{Deserialize, Serialize};

use super::register::GridImport;
use crate::site::{Accumulator, SiteData, TierTariff, counted};
use crate::time::{Time, hours, one_step};

/// What a meter has counted for one tier in its present day or month. It is stored in checkpoints.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TierRegister {
    fingerprint: u32,
    imported: Accumulator,
    /// The tier's `already_used` as it was last seen, and as it counts in the period in which it was set.
    stated: f64,
    declared: Accumulator,
}

impl TierRegister {
    /// One for each of `tiers`, taken from `stored` by what it measures.
    pub fn for_tiers(stored: &[Self], tiers: &[TierTariff]) -> Vec<Self> {
        let register = |(index, &TierTariff { fingerprint, .. }): (usize, &TierTariff)| {
            let alike =
                stored.get(index).into_iter().chain(stored).find(|old| old.fingerprint == fingerprint);
            Self { fingerprint, ..alike.cloned().unwrap_or_default() }
        };
        tiers.iter().enumerate().map(register).collect()
    }

    /// Counts the tier's `already_used` in the period of `time`, if it is new.
    pub fn declare(&mut self, tier: &TierTariff, time: Time) {
        let stated = tier.fields.already_used;
        if std::mem::replace(&mut self.stated, stated) != stated && stated > 0.0 {
            self.declared.set(time, stated);
        }
    }

    /// The energy of the period that contains `time`.
    pub fn used(&self, tier: &TierTariff, time: Time) -> f64 {
        let from = tier.period(time).from;
        self.imported.since(from) + self.declared.since(from)
    }

    /// Counts an import, and returns how much of its energy lies beyond the tier's threshold.
    pub fn count(&mut self, tier: &TierTariff, import: GridImport, data: &SiteData) -> f64 {
        let GridImport { step, from, until, power, .. } = import;
        if !counted(tier.window.as_ref(), &one_step(step.0, step.1), data, tier.calendar)[0] {
            return 0.0;
        }
        let beyond = |register: &Self| (register.used(tier, from) - tier.fields.above).max(0.0);
        let before = beyond(self);
        self.imported.add(tier.period(from).from, from, power.max(0.0) * hours(from, until));
        beyond(self) - before
    }
}
