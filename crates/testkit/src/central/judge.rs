//! Decides whether a result is true to itself, and whether it is right.

use anyhow::{Context, Result, bail, ensure};

use super::answer::Answer;
use super::audit::{Audit, Slack};
use super::reference::{Best, Nearest, Reference};
use super::spec::Spec;
use super::values::largest;

/// The share by which a schedule that cannot be proven best, or a slack, may miss the best.
const UNPROVEN: f64 = 0.01;

/// How far a limit may be violated.
pub fn allowed_violation(spec: &Spec, supply: f64) -> f64 {
    1.05 * spec.tolerance * supply + 1e-7
}

/// How far a cost may be from the optimum.
pub fn money(spec: &Spec, turnover: f64) -> f64 {
    1.05 * spec.tolerance * turnover + 1e-7
}

/// Checks all that needs no reference: the reported figures, and the limits and the gap that the status claims.
pub fn honest(spec: &Spec, answer: &Answer) -> Result<Audit> {
    let audit = Audit::new(spec, &answer.schedule(spec)?);
    figures(spec, answer, &audit)?;
    let (status, tolerance) = (answer.status.as_str(), allowed_violation(spec, audit.supply));
    ensure!(answer.violations.is_empty() != (status == "infeasible"), "violations do not fit {status}");
    ensure!(answer.violations.iter().all(|v| v.amount > 0.0 && !v.message.is_empty()), "an empty violation");
    if matches!(status, "optimal" | "feasible") {
        ensure!(audit.worst().amount <= tolerance, "broken limit: {status}, but {}", audit.worst().what);
    }
    if status == "optimal" {
        let gap = audit.cost - answer.lower_bound.context("optimal without a bound")?;
        ensure!(gap <= money(spec, audit.turnover), "open gap: optimal, but {gap:e} of {}", audit.turnover);
    }
    Ok(audit)
}

/// Checks a result that no limit on time or iterations cut short.
pub fn judge(spec: &Spec, answer: &Answer, reference: &Reference) -> Result<()> {
    let audit = honest(spec, answer)?;
    ensure!(answer.status != "not_converged", "not converged: after {} iterations", answer.solver.iterations);
    match reference {
        Reference::Best(best) => against_best(spec, answer, &audit, best),
        // A case that misses by less than the tolerance may count as feasible, and `honest` has seen to that.
        Reference::Nearest(_) | Reference::Hopeless if answer.status != "infeasible" => Ok(()),
        Reference::Nearest(nearest) => against_nearest(spec, answer, &audit, nearest),
        Reference::Hopeless | Reference::Unsure => Ok(()),
    }
}

fn figures(spec: &Spec, answer: &Answer, audit: &Audit) -> Result<()> {
    let exact = 1e-8 * audit.turnover + 1e-9;
    ensure!(
        (answer.cost - audit.cost).abs() <= exact,
        "misreported cost: {} for {}",
        answer.cost,
        audit.cost
    );
    let error = (answer.emissions - audit.emissions).abs();
    ensure!(error <= 1e-8 * audit.emissions.abs() + 1e-9, "misreported emissions: off by {error:e}");
    for (agent, account) in spec.agents.iter().zip(&audit.accounts) {
        let (id, told) = (&agent.id, &answer.agents[&agent.id]);
        ensure!((told.cost - account.cost).abs() <= exact, "misreported cost: of '{id}'");
        ensure!(told.energy.is_some() != account.energy.is_empty(), "misreported energy: of '{id}'");
        for (t, (bus, real)) in (0..spec.steps)
            .flat_map(|t| agent.powers(t, told.power[t]).into_iter().map(move |at_bus| (t, at_bus)))
        {
            let output = told.outputs.get(&spec.buses[bus]).map_or(f64::NAN, |output| output[t]);
            ensure!(
                bus == agent.bus || (output - real).abs() <= 1e-9 * real.abs(),
                "misreported outputs: of '{id}'"
            );
        }
        for (name, told, real) in [
            ("energy", &told.energy, &account.energy),
            ("temperature", &told.temperature, &account.temperature),
            ("shed", &told.shed, &account.shed),
            ("curtailed", &told.curtailed, &account.curtailed),
            ("emissions", &told.emissions, &account.emissions),
        ] {
            let told = told.clone().unwrap_or_else(|| vec![0.0; real.len()]);
            let error = largest(told.iter().zip(real).map(|(told, real)| (told - real).abs()));
            let allowed =
                1e-9 * largest(real.iter().map(|value| value.abs())) + allowed_violation(spec, audit.supply);
            ensure!(
                told.len() == real.len() && error <= allowed,
                "misreported {name}: of '{id}', by {error:e}"
            );
        }
    }
    let prices = answer.lines.values().map(|line| &line.price);
    let mut prices = prices.chain(&answer.emission_price).chain(&answer.reserve_price);
    ensure!(
        prices.all(|p| p.len() == spec.steps && p.iter().all(|&p| p >= 0.0)),
        "negative price of a limit"
    );
    Ok(())
}

