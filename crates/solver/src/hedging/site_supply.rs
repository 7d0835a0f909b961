//! What the rest of a site asks for more power, or pays for less, as a storage unit sees it in one step.
//!
//! This is the merit order of real-time balancing without the agents that keep energy. They stay on their schedules.

use crate::balancing::{ConverterLink, Islands, NetworkStep, SupplyCurves};
use crate::devices::{ForecastInput, HasBehaviour};
use crate::outcome::Outcome;
use ducagrid_model::{Case, Generator, Load, Series, UseFirst};

/// About how long a forecast error lasts that raises a billing peak, in hours. It turns a demand charge into a price of energy.
const PEAK_HOURS: f64 = 1.0;
/// The value of lost load: demand without a `shed_cost` that nothing can supply costs this many times the dearest tariff or
/// fuel. So a blackout on one day in twenty outweighs any trade.
const LOST_LOAD_FACTOR: f64 = 20.0;
/// It also costs at least this many times the dearest load that may be shed.
const BEYOND_SHEDDING: f64 = 2.0;

/// An amount of power at one marginal cost.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub size: f64,
    pub price: f64,
    /// Added to the price where it is compared with the value of stored energy. It decides between equal costs.
    pub bias: f64,
}

/// The blocks above the schedule, cheapest first, and those below it, dearest first. The last of each has no end.
pub(super) struct SiteSupply {
    pub up: Vec<Block>,
    pub down: Vec<Block>,
    /// What the schedule has too much, within its tolerance. A target that is off by so little is slow to solve for.
    pub surplus: f64,
}

pub(super) struct Site<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    islands: &'a Islands,
    curves: SupplyCurves<'a>,
    /// By step and island, the blocks of its own agents: up, and down.
    blocks: Vec<Vec<[Vec<Block>; 2]>>,
    /// By step and island, what its powers add up to.
    surpluses: Vec<Vec<f64>>,
    /// A difference in price that is only noise.
    pub tie_break: f64,
    scarcity: f64,
}

impl<'a> Site<'a> {
    pub fn new(case: &'a Case, outcome: &'a Outcome, islands: &'a Islands) -> Self {
        let mut curves = SupplyCurves::new(case, outcome);
        let tie_break = std::mem::take(&mut curves.tie_break);
        curves.peak_hours = PEAK_HOURS;
        let scarcity = value_of_lost_load(case, curves.usual_price);
        let mut site = Self {
            case,
            outcome,
            islands,
            curves,
            blocks: Vec::new(),
            surpluses: Vec::new(),
            tie_break,
            scarcity,
        };
        let moves = |agent: &usize| !case.agents[*agent].facts().keeps_energy();
        let moving: Vec<Vec<usize>> =
            islands.agents.iter().map(|agents| agents.iter().copied().filter(moves).collect()).collect();
        for step in 0..case.horizon.steps {
            site.blocks.push(moving.iter().map(|agents| site.blocks_of(agents, step)).collect());
            let powers: Vec<f64> = outcome.agents.values().map(|plan| plan.power[step]).collect();
            let network = NetworkStep::new(case, islands, step);
            site.surpluses.push((0..moving.len()).map(|island| network.surplus(island, &powers)).collect());
            site.curves.advance(step, &powers);
        }
        site
    }

    /// The blocks of some agents above and below their schedules, each in merit order.
    fn blocks_of(&self, agents: &[usize], step: usize) -> [Vec<Block>; 2] {
        let (mut up, mut down) = (Vec::new(), Vec::new());
        for band in self.curves.bands(agents.iter().copied(), step) {
            let (facts, power) =
                (self.case.agents[band.agent].facts(), self.outcome.agents[band.agent].power[step]);
            // At equal cost, storage takes a surplus and spares a supply, unless the case is to use the grid first.
            let is_surplus = matches!(facts.forecast, Some(ForecastInput::Renewable(_)))
                || facts.is_grid() && band.high <= 0.0;
            let comes_first =
                is_surplus || facts.is_grid() && self.case.solver.use_first == Some(UseFirst::Grid);
            let bias = if comes_first { -self.tie_break } else { self.tie_break };
            let sizes = [band.high - band.low.max(power), band.high.min(power) - band.low];
            for (blocks, size) in [&mut up, &mut down].into_iter().zip(sizes) {
                blocks.extend((size > 0.0 && band.price.abs() < f64::MAX).then_some(Block {
                    size,
                    price: band.price,
                    bias,
                }));
            }
        }
        [in_merit_order(up, 1.0), in_merit_order(down, -1.0)]
    }

