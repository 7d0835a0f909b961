//! A converter: what it takes at its own bus comes out at others.

mod device;

use super::{
    AgentFacts, AgentParts, BINDING, BaselineRule, Behaviour, Perturbation, PriceBands, Remedy,
    ScheduledAgent, Setup, StateVariable,
};
use crate::devices::commitment_accessors;
use ducagrid_model::wording::number;
use ducagrid_model::{Commitment, Converter, PowerUnit, Series};

/// An efficiency from here up to 100 is probably a percentage: no heat pump comes near it.
const PERCENTAGE: f64 = 25.0;

impl Behaviour for Converter {
    fn facts(&self) -> AgentFacts<'_> {
        AgentFacts {
            layer: 45,
            plural: "converters",
            shades: ["#d1495b", "#e8919c", "#962f3d", "#f3c2c8"],
            forecast: None,
            state: StateVariable::Nothing,
            baseline: BaselineRule::Converts,
            trip_rank: [Some(25), Some(25)],
            is_bidirectional: self.reverse.is_some(),
            emissions: None,
            tariff: None,
            limit_fields: [None, Some("max_power")],
        }
    }

    fn parts(&self, setup: &Setup) -> AgentParts<'_> {
        device::parts(self, setup)
    }

    /// At all its buses together, since an efficiency may multiply power.
    fn size(&self, _: f64) -> f64 {
        let given: f64 = self.outputs.iter().map(|output| output.efficiency.max_abs()).sum();
        let backwards = self
            .reverse
            .as_ref()
            .map_or(0.0, |back| back.max_power.max_abs() * (1.0 + back.efficiency.max_abs()));
        f64::max(self.max_power.max_abs() * (1.0 + given), backwards)
    }

    fn range(&self, step: usize, _: Option<f64>, _: f64) -> (f64, f64) {
        let (least, most) = (self.min_power.at(step), self.max_power.at(step));
        match &self.reverse {
            _ if !self.may_run(step) => (0.0, 0.0),
            Some(reverse) if least == 0.0 => (-most, reverse.max_injection(step)),
            _ => (-most, -least),
        }
    }

    /// The remedy is asked for at its own bus, so less power means more output.
    fn limit_in_words(&self, agent: ScheduledAgent, step: usize, remedy: Remedy) -> Option<String> {
        let why_off = self.commitment.as_ref().and_then(|rules| agent.off_reason(rules, step));
        let (power, high) = (agent.schedule().power[step], self.range(step, None, 0.0).1);
        match (remedy, &self.reverse) {
            (Remedy::Reserve, _) => None,
            (Remedy::LessPower, _) if !self.may_run(step) => {
                Some("cannot run, as its max_power is 0 or below its min_power".into())
            }
            (Remedy::LessPower, _) => {
                why_off.or_else(|| agent.at_limit(step, &self.max_power, -1.0, "maximum"))
            }
            (Remedy::MorePower, Some(reverse)) if high > 0.0 => why_off.or_else(|| {
                let most = agent.show(reverse.max_power.at(step));
                (power >= (1.0 - BINDING) * high).then(|| format!("is at its {most} maximum in reverse"))
            }),
            (Remedy::MorePower, _) => {
                let is_at_minimum = why_off.is_none() && high < 0.0 && power >= (1.0 + BINDING) * high;
                is_at_minimum.then(|| format!("has a {} minimum", agent.show(-high)))
            }
        }
    }

    /// It has no power of its own to offer. Other agents move through it.
    fn price_bands<'a>(&'a self, _: ScheduledAgent<'a>) -> PriceBands<'a> {
        Box::new(|_| Vec::new())
    }

    fn perturb_costs(&mut self, &Perturbation { wear, steps, .. }: &Perturbation) {
        self.cost = Series::Steps((0..steps).map(|step| self.cost.at(step) + wear).collect());
    }

    fn restrict_to_steps(&mut self, open: &[bool], _: f64) {
        let backwards = self.reverse.as_mut().map(|reverse| &mut reverse.max_power);
        let limits = [&mut self.min_power, &mut self.max_power].into_iter().chain(backwards);
        limits.for_each(|limit| limit.keep_where(open));
    }

    fn forget_costs(&mut self) {
        self.cost = Series::Constant(0.0);
        self.commitment.iter_mut().for_each(Commitment::clear_costs);
    }

    commitment_accessors!();

    fn fix_commitment(&mut self, on: &[bool]) {
        if self.commitment.take().is_some() {
            self.restrict_to_steps(on, 0.0);
        }
    }

    fn may_run_needlessly(&self, _: &[f64], _: f64, is_futile: &dyn Fn(&Series) -> bool) -> bool {
        is_futile(&self.min_power)
    }

    fn remark(&self, _: PowerUnit) -> Option<String> {
        let forwards = self.outputs.iter().map(|output| output.efficiency.max_abs());
        let mut efficiencies =
            forwards.chain(self.reverse.iter().map(|reverse| reverse.efficiency.max_abs()));
        if let Some(size) = efficiencies.find(|size| (PERCENTAGE..=100.0).contains(size)).map(number) {
            return Some(format!("has an efficiency of {size}. If that is a percentage, write 95% as 0.95."));
        }
        let is_barred = self.reverse.is_some() && self.min_power.min() > 0.0;
        is_barred.then(|| "never runs in reverse, since it must take its min_power. Make the way back a second converter.".into())
    }
}
