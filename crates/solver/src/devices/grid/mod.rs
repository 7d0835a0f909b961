//! A grid connection: import and export at their own tariffs, and demand charges on the highest imports.

mod demand_charges;
mod descent;
mod device;
mod group;
mod stride;

use super::{
    AgentFacts, AgentParts, BINDING, BaselineRule, Behaviour, Headroom, Perturbation, PriceBands, Remedy,
    ScheduledAgent, Setup, StateVariable,
};
use demand_charges::DemandCharges;
use ducagrid_model::{Grid, PowerUnit, Series, Tier, TimeGrid, UseFirst};
pub(super) use group::GroupScratch;
use group::ImportResponse;

/// In tie-break prices, the ranks that put trade with the grid before, or behind, storage and generators of equal cost.
const FIRST_RANK: f64 = -2.0;
const LAST_RANK: f64 = 3.0;

impl Behaviour for Grid {
    fn facts(&self) -> AgentFacts<'_> {
        AgentFacts {
            layer: 60,
            plural: "grid connections",
            shades: ["#2f6fde", "#7fa8f0", "#1d479a", "#b5cdf7"],
            forecast: None,
            state: StateVariable::Peak,
            baseline: BaselineRule::Trades,
            trip_rank: [Some(10), Some(10)],
            is_bidirectional: true,
            emissions: self.emissions.as_ref().map(|emissions| (0.0, &emissions.linear, 0.0)),
            tariff: Some(&self.import_price),
            limit_fields: [Some("import_limit"), Some("export_limit")],
        }
    }

    fn parts(&self, setup: &Setup) -> AgentParts<'_> {
        device::parts(self, setup)
    }

    fn size(&self, _: f64) -> f64 {
        self.import_limit.iter().chain(&self.export_limit).map(Series::max_abs).fold(0.0, f64::max)
    }

    fn range(&self, step: usize, _: Option<f64>, _: f64) -> (f64, f64) {
        let limit = |limit: &Option<Series>| limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step));
        let exported = if self.export_price.is_some() { -limit(&self.export_limit) } else { 0.0 };
        (exported, limit(&self.import_limit))
    }

    fn limit_in_words(&self, agent: ScheduledAgent, step: usize, remedy: Remedy) -> Option<String> {
        match remedy {
            Remedy::MorePower | Remedy::LessPower if is_cut_off(self, step) => Some("is out".into()),
            Remedy::MorePower => agent.at_limit(step, self.import_limit.as_ref()?, 1.0, "import limit"),
            Remedy::LessPower if self.export_price.is_none() => Some("cannot export".into()),
            Remedy::LessPower => agent.at_limit(step, self.export_limit.as_ref()?, -1.0, "export limit"),
            Remedy::Reserve => None,
        }
    }

    fn price_bands<'a>(&'a self, agent: ScheduledAgent<'a>) -> PriceBands<'a> {
        let (horizon, power) = (&agent.case.horizon, &agent.schedule().power);
        let mut charges = Vec::new();
        for charge in self.charges().filter(|charge| charge.advisory != Some(true)) {
            let peak = charge.peak(horizon, power);
            charges.push((charge.price_above(peak), charge.metering(horizon), peak));
        }
        let open = self.tiers.iter().filter(|tier| tier.allowance() > 0.0);
        let tiers: Vec<_> = open.map(|tier| (tier, shadow_price(self, tier, agent))).collect();
        let rank = if agent.case.solver.use_first == Some(UseFirst::Grid) { FIRST_RANK } else { LAST_RANK };
        Box::new(move |&mut Headroom { step, tie_break, peak_hours, .. }| {
            let export =
                self.export_price.as_ref().map_or(0.0, |price| price.at(step)) - LAST_RANK * tie_break;
            let tiers: f64 = tiers.iter().filter(|(tier, _)| tier.counts(step)).map(|(_, price)| price).sum();
            let import = self.import_cost(step, agent.emission_price(step)) + tiers + rank * tie_break;
            // An interval's headroom under the billing peak is shared evenly by its steps.
            let new_peaks = charges.iter().filter_map(|(price, metering, peak)| {
                let interval = metering.interval_of(step)?;
                let room = (peak - metering.mean(interval, power)) / metering.weight(interval);
                Some((
                    power[step].max(0.0) + room,
                    price / (horizon.hours(step) / metering.shares[step]).max(peak_hours),
                ))
            });
            let mut new_peaks: Vec<(f64, f64)> = new_peaks.collect();
            new_peaks.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (mut bands, mut price) = (vec![(0.0, export)], import);
            for (end, surcharge) in new_peaks.into_iter().chain([(f64::INFINITY, 0.0)]) {
                bands.push((end, price));
                price += surcharge;
            }
            bands
        })
    }

    fn remark(&self, _: PowerUnit) -> Option<String> {
        self.charges().any(|charge| charge.ratchet.is_some()).then(|| {
            "has a ratchet, which only a microgrid follows. Here, give its floor as the charge's already_reached".into()
        })
    }

    fn perturb_costs(&mut self, perturbation: &Perturbation) {
        let sign = if perturbation.use_first == Some(UseFirst::Grid) { -1.0 } else { 1.0 };
        perturbation.shift(&mut self.import_price, sign);
        self.export_price.iter_mut().for_each(|price| perturbation.shift(price, -1.0));
    }

    fn restrict_to_steps(&mut self, open: &[bool], ample: f64) {
        let exports = self.export_price.is_some().then_some(&mut self.export_limit);
        for limit in [&mut self.import_limit].into_iter().chain(exports) {
            limit.get_or_insert(Series::Constant(ample)).keep_where(open);
        }
    }

    fn forget_costs(&mut self) {
        self.export_price.iter_mut().for_each(|price| *price = Series::Constant(0.0));
        (self.import_price, self.peak_charge) = (Series::Constant(0.0), None);
        self.peak_charges.clear();
        self.tiers.clear();
    }
}

