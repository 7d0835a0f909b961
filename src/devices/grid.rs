//! A grid tie: import and export at their own prices, and a charge on the highest import.

use super::{
    Behaviour, Carries, Device, Effort, Emissions, Handover, Ladders, Margin, Mode, Offer, Outline, Overlap,
    Parts, Peak, Planned, Pull, Scratch, Setup, Slopes, Tally, Tilt, Unplanned, Want,
};
use crate::case::{Grid, Series, UseFirst};
use crate::duca::collapsed::lanes::{clamp, largest, map, max, min, sum, wide};

impl Behaviour for Grid {
    fn outline(&self) -> Outline<'_> {
        Outline {
            layer: 60,
            plural: "grid connections",
            shades: ["#2f6fde", "#7fa8f0", "#1d479a", "#b5cdf7"],
            forecast: None,
            carries: Carries::Peak,
            unplanned: Unplanned::Trades,
            cut: [Some(10), Some(10)],
            has_directions: true,
            emissions: self.emissions.as_ref().map(|emissions| (0.0, &emissions.linear, 0.0)),
            tariff: Some(&self.import_price),
            limit_fields: [Some("import_limit"), Some("export_limit")],
        }
    }

    fn parts(&self, setup: &Setup) -> Parts<'_> {
        let (steps, money) = (setup.horizon.steps, setup.terms.money);
        let limit = |limit: &Option<Series>, step: usize, direction: Mode| {
            let limit = limit.as_ref().map_or(setup.unlimited, |limit| limit.at(step));
            if setup.allows(step, direction) { limit } else { 0.0 }
        };
        let exports = self.export_price.is_some();
        let mut device = Tie {
            low: setup.each_step(
                |step| {
                    if exports { -limit(&self.export_limit, step, Mode::Draw) } else { 0.0 }
                },
            ),
            high: setup.each_step(|step| limit(&self.import_limit, step, Mode::Supply)),
            import_price: setup.each_step(|step| money * self.import_cost(step, setup.carbon_price)),
            export_price: setup
                .each_step(|step| self.export_price.as_ref().map_or(0.0, |price| money * price.at(step))),
            buy: vec![0.0; steps],
            sell: vec![0.0; steps],
            offset: vec![0.0; steps],
            emissions: Emissions::of(self.outline(), 0.0, steps),
            peak_price: self.peak_charge.as_ref().map_or(0.0, |peak| money * peak.price / setup.horizon.dt()),
            peak_reached: self.peak_charge.as_ref().map_or(0.0, |peak| peak.already_reached),
        };
        device.fit_envelope();
        let ports = device.emissions.iter().map(Emissions::port).collect();
        Parts { device: Some(Box::new(device)), ports, ..Parts::default() }
    }

    fn size(&self, _: f64) -> f64 {
        self.import_limit.iter().chain(&self.export_limit).map(Series::size).fold(0.0, f64::max)
    }

    fn range(&self, step: usize, _: Option<f64>, _: f64) -> (f64, f64) {
        let limit = |limit: &Option<Series>| limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step));
        let exported = if self.export_price.is_some() { -limit(&self.export_limit) } else { 0.0 };
        (exported, limit(&self.import_limit))
    }

    fn limit_in_words(&self, planned: Planned, step: usize, want: Want) -> Option<String> {
        match want {
            Want::MorePower => planned.at_limit(step, self.import_limit.as_ref()?, 1.0, "import limit"),
            Want::LessPower if self.export_price.is_none() => Some("cannot export".into()),
            Want::LessPower => planned.at_limit(step, self.export_limit.as_ref()?, -1.0, "export limit"),
            Want::Reserve => None,
        }
    }

    fn ladders<'a>(&'a self, planned: Planned<'a>) -> Ladders<'a> {
        let (paid_for, new_peak) = self.peak_charge.as_ref().map_or((f64::INFINITY, 0.0), |charge| {
            let highest = planned.plan().power.iter().copied().fold(charge.already_reached, f64::max);
            (highest, charge.price / planned.case.horizon.dt())
        });
        let rank = if planned.case.solver.use_first == Some(UseFirst::Grid) { -2.0 } else { 3.0 };
        Box::new(move |&mut Margin { step, nudge, .. }| {
            let export = self.export_price.as_ref().map_or(0.0, |price| price.at(step)) - 3.0 * nudge;
            let import = self.import_cost(step, planned.emission_price(step)) + rank * nudge;
            vec![(0.0, export), (paid_for, import), (f64::INFINITY, import + new_peak)]
        })
    }

    fn resume(&mut self, handover: &Handover) -> Vec<String> {
        self.peak_charge.iter_mut().for_each(|charge| charge.already_reached = handover.peak);
        Vec::new()
    }

    fn tilt(&mut self, tilt: &Tilt) {
        tilt.shift(&mut self.import_price, if tilt.use_first == Some(UseFirst::Grid) { -1.0 } else { 1.0 });
        self.export_price.iter_mut().for_each(|price| tilt.shift(price, -1.0));
    }

    fn forget_costs(&mut self) {
        self.export_price.iter_mut().for_each(|price| *price = Series::Constant(0.0));
        (self.import_price, self.peak_charge) = (Series::Constant(0.0), None);
    }
}

struct Tie {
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
    peak_price: f64,
    peak_reached: f64,
}

impl Tie {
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

