//! A generator: a convex cost and convex emissions, within limits on power and ramps.

use super::band::{MUCH_WORSE, SLIGHTLY_WORSE};
use super::{
    BINDING, Band, Behaviour, Carries, Device, Effort, Emissions, Handover, Ladders, Outline, Output, Parts,
    Planned, Port, Pull, Ramps, Scratch, Setup, Slopes, Stages, Tally, Tilt, Unplanned, Want,
};
use crate::case::format::Declared;
use crate::case::wording::number;
use crate::case::{Generator, GeneratorCost, Points, Series};
use crate::duca::collapsed::lanes::{clamp, largest, map, max, min, update, wide};

impl Behaviour for Generator {
    fn outline(&self) -> Outline<'_> {
        Outline {
            layer: 40,
            plural: "generators",
            shades: ["#c2652f", "#e59b6c", "#8a431b", "#f0c3a3"],
            forecast: None,
            carries: Carries::Output { initial: self.initial_power, online: &self.online },
            unplanned: Unplanned::Serves,
            cut: [None, Some(30)],
            has_directions: false,
            emissions: self.emissions.as_ref().map(|curve| (&curve.linear, curve.quadratic)),
            tariff: Some(&self.cost.linear),
            limit_fields: [Some("max_power"), None],
        }
    }

    fn parts(&self, setup: &Setup) -> Parts<'_> {
        let online = self.online.to_vec(setup.horizon.steps);
        let rating = setup.each_step(|step| online[step] * self.max_power.at(step));
        let mut low = setup.each_step(|step| online[step] * self.min_power.at(step));
        let mut high = rating.clone();
        let (ramps, stretched) = Ramps::new(self, &mut low, &mut high, setup);

        let (cost, steps) = (&self.cost, setup.horizon.steps);
        let (constant, mut linear, mut quadratic, mut kinks) = match &cost.points {
            None => (cost.constant, cost.linear.to_vec(steps), cost.quadratic, Vec::new()),
            Some(Points(points)) => {
                let (constant, slope, kinks) = kinks(points);
                (constant, vec![slope; steps], 0.0, kinks)
            }
        };
        let emissions = Emissions::of(self.outline(), f64::NEG_INFINITY, steps);
        if let Some(emissions) = &emissions {
            update(&mut linear, [&emissions.linear], |cost, [rate]| cost + setup.carbon_price * rate);
            quadratic += setup.carbon_price * emissions.quadratic;
        }
        let money = setup.terms.money;
        linear.iter_mut().for_each(|cost| *cost *= money);
        kinks.retain(|_| money != 0.0);

        let cut = Band::sacrifice(|step| low[step].max(0.0), SLIGHTLY_WORSE, setup)
            .map(|cut| cut.of_generator(&linear, emissions.as_ref()));
        let unserved = Band::sacrifice(|step| high[step].min(0.0), MUCH_WORSE, setup);
        let (constant, quadratic) = (money * constant, money * quadratic);
        let ports = Port::of_generator(rating, emissions.as_ref());
        let device = Machine { low, high, online, constant, linear, quadratic, kinks, emissions, ramps };
        Parts {
            device: Some(Box::new(device)),
            ports,
            bands: cut.into_iter().chain(unserved).collect(),
            contradictory: stretched && setup.terms.targets.is_none(),
            ..Parts::default()
        }
    }

    fn size(&self, _: f64) -> f64 {
        self.max_power.size().max(self.min_power.size())
    }

    fn range(&self, step: usize, before: Option<f64>, hours: f64) -> (f64, f64) {
        let ramped = |ramp: Option<f64>, sign: f64| {
            let reach =
                before.zip(ramp).map_or(sign * f64::INFINITY, |(before, ramp)| before + sign * ramp * hours);
            clamp(reach, self.min_power.at(step), self.max_power.at(step))
        };
        if self.online.at(step) == 0.0 {
            (0.0, 0.0)
        } else {
            (ramped(self.ramp_down, -1.0), ramped(self.ramp_up, 1.0))
        }
    }

    fn limit_in_words(&self, planned: Planned, step: usize, want: Want) -> Option<String> {
        let (power, least, most) = (&planned.plan().power, self.min_power.at(step), self.max_power.at(step));
        let (rise, fall) = ((self.ramp_up, "rise"), (self.ramp_down, "fall"));
        // It is held back by the ramp into this step, or by the opposite one out of it.
        let ramp = |into: (Option<f64>, &str), out_of: (Option<f64>, &str)| {
            let before = step.checked_sub(1).map_or(self.initial_power, |before| Some(power[before]));
            let binds = |(ramp, before): (f64, f64)| {
                (power[step] - before).abs() >= (1.0 - BINDING) * ramp * planned.case.horizon.dt()
            };
            let (ramp, verb) =
                if into.0.zip(before).is_some_and(binds) || out_of.0.is_none() { into } else { out_of };
            Some(format!("can {verb} by only {} per hour", planned.show(ramp?)))
        };
        match want {
            _ if self.online.at(step) == 0.0 => (want != Want::LessPower).then(|| "is offline".into()),
            Want::Reserve => Some(format!("must give {} of its {}", number(power[step]), planned.show(most))),
            Want::MorePower => {
                planned.at_limit(step, &self.max_power, 1.0, "maximum").or_else(|| ramp(rise, fall))
            }
            Want::LessPower if power[step] > least + BINDING * most.abs() => ramp(fall, rise),
            Want::LessPower => (least > 0.0).then(|| format!("has a {} minimum", planned.show(least))),
        }
    }

    fn ladders<'a>(&'a self, planned: Planned<'a>) -> Ladders<'a> {
        Box::new(move |margin| {
            let slope = |linear: &Series, quadratic: f64, power: f64| {
                linear.at(margin.step) + 2.0 * quadratic * power
            };
            let extra = |power: f64| {
                let emitted =
                    self.emissions.as_ref().map_or(0.0, |own| slope(&own.linear, own.quadratic, power));
                planned.emission_price(margin.step) * emitted + 2.0 * margin.nudge
            };
            let Some(Points(points)) = &self.cost.points else {
                return margin
                    .rising(|power| slope(&self.cost.linear, self.cost.quadratic, power) + extra(power));
            };
            let piece = |&[(from, before), (to, after)]: &[(f64, f64); 2]| {
                (to, (after - before) / (to - from) + extra(0.5 * (from + to)))
            };
            let mut ladder: Vec<_> = points.array_windows().map(piece).collect();
            ladder.last_mut().into_iter().for_each(|last| last.0 = f64::INFINITY);
            ladder
        })
    }

    fn resume(&mut self, handover: &Handover) -> Vec<String> {
        self.initial_power = match handover.output {
            Output::Initial => self.initial_power,
            Output::Unknown => None,
            // Meter noise, a machine that stood still, or a limit that has just changed must not put the
            // first step out of reach.
            Output::Planned(power) | Output::Metered(power) => {
                Some(power.max(self.min_power.at(0)).min(self.max_power.at(0)))
            }
        };
        Vec::new()
    }

    fn tilt(&mut self, &Tilt { wear, steps, .. }: &Tilt) {
        let GeneratorCost { points, linear, .. } = &mut self.cost;
        match points {
            Some(Points(points)) => points.iter_mut().for_each(|point| point.1 += wear * point.0),
            None => *linear = Series::Steps((0..steps).map(|step| linear.at(step) + wear).collect()),
        }
    }

    fn forget_costs(&mut self) {
        self.cost = GeneratorCost::defaults();
    }

    fn works_for_nothing(&self, _: &[f64], _: f64, is_futile: &dyn Fn(&Series) -> bool) -> bool {
        is_futile(&self.min_power)
    }
}

