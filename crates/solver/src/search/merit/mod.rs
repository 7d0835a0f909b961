//! A case as one merit order in each step, with one store.
//!
//! What this leaves out is priced as in a plan of Pro-DUCA's: lines, other carriers, emissions, and whatever else joins
//! steps. That is a Lagrangian relaxation which keeps the choices whole, so it sees what the convex one cannot:
//! that a set which runs at all pays for idling in full. It gives bounds, and proposes patterns for Pro-DUCA
//! to price. Costs are rates summed over the steps, and energy is power times steps.

mod allowance;
mod ascent;
mod beam;
mod bottleneck;
mod cost_to_go;
mod crossing;
mod focus;
mod table;

use std::borrow::Cow;
use std::convert::identity;

use crate::devices::{Cap, HasBehaviour, Offer, Stock, Switch, Term, Terms};
use crate::engine::{Attempt, Modes, Solver, Wired, Workspace};
use allowance::Allowance;
pub(super) use ascent::ascend;
pub(super) use beam::{Proposal, propose};
use bottleneck::Bottleneck;
pub(super) use cost_to_go::CostToGo;
use crossing::Crossing;
use ducagrid_model::Agent;
use focus::Focus;
pub(super) use table::{MOST_FREE, Table};

/// Without a store, an imbalance costs this many times the steepest slope. That is still a relaxation, and
/// shows a search the way back to a pattern that serves.
const PENALTY: f64 = 100.0;
/// A store that keeps less than this share of its energy over the horizon does not fit on one grid.
const LEAST_KEPT: f64 = 0.02;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use {
    /// No plan costs less than in the model. What has no merit order may give any power at its price, and
    /// all stores act as one that is as good as the best of them.
    Bound,
    /// The same, but the stores are priced like the rest, so that nothing joins the steps but the units.
    Ascent,
    /// What has no merit order keeps its planned power, and the stores act as one like their mean.
    Plan,
}

/// A generator or a converter that switches.
pub(super) struct Unit {
    pub agent: usize,
    pub switch: Switch,
    /// By step, while it is on.
    offers: Vec<Offer>,
    holds_reserve: bool,
}

impl Unit {
    /// The power below which it holds reserve while it is on.
    fn rating(&self, step: usize) -> f64 {
        if self.holds_reserve { self.offers[step].high() } else { 0.0 }
    }
}

#[derive(Clone, Default)]
struct Stage {
    /// All that holds no reserve. If the tie must choose, once with imports and once with exports.
    rest: Vec<Offer>,
    /// The generators that do not switch, and their ratings less the reserve that is asked for.
    firm: Offer,
    spare: f64,
}

pub(super) struct Merit {
    pub units: Vec<Unit>,
    stages: Vec<Stage>,
    allowances: Vec<Option<Allowance>>,
    bottlenecks: Vec<Bottleneck>,
    stock: Option<Stock>,
    crossing: Option<Crossing>,
    /// By step, the price at the store's bus.
    store_price: Vec<f64>,
    /// The agents whose directions a proposal tells.
    pub store: Option<usize>,
    pub tie: Option<usize>,
    /// The part of the cost that no choice changes.
    constant: f64,
    /// The prices of missing the reserve and the balance, and a miss that is too small to count.
    reserve_price: f64,
    penalty: f64,
    slack: f64,
    /// It is the same for both uses.
    pub is_faithful: bool,
}

impl Merit {
    /// The problem with these terms and modes, priced as in `at`.
    pub fn new(solver: &Solver, terms: &Terms, modes: &Modes, at: &Attempt, purpose: Use) -> Self {
        Self::below(solver, (terms, modes), at, purpose, None)
    }

