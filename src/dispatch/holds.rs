//! Solving a case whose agents are held at given powers.
//!
//! Each such agent moves to a bus of its own, behind a gate: a lossless converter each way, whose limits
//! set its power. So a hold works alike for every kind, and the proof is that of an ordinary case.
//!
//! A trial finds how much of each hold physics and demand allow. It has no costs and no targets, and is
//! paid for what passes the gates. The plan itself then has at least that much pass them.

use std::time::Instant;

use super::{Options, Outcome, Progress, SolveError, Status, solve_without_holds};
use crate::case::wording::quote;
use crate::case::{Agent, Case, Converter, ConverterOutput, Hold, Kind, Series, Storage};
use crate::devices::{Carries, Planned, Want};

/// A gate lets the power differ by this share. A hold at the very edge of what is possible would else leave no plan.
const PLAY: f64 = 2e-5;
/// A hold that the trial cannot keep stays this share under what it reached, which is only as exact as the trial.
const SLACK: f64 = 1e-4;
/// The share of the case's tolerance that is left. What is missed before a gate and behind it adds up, and power that
/// passes a gate counts again towards the supply that the tolerance is a share of.
const FINER: f64 = 0.1;
/// The trial earns 1 to 2 for each unit of a hold. Discharging costs less than that, but more than a store's losses
/// could earn by making room again and again.
const CYCLING: f64 = 0.8;
/// Going against a hold costs more than it can earn later, so only demand makes an agent do it.
const TURNING: f64 = 5.0;

/// One held agent. The lists are by step.
struct Gate {
    agent: usize,
    /// The power that it is to have, where it is held.
    powers: Vec<Option<f64>>,
    /// What it can have of that. It is of the other sign where demand needs the agent to go the other way.
    kept: Vec<f64>,
    /// What its own limits force on it, which the gate must let pass even so.
    forced: Vec<f64>,
}

pub(super) fn solve(case: &Case, mut options: Options<'_>) -> Result<Outcome, SolveError> {
    let began = Instant::now();
    let by_agent = case.holds.chunk_by(|one, next| one.agent == next.agent);
    let mut gates: Vec<Gate> = by_agent.map(|holds| Gate::new(case, holds[0].agent)).collect();
    // Nodes answer for one case only.
    if case.nodes.is_empty() {
        let trial = try_out(case, &gates, &mut options)?;
        if trial.status != Status::NotConverged {
            gates.iter_mut().for_each(|gate| gate.settle_for(&trial.agents[gate.agent].power));
        }
    }
    let trial_time = began.elapsed();
    options.time_limit = options.time_limit.map(|limit| limit.saturating_sub(trial_time));
    let mut gated = with_gates(case.clone(), &gates, false);
    gated.solver.tolerance *= FINER;
    let mut outcome = solve_without_holds(&gated, options)?;
    outcome.solver.violation += missed_behind_gates(&gated, &outcome, case.buses.len());
    for gate in &gated.agents[case.agents.len()..] {
        let behind = gate.buses().max().unwrap_or(0) - case.buses.len();
        speak_of_the_hold(&mut outcome, &gate.id, &case.agents[gates[behind].agent].id);
    }
    outcome.agents.truncate(case.agents.len());
    outcome.prices.truncate(case.buses.len());
    outcome.solver.seconds += trial_time.as_secs_f64();
    let warnings: Vec<_> = case.holds.iter().filter_map(|hold| shortfall(case, &outcome, hold)).collect();
    outcome.warnings.extend(warnings);
    Ok(outcome)
}

fn try_out(case: &Case, gates: &[Gate], options: &mut Options<'_>) -> Result<Outcome, SolveError> {
    let mut trial = case.clone();
    trial.forget_all_but_demand();
    trial.all_mut::<Storage>().for_each(|(_, store)| store.cycle_cost = CYCLING);
    trial.solver.tolerance *= FINER;
    let mut relay = options.observer.as_mut().map(|observer| |progress: &Progress| observer(progress));
    let options = Options {
        threads: options.threads,
        time_limit: options.time_limit.map(|limit| limit / 2),
        observer: relay.as_mut().map(|relay| relay as _),
        ..Options::default()
    };
    solve_without_holds(&with_gates(trial, gates, true), options)
}

