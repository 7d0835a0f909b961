//! A flexible load: amounts of energy, to be taken at any time within their windows.

mod choice;
mod intake;

use super::{
    Behaviour, Blame, Carries, Ladders, Missed, NEAR, Outline, Parts, Planned, Setup, Tilt, Unplanned, Want,
};
use ducagrid_model::{Commitment, FlexibleLoad};

impl Behaviour for FlexibleLoad {
    fn outline(&self) -> Outline<'_> {
        Outline {
            layer: 20,
            plural: "flexible loads",
            shades: ["#a05ad1", "#c79be6", "#74379f", "#e0c6f2"],
            forecast: None,
            carries: Carries::Intake(&self.needs),
            unplanned: Unplanned::Hurries,
            cut: [Some(20), None],
            has_directions: false,
            emissions: None,
            tariff: None,
            limit_fields: [None, Some("max_power")],
        }
    }

    fn parts(&self, setup: &Setup) -> Parts<'_> {
        intake::parts(self, setup)
    }

    fn size(&self, _: f64) -> f64 {
        self.max_power.size()
    }

    fn range(&self, step: usize, _: Option<f64>, _: f64) -> (f64, f64) {
        if self.may_run(step) { (-self.max_power.at(step), -self.min_power.at(step)) } else { (0.0, 0.0) }
    }

    fn limit_in_words(&self, planned: Planned, step: usize, want: Want) -> Option<String> {
        let could_take_less = want == Want::MorePower && planned.plan().power[step] < 0.0;
        planned.at_limit(step, &self.min_power, -1.0, "minimum").filter(|_| could_take_less)
    }

    /// Power can move to and from the later steps of its need, at their prices.
    fn ladders<'a>(&'a self, planned: Planned<'a>) -> Ladders<'a> {
        let (powers, prices) = (&planned.plan().power, planned.prices());
        Box::new(move |margin| {
            // What later steps could take on and their lowest price, and what they could give up and their highest.
            let (mut later, mut sooner) = ((0.0, f64::INFINITY), (0.0, f64::NEG_INFINITY));
            for next in margin.step + 1..self.need_at(margin.step).map_or(0, |need| need.steps.end) {
                let most = self.max_power.at(next);
                let (room, optional) = (most + powers[next], -powers[next] - self.min_power.at(next));
                if room > NEAR * most {
                    later = (later.0 + room, later.1.min(prices[next]));
                }
                if optional > NEAR * most {
                    sooner = (sooner.0 + optional, sooner.1.max(prices[next]));
                }
            }
            margin.low = margin.low.max(margin.power - sooner.0);
            // At an equal price, a vehicle or a pump is left alone.
            let reluctance = 4.0 * margin.nudge;
            let mut ladder =
                vec![(margin.power, sooner.1 - reluctance), (margin.power + later.0, later.1 + reluctance)];
            ladder.extend(self.shortfall_cost.map(|cost| (f64::INFINITY, cost + reluctance)));
            ladder
        })
    }

    /// A run has set its needs already, from the microgrid's windows and what the load has had.
    fn tilt(&mut self, _: &Tilt) {}

    fn forget_targets(&mut self) {
        self.shortfall_cost = Some(0.0);
    }

    fn shut(&mut self, open: &[bool], _: f64) {
        [&mut self.min_power, &mut self.max_power].into_iter().for_each(|limit| limit.keep_where(open));
    }

    fn forget_costs(&mut self) {
        self.shortfall_cost = None;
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
        if self.commitment.take().is_some() {
            self.shut(on, 0.0);
        }
    }

    fn missed_target(&self, _: Planned, Missed { steps, over, amount }: &Missed) -> (String, Blame) {
        if *over {
            let switches = self.commitment.is_some();
            let blame = Blame::Own(if switches {
                "its min_power and its commitment force that"
            } else {
                "its min_power forces that"
            });
            return (format!("has taken {amount} more than its energy"), blame);
        }
        let since = self.need_at(steps.end - 1).map_or(0, |need| need.steps.start);
        (format!("is {amount} short of its energy"), Blame::Site { since })
    }
}