    /// The same, if given an agent and a level, with that agent's peak free of charge up to there and barred above.
    pub fn below(
        solver: &Solver,
        (terms, modes): (&Terms, &Modes),
        at: &Attempt,
        purpose: Use,
        peak: Option<(usize, f64)>,
    ) -> Self {
        let (case, plan, steps) = (solver.case, &at.plan, solver.case.horizon.steps);
        let mut draft = solver.draft(terms, modes);
        draft.screen(solver.topology, std::iter::empty(), terms.lines_yield);
        if let Some((agent, level)) = peak {
            draft.parts[agent].device.iter_mut().for_each(|device| device.keep_below(level));
        }
        // The model keeps the reserve itself.
        let (mut prices, reserve_rows) = (plan.prices.clone(), plan.layout.cap(Cap::Reserve));
        prices[reserve_rows.clone()].fill(0.0);
        let asked = case.reserve.as_ref().filter(|_| !reserve_rows.is_empty());
        let mut merit = Self {
            units: Vec::new(),
            stages: (0..steps)
                .map(|step| Stage::new(asked.map_or(f64::NEG_INFINITY, |own| own.at(step))))
                .collect(),
            allowances: Allowance::all(case, at),
            bottlenecks: Vec::new(),
            stock: None,
            crossing: None,
            store_price: vec![0.0; steps],
            store: None,
            tie: None,
            constant: -plan.support,
            reserve_price: terms.reserve.unwrap_or(f64::INFINITY),
            penalty: 0.0,
            slack: at.standing.slack,
            is_faithful: true,
        };
        let focus = Focus::of(case, at);
        // Heat cannot be given back, so it would spoil a pool with real stores.
        let has_stores =
            case.agents.iter().any(|agent| focus.has(agent) && agent.outline().reservoir().is_some());
        let is_pooled =
            |agent: &Agent| focus.has(agent) && agent.outline().reservoir().is_some() == has_stores;
        let within = draft.parts.iter().zip(&case.agents).filter(|(_, agent)| is_pooled(agent));
        let stocks = within.filter_map(|(parts, _)| parts.device.as_ref()?.stock());
        let fit: Vec<bool> = stocks.map(|own| own.keep.powi(steps as i32) >= LEAST_KEPT).collect();
        let takes_stocks = fit.iter().all(|fits| *fits) && !fit.is_empty() && purpose != Use::Ascent;
        // Beyond a converter, the reserve is counted only roughly.
        let is_exact = |own: &Crossing| own.has_every_store && asked.is_none();
        merit.crossing = Crossing::find(case, solver.topology, &focus)
            .filter(|own| takes_stocks && (purpose == Use::Plan || is_exact(own)));
        let crossed = merit.crossing.as_ref().filter(|own| is_exact(own)).map(|own| own.converter);
        let is_kept = |(index, agent): (usize, &Agent)| {
            focus.has(agent) && (!agent.converts() || crossed == Some(index))
        };
        merit.is_faithful = fit.len() <= 1 && case.agents.iter().enumerate().all(is_kept);

        let (mut space, mut stocks) = (Workspace::new(steps), Vec::new());
        for (agent, parts) in draft.parts.into_iter().enumerate() {
            let (own, bus) = (&case.agents[agent], case.agents[agent].bus);
            merit.constant += parts.fixed_cost.cost;
            if let Some((series, sign)) = parts.fixed {
                let price = &prices[plan.layout.strip(plan.zone_of[bus])];
                let pinned = (0..steps).map(|step| pinned(sign * series.at(step), price[step]));
                if focus.has(own) {
                    merit.add_to_rest(agent, pinned.map(|offer| vec![offer]));
                } else {
                    merit.constant += pinned.map(|offer| offer.cost).sum::<f64>();
                }
            }
            let device =
                parts.device.map(|device| Wired::new(device, parts.ports, bus, &plan.layout, &plan.zone_of));
            let bands =
                parts.bands.into_iter().map(|band| Wired::of_band(band, bus, &plan.layout, &plan.zone_of));
            for wired in device.into_iter().chain(bands) {
                let (price, emission_price) = wired.prices(&prices, &mut space.net, &space.zeros);
                if !focus.has(own) {
                    merit.constant += wired.offsets_at(&prices)
                        + wired.device.switched_bound(price, emission_price, &mut space.scratch);
                    continue;
                }
                let offers = wired.device.offers(price, emission_price);
                if let Some(crossing) = merit.crossing.as_mut().filter(|own| own.converter == agent) {
                    crossing.open(case, &offers.unwrap_or_default());
                    continue;
                }
                let offers = offers.map(|offers| focus.offers(own, offers));
                let (low, high) = wired.device.range();
                match (
                    offers,
                    wired.device.switched(),
                    wired.device.stock().filter(|_| takes_stocks && is_pooled(own)),
                ) {
                    (Some(offers), Some(switched), _) => {
                        let (switch, holds_reserve) = (switched.switch.clone(), !wired.converts);
                        let offers = offers.into_iter().flatten().map(if holds_reserve {
                            holding_reserve
                        } else {
                            identity
                        });
                        merit.units.push(Unit { agent, switch, offers: offers.collect(), holds_reserve });
                        // Its offers have the cut of its least power in them.
                        break;
                    }
                    (Some(offers), None, _) => {
                        merit.constant += wired.offsets_at(&prices);
                        merit.add_offers(
                            agent,
                            offers,
                            &wired,
                            plan.layout.caps().find(|own| own.0 == Cap::Reserve),
                        );
                    }
                    (None, _, Some(stock)) => stocks.push((agent, stock, price[..steps].to_vec())),
                    (None, _, None) => {
                        merit.is_faithful = false;
                        let offer = |step: usize| match purpose {
                            Use::Bound | Use::Ascent => vec![Offer::new(low[step], high[step], 0.0, 0.0)],
                            Use::Plan => vec![pinned(
                                plan.power[agent][step].clamp(low[step], high[step]),
                                price[step],
                            )],
                        };
                        merit.add_to_rest(agent, (0..steps).map(offer));
                        merit
                            .stages
                            .iter_mut()
                            .zip(&high[steps..])
                            .for_each(|(stage, held)| stage.spare += held);
                        if purpose != Use::Plan {
                            merit.constant +=
                                wired.device.switched_bound(price, emission_price, &mut space.scratch);
                        }
                    }
                }
            }
        }
        merit.add_stocks(stocks, purpose);
        let offers = merit.stages.iter().flat_map(|stage| stage.rest.iter().chain([&stage.firm]));
        let offers = offers.chain(merit.units.iter().flat_map(|unit| &unit.offers));
        let slopes = offers.flat_map(|offer| &offer.rungs).map(|rung| rung.slope).chain(prices);
        merit.penalty = PENALTY * slopes.fold(1e-9, |most: f64, slope| most.max(slope.abs()));
        merit
    }