impl Gate {
    fn new(case: &Case, agent: usize) -> Self {
        let (own, dt) = (case.agents[agent].behaviour(), case.horizon.dt());
        let ramps = matches!(own.outline().carries, Carries::Output { .. });
        let is_running = own.commitment().is_none_or(|rules| rules.initially_on);
        // Only a hold from the first step on can find a generator too far away to ramp there in time.
        let mut before = own.outline().carries.initial().filter(|_| ramps && is_running);
        let mut gate = Self { agent, powers: Vec::new(), kept: Vec::new(), forced: Vec::new() };
        for step in 0..case.horizon.steps {
            let (low, high) = own.range(step, before, dt);
            let stops = |power: f64| power == 0.0 && own.commitment().is_some();
            let nearest = |power: f64| if stops(power) { 0.0 } else { power.max(low).min(high) };
            let power = case.held_power(agent, step).map(nearest);
            before = before.and(power).and_then(|power| own.outline().carries.after(before, step, power, dt));
            gate.powers.push(power);
            gate.kept.push(power.unwrap_or(0.0));
            gate.forced.push(if own.commitment().is_some() { 0.0 } else { 0_f64.max(low).min(high) });
        }
        gate
    }

    /// Gives up what the trial, which `reached` these powers, has shown to be out of reach.
    fn settle_for(&mut self, reached: &[f64]) {
        for (kept, &reached) in self.kept.iter_mut().zip(reached).filter(|(kept, _)| **kept != 0.0) {
            let share = reached / *kept;
            *kept = match share {
                _ if share >= 1.0 - 0.5 * PLAY => *kept,
                _ if share.abs() <= SLACK => 0.0,
                _ => reached * (1.0 - SLACK * share.signum()),
            };
        }
    }

