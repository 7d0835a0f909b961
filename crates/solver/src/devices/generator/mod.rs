//! A generator: a convex cost and convex emissions, within limits on power and ramps.

mod machine;
mod running;

use super::{
    BINDING, Behaviour, Carries, Handover, Ladders, Outline, Output, Parts, Planned, Setup, Tilt, Unplanned,
    Want,
};
use ducagrid_duca::collapsed::lanes::clamp;
use ducagrid_model::format::Declared;
use ducagrid_model::wording::number;
use ducagrid_model::{Commitment, Generator, GeneratorCost, Points, Series};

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
            emissions: self
                .emissions
                .as_ref()
                .map(|curve| (curve.constant.unwrap_or(0.0), &curve.linear, curve.quadratic)),
            tariff: Some(&self.cost.linear),
            limit_fields: [Some("max_power"), None],
        }
    }

    fn parts(&self, setup: &Setup) -> Parts<'_> {
        machine::parts(self, setup)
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
        if !self.may_run(step) {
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
        let is_off = self.commitment.as_ref().and_then(|own| planned.rest_in_words(own, step));
        match want {
            _ if !self.may_run(step) => (want != Want::LessPower).then(|| match self.online.at(step) {
                0.0 => "is offline".into(),
                _ => "cannot run, as its max_power is 0 or below its min_power".into(),
            }),
            _ if is_off.is_some() => is_off.filter(|_| want != Want::LessPower),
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

    fn shut(&mut self, open: &[bool], _: f64) {
        self.online.keep_where(open);
    }

    fn forget_costs(&mut self) {
        self.cost = GeneratorCost::defaults();
        self.commitment.iter_mut().for_each(Commitment::forget_costs);
    }

    fn commitment(&self) -> Option<&Commitment> {
        self.commitment.as_ref()
    }

    fn commitment_mut(&mut self) -> Option<&mut Commitment> {
        self.commitment.as_mut()
    }

    fn least_while_on(&self) -> f64 {
        self.min_power.least()
    }

    fn freeze(&mut self, on: &[bool]) {
        let Some(commitment) = self.commitment.take() else { return };
        self.online = Series::Steps(on.iter().map(|on| f64::from(*on)).collect());
        self.initial_power = self.initial_power.filter(|_| commitment.initially_on);
    }

    fn works_for_nothing(&self, _: &[f64], _: f64, is_futile: &dyn Fn(&Series) -> bool) -> bool {
        is_futile(&self.min_power)
    }
}
