//! A generator in the iteration.

use super::running::Running;
use crate::devices::band::{MUCH_WORSE, SLIGHTLY_WORSE};
use crate::devices::{
    Band, Cap, Device, Effort, Mode, Offer, Parts, Port, Pull, Ramps, Scratch, Setup, Slopes, Socket, Stages,
    Switched, Tally, Term, Wish,
};
use ducagrid_duca::collapsed::lanes::{clamp, largest, map, max, min, update, wide};
use ducagrid_model::Generator;

struct Machine {
    /// Its curves and limits in this problem.
    own: Running,
    /// By step: 1 unless it is off, and the constant.
    online: Vec<f64>,
    constant: Vec<f64>,
    ramps: Option<Ramps>,
    /// One that is switched keeps its curves as they are while it is on.
    switched: Option<Box<(Switched, Running)>>,
    cut_price: Option<f64>,
}

pub(super) fn parts<'a>(generator: &Generator, setup: &Setup) -> Parts<'a> {
    let (mut own, steps) = (Running::new(generator, setup), setup.horizon.steps);
    let switched = generator.commitment.as_ref().map(|rules| {
        let switched = Switched::new(rules, |step| generator.may_run(step), largest(&own.high), setup);
        Box::new((switched, own.clone()))
    });
    let mode = |step: usize| {
        switched.as_ref().map_or(Mode::switched(generator.may_run(step)), |own| own.0.modes[step])
    };
    let online = setup.each_step(|step| f64::from(mode(step) != Mode::Off));
    let mut constant = vec![own.constant; steps];
    for step in 0..steps {
        (own.low[step], own.high[step]) = (online[step] * own.low[step], online[step] * own.high[step]);
        if mode(step) == Mode::Free {
            // Relaxed, it pays for idling in proportion to its power, as if it ran flat out for a part of the step.
            let idling = max(own.constant + own.kinked(0.0), 0.0);
            own.low[step] = min(own.low[step], 0.0);
            (constant[step], own.linear[step]) =
                (constant[step] - idling, own.linear[step] + idling / own.high[step]);
            own.emissions
                .iter_mut()
                .for_each(|curve| curve.linear[step] += own.idle_emissions / own.high[step]);
        }
    }
    let mut ports = Port::of_generator(setup.has_reserve.then_some(&own.high), own.emissions.as_ref());
    if own.idle_emissions > 0.0 {
        let offset = setup.each_step(|step| if mode(step) == Mode::On { own.idle_emissions } else { 0.0 });
        ports.push(Port {
            socket: Socket::Cap(Cap::Emissions),
            term: Term::Linear { factor: vec![0.0; steps], offset },
        });
    }
    let (ramps, stretched) =
        Ramps::new(generator, |step| mode(step) == Mode::On, &mut own.low, &mut own.high, setup);

    let cut = Band::sacrifice(|step| own.low[step].max(0.0), SLIGHTLY_WORSE, setup)
        .map(|cut| cut.of_generator(&own.linear, own.emissions.as_ref(), setup));
    let unserved = Band::sacrifice(|step| own.high[step].min(0.0), MUCH_WORSE, setup);
    let is_stuck = switched.as_ref().is_some_and(|own| own.0.is_contradictory);
    Parts {
        device: Some(Box::new(Machine {
            own,
            online,
            constant,
            ramps,
            switched,
            cut_price: setup.terms.demand,
        })),
        ports,
        bands: cut.into_iter().chain(unserved).collect(),
        contradictory: is_stuck || stretched && setup.terms.targets.is_none(),
        ..Parts::default()
    }
}

impl Machine {
    fn cost(&self, step: usize, power: f64) -> f64 {
        let rising = (self.own.linear[step] + self.own.quadratic * power) * power;
        self.online[step] * (self.constant[step] + rising + self.own.kinked(power))
    }

