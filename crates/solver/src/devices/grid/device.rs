//! A grid connection's subproblem.

use super::demand_charges::DemandCharges;
use super::group::ImportResponse;
use crate::devices::{
    AgentParts, Behaviour, CostSummary, Device, Effort, Emissions, Mode, OfferCurve, Overlap, PeakTerm,
    ProximalTerm, Scratch, Setup, Slopes, largest_price,
};
use ducagrid_duca::collapsed::lanes::{clamp, map, max, min, sum, wide};
use ducagrid_model::{Grid, Series, TimeGrid};

struct GridDevice {
    low: Vec<f64>,
    high: Vec<f64>,
    /// The tariff. The import price has the carbon price in it.
    import_price: Vec<f64>,
    export_price: Vec<f64>,
    /// The convex envelope of the tariff over the range: its slopes, and its value at zero. It is
    /// the tariff itself unless export pays more than import costs.
    buy: Vec<f64>,
    sell: Vec<f64>,
    offset: Vec<f64>,
    emissions: Option<Emissions>,
    charges: DemandCharges,
    horizon: TimeGrid,
}

pub(super) fn parts<'a>(grid: &Grid, setup: &Setup) -> AgentParts<'a> {
    let (steps, cost_weight, export_price) =
        (setup.horizon.steps, setup.constraints.cost_weight, grid.export_price.as_ref());
    let limit = |limit: &Option<Series>, step: usize, direction: Mode| {
        let limit = limit.as_ref().map_or(setup.unlimited, |limit| limit.at(step));
        if setup.allows(step, direction) { limit } else { 0.0 }
    };
    let low = |step| if export_price.is_some() { -limit(&grid.export_limit, step, Mode::Draw) } else { 0.0 };
    let mut device = GridDevice {
        low: setup.each_step(low),
        high: setup.each_step(|step| limit(&grid.import_limit, step, Mode::Supply)),
        import_price: setup.weighted(|step| grid.import_cost(step, setup.carbon_price)),
        export_price: setup.weighted(|step| export_price.map_or(0.0, |price| price.at(step))),
        buy: vec![0.0; steps],
        sell: vec![0.0; steps],
        offset: vec![0.0; steps],
        emissions: Emissions::of(grid.facts(), 0.0, steps),
        charges: DemandCharges::new(grid, setup.horizon, cost_weight / setup.horizon.mean_hours()),
        horizon: setup.horizon.clone(),
    };
    setup.keep_holds(&mut device.low, &mut device.high);
    device.fit_envelope();
    let ports = device.emissions.iter().map(Emissions::port).collect();
    AgentParts { device: Some(Box::new(device)), ports, ..AgentParts::default() }
}

impl GridDevice {
    fn fit_envelope(&mut self) {
        for step in 0..self.low.len() {
            let (buy, sell, low, high) =
                (self.import_price[step], self.export_price[step], self.low[step], self.high[step]);
            (self.buy[step], self.sell[step], self.offset[step]) = if low >= 0.0 {
                (buy, buy, 0.0)
            } else if high <= 0.0 {
                (sell, sell, 0.0)
            } else if sell <= buy {
                (buy, sell, 0.0)
            } else {
                let slope = (buy * high - sell * low) / (high - low);
                (slope, slope, (buy - slope) * high)
            };
        }
    }

    /// Writes what one more unit of import costs, with its emissions.
    #[inline(always)]
    fn import_cost(&self, emission_price: &[f64], cost: &mut [f64]) {
        let Some(emissions) = &self.emissions else { return cost.copy_from_slice(&self.buy) };
        let rows = [&self.buy, &self.sell, emission_price, &emissions.linear];
        map(cost, rows, |[buy, sell, price, rate]| max(buy + price * rate, sell));
    }
}

fn cost([power, buy, sell, offset]: [f64; 4]) -> f64 {
    offset + buy * max(power, 0.0) + sell * min(power, 0.0)
}

impl Device for GridDevice {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    fn narrow(&mut self, low: &[f64], high: &[f64], margin: f64) -> bool {
        for step in 0..low.len() {
            // Where the envelope is not the tariff, a tight range matters more: it tightens the bound.
            let margin = if self.offset[step] == 0.0 { margin } else { 1e-3 * margin };
            self.low[step] = min(max(self.low[step], low[step] - margin), self.high[step]);
            self.high[step] = clamp(self.high[step], self.low[step], high[step] + margin);
        }
        self.fit_envelope();
        true
    }

