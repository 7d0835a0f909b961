//! A device that may be switched, within one convex problem.

use super::pattern::Cheapest;
use super::{Minded, Mode, Offer, Planned, Setup, Switch, Tally, Way};
use ducagrid_model::Commitment;

/// Rounding over time follows its surplus of energy in so many bands, each half a step of full power wide.
const BANDS: usize = 33;

/// The rules, with what the problem's modes leave of them.
pub struct Switched {
    pub switch: Switch,
    /// By step. Where it is free, the device is relaxed: it may have any share of its power.
    pub modes: Vec<Mode>,
    /// The least that switching can still cost. Once no step is free, what it does cost.
    pub(super) tally: Tally,
    /// No pattern keeps the rules.
    pub(super) is_contradictory: bool,
}

/// How an agent turns its power in a relaxed plan into a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    /// It minds the prices most.
    Priced,
    /// It keeps near to that power in each step.
    Close,
    /// A generator runs wherever it had any power.
    Covering,
    /// A generator keeps near to that power over time, which suits a site with a store.
    Averaged,
}

impl Rounding {
    pub const ALL: [Self; 4] = [Self::Priced, Self::Close, Self::Covering, Self::Averaged];
    pub const SAFEST_FIRST: [Self; 4] = [Self::Covering, Self::Averaged, Self::Close, Self::Priced];

    /// What it costs to be off the wanted power by the agent's whole size, as a share of that power's price.
    pub(super) fn stiffness(self) -> f64 {
        match self {
            Self::Priced => 0.02,
            Self::Covering => 0.15,
            Self::Close | Self::Averaged => 1.0,
        }
    }
}

/// What an agent chooses its pattern from. The rows are by step.
#[derive(Clone, Copy)]
pub struct Wish<'a> {
    pub power: &'a [f64],
    pub price: &'a [f64],
    pub emission_price: &'a [f64],
    /// Prices that tell what its power is worth.
    pub worth: &'a [f64],
    pub rounding: Rounding,
}

impl Wish<'_> {
    /// The cost of a squared unit of power off the wanted one, for an agent of this size.
    pub(super) fn stiffness(&self, size: f64) -> f64 {
        let price = self.worth.iter().map(|price| price.abs()).sum::<f64>() / self.worth.len() as f64;
        self.rounding.stiffness() * price.max(1e-6) / size.max(1e-30)
    }
}

impl Switched {
    pub(super) fn new(own: &Commitment, may_run: impl Fn(usize) -> bool, size: f64, setup: &Setup) -> Self {
        let switch = Switch::new(own, may_run, size, setup);
        let (modes, mut tally) = (switch.modes(), Tally::default());
        let turn = if modes.contains(&Mode::Free) {
            // Rules that are too many to follow are loosened, which can only make them cheaper.
            let cheapest = match switch.cheapest(|_| 0.0) {
                Cheapest::Exact(pattern) => pattern,
                Cheapest::Rough(_) => switch.loosened(Minded::NOTHING).cheapest(|_| 0.0).pattern(),
            };
            cheapest.map(|pattern| (pattern.cost, 0.0))
        } else {
            let pattern: Vec<bool> = modes.iter().map(|mode| *mode == Mode::On).collect();
            switch.follow(&pattern).map(|turn| (turn.cost, turn.breach))
        };
        let (cost, breach) = turn.unwrap_or_default();
        tally.pay(cost);
        tally.missed_targets = breach;
        Self { switch, modes, tally, is_contradictory: turn.is_none() }
    }

    /// The pattern and the power of a machine of this `size`, which has these `offers` by step while it is on.
    pub(super) fn choose(&self, offers: Vec<Offer>, size: f64, wish: &Wish) -> Option<(Vec<bool>, Vec<f64>)> {
        let size = size.max(1e-30);
        let (stiffness, is_averaged) = (wish.stiffness(size), wish.rounding == Rounding::Averaged);
        // A label carries what it has given beyond the wanted power so far.
        let spend = |step: usize, on: bool, surplus: f64, ways: &mut Vec<Way>| {
            let (offer, wanted) = (&offers[step], wish.power[step]);
            let powers = [wanted - if is_averaged { surplus } else { 0.0 }, offer.best(0.0).0];
            for (power, cost) in powers.map(|power| if on { offer.nearest(power) } else { (0.0, 0.0) }) {
                let carried = surplus + power - wanted;
                let (off_by, band) = match wish.rounding {
                    Rounding::Averaged => (0.2 * carried, 2.0 * carried / size + (BANDS / 2) as f64),
                    Rounding::Covering if !on && wanted.abs() > 1e-4 * size => (100.0 * size, 0.0),
                    Rounding::Priced | Rounding::Close | Rounding::Covering => (power - wanted, 0.0),
                };
                ways.push(Way {
                    cost: cost + stiffness * off_by * off_by,
                    carried,
                    band: (band as usize).min(BANDS - 1),
                });
            }
        };
        let pattern = self.switch.cheapest_with(if is_averaged { BANDS } else { 1 }, spend).pattern()?;
        let before = [0.0].iter().chain(&pattern.carried);
        let power = pattern
            .carried
            .iter()
            .zip(before)
            .zip(wish.power)
            .map(|((after, before), wanted)| wanted + after - before);
        let power = power.collect();
        Some((pattern.on, power))
    }
}

impl Planned<'_> {
    /// Why an agent that is off in this step gives nothing, if it is.
    pub(super) fn rest_in_words(self, own: &Commitment, step: usize) -> Option<String> {
        let on = self.plan().on.as_ref().filter(|on| !on[step])?;
        let minutes = f64::from(self.case.horizon.step_minutes);
        let stopped = match on[..step].iter().rposition(|on| *on) {
            Some(last) => (last + 1) as f64 * minutes,
            None if own.initially_on => 0.0,
            None => -own.initial_minutes.unwrap_or(f64::INFINITY),
        };
        let rested = ((stopped + own.min_down_minutes) / minutes - 1e-9).ceil();
        Some(match rested as usize {
            rested if rested > on.len() => "must rest beyond the horizon".into(),
            rested if rested > step => format!("must rest until {}", self.case.clock(rested)),
            _ => "is off, as it cannot run within its own limits then".into(),
        })
    }
}
