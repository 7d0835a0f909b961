//! Choosing among schedules of equal cost.
//!
//! Pro-DUCA may end anywhere in the set of optima, also where one battery charges another for nothing. A second
//! solve, of a case perturbed by a tiny price on what is not wanted, picks a better point. Its schedule is kept
//! only if the audit finds it as cheap under the true costs. The lower bound and the shadow prices stay those of
//! the first solve, so the proof owes nothing to the second.

use crate::audit::Audit;
use crate::devices::{BaselineRule, Constraints, HasBehaviour, Perturbation, committable};
use crate::engine::{ConvexProblem, ConvexSolver, Goal, Monitor, Result, Solution, Termination};
use crate::network::Topology;
use crate::report::{SearchResult, Verdict};
use ducagrid_duca::collapsed::lanes::largest;
use ducagrid_model::{Case, Kind, Load, Series};

/// The prices to try on wear, as shares of a typical price. The first is quick to solve for. The
/// second serves where true prices differ by less than the first.
const WEAR_SHARES: [f64; 2] = [3e-3, 1e-4];
/// The price on trading in the first step, as a share of that on wear. Below a half, a storage
/// cycle never earns what it costs in wear.
const EARLY_TRADE_SHARE: f64 = 0.4;
/// The share of that price which is left one step later.
const EARLY_TRADE_DECAY: f64 = 0.7;
/// The second solve's gap, as a share of the tolerance. The first may have used nearly all of it.
const GAP_SHARE: f64 = 0.2;
/// The second solve's iterations: this many, or twice those of the first.
const ITERATIONS: u64 = 400;
/// Below this share of a typical price, power counts as free.
const FREE_SHARE: f64 = 1e-4;

/// Replaces a solved schedule by one of equal cost that works the equipment less, if there may be one.
pub(super) fn refine<'o>(
    case: &Case,
    topology: &Topology,
    result: &mut SearchResult,
    mut monitor: Monitor<'o>,
    threads: Option<usize>,
) -> Result<Monitor<'o>> {
    // A node's agents cannot be given other costs, and the iteration without acceleration must stay the paper's.
    let applies = result.verdict == Verdict::Solved && case.nodes.is_empty() && case.solver.accelerate;
    let has_storage = case.agents.iter().any(|agent| agent.facts().reservoir().is_some());
    let has_preference = case.solver.use_first.is_some() && has_storage;
    if !applies || !(has_preference || may_run_needlessly(case, result)) {
        return Ok(monitor);
    }
    let tolerance = case.solver.tolerance;
    let max_iterations = ITERATIONS.max(2 * monitor.iterations);
    let goal = Goal { gap: GAP_SHARE * tolerance, max_iterations, ..Goal::within(tolerance) };
    let mut best = TrueCost::of(case, &result.schedule.power, result);
    for share in WEAR_SHARES {
        if monitor.is_at_limit(0) {
            break;
        }
        let wear = share * typical_price(case, result);
        let perturbed = perturb(case, result, wear);
        monitor.is_recording = false;
        let mut solver = ConvexSolver::new(&perturbed, topology, monitor, threads);
        let Solution { held_energy, ref modes, .. } = result.schedule;
        let constraints = Constraints { wear, held_energy, ..Constraints::HARD };
        let attempt = solver
            .attempt(&ConvexProblem { constraints, modes, rounded: None, goal }, Some(&result.schedule))?;
        monitor = solver.monitor;
        monitor.is_recording = true;
        // A solve that ran out of iterations has still moved the right way, and may keep the limits.
        let usable = attempt.filter(|attempt| {
            matches!(attempt.termination, Termination::Solved | Termination::Stalled)
                && attempt.evaluation.distances().0 <= 1.0
                && !attempt.is_mixed()
                && !attempt.unbounded
        });
        let Some(attempt) = usable else { break };
        let other = TrueCost::of(case, &attempt.solution.power, result);
        if other.is_proven || !best.is_proven && other.cost <= best.cost + best.noise {
            result.schedule.power = attempt.solution.power;
            best = other;
            break;
        }
    }
    monitor.record_end(best.cost);
    Ok(monitor)
}

/// What a schedule costs without the perturbation.
struct TrueCost {
    cost: f64,
    /// It is within the tolerance of the first solve's bound.
    is_proven: bool,
    /// Where a gap stays open because of unit commitment, a cost that is higher by this is as good.
    noise: f64,
}

impl TrueCost {
    fn of(case: &Case, power: &[Vec<f64>], result: &SearchResult) -> Self {
        let mut audit = Audit::new(case, result.schedule.held_energy);
        let cost = audit.agents(result.schedule.modes.schedules(case, power.to_vec())).cost;
        let allowed = result.floors.allowed_gap(case, audit.totals.turnover);
        let noise = committable(case).next().map_or(0.0, |_| allowed);
        Self { cost, noise, is_proven: result.bound.is_some_and(|bound| cost - bound <= allowed) }
    }
}

/// The mean price of imports, or else of power at the buses. 1 if nothing costs anything.
fn typical_price(case: &Case, result: &SearchResult) -> f64 {
    let mean = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>() / values.len() as f64;
    let tariffs = case.agents.iter().filter_map(|agent| Some(mean(agent.facts().tariff?.values())));
    let lowest = tariffs.filter(|price| *price > 0.0).min_by(f64::total_cmp);
    lowest.or(Some(mean(&result.schedule.prices)).filter(|price| *price > 1e-9)).unwrap_or(1.0)
}

/// Whether an agent works where work is free: it gives or takes power that is worth nothing, or
/// it is lossless storage. Anywhere else, needless work would cost money.
fn may_run_needlessly(case: &Case, result: &SearchResult) -> bool {
    let (schedule, free) = (&result.schedule, FREE_SHARE * typical_price(case, result));
    let prices_at = |bus: usize| &schedule.prices[schedule.layout.strip(schedule.zone_of[bus])];
    case.agents.iter().zip(&schedule.power).any(|(agent, power)| {
        let is_free = |step: usize| {
            agent
                .buses()
                .all(|bus| prices_at(bus)[step].abs() <= free * case.horizon.relative_lengths()[step])
        };
        // These work by taking power.
        let sign = if agent.converts() || agent.facts().thermal().is_some() { -1.0 } else { 1.0 };
        let gives_for_nothing = |least: &Series| {
            let noise = case.solver.tolerance * largest(power);
            (0..power.len()).any(|step| sign * power[step] > least.at(step) + noise && is_free(step))
        };
        agent.behaviour().may_run_needlessly(power, free, &gives_for_nothing)
    })
}

/// The case with the price `wear` on all that storage and generators give, and converters take. With `use_first`,
/// exporting, curtailing and shedding also cost a little more the sooner they come, and importing more or less.
fn perturb(case: &Case, result: &SearchResult, wear: f64) -> Case {
    let (steps, use_first) = (case.horizon.steps, case.solver.use_first);
    let haste = if use_first.is_some() { EARLY_TRADE_SHARE * wear } else { 0.0 };
    let perturbation = Perturbation { steps, wear, haste, fade: EARLY_TRADE_DECAY, use_first };
    let mut perturbed = case.clone();
    for (agent, power) in perturbed.agents.iter_mut().zip(&result.schedule.power) {
        agent.behaviour_mut().perturb_costs(&perturbation);
        // A vehicle gains nothing from charging at the last moment, so it keeps its schedule.
        if perturbation.haste > 0.0 && agent.facts().baseline == BaselineRule::Hurries {
            let demand = Series::Steps(power.iter().map(|power| -power).collect());
            agent.kind = Kind::Load(Load { demand, shed_cost: None });
        }
    }
    perturbed
}