/// An online step costs `constant + linear·p + quadratic·p²`, plus `rise·max(p − at, 0)` for each
/// kink. The carbon price is part of that.
struct Machine {
    low: Vec<f64>,
    high: Vec<f64>,
    online: Vec<f64>,
    constant: f64,
    linear: Vec<f64>,
    quadratic: f64,
    /// `(at, rise)`, by rising power.
    kinks: Vec<(f64, f64)>,
    emissions: Option<Emissions>,
    ramps: Option<Ramps>,
}

/// A piecewise-linear curve as its first piece's constant and slope, and the kinks after it.
fn kinks(points: &[(f64, f64)]) -> (f64, f64, Vec<(f64, f64)>) {
    let slope =
        |piece: usize| (points[piece + 1].1 - points[piece].1) / (points[piece + 1].0 - points[piece].0);
    let mut steepest = slope(0);
    let mut kinks = Vec::new();
    for (piece, point) in points.iter().enumerate().take(points.len() - 1) {
        if slope(piece) > steepest {
            kinks.push((point.0, slope(piece) - steepest));
            steepest = slope(piece);
        }
    }
    (points[0].1 - slope(0) * points[0].0, slope(0), kinks)
}

impl Machine {
    fn cost(&self, step: usize, power: f64) -> f64 {
        let kinked: f64 = self.kinks.iter().map(|(at, rise)| rise * max(power - at, 0.0)).sum();
        self.online[step] * (self.constant + (self.linear[step] + self.quadratic * power) * power + kinked)
    }