fn against_best(spec: &Spec, answer: &Answer, audit: &Audit, best: &Best) -> Result<()> {
    let (cost, optimum, turnover) = (audit.cost, best.cost, best.turnover.max(audit.turnover));
    let money = money(spec, turnover);
    ensure!(answer.status != "infeasible", "false infeasible: a plan costs {optimum}");
    let bound = answer.lower_bound.context("no bound")?;
    ensure!(bound <= optimum + 0.2 * money, "false bound: {bound} is above a plan's cost of {optimum}");
    ensure!(cost >= best.bound - 10.0 * money, "too cheap: {cost}, but no plan is under {}", best.bound);
    if answer.status == "optimal" {
        ensure!(cost <= optimum + 1.2 * money, "false optimal: {cost}, but a plan costs {optimum}");
    } else {
        let allowed = optimum + UNPROVEN * turnover + money;
        ensure!(cost <= allowed, "too dear: {cost}, but a plan costs {optimum} (turnover {turnover})");
        ensure!(!best.convex, "unproven: only feasible, though the relaxation's optimum is a plan");
    }
    Ok(())
}

fn against_nearest(spec: &Spec, answer: &Answer, audit: &Audit, nearest: &Nearest) -> Result<()> {
    let tolerance = 10.0 * allowed_violation(spec, audit.supply.max(nearest.supply));
    ensure!(audit.physical.amount <= tolerance, "unphysical: {}", audit.physical.what);
    let noise = |what: Slack| {
        let factor = if what == Slack::Emissions { spec.emission_factor() } else { 1.0 };
        factor * tolerance * spec.dt.iter().sum::<f64>().max(1.0)
    };
    // The format does not say how a storage unit's steps outside its band add up, so no amount is the least.
    let defined = if audit.outside_band > tolerance { 2 } else { 4 };
    ensure!(defined == 4 || reported(spec, answer, Slack::Targets) > 0.0, "misreported Targets: none");
    // A `ramp` violation tells of the same cut as the `surplus` beside it, or of several steps' cuts.
    let breaks_ramps = answer.violations.iter().any(|violation| violation.kind == "ramp");
    for &what in &Slack::ORDER[..defined] {
        let repeated = if what == Slack::Targets { audit.repeated } else { 0.0 };
        let (told, real) = (reported(spec, answer, what), audit.amounts[what as usize] - repeated);
        let error = if breaks_ramps && what == Slack::Balance { told - real } else { (told - real).abs() };
        ensure!(error <= UNPROVEN * real + noise(what), "misreported {what:?}: {told} for {real}");
    }
    for &what in &Slack::ORDER[..defined] {
        let (given_up, least) = (audit.amounts[what as usize], nearest.amounts[what as usize]);
        // The reference had a little room in each earlier stage, which it could spend on this one.
        let room = 1e-5 * nearest.amounts[..what as usize].iter().sum::<f64>();
        if given_up > (1.0 + UNPROVEN) * least + noise(what) + room {
            let kind = if nearest.convex { "needless" } else { "needless non-convex" };
            bail!("{kind} {what:?}: gives up {:?} where {:?} will do", audit.amounts, nearest.amounts);
        }
        if given_up < least - noise(what) {
            // The reference's search was cut short, so its later amounts say nothing about this schedule.
            break;
        }
    }
    Ok(())
}

/// The amount of a slack that the violations add up to.
fn reported(spec: &Spec, answer: &Answer, what: Slack) -> f64 {
    let hours = |step: Option<usize>| step.map_or(1.0, |step| spec.dt[step]);
    let amounts = answer.violations.iter().map(|v| match (what, v.kind.as_str()) {
        (Slack::Balance, "unserved" | "surplus") | (Slack::Reserve, "reserve") => v.amount * hours(v.step),
        (Slack::Emissions, "emission_cap") => v.amount * hours(v.step),
        (Slack::Targets, "target") => v.amount,
        _ => 0.0,
    });
    amounts.sum()
}
