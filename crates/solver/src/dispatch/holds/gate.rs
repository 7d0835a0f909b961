//! The gate through which a held agent reaches its bus.

use crate::devices::{HasBehaviour, StateVariable, ample_power};
use ducagrid_model::{Agent, Case, Converter, ConverterOutput, Kind, Series};

/// A gate lets the power differ by this share. A hold at the very edge of what is possible would else be infeasible.
const LEEWAY: f64 = 2e-5;
/// A hold that the trial cannot keep stays this share under what it reached, which is only as exact as the trial.
pub(super) const TRIAL_MARGIN: f64 = 1e-4;
/// Going against a hold costs more than it can earn later, so only demand makes an agent do it.
const REVERSAL_COST: f64 = 5.0;

/// One held agent. The lists are by step.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Gate {
    pub agent: usize,
    /// The power that it is to have, where it is held.
    powers: Vec<Option<f64>>,
    /// What it can have of that. It is of the other sign where demand needs the agent to go the other way.
    reachable: Vec<f64>,
    /// What its own limits force on it, which the gate must let pass even so.
    forced: Vec<f64>,
    /// From this step on, a hold at a power other than 0 is only a cap on the power that way.
    hard_until: usize,
}

impl Gate {
    pub fn new(case: &Case, agent: usize) -> Self {
        let (behaviour, dt, steps) = (case.agents[agent].behaviour(), case.horizon.dt(), case.horizon.steps);
        let (state, commitment) = (behaviour.facts().state, behaviour.commitment());
        let ramps = matches!(state, StateVariable::Output { .. });
        let is_running = commitment.is_none_or(|rules| rules.initially_on);
        // Only a hold from the first step on can find a generator too far away to ramp there in time.
        let mut before = if ramps && is_running { state.initial() } else { None };
        let mut gate = Self { agent, hard_until: steps, ..Self::default() };
        for step in 0..steps {
            let (low, high) = behaviour.range(step, before, dt);
            let stops = |power: f64| power == 0.0 && commitment.is_some();
            let nearest = |power: f64| if stops(power) { 0.0 } else { power.max(low).min(high) };
            let power = case.held_power(agent, step).map(nearest);
            before = before.and(power).and_then(|power| state.after(before, step, power, dt));
            gate.powers.push(power);
            gate.reachable.push(power.unwrap_or(0.0));
            gate.forced.push(if commitment.is_some() { 0.0 } else { 0_f64.max(low).min(high) });
        }
        gate
    }

    /// Drops what the trial, which `reached` these powers, has shown to be out of reach.
    pub fn settle_for(&mut self, reached: &[f64]) {
        for (reachable, &reached) in
            self.reachable.iter_mut().zip(reached).filter(|(reachable, _)| **reachable != 0.0)
        {
            let share = reached / *reachable;
            *reachable = match share {
                _ if share >= 1.0 - 0.5 * LEEWAY => *reachable,
                _ if share.abs() <= TRIAL_MARGIN => 0.0,
                _ => reached * (1.0 - TRIAL_MARGIN * share.signum()),
            };
        }
    }

    /// The steps in which it is to have a power other than 0.
    fn steps(&self) -> impl Iterator<Item = usize> {
        (0..self.powers.len()).filter(|step| self.powers[*step].is_some_and(|power| power != 0.0))
    }

    pub fn free_after_first_shortfall(&mut self) {
        let shortfall = self.steps().find(|step| self.powers[*step] != Some(self.reachable[*step]));
        self.free_after(shortfall);
    }

    pub fn free_after_first_step(&mut self) {
        let first = self.steps().next();
        self.free_after(first);
    }

    fn free_after(&mut self, last: Option<usize>) {
        let next = last.and_then(|last| self.steps().find(|step| *step > last));
        self.hard_until = next.unwrap_or(self.hard_until);
    }

    /// The step from which it was freed, if it was.
    pub fn free_from(&self) -> Option<usize> {
        Some(self.hard_until).filter(|step| *step < self.powers.len())
    }

    /// The converter to `bus` that passes the agent's power of one `sign`. None if it never has such power.
    fn converter(&self, case: &Case, sign: f64, bus: usize, is_trial: bool, big_m: f64) -> Option<Converter> {
        let steps = 0..case.horizon.steps;
        // Above 0 where the hold goes this gate's way, and below 0 where it goes the other.
        let held = |step: usize| sign * self.powers[step].unwrap_or(0.0);
        let least = |step: usize| {
            let is_hard = held(step) > 0.0 && step < self.hard_until;
            if is_hard { (1.0 - LEEWAY) * (sign * self.reachable[step]).max(0.0) } else { 0.0 }
        };
        let most = |step: usize| {
            let (low, high) = case.agents[self.agent].behaviour().range(step, None, 0.0);
            let limit = match self.powers[step] {
                Some(_) if is_trial && held(step) >= 0.0 => held(step),
                Some(_) if !is_trial && (step < self.hard_until || held(step) >= 0.0) => {
                    (1.0 + LEEWAY) * held(step).max(sign * self.reachable[step])
                }
                _ => f64::max(sign * low, sign * high).min(big_m),
            };
            limit.max(sign * self.forced[step]).max(0.0) + 0.0
        };
        // Earlier steps pay more, so that storage stays at full power for as long as it can.
        let reward = |step: usize| match held(step) {
            0.0 => 0.0,
            power if power > 0.0 => step as f64 / steps.end as f64 - 2.0,
            _ => REVERSAL_COST,
        };
        let by_step = |value: &dyn Fn(usize) -> f64| Series::Steps(steps.clone().map(value).collect());
        steps.clone().any(|step| most(step) > 0.0).then(|| Converter {
            max_power: by_step(&most),
            min_power: if is_trial { Series::Constant(0.0) } else { by_step(&least) },
            cost: if is_trial { by_step(&reward) } else { Series::Constant(0.0) },
            outputs: vec![ConverterOutput { bus, efficiency: Series::Constant(1.0) }],
            reverse: None,
            commitment: None,
        })
    }
}

/// The case without holds. Its new buses and agents come last.
pub(super) fn with_gates(mut case: Case, gates: &[Gate], is_trial: bool) -> Case {
    let big_m = ample_power(&case);
    case.holds.clear();
    for gate in gates {
        let Agent { id, bus: outer, .. } = &case.agents[gate.agent];
        let (id, outer, inner) = (id.clone(), *outer, case.buses.len());
        case.buses.push(unused(format!("the hold on {id}"), |name| case.buses.contains(name)));
        case.carriers.0.extend(case.carriers.0.get(&outer).cloned().map(|carrier| (inner, carrier)));
        case.agents[gate.agent].bus = inner;
        for (sign, from, to, what) in [(1.0, inner, outer, "output"), (-1.0, outer, inner, "intake")] {
            let Some(converter) = gate.converter(&case, sign, to, is_trial, big_m) else { continue };
            let is_taken = |name: &String| case.agents.iter().any(|agent| agent.id == *name);
            let id = unused(format!("the held {what} of {id}"), is_taken);
            case.links.iter_mut().for_each(|links| links.push((gate.agent, case.agents.len())));
            case.agents.push(Agent { id, bus: from, kind: Kind::Converter(converter) });
        }
    }
    case
}

fn unused(mut name: String, is_taken: impl Fn(&String) -> bool) -> String {
    while is_taken(&name) {
        name.push('*');
    }
    name
}