    fn step(&mut self, prox: &ProximalTerm, power: &mut [f64], scratch: &mut Scratch) {
        let buy = &mut scratch.rows[0][..power.len()];
        wide(
            #[inline(always)]
            || self.import_cost(prox.emission_price, buy),
        );
        let response = |step: usize, buy: f64| {
            let (target, weight) = (prox.target[step], prox.weight[step]);
            ImportResponse::to_prox(target - weight * buy, weight, self.low[step], self.high[step])
        };
        self.charges.price_for_step(buy, response, &mut scratch.group);
        wide(
            #[inline(always)]
            || {
                let rows = [prox.target, prox.weight, buy, &self.sell, &self.low, &self.high];
                map(power, rows, |[target, weight, buy, sell, low, high]| {
                    clamp(max(target - weight * buy, 0.0) + min(target - weight * sell, 0.0), low, high)
                });
            },
        );
    }

    fn costs(&self, power: &[f64]) -> CostSummary {
        let rows = [power, &self.buy, &self.sell, &self.offset];
        let turnover = sum(rows, |column| cost(column).abs());
        let mut costs = CostSummary { cost: sum(rows, cost), turnover, ..CostSummary::default() };
        let [peaks, others] = self.charges.cost(power);
        (costs.sunk_charges, costs.added_charges) = (self.charges.sunk(), peaks);
        costs.pay(peaks + others);
        costs
    }

    fn bound(&self, price: &[f64], emission_price: &[f64], _: Effort, scratch: &mut Scratch) -> f64 {
        let buy = &mut scratch.rows[0][..price.len()];
        self.import_cost(emission_price, buy);
        let response = |step: usize, buy: f64| {
            ImportResponse::to_price(price[step] - buy, self.low[step], self.high[step])
        };
        let constant = self.charges.price_for_bound(buy, response, &mut scratch.group);
        let rows = [price, buy, &self.sell, &self.offset, &self.low, &self.high];
        constant
            + sum(rows, |[price, buy, sell, offset, low, high]| {
                let exported = if price < sell { low } else { clamp(0.0, low, high) };
                cost([if price > buy { high } else { exported }, buy - price, sell - price, offset])
            })
    }

    fn offers(&self, price: &[f64], emission_price: &[f64]) -> Option<Vec<Vec<OfferCurve>>> {
        let emitted = |step: usize| self.emissions.as_ref().map_or(0.0, |curve| curve.linear[step]);
        let buy = |step: usize| self.import_price[step] + emission_price[step] * emitted(step) - price[step];
        let import = |step: usize| {
            OfferCurve::new(max(self.low[step], 0.0), max(self.high[step], 0.0), buy(step), 0.0)
                .emitting(|power| emitted(step) * power)
        };
        let mut imports: Vec<OfferCurve> = (0..price.len()).map(import).collect();
        let pressure: Vec<f64> = (0..price.len()).map(|step| max(-buy(step), 0.0)).collect();
        let constant = self.charges.charge_offers(&mut imports, &pressure);
        let offers = |(step, mut imports): (usize, OfferCurve)| {
            let (low, high, sell) = (self.low[step], self.high[step], self.export_price[step] - price[step]);
            let mut exports = OfferCurve::new(min(low, 0.0), min(high, 0.0), sell, 0.0);
            let constant = if step == 0 { constant } else { 0.0 };
            imports.cost += constant;
            if sell <= buy(step) || low >= 0.0 || high <= 0.0 {
                return vec![OfferCurve::sum([&imports, &exports])];
            }
            exports.cost += constant;
            vec![imports, exports]
        };
        Some(imports.into_iter().enumerate().map(offers).collect())
    }

    fn peak(&self) -> Option<PeakTerm> {
        self.charges.dearest(&self.high)
    }

    fn keep_below(&mut self, level: f64) {
        for (step, most) in self.charges.replace_dearest_by_limits(level, &self.high) {
            self.high[step] = clamp(max(most, 0.0), self.low[step], self.high[step]);
        }
    }

    fn slopes(&self) -> Slopes {
        let typical = sum([&self.import_price], |[price]| price.abs()) / self.low.len() as f64;
        let [import, export] =
            [&self.import_price, &self.export_price].map(|row| largest_price(row, &self.horizon));
        let steepest = import.max(export) + self.charges.steepest();
        Slopes { typical, steepest }
    }

    fn overlaps(&self, power: &[f64]) -> Vec<Overlap> {
        let overlap = |step: usize| {
            let share = (power[step] - self.low[step]) / (self.high[step] - self.low[step]);
            Overlap { step, supply: share * self.high[step], draw: (share - 1.0) * self.low[step], share }
        };
        (0..power.len()).filter(|step| self.offset[*step] != 0.0).map(overlap).collect()
    }
}
