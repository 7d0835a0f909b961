//! Solving a case whose agents are held at given powers.
//!
//! Each such agent moves to a bus of its own, behind a gate: a lossless converter each way, whose limits
//! set its power. So a hold works alike for every kind, and the proof is that of an ordinary case.
//!
//! A trial finds how much of each hold physics and demand allow. It has no costs and no targets, and is
//! paid for what passes the gates. The schedule itself then has at least that much pass them.

mod gate;
mod messages;

use std::time::{Duration, Instant};

use super::{Options, Outcome, Progress, SolveError, Status, solve_without_holds};
use crate::devices::make_feasibility_trial;
use crate::engine::Monitor;
use ducagrid_model::{Case, Hold, Storage};
use gate::{Gate, with_gates};

/// The share of the case's tolerance that is left. What is missed before a gate and behind it adds up, and power that
/// passes a gate counts again towards the supply that the tolerance is a share of.
const TOLERANCE_SHARE: f64 = 0.1;
/// The trial earns 1 to 2 for each unit of a hold. Discharging costs less than that, but more than storage losses
/// could earn by making room again and again.
const TRIAL_CYCLE_COST: f64 = 0.8;

pub(super) fn solve(case: &Case, options: Options<'_>) -> Result<Outcome, SolveError> {
    let began = Instant::now();
    let by_agent = case.holds.chunk_by(|hold, next| hold.agent == next.agent);
    let gates: Vec<Gate> = by_agent.map(|holds| Gate::new(case, holds[0].agent)).collect();
    let mut best = if case.nodes.is_empty() {
        let time_limit = Monitor::time_limit(&case.solver, options.time_limit);
        HoldSolver { case, options, began, time_limit }.run(gates)?
    } else {
        // Nodes answer for one case only.
        GatedResult::new(case, gates, |gated| solve_without_holds(gated, options))?
    };
    best.outcome.solver.seconds = began.elapsed().as_secs_f64();
    Ok(best.without_gates(case))
}

/// The solves for one case, which share its time limit.
struct HoldSolver<'a, 'o> {
    case: &'a Case,
    options: Options<'o>,
    began: Instant,
    time_limit: Duration,
}

impl HoldSolver<'_, '_> {
    /// With unit commitment, the search may find no schedule that follows the trial in all its turns. It then tries
    /// with the holds only up to where they first give way, and at last with their first steps alone.
    fn run(mut self, asked: Vec<Gate>) -> Result<GatedResult, SolveError> {
        let trial = self.solve(&trial_of(self.case, &asked), true)?;
        let mut gates = asked.clone();
        gates.iter_mut().for_each(|gate| gate.settle_for(&trial.agents[gate.agent].power));
        // A trial that has not converged is no reason to weaken a hold yet.
        let mut tried = if trial.status == Status::NotConverged { asked } else { gates.clone() };
        let mut best = self.solve_gated(&tried)?;
        for loosen in [Gate::free_after_first_shortfall, Gate::free_after_first_step] {
            gates.iter_mut().for_each(loosen);
            let has_time = self.began.elapsed() < self.time_limit;
            if best.flaw(self.case) != Flaw::None && gates != tried && has_time {
                tried.clone_from(&gates);
                let next = self.solve_gated(&tried)?;
                best = if next.flaw(self.case) < best.flaw(self.case) { next } else { best };
            }
        }
        Ok(best)
    }

    fn solve_gated(&mut self, gates: &[Gate]) -> Result<GatedResult, SolveError> {
        GatedResult::new(self.case, gates.to_vec(), |gated| self.solve(gated, false))
    }

    fn solve(&mut self, case: &Case, is_trial: bool) -> Result<Outcome, SolveError> {
        let (asked, left) = (&mut self.options, self.time_limit.saturating_sub(self.began.elapsed()));
        let mut relay = asked.observer.as_mut().map(|observer| |progress: &Progress| observer(progress));
        let options = Options {
            threads: asked.threads,
            warm_start: if is_trial { None } else { asked.warm_start },
            time_limit: Some(if is_trial { left / 2 } else { left }),
            observer: relay.as_mut().map(|relay| relay as _),
            ..Options::default()
        };
        solve_without_holds(case, options)
    }
}

