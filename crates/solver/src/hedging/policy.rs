//! What a storage unit does in one step once the forecast error is known, and what its energy is then worth.
//!
//! It goes through the site's merit order, and charges from each block up to the level at which its energy is worth that
//! block's price, or discharges down to it.

use super::site_supply::{Block, SiteSupply};
use super::value_curve::{Levels, POINTS, Values};
use ducagrid_duca::collapsed::lanes::{clamp, max, min};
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
        self.response(0.0).from(energy, &[0.0; POINTS]).0
    }

    /// The values of energy at the step's start, at the levels `before`, if the unit meets this `error` and energy at the
    /// step's end has these `values`.
    pub fn values_before(&self, before: Levels, error: f64, values: &Values) -> Values {
        let (mut response, mut earlier) = (self.response(error), [0.0; POINTS]);
        for (point, value) in earlier.iter_mut().enumerate().rev() {
            *value = response.from(before.just_inside(point), values).1;
        }
        earlier
    }

    fn response(&self, error: f64) -> Response<'_> {
        let gains = (self.gain(f64::INFINITY), self.gain(self.trades[0].least_power + error));
        Response { policy: self, error, trade: 0, gains }
    }
}

/// The emptier a unit is, the dearer the block at which it stops. So going down from full takes one pass over the blocks.
struct Response<'a> {
    policy: &'a Policy,
    error: f64,
    trade: usize,
    /// What the unit gains at that block's two ends.
    gains: (f64, f64),
}

impl Response<'_> {
    /// From `energy` at the step's start: the energy at its end, and the value of a unit more at its start, if energy at the
    /// end has these `values`.
    #[inline(always)]
    fn from(&mut self, energy: f64, values: &Values) -> (f64, f64) {
        let Policy { trades, levels, kept, inflow, .. } = self.policy;
        let idle = kept * energy + inflow;
        let wanted = |trade: &Trade| min(max(idle, trade.levels[0]), trade.levels[1]);
        while wanted(&trades[self.trade]) > idle + self.gains.1 && self.trade + 1 < trades.len() {
            self.trade += 1;
            self.gains = (self.gains.1, self.policy.gain(trades[self.trade].least_power + self.error));
        }
        let (trade, wanted) = (&trades[self.trade], wanted(&trades[self.trade]));
        let after = clamp(wanted, idle + self.gains.0, idle + self.gains.1);
        let value = if after == wanted && after != idle {
            // It stops at a level, so a unit more at the start is a unit less to buy, or one more to sell.
            trade.values[usize::from(after < idle)]
        } else if after > levels.high && *inflow > 0.0 {
            0.0
        } else {
            levels.value(values, clamp(after, levels.low, levels.high))
        };
        (clamp(after, levels.low, levels.high), kept * value)
    }
}
