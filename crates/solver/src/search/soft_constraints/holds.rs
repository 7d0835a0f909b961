//! How much of each hold can be kept, if only demand and the limits of the equipment come first.

use super::Priority;
use super::lexicographic::Lexicographic;
use crate::devices::{Constraints, HasBehaviour, StateVariable};
use crate::engine::{ConvexSolver, Result, Solution};
use ducagrid_model::format::Declared;
use ducagrid_model::{Case, Hold, SolverSettings};

/// The trial is ten times as exact as a usual solve, so that what it reaches can be asked of one.
const TRIAL_TOLERANCE: f64 = 1e-7;
const TRIAL_ITERATIONS: u64 = 50_000;
/// A hold that is missed by more than the first share is lowered by the second more, which leaves the solver some room.
const KEPT: f64 = 1e-5;
const MARGIN: f64 = 1e-4;

/// The case with a hold for each held step, at the nearest power that the agent's limits on power and ramps allow.
pub fn trial_case(case: &Case) -> Case {
    let mut holds = Vec::new();
    for asked in case.holds.chunk_by(|hold, next| hold.agent == next.agent) {
        let (agent, mut asked) = (asked[0].agent, asked.iter().peekable());
        let behaviour = case.agents[agent].behaviour();
        let (state, commitment) = (behaviour.facts().state, behaviour.commitment());
        let ramps = matches!(state, StateVariable::Output { .. });
        // The least and the most power that a generator can come from.
        let mut before =
            [state.initial().filter(|_| ramps && commitment.is_none_or(|rules| rules.initially_on)); 2];
        for step in 0..case.horizon.steps {
            let [from_low, from_high] =
                before.map(|before| behaviour.range(step, before, case.horizon.ramp_hours(step)));
            let (low, high, mut is_running) = (from_low.0, from_high.1, commitment.is_none());
            let mut reach = [low, high];
            asked.next_if(|hold| hold.steps.end <= step);
            if let Some(hold) = asked.peek().filter(|hold| hold.steps.contains(&step)) {
                is_running |= hold.power != 0.0;
                let power = if is_running { hold.power.max(low).min(high) } else { 0.0 };
                reach = [if power > 0.0 { low } else { power }, if power < 0.0 { high } else { power }];
                holds.push(Hold::new(agent, step..step + 1, power));
            }
            before = reach.map(|power| state.after(None, step, power, 0.0).filter(|_| is_running));
        }
    }
    let solver = SolverSettings { tolerance: TRIAL_TOLERANCE, ..SolverSettings::defaults() };
    Case { holds, solver, ..case.clone() }
}

/// The schedule of the trial case that serves the most demand, then protects the equipment best (SoC limits and
/// commitment rules), and then keeps the most of the holds. It takes up to
/// half of the time, and its iterations are not counted. Also returns whether it got to its end.
pub fn reach(solver: &mut ConvexSolver) -> Result<(Solution, bool)> {
    let monitor = &mut solver.monitor;
    let limits = (monitor.time_limit, monitor.max_iterations);
    (monitor.time_limit, monitor.max_iterations, monitor.is_recording) =
        (limits.0 / 2, TRIAL_ITERATIONS, false);
    let mut search = Lexicographic::new(
        solver,
        Constraints { holds: Some(0.0), held_energy: false, ..Constraints::HARD },
        None,
    );
    let is_finished = search.descend([Priority::Demand, Priority::Targets, Priority::Holds])?;
    let reached = search.finish()?.solution.attempt.solution;
    let monitor = &mut solver.monitor;
    ((monitor.time_limit, monitor.max_iterations), monitor.iterations, monitor.is_recording) =
        (limits, 0, true);
    Ok((reached, is_finished))
}

/// The holds of the `trial` case, each with what its schedule has `reached`.
pub fn settled(trial: &Case, reached: &Solution) -> Vec<Hold> {
    let settle = |hold: &Hold| {
        let (sign, power) = (hold.power.signum(), reached.power[hold.agent][hold.steps.start]);
        let reachable = match sign * (hold.power - power) {
            missed if missed <= 0.0 || hold.power == 0.0 => hold.power,
            missed if missed <= KEPT * hold.power.abs() => power,
            _ => power - sign * MARGIN * power.abs(),
        };
        Hold { reachable, ..hold.clone() }
    };
    trial.holds.iter().map(settle).collect()
}
