//! What a storage unit does in one step once the forecast error is known, and what its energy is then worth.
//!
//! It goes through the site's merit order, and charges from each block up to the level at which its energy is worth that
//! block's price, or discharges down to it.

use super::site_supply::{Block, SiteSupply};
use super::value_curve::{Levels, POINTS, Values};
use ducagrid_duca::collapsed::lanes::{clamp, max, min, wide};
use ducagrid_model::Storage;

/// A block of the site's supply, in the unit's terms.
struct Trade {
    /// The unit's power at the block's upper end, if the forecast is right.
    least_power: f64,
    /// Against this block the unit charges up to the first level, and discharges down to the second.
    levels: [f64; 2],
    /// What a unit of stored energy costs if it charges, and what one earns if it discharges.
    values: [f64; 2],
}

pub(super) struct Policy {
    /// Cheapest first.
    trades: Vec<Trade>,
    /// The states of charge at the step's end.
    levels: Levels,
    power_limits: (f64, f64),
    /// The energy that a unit of power adds by charging, and takes by discharging.
    per_power: (f64, f64),
    kept: f64,
    inflow: f64,
}

/// One step of a unit's schedule, and the unit's share of the site's errors and supply.
#[derive(Clone, Copy)]
pub(super) struct Situation {
    pub step: usize,
    pub hours: f64,
    pub power: f64,
    pub power_limits: (f64, f64),
    pub share: f64,
    /// A tiny cost of discharging, which keeps a lossless unit from cycling at one price.
    pub wear: f64,
}

impl Policy {
    /// For energy that has these `values` at the step's end.
    pub fn new(unit: &Storage, at: Situation, supply: &SiteSupply, levels: Levels, values: &Values) -> Self {
        let (charging, discharging) = (unit.charge_efficiency, unit.discharge_efficiency);
        let worth = |price: f64| [price / charging, (price - unit.cycle_cost - at.wear) * discharging];
        let trade = |block: &Block, least_power: f64| {
            let [charge_to, discharge_to] =
                worth(block.price + block.bias).map(|price| levels.worth(values, price));
            Trade {
                least_power,
                levels: [charge_to, charge_to.max(discharge_to)],
                values: worth(block.price),
            }
        };
        let (mut trades, mut power) = (Vec::with_capacity(supply.down.len() + supply.up.len()), at.power);
        for block in &supply.down {
            trades.push(trade(block, power));
            power += at.share * block.size;
        }
        trades.reverse();
        power = at.power;
        for block in &supply.up {
            power -= at.share * block.size;
            trades.push(trade(block, power));
        }
        trades.dedup_by(|next, kept| {
            let is_alike = (next.values, next.levels) == (kept.values, kept.levels);
            kept.least_power = if is_alike { next.least_power } else { kept.least_power };
            is_alike
        });
        Self {
            trades,
            levels,
            power_limits: at.power_limits,
            per_power: (at.hours * charging, at.hours / discharging),
            kept: (1.0 - unit.self_discharge).powf(at.hours),
            inflow: at.hours * unit.inflow_at(at.step),
        }
    }

    /// The levels at which its place in the merit order changes, in rising order.
    pub fn turning_points(&self) -> Vec<f64> {
        let mut points: Vec<f64> = self.trades.iter().flat_map(|trade| trade.levels).collect();
        points.extend([self.levels.low, self.levels.high]);
        points.sort_by(f64::total_cmp);
        points.dedup();
        points
    }

    /// The energy that a step at `power` adds, as far as the unit's limits allow that power.
    #[inline(always)]
    fn gain(&self, power: f64) -> f64 {
        let power = clamp(power, self.power_limits.0, self.power_limits.1);
        -max(self.per_power.0 * power, self.per_power.1 * power)
    }

    /// The energy at the step's end, from this `energy` at its start, if the forecast is right.
    pub fn energy_after(&self, energy: f64) -> f64 {
        clamp(self.respond([energy], 0.0).0[0], self.levels.low, self.levels.high)
    }

    /// The values of energy at the step's start, at the `energies` then, if the unit meets this `error` and energy at the
    /// step's end has these `values`.
    pub fn values_before(&self, energies: &Values, error: f64, values: &Values) -> Values {
        wide(
            #[inline(always)]
            || {
                let (after, traded) = self.respond(*energies, error);
                let spills_above = if self.inflow > 0.0 { self.levels.high } else { f64::INFINITY };
                let mut earlier = [0.0; POINTS];
                for (point, value) in earlier.iter_mut().enumerate() {
                    let stored = self.levels.value(values, after[point]);
                    let stored = if after[point] > spills_above { 0.0 } else { stored };
                    *value = self.kept * if traded[point].is_nan() { stored } else { traded[point] };
                }
                earlier
            },
        )
    }

    /// From each of some `energies` at the step's start, the energy at its end. Where the unit stops at a level within a
    /// block, a unit more at the start is one less to buy or one more to sell. The second list has that value, or else NaN.
    #[inline(always)]
    fn respond<const N: usize>(&self, energies: [f64; N], error: f64) -> ([f64; N], [f64; N]) {
        let (mut idle, mut least) = (energies, self.gain(f64::INFINITY));
        idle.iter_mut().for_each(|energy| *energy = self.kept * *energy + self.inflow);
        let (mut after, mut traded) = (idle, [f64::NAN; N]);
        after.iter_mut().for_each(|energy| *energy += least);
        for Trade { least_power, levels, values } in &self.trades {
            // What it gains at the two ends of the block.
            let most = self.gain(least_power + error);
            for point in 0..if most > least { N } else { 0 } {
                let (idle, wanted) = (idle[point], clamp(idle[point], levels[0], levels[1]));
                let value = if wanted < idle { values[1] } else { values[0] };
                let stops = (wanted <= idle + most) & (wanted != idle);
                if wanted > idle + least {
                    (after[point], traded[point]) =
                        (min(wanted, idle + most), if stops { value } else { f64::NAN });
                }
            }
            least = most;
        }
        (after, traded)
    }
}