/// What one more unit in a tier's window costs. Where the schedule uses just the allowance, that is the least by which
/// the price at the bus passes the tariff in a step with imports.
fn shadow_price(grid: &Grid, tier: &Tier, agent: ScheduledAgent) -> f64 {
    let (horizon, power) = (&agent.case.horizon, &agent.schedule().power);
    let excess = tier.used(horizon, power) - tier.allowance();
    if tier.price < 0.0 || excess.abs() > BINDING * tier.allowance() {
        return if excess > 0.0 { tier.price } else { 0.0 };
    }
    let least = BINDING * power.iter().copied().fold(0.0, f64::max);
    let importing = (0..horizon.steps).filter(|step| tier.counts(*step) && power[*step] > least);
    let surcharge = |step: usize| agent.prices()[step] - grid.import_cost(step, agent.emission_price(step));
    importing.map(surcharge).fold(tier.price, f64::min).max(0.0)
}

/// Whether it has no power in this step, although it has in others.
fn is_cut_off(grid: &Grid, step: usize) -> bool {
    grid.range(step, None, 0.0) == (0.0, 0.0) && matches!(grid.import_limit, Some(Series::Steps(_)))
}

/// Whether unlimited imports that gain `profit` for each unit of power, by step, can gain more than the demand charges
/// and tiers take. Where charges with different intervals overlap, it may say so although they cannot.
pub fn outearns_demand_charges(grid: &Grid, horizon: &TimeGrid, profit: &[f64]) -> bool {
    // Far out, what is reached or drawn no longer matters, and the gain is in proportion to the imports.
    let mut far_out = grid.clone();
    for charge in far_out.charges_mut() {
        charge.price = charge.price_above(f64::INFINITY);
        (charge.tiers, charge.already_reached, charge.already_drawn, charge.expected_import) =
            Default::default();
    }
    far_out.tiers.retain(|tier| tier.allowance() > 0.0);
    let tiers = std::mem::take(&mut far_out.tiers);
    let surcharge =
        |step| tiers.iter().filter(|tier| tier.counts(step)).map(|tier| tier.price.max(0.0)).sum::<f64>();
    let profit: Vec<f64> =
        (0..horizon.steps).map(|step| profit[step] - horizon.hours(step) * surcharge(step)).collect();
    let mut cost = vec![0.0; profit.len()];
    let response = |step: usize, cost: f64| ImportResponse::to_price(profit[step] - cost, 0.0, 1.0);
    let charges = DemandCharges::new(&far_out, horizon, 1.0);
    charges.price_for_bound(&mut cost, response, &mut GroupScratch::default());
    profit.iter().zip(cost).any(|(profit, cost)| *profit > cost * (1.0 + 1e-12))
}