    /// Adds the cost and the priced emissions to `linear·p + curvature·p²/2`.
    #[inline(always)]
    fn add_own_terms(&self, emission_price: &[f64], linear: &mut [f64], curvature: &mut [f64]) {
        update(linear, [&self.linear], |sum, [cost]| sum + cost);
        update(curvature, [], |sum, []| sum + 2.0 * self.quadratic);
        if let Some(emissions) = &self.emissions {
            update(linear, [emission_price, &emissions.linear], |sum, [price, rate]| sum + price * rate);
            // An estimate of the price can be negative for a while. The step must stay convex.
            update(curvature, [emission_price], |sum, [price]| {
                sum + 2.0 * max(price, 0.0) * emissions.quadratic
            });
        }
    }

    /// Writes the power that minimises `linear·p + curvature·p²/2` and the kinks, ramps aside.
    #[inline(always)]
    fn best_by_step(&self, linear: &[f64], curvature: &[f64], power: &mut [f64]) {
        let free = |linear: f64, curvature: f64| -linear / max(curvature, f64::MIN_POSITIVE);
        map(power, [linear, curvature], |[linear, curvature]| free(linear, curvature));
        let mut raised = 0.0;
        for &(at, rise) in &self.kinks {
            raised += rise;
            update(power, [linear, curvature], |power, [linear, curvature]| {
                min(power, max(at, free(linear + raised, curvature)))
            });
        }
        update(power, [&self.low, &self.high], |power, [low, high]| clamp(power, low, high));
    }
}

impl Device for Machine {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    fn narrow(&mut self, _: &[f64], high: &[f64], margin: f64) -> bool {
        // The lowest powers form a schedule that keeps the ramps, so the limits stay consistent.
        update(&mut self.high, [high, &self.low], |own, [implied, low]| clamp(own, low, implied + margin));
        true
    }

    fn step(&mut self, pull: &Pull, power: &mut [f64], scratch: &mut Scratch) {
        let [linear, curvature, ..] = scratch.rows.each_mut().map(|row| &mut row[..power.len()]);
        wide(
            #[inline(always)]
            || {
                map(curvature, [pull.weight], |[weight]| 1.0 / weight);
                map(linear, [pull.target, curvature], |[target, curvature]| -target * curvature);
                self.add_own_terms(pull.emission_price, linear, curvature);
                self.best_by_step(linear, curvature, power);
            },
        );
        if let Some(ramps) = &mut self.ramps {
            let stages = Stages { linear, curvature, kinks: &self.kinks, low: &self.low, high: &self.high };
            ramps.enforce(&stages, power, &mut scratch.valley, &mut scratch.order);
        }
    }

    fn tally(&self, power: &[f64]) -> Tally {
        let mut tally = Tally::default();
        power.iter().enumerate().for_each(|(step, power)| tally.pay(self.cost(step, *power)));
        tally
    }

    fn bound(&self, price: &[f64], emission_price: &[f64], _: Effort, scratch: &mut Scratch) -> f64 {
        let steps = price.len();
        let [linear, curvature, power, ..] = scratch.rows.each_mut().map(|row| &mut row[..steps]);
        map(linear, [price], |[price]| -price);
        curvature.fill(0.0);
        self.add_own_terms(emission_price, linear, curvature);
        let stages = Stages { linear, curvature, kinks: &self.kinks, low: &self.low, high: &self.high };
        match &self.ramps {
            Some(ramps) => ramps.solve(0..steps, &stages, power, &mut scratch.valley),
            None => self.best_by_step(linear, curvature, power),
        }
        let emitted = |step: usize| {
            self.emissions.as_ref().map_or(0.0, |curve| curve.rate(curve.linear[step], power[step]))
        };
        let net = |step: usize| self.cost(step, power[step]) - price[step] * power[step];
        (0..steps).map(|step| net(step) + emission_price[step] * emitted(step)).sum()
    }

    fn work(&self) -> usize {
        if self.ramps.is_some() { 8 } else { 2 }
    }

    fn slopes(&self) -> Slopes {
        let size = largest(&self.low).max(largest(&self.high));
        let added = 2.0 * self.quadratic * size + self.kinks.iter().map(|(_, rise)| rise).sum::<f64>();
        Slopes { typical: largest(&self.linear) + 0.5 * added, steepest: largest(&self.linear) + added }
    }
}