    pub fn supply(&self, bus: usize, step: usize) -> SiteSupply {
        let by_island = &self.blocks[step];
        let (network, island) = (NetworkStep::new(self.case, self.islands, step), self.islands.of_bus[bus]);
        let shadow_price = self.outcome.prices[bus][step];
        let [up, down] = [(0, 1.0), (1, -1.0)].map(|(side, sign): (usize, f64)| {
            let through =
                |link: ConverterLink| self.through(network, link, sign, &by_island[link.other][side]);
            let blocks =
                by_island[island][side].iter().copied().chain(network.links(island).flat_map(through));
            let mut blocks = in_merit_order(blocks.collect(), sign);
            let last = blocks.last().map_or(0.0, |block| block.price);
            let price = if sign > 0.0 { self.scarcity.max(last) } else { last.min(0.0) };
            blocks.push(Block { size: f64::INFINITY, price, bias: sign * self.tie_break });
            blocks.truncate(1 + blocks.iter().take_while(|block| block.size.is_finite()).count());
            // The schedule is optimal, so no block can beat the shadow price. One that seems to is held back by a line,
            // a ramp or a reserve.
            for block in
                blocks.iter_mut().filter(|block| sign * (shadow_price - block.price) > 2.0 * self.tie_break)
            {
                block.price = shadow_price;
            }
            blocks
        });
        let beyond = |link: ConverterLink| {
            let ratio = network.conversion(link, self.outcome.agents[link.converter].power[step], |_| 0.0).0;
            ratio * self.surpluses[step][link.other]
        };
        let surplus = self.surpluses[step][island] + network.links(island).map(beyond).sum::<f64>();
        SiteSupply { up, down, surplus }
    }

    /// The blocks `beyond` a converter as they arrive through it, going up (`sign` 1) or down (`sign` −1).
    fn through(&self, network: NetworkStep, link: ConverterLink, sign: f64, beyond: &[Block]) -> Vec<Block> {
        let (converter, step) = (link.converter, network.step);
        let (power, (low, high)) = (
            self.outcome.agents[converter].power[step],
            self.case.agents[converter].behaviour().range(step, None, 0.0),
        );
        let end = if network.direction(converter, link.island, sign) > 0.0 { high } else { low };
        // Its losses turn round where its power passes 0.
        let turn = 0.0_f64.clamp(power.min(end), power.max(end));
        let (mut beyond, mut arriving) = (Vec::from_iter(beyond.iter().rev().copied()), Vec::new());
        for (from, to) in [(power, turn), (turn, end)] {
            let (ratio, cost) = network.conversion(link, from + to, |bus| self.outcome.prices[bus][step]);
            let injection = |power: f64| network.injection(converter, power, link.island);
            let mut room = (injection(to) - injection(from)).abs();
            while let Some(block) = beyond.pop_if(|_| room > 0.0) {
                let size = room.min(ratio * block.size);
                arriving.push(Block { size, price: (block.price + cost) / ratio, ..block });
                beyond.extend((size == room).then_some(Block { size: block.size - size / ratio, ..block }));
                room -= size;
            }
        }
        arriving
    }
}

/// The price of demand beyond all supply. Where every load may be shed, that is only more shedding.
fn value_of_lost_load(case: &Case, usual_price: f64) -> f64 {
    let shed_costs =
        || case.all_of_kind::<Load>().map(|(_, load)| Some(load.shed_cost.as_ref()?.linear.max_abs()));
    let shedding = shed_costs().flatten().reduce(f64::max);
    if let Some(cost) = shedding.filter(|_| shed_costs().all(|cost| cost.is_some())) {
        return cost;
    }
    let tariffs = case.agents.iter().filter_map(|agent| agent.facts().tariff);
    let fuels = case.all_of_kind::<Generator>().map(|(_, generator)| &generator.cost.linear);
    let dearest = tariffs
        .chain(fuels)
        .map(Series::max_abs)
        .fold(if shedding.is_some() { 0.0 } else { usual_price }, f64::max);
    (LOST_LOAD_FACTOR * dearest).max(BEYOND_SHEDDING * shedding.unwrap_or(0.0))
}

fn in_merit_order(mut blocks: Vec<Block>, sign: f64) -> Vec<Block> {
    blocks.sort_by(|a, b| (sign * (a.price + a.bias)).total_cmp(&(sign * (b.price + b.bias))));
    blocks.dedup_by(|next, kept| {
        let is_alike = (next.price, next.bias) == (kept.price, kept.bias);
        kept.size += if is_alike { next.size } else { 0.0 };
        is_alike
    });
    blocks
}