    fn add_offers(
        &mut self,
        agent: usize,
        offers: Vec<Vec<Offer>>,
        wired: &Wired,
        reserve: Option<(Cap, usize)>,
    ) {
        let port = wired.ports.iter().find(|port| reserve.is_some_and(|own| own.1 == port.0));
        let Some((_, Term::Linear { offset, .. })) = port else { return self.add_to_rest(agent, offers) };
        for ((stage, offer), offset) in self.stages.iter_mut().zip(offers.into_iter().flatten()).zip(offset) {
            stage.firm = Offer::sum([&stage.firm, &holding_reserve(offer)]);
            stage.spare -= offset;
        }
    }

    /// Only one agent keeps its choice of direction. Any other may share a step between the two.
    fn add_to_rest(&mut self, agent: usize, offers: impl IntoIterator<Item = Vec<Offer>>) {
        if let Some(crossing) = self.crossing.as_mut().filter(|own| own.is_beyond[agent]) {
            let each = crossing.beyond.iter_mut().zip(offers);
            return each.for_each(|(rest, own)| *rest = Offer::sum(own.iter().chain([&*rest])));
        }
        for (stage, own) in self.stages.iter_mut().zip(offers) {
            if own.len() > 1 && *self.tie.get_or_insert(agent) == agent {
                stage.rest = own.iter().map(|own| Offer::sum([&stage.rest[0], own])).collect();
            } else {
                stage.rest.iter_mut().for_each(|rest| *rest = Offer::sum(own.iter().chain([&*rest])));
            }
        }
    }

    /// Each comes with its agent and the prices at its bus.
    fn add_stocks(&mut self, all: Vec<(usize, Stock, Vec<f64>)>, purpose: Use) {
        let stocks: Vec<&Stock> = all.iter().map(|own| &own.1).collect();
        let Some(pool) = Stock::pooled(&stocks, purpose == Use::Bound) else { return };
        let shares = Stock::shares(&stocks);
        for (step, mean) in self.store_price.iter_mut().enumerate() {
            *mean = all.iter().zip(&shares).map(|(own, share)| share * own.2[step]).sum();
        }
        // Each store may gain from the way in which its prices and its final value differ from the pool's.
        for (_, own, price) in all.iter().filter(|_| purpose == Use::Bound) {
            let gain = |by: f64, low: f64, high: f64| f64::max(by * low, by * high);
            let (traded, last) = (price.iter().zip(&self.store_price).enumerate(), price.len() - 1);
            self.constant -= traded
                .map(|(step, (price, mean))| gain(price - mean, own.low[step], own.high[step]))
                .sum::<f64>();
            self.constant -= gain(own.final_value - pool.final_value, own.firm[0][last], own.firm[1][last]);
        }
        (self.store, self.stock) = (Some(all[0].0).filter(|_| all.len() == 1), Some(pool));
    }

    /// Keeps proposals from giving more than the lines let out. Returns whether that changes anything. The
    /// model is then no relaxation any more.
    pub fn mind_lines(&mut self, solver: &Solver, at: &Attempt) -> bool {
        self.bottlenecks = Bottleneck::all(solver, &self.units, &at.plan);
        self.bottlenecks.retain(|own| {
            let members = || self.units.iter().enumerate().filter(|(bit, _)| own.units >> bit & 1 == 1);
            own.most
                .iter()
                .enumerate()
                .any(|(step, most)| members().map(|(_, unit)| unit.offers[step].high()).sum::<f64>() > *most)
        });
        self.is_faithful &= self.bottlenecks.is_empty();
        !self.bottlenecks.is_empty()
    }

    pub fn has_stock(&self) -> bool {
        self.stock.is_some()
    }
}

impl Stage {
    /// The offers of its rest, with more that hold no reserve.
    fn rest_with<'a>(&'a self, more: impl ExactSizeIterator<Item = &'a Offer> + Clone) -> Cow<'a, [Offer]> {
        if more.len() == 0 {
            return Cow::Borrowed(&self.rest);
        }
        self.rest.iter().map(|rest| Offer::sum(more.clone().chain([rest]))).collect()
    }

    fn new(reserve: f64) -> Self {
        Self { rest: vec![Offer::default()], firm: Offer::default(), spare: -reserve }
    }
}

fn pinned(power: f64, price: f64) -> Offer {
    Offer::new(power, power, -price, 0.0)
}

fn holding_reserve(mut offer: Offer) -> Offer {
    offer.rungs.iter_mut().for_each(|rung| rung.uses_reserve = true);
    offer
}