fn trial_of(case: &Case, gates: &[Gate]) -> Case {
    let mut trial = case.clone();
    make_feasibility_trial(&mut trial);
    trial.all_of_kind_mut::<Storage>().for_each(|(_, storage)| storage.cycle_cost = TRIAL_CYCLE_COST);
    trial.solver.tolerance *= TOLERANCE_SHARE;
    with_gates(trial, gates, true)
}

/// A case with gates, and its result.
struct GatedResult {
    gates: Vec<Gate>,
    gated: Case,
    outcome: Outcome,
}

/// From the least to the worst.
#[derive(PartialEq, PartialOrd)]
enum Flaw {
    None,
    MissesAHold,
    NotConverged,
}

impl GatedResult {
    fn new(
        case: &Case,
        gates: Vec<Gate>,
        solve: impl FnOnce(&Case) -> Result<Outcome, SolveError>,
    ) -> Result<Self, SolveError> {
        let mut gated = with_gates(case.clone(), &gates, false);
        gated.solver.tolerance *= TOLERANCE_SHARE;
        Ok(Self { outcome: solve(&gated)?, gates, gated })
    }

    fn flaw(&self, case: &Case) -> Flaw {
        let is_gate = |id: &String| self.gated.agents[case.agents.len()..].iter().any(|gate| gate.id == *id);
        let mut violators = self.outcome.violations.iter().flat_map(|violation| &violation.id);
        match self.outcome.status {
            Status::NotConverged => Flaw::NotConverged,
            _ if violators.any(is_gate) => Flaw::MissesAHold,
            _ => Flaw::None,
        }
    }

    /// The result, in terms of the `case` with holds.
    fn without_gates(self, case: &Case) -> Outcome {
        let Self { gates, gated, mut outcome } = self;
        outcome.solver.violation += missed_behind_gates(&gated, &outcome, case.buses.len());
        for gate in &gated.agents[case.agents.len()..] {
            let behind = gate.buses().max().unwrap_or(0) - case.buses.len();
            messages::rename_gate(&mut outcome, &gate.id, &case.agents[gates[behind].agent].id);
        }
        outcome.agents.truncate(case.agents.len());
        outcome.prices.truncate(case.buses.len());
        for hold in &case.holds {
            let freed = gates.iter().find(|gate| gate.agent == hold.agent).and_then(Gate::free_from);
            let steps = hold.steps.start..hold.steps.end.min(freed.unwrap_or(usize::MAX));
            let warning = messages::shortfall(case, &outcome, &Hold { steps, ..*hold });
            outcome.warnings.extend(warning);
        }
        for (agent, step) in gates.iter().filter_map(|gate| Some((gate.agent, gate.free_from()?))) {
            outcome.warnings.push(messages::freed(case, agent, step));
            // It is the cheapest only of schedules that keep less than was asked for.
            if outcome.status == Status::Optimal {
                outcome.status = Status::Feasible;
            }
        }
        outcome
    }
}

/// The most by which the buses from `first` on, which lie behind gates, are together out of balance in a step.
fn missed_behind_gates(gated: &Case, outcome: &Outcome, first: usize) -> f64 {
    let mut surplus = vec![0.0; gated.horizon.steps];
    let by_bus =
        gated.agents.iter().zip(outcome.agents.values()).flat_map(|(agent, plan)| plan.by_bus(agent));
    for (_, powers) in by_bus.filter(|(bus, _)| *bus >= first) {
        surplus.iter_mut().zip(powers).for_each(|(sum, power)| *sum += power);
    }
    surplus.into_iter().map(f64::abs).fold(0.0, f64::max)
}