    /// The converter to `bus` that passes the agent's power of one `sign`. None if it never has such power.
    fn converter(
        &self,
        case: &Case,
        (sign, bus): (f64, usize),
        is_trial: bool,
        ample: f64,
    ) -> Option<Converter> {
        let steps = 0..case.horizon.steps;
        // Above 0 where the hold goes this gate's way, and below 0 where it goes the other.
        let held = |step: usize| sign * self.powers[step].unwrap_or(0.0);
        let least = |step: usize| {
            if held(step) > 0.0 { (1.0 - PLAY) * (sign * self.kept[step]).max(0.0) } else { 0.0 }
        };
        let most = |step: usize| {
            let (low, high) = case.agents[self.agent].behaviour().range(step, None, 0.0);
            let limit = match self.powers[step] {
                Some(_) if is_trial && held(step) >= 0.0 => held(step),
                Some(_) if !is_trial => (1.0 + PLAY) * held(step).max(sign * self.kept[step]),
                _ => f64::max(sign * low, sign * high).min(ample),
            };
            limit.max(sign * self.forced[step]).max(0.0) + 0.0
        };
        // Earlier steps pay more, so that a store holds at full power for as long as it can.
        let reward = |step: usize| match held(step) {
            0.0 => 0.0,
            power if power > 0.0 => step as f64 / steps.end as f64 - 2.0,
            _ => TURNING,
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
fn with_gates(mut case: Case, gates: &[Gate], is_trial: bool) -> Case {
    let ample = case.ample_power();
    case.holds.clear();
    for gate in gates {
        let (id, site, own) =
            (case.agents[gate.agent].id.clone(), case.agents[gate.agent].bus, case.buses.len());
        case.buses.push(unused(format!("the hold on {id}"), |name| case.buses.contains(name)));
        case.carriers.0.extend(case.carriers.0.get(&site).cloned().map(|carrier| (own, carrier)));
        case.agents[gate.agent].bus = own;
        for (sign, from, to, what) in [(1.0, own, site, "output"), (-1.0, site, own, "intake")] {
            let Some(converter) = gate.converter(&case, (sign, to), is_trial, ample) else { continue };
            let id = unused(format!("the held {what} of {id}"), |name| {
                case.agents.iter().any(|own| own.id == *name)
            });
            case.links.iter_mut().for_each(|links| links.push((gate.agent, case.agents.len())));
            case.agents.push(Agent { id, bus: from, kind: Kind::Converter(converter) });
        }
    }
    case
}

/// The most by which the buses from `first` on, which lie behind gates, are together out of balance in a step.
fn missed_behind_gates(gated: &Case, outcome: &Outcome, first: usize) -> f64 {
    let mut surplus = vec![0.0; gated.horizon.steps];
    let all = gated.agents.iter().zip(outcome.agents.values()).flat_map(|(agent, plan)| plan.by_bus(agent));
    for (_, powers) in all.filter(|(bus, _)| *bus >= first) {
        surplus.iter_mut().zip(powers).for_each(|(sum, power)| *sum += power);
    }
    surplus.into_iter().map(f64::abs).fold(0.0, f64::max)
}

/// The result's reader knows of no `gate`, only of the `agent` and its hold.
fn speak_of_the_hold(outcome: &mut Outcome, gate: &str, agent: &str) {
    let (name, words) = (format!("'{gate}'"), format!("the hold on {}", quote(agent)));
    for violation in &mut outcome.violations {
        violation.id.iter_mut().filter(|id| *id == gate).for_each(|id| *id = agent.into());
        violation.message = violation.message.replace(&name, &words);
    }
    outcome.warnings.iter_mut().for_each(|warning| *warning = warning.replace(&name, &words));
}

fn unused(mut name: String, is_taken: impl Fn(&String) -> bool) -> String {
    while is_taken(&name) {
        name.push('*');
    }
    name
}

/// A warning, if the plan does not keep `hold` in all its steps.
fn shortfall(case: &Case, outcome: &Outcome, hold: &Hold) -> Option<String> {
    let (agent, planned) = (&case.agents[hold.agent], Planned { case, outcome, agent: hold.agent });
    let (plan, dt) = (planned.plan(), case.horizon.dt());
    let noise = SLACK * hold.power.abs().max(0.1 * agent.behaviour().size(dt));
    let step = hold.steps.clone().find(|step| (plan.power[*step] - hold.power).abs() > 3.0 * noise)?;
    let (power, carries) = (plan.power[step], agent.outline().carries);
    let carried = |before, step: usize| carries.after(before, step, plan.power[step], dt);
    let (low, high) = agent.behaviour().range(step, (0..step).fold(carries.initial(), carried), dt);
    let (want, limit) = if hold.power > power { (Want::MorePower, high) } else { (Want::LessPower, low) };
    let why = if (power - limit).abs() <= 10.0 * noise {
        let words = agent.behaviour().limit_in_words(planned, step, want);
        format!("it {}", words.as_deref().unwrap_or("is at its limit"))
    } else if power * hold.power.signum() < -noise {
        "the site cannot balance otherwise".into()
    } else if matches!(carries, Carries::Intake(_)) {
        "it needs no more energy, or the site has none to spare".into()
    } else if hold.power > 0.0 || agent.behaviour().commitment().is_some() {
        "its own rules or the rest of the site allow no more".into()
    } else {
        "the site has no more power to spare for it".into()
    };
    let [held, power] =
        [hold.power, power].map(|power| planned.show(if power.abs() < noise { 0.0 } else { power }));
    let (name, time) = (quote(&agent.id), case.clock(step));
    Some(format!("{name} is held at {held} as far as it can be. From {time} it has {power}: {why}."))
}
