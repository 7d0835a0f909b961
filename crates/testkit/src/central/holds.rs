//! Holds: how much of them can be kept, and the cheapest schedule that keeps that much.

use anyhow::{Result, ensure};
use serde_json::Value;

use super::answer::Answer;
use super::audit::Slack;
use super::judge::{allowed_violation, honest, judge};
use super::model::Model;
use super::program::{Terms, total};
use super::reference::Reference;
use super::search::search;
use super::spec::{Device, Spec};
use super::values::{INF, list, number};

/// One agent in one step, and the nearest power to the held one that its limits allow.
struct HeldStep {
    agent: usize,
    t: usize,
    power: f64,
}

fn held_steps(case: &Value, spec: &Spec) -> Vec<HeldStep> {
    let mut found = Vec::new();
    for hold in list(&case["holds"]) {
        let agent = spec.agents.iter().position(|agent| hold["agent"] == agent.id).expect("an agent");
        for t in spec.clock.steps_before(&hold["from"])..spec.clock.steps_before(&hold["until"]) {
            let [low, high] = match &spec.agents[agent].device {
                Device::Generator(generator) => [generator.set_points(&generator.low)[t], generator.high[t]],
                Device::Renewable { available, curtailable, .. } => {
                    [f64::from(!curtailable) * available[t], available[t]]
                }
                Device::Load { demand, shed_cost: Some(_) } => [-demand[t], (-demand[t]).max(0.0)],
                Device::Load { demand, .. } => [-demand[t]; 2],
                Device::Flexible(load) => [-load.high[t], -load.low[t]],
                Device::Storage(storage) => [-storage.max_charge[t], storage.max_discharge[t]],
                Device::Grid(grid) => [-grid.export_limit[t], grid.import_limit[t]],
                Device::Converter(converter) => {
                    [-converter.high[t], converter.max_given(t) - converter.low[t]]
                }
                Device::Thermal(load) => [-load.most[t], 0.0],
            };
            found.push(HeldStep { agent, t, power: number(&hold["power"], 0.0).min(high).max(low) });
        }
    }
    found
}

/// The case in which each held agent lies between its held power and `other(step)`.
fn within(case: &Value, held: &[HeldStep], other: impl Fn(&HeldStep) -> f64) -> Spec {
    let mut spec = Spec::new(case);
    for step @ &HeldStep { agent, t, power } in held {
        let other = if power == 0.0 { 0.0 } else { other(step) };
        spec.agents[agent].held.push((t, [power.min(other), power.max(other)]));
        if let Device::Thermal(load) = &mut spec.agents[agent].device {
            load.most[t] = -power;
        }
    }
    spec
}

/// The most of the holds that a schedule can keep which serves demand and keeps SoC limits as well as it can, if that is a convex problem.
fn most_kept(mut spec: Spec, weights: &[(&HeldStep, f64)]) -> Option<f64> {
    for agent in &mut spec.agents {
        match &mut agent.device {
            Device::Load { shed_cost, .. } => *shed_cost = None,
            Device::Storage(storage) => storage.target = 0.0,
            Device::Flexible(load) => load.shortfall_cost = Some(0.0),
            Device::Thermal(load) => load.heat.fill(0.0),
            _ => {}
        }
    }
    let mut model = Model::elastic(&spec);
    let both_ways = |&(step, weight): &(&HeldStep, f64)| {
        model.powers[step.agent][step.t].into_iter().zip([-weight, weight])
    };
    let missed: Terms = weights.iter().flat_map(both_ways).collect();
    let mut least = 0.0;
    for terms in [&model.slacks[Slack::Balance as usize], &model.slacks[Slack::Targets as usize], &missed] {
        model.program.minimise(terms);
        let (found, unit) = (search(&model.program, 1), model.program.unit);
        least = total(terms, &found.best.as_ref().filter(|_| found.is_convex(1e-6 * unit))?.x);
        model.program.row(-INF, terms, least + 1e-7 * (least.abs() + unit));
    }
    Some(-least)
}

/// Judges the result of a case with holds and without unit commitment. Returns whether it was compared with the most that
/// can be kept.
pub fn judge_holds(case: &Value, answer: &Answer) -> Result<bool> {
    let spec = Spec::new(case);
    let (held, audit) = (held_steps(case, &spec), honest(&spec, answer)?);
    let noise = 10.0 * allowed_violation(&spec, audit.supply);
    let has = |step: &HeldStep| answer.agents[&spec.agents[step.agent].id].power[step.t];
    for step in &held {
        let beyond =
            if step.power == 0.0 { has(step).abs() } else { step.power.signum() * (has(step) - step.power) };
        ensure!(beyond <= noise, "passes its hold by {beyond} in step {}", step.t);
    }
    // The solver may keep less of a hold than it does, so its own problem need not be convex where this one is.
    let reference = Reference::of(&within(case, &held, has));
    judge(
        &spec,
        answer,
        &reference.best().map_or(reference.clone(), |best| Reference::Best(best.clone().non_convex())),
    )?;

    // Earlier steps count more.
    let weight = |step: &HeldStep| {
        let urgency = 2.0 - spec.clock.minutes(0, step.t) / spec.clock.minutes(0, spec.steps);
        step.power.signum() * urgency * spec.dt[step.t]
    };
    let weights: Vec<_> =
        held.iter().filter(|step| step.power != 0.0).map(|step| (step, weight(step))).collect();
    let capped = within(case, &held, |step| -INF * step.power.signum());
    let Some(most) = most_kept(capped, &weights) else { return Ok(false) };
    let kept: f64 = weights.iter().map(|(step, weight)| weight * has(step)).sum();
    let allowed: f64 =
        weights.iter().map(|(step, weight)| weight.abs() * (noise + 1e-3 * has(step).abs())).sum();
    ensure!((kept - most).abs() <= allowed, "keeps {kept} of its holds, where demand leaves {most}");
    Ok(true)
}
