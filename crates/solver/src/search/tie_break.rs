//! Choosing among plans of equal cost.
//!
//! Pro-DUCA may end anywhere in the set of cheapest plans, also where one store charges another for
//! nothing. A second solve, of a case with a tiny price on what is not wanted, picks a better point.
//! Its plan is kept only if the audit finds it as cheap under the true costs. The bound and the
//! prices stay those of the first solve, so the proof owes nothing to the second.

use crate::audit::Audit;
use crate::devices::{HasBehaviour, Terms, Tilt, Unplanned, committable};
use crate::engine::{End, Goal, Monitor, Problem, Result, Solver};
use crate::network::Topology;
use crate::report::{Claim, Finding};
use ducagrid_duca::collapsed::lanes::largest;
use ducagrid_model::{Case, Kind, Load, Series};

/// The prices to try on wear, as shares of a typical price. The first is quick to solve for. The
/// second serves where true prices differ by less than the first.
const WEAR: [f64; 2] = [3e-3, 1e-4];
/// The price on trading in the first step, as a share of that on wear. Below a half, a cycle of a
/// store never earns what it wears.
const HASTE: f64 = 0.4;
/// The share of that price which is left one step later.
const FADE: f64 = 0.7;
/// The second solve's gap, as a share of the tolerance. The first may have used nearly all of it.
const GAP: f64 = 0.2;
/// The second solve's iterations: this many, or twice those of the first.
const PATIENCE: u64 = 400;
/// Below this share of a typical price, power counts as free.
const FREE: f64 = 1e-4;

/// Replaces a solved plan by one of equal cost that works the equipment less, if there may be one.
pub(super) fn refine<'o>(
    case: &Case,
    topology: &Topology,
    finding: &mut Finding,
    mut monitor: Monitor<'o>,
    threads: Option<usize>,
) -> Result<Monitor<'o>> {
    // A node's agents cannot be given other costs, and the printed iteration must stay as printed.
    let applies = finding.claim == Claim::Solved && case.nodes.is_empty() && case.solver.accelerate;
    let has_store = case.agents.iter().any(|agent| agent.outline().reservoir().is_some());
    let has_preference = case.solver.use_first.is_some() && has_store;
    if !applies || !(has_preference || may_work_for_nothing(case, finding)) {
        return Ok(monitor);
    }
    let tolerance = case.solver.tolerance;
    let patience = PATIENCE.max(2 * monitor.iterations);
    let goal = Goal { gap: GAP * tolerance, patience, ..Goal::within(tolerance) };
    let before = Price::of(case, &finding.plan.power, finding);
    for share in WEAR {
        if monitor.is_spent(0) {
            break;
        }
        let wear = share * typical_price(case, finding);
        let tilted = tilt(case, finding, wear);
        monitor.is_recording = false;
        let mut solver = Solver::new(&tilted, topology, monitor, threads);
        let problem =
            Problem { terms: Terms { wear, ..Terms::FIRM }, modes: &finding.plan.modes, rounded: None, goal };
        let attempt = solver.attempt(&problem, Some(&finding.plan))?;
        monitor = solver.monitor;
        monitor.is_recording = true;
        // A solve that ran out of patience has still moved the right way, and may keep the limits.
        let usable = attempt.filter(|attempt| {
            matches!(attempt.end, End::Solved | End::Stalled)
                && attempt.standing.distances().0 <= 1.0
                && !attempt.is_mixed()
                && !attempt.unbounded
        });
        let Some(attempt) = usable else { break };
        let after = Price::of(case, &attempt.plan.power, finding);
        if after.is_proven || !before.is_proven && after.cost <= before.cost + before.noise {
            finding.plan.power = attempt.plan.power;
            monitor.record_end(after.cost);
            return Ok(monitor);
        }
    }
    monitor.record_end(before.cost);
    Ok(monitor)
}

/// What a plan truly costs.
struct Price {
    cost: f64,
    /// It is within the tolerance of the first solve's bound.
    is_proven: bool,
    /// Where a gap stays open because agents switch, a cost that is higher by this is as good.
    noise: f64,
}

impl Price {
    fn of(case: &Case, power: &[Vec<f64>], finding: &Finding) -> Self {
        let mut audit = Audit::new(case);
        let cost = audit.agents(finding.plan.modes.schedules(case, power.to_vec())).cost;
        let allowed = finding.floors.allowed_gap(case, audit.totals.turnover);
        let noise = committable(case).next().map_or(0.0, |_| allowed);
        Self { cost, noise, is_proven: finding.bound.is_some_and(|bound| cost - bound <= allowed) }
    }
}

/// The mean price of imports, or else of power at the buses. 1 if nothing costs anything.
fn typical_price(case: &Case, finding: &Finding) -> f64 {
    let mean = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>() / values.len() as f64;
    let tariffs = case.agents.iter().filter_map(|agent| Some(mean(agent.outline().tariff?.values())));
    let lowest = tariffs.filter(|price| *price > 0.0).min_by(f64::total_cmp);
    lowest.or(Some(mean(&finding.plan.prices)).filter(|price| *price > 1e-9)).unwrap_or(1.0)
}

/// Whether an agent works where work is free: it gives or takes power that is worth nothing, or
/// it is a store that loses nothing. Anywhere else, needless work would cost money.
fn may_work_for_nothing(case: &Case, finding: &Finding) -> bool {
    let (plan, free) = (&finding.plan, FREE * typical_price(case, finding));
    case.agents.iter().zip(&plan.power).any(|(agent, power)| {
        let is_free = |step: usize| {
            agent.buses().all(|bus| plan.prices[plan.layout.strip(plan.zone_of[bus])][step].abs() <= free)
        };
        // These work by taking power.
        let sign = if agent.converts() || agent.outline().thermal().is_some() { -1.0 } else { 1.0 };
        let gives_for_nothing = |least: &Series| {
            let noise = case.solver.tolerance * largest(power);
            (0..power.len()).any(|step| sign * power[step] > least.at(step) + noise && is_free(step))
        };
        agent.behaviour().works_for_nothing(power, free, &gives_for_nothing)
    })
}

/// The case with the price `wear` on all that stores and generators give, and converters take. With `use_first`,
/// exporting, curtailing and shedding also cost a little more the sooner they come, and importing more or less.
fn tilt(case: &Case, finding: &Finding, wear: f64) -> Case {
    let (steps, use_first) = (case.horizon.steps, case.solver.use_first);
    let haste = if use_first.is_some() { HASTE * wear } else { 0.0 };
    let tilt = Tilt { steps, wear, haste, fade: FADE, use_first };
    let mut tilted = case.clone();
    for (agent, power) in tilted.agents.iter_mut().zip(&finding.plan.power) {
        agent.behaviour_mut().tilt(&tilt);
        // A vehicle gains nothing from charging at the last moment, so it keeps its plan.
        if tilt.haste > 0.0 && agent.outline().unplanned == Unplanned::Hurries {
            let demand = Series::Steps(power.iter().map(|power| -power).collect());
            agent.kind = Kind::Load(Load { demand, shed_cost: None });
        }
    }
    tilted
}