    /// Adds the cost and the priced emissions to `linear·p + curvature·p²/2`.
    #[inline(always)]
    fn add_own_terms(&self, emission_price: &[f64], linear: &mut [f64], curvature: &mut [f64]) {
        update(linear, [&self.own.linear], |sum, [cost]| sum + cost);
        update(curvature, [], |sum, []| sum + 2.0 * self.own.quadratic);
        if let Some(emissions) = &self.own.emissions {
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
        for &(at, rise) in &self.own.kinks {
            raised += rise;
            update(power, [linear, curvature], |power, [linear, curvature]| {
                min(power, max(at, free(linear + raised, curvature)))
            });
        }
        update(power, [&self.own.low, &self.own.high], |power, [low, high]| clamp(power, low, high));
    }
}

impl Device for Machine {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.own.low, &self.own.high)
    }

    fn narrow(&mut self, _: &[f64], high: &[f64], margin: f64) -> bool {
        // The lowest powers form a schedule that keeps the ramps, so the limits stay consistent.
        update(&mut self.own.high, [high, &self.own.low], |own, [implied, low]| {
            clamp(own, low, implied + margin)
        });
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
            let stages = Stages {
                linear,
                curvature,
                kinks: &self.own.kinks,
                low: &self.own.low,
                high: &self.own.high,
            };
            ramps.enforce(&stages, power, &mut scratch.valley, &mut scratch.order);
        }
    }

    fn tally(&self, power: &[f64]) -> Tally {
        let mut tally = self.switched().map_or(Tally::default(), |own| own.tally);
        power.iter().enumerate().for_each(|(step, power)| tally.pay(self.cost(step, *power)));
        tally
    }

    fn bound(&self, price: &[f64], emission_price: &[f64], _: Effort, scratch: &mut Scratch) -> f64 {
        let steps = price.len();
        let [linear, curvature, power, ..] = scratch.rows.each_mut().map(|row| &mut row[..steps]);
        map(linear, [price], |[price]| -price);
        curvature.fill(0.0);
        self.add_own_terms(emission_price, linear, curvature);
        let stages =
            Stages { linear, curvature, kinks: &self.own.kinks, low: &self.own.low, high: &self.own.high };
        match &self.ramps {
            Some(ramps) => ramps.solve(0..steps, &stages, power, &mut scratch.valley),
            None => self.best_by_step(linear, curvature, power),
        }
        let emitted = |step: usize| {
            self.own.emissions.as_ref().map_or(0.0, |curve| curve.rate(curve.linear[step], power[step]))
        };
        let net = |step: usize| self.cost(step, power[step]) - price[step] * power[step];
        let switching = self.switched().map_or(0.0, |own| own.tally.cost);
        switching + (0..steps).map(|step| net(step) + emission_price[step] * emitted(step)).sum::<f64>()
    }

    fn switched(&self) -> Option<&Switched> {
        self.switched.as_ref().map(|own| &own.0)
    }

    fn choose(&self, wish: &Wish) -> Option<(Vec<bool>, Vec<f64>)> {
        let (switched, own) = self.switched.as_deref()?;
        let offer = |step: usize| own.offer_while_on(step, wish.price[step], wish.emission_price[step], None);
        switched.choose((0..own.high.len()).map(offer).collect(), largest(&own.high), wish)
    }

    fn offers(&self, price: &[f64], emission_price: &[f64]) -> Option<Vec<Vec<Offer>>> {
        let offer = |step: usize| match &self.switched {
            Some(own) => own.1.offer_while_on(step, price[step], emission_price[step], self.cut_price),
            None if self.online[step] == 0.0 => Offer::default(),
            None => self.own.offer(step, price[step], emission_price[step]),
        };
        Some((0..price.len()).map(|step| vec![offer(step)]).collect())
    }

    fn work(&self) -> usize {
        if self.ramps.is_some() { 8 } else { 2 }
    }

    fn slopes(&self) -> Slopes {
        let size = largest(&self.own.low).max(largest(&self.own.high));
        let added =
            2.0 * self.own.quadratic * size + self.own.kinks.iter().map(|(_, rise)| rise).sum::<f64>();
        Slopes {
            typical: largest(&self.own.linear) + 0.5 * added,
            steepest: largest(&self.own.linear) + added,
        }
    }
}