    /// Lowers the highest imports to the level at which the charge saved equals the gain lost.
    /// `gain(step)` is `(a, b)`: one more unit at the level `z` is worth `a − b·z` in that step.
    fn shave(&self, power: &mut [f64], gain: impl Fn(usize) -> (f64, f64), order: &mut Vec<usize>) {
        let floor = self.low.iter().fold(self.peak_reached, |most, low| max(most, *low));
        order.clear();
        order.extend((0..power.len()).filter(|step| power[*step] > floor));
        order.sort_unstable_by(|a, b| power[*b].total_cmp(&power[*a]));
        let (mut worth, mut decline, mut level) = (0.0, 0.0, floor);
        for (rank, &step) in order.iter().enumerate() {
            let (a, b) = gain(step);
            (worth, decline) = (worth + a, decline + b);
            let next = order.get(rank + 1).map_or(floor, |step| power[*step]);
            if worth - decline * next >= self.peak_price {
                let even = if decline > 0.0 { (worth - self.peak_price) / decline } else { f64::INFINITY };
                level = clamp(even, next, power[step]);
                break;
            }
        }
        order.iter().for_each(|step| power[*step] = min(power[*step], level));
    }

    fn peak_cost(&self, power: &[f64]) -> f64 {
        if self.peak_price == 0.0 {
            return 0.0;
        }
        self.peak_price
            * (power.iter().fold(self.peak_reached, |most, power| max(most, *power)) - self.peak_reached)
    }
}

fn cost([power, buy, sell, offset]: [f64; 4]) -> f64 {
    offset + buy * max(power, 0.0) + sell * min(power, 0.0)
}

impl Device for Tie {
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

    fn step(&mut self, pull: &Pull, power: &mut [f64], scratch: &mut Scratch) {
        let buy = &mut scratch.rows[0][..power.len()];
        wide(
            #[inline(always)]
            || {
                self.import_cost(pull.emission_price, buy);
                let rows = [pull.target, pull.weight, buy, &self.sell, &self.low, &self.high];
                map(power, rows, |[target, weight, buy, sell, low, high]| {
                    clamp(max(target - weight * buy, 0.0) + min(target - weight * sell, 0.0), low, high)
                });
            },
        );
        if self.peak_price > 0.0 {
            let gain =
                |step: usize| (pull.target[step] / pull.weight[step] - buy[step], 1.0 / pull.weight[step]);
            self.shave(power, gain, &mut scratch.order);
        }
    }

    fn tally(&self, power: &[f64]) -> Tally {
        let rows = [power, &self.buy, &self.sell, &self.offset];
        let turnover = sum(rows, |column| cost(column).abs());
        let mut tally = Tally { cost: sum(rows, cost), turnover, ..Tally::default() };
        tally.pay(self.peak_cost(power));
        tally
    }

    fn bound(&self, price: &[f64], emission_price: &[f64], _: Effort, scratch: &mut Scratch) -> f64 {
        let [buy, power, ..] = scratch.rows.each_mut().map(|row| &mut row[..price.len()]);
        self.import_cost(emission_price, buy);
        map(power, [price, buy, &self.sell, &self.low, &self.high], |[price, buy, sell, low, high]| {
            let exported = if price < sell { low } else { clamp(0.0, low, high) };
            if price > buy { high } else { exported }
        });
        if self.peak_price > 0.0 {
            self.shave(power, |step| (price[step] - buy[step], 0.0), &mut scratch.order);
        }
        let rows = [&*power, price, buy, &self.sell, &self.offset];
        self.peak_cost(power)
            + sum(rows, |[power, price, buy, sell, offset]| cost([power, buy - price, sell - price, offset]))
    }

    /// The peak is at least any mean of the imports. The steps weigh by how far their prices pass the tariff.
    fn offers(&self, price: &[f64], emission_price: &[f64]) -> Option<Vec<Vec<Offer>>> {
        let emitted = |step: usize| self.emissions.as_ref().map_or(0.0, |own| own.linear[step]);
        let buy = |step: usize| self.import_price[step] + emission_price[step] * emitted(step) - price[step];
        let pressure: f64 = (0..price.len()).map(|step| max(-buy(step), 0.0)).sum();
        let offers = |step: usize| {
            let (low, high, sell) = (self.low[step], self.high[step], self.export_price[step] - price[step]);
            let mut imports = Offer::new(max(low, 0.0), max(high, 0.0), buy(step), 0.0)
                .emitting(|power| emitted(step) * power);
            let exports = Offer::new(min(low, 0.0), min(high, 0.0), sell, 0.0);
            if pressure > 0.0 {
                imports.charge_above(self.peak_reached, self.peak_price * max(-buy(step), 0.0) / pressure);
            }
            let is_convex = sell <= buy(step) || low >= 0.0 || high <= 0.0;
            if is_convex { vec![Offer::sum([&imports, &exports])] } else { vec![imports, exports] }
        };
        Some((0..price.len()).map(offers).collect())
    }

    fn peak(&self) -> Option<Peak> {
        (self.peak_price > 0.0).then_some(Peak { price: self.peak_price, reached: self.peak_reached })
    }

    fn keep_below(&mut self, level: f64) {
        self.high.iter_mut().zip(&self.low).for_each(|(high, low)| *high = clamp(level, *low, *high));
        self.peak_price = 0.0;
    }

    fn slopes(&self) -> Slopes {
        let typical = sum([&self.import_price], |[price]| price.abs()) / self.low.len() as f64;
        let steepest = largest(&self.import_price).max(largest(&self.export_price)) + self.peak_price;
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
