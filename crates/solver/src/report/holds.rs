//! What a result says about its holds.

use crate::devices::{HasBehaviour, Remedy, ScheduledAgent, StateVariable};
use crate::outcome::{Outcome, Status};
use ducagrid_model::wording::quote;
use ducagrid_model::{Case, Hold};

/// Within a few times this share of its power, a hold counts as kept.
const NOISE: f64 = 1e-4;

/// Warns of each hold that is not kept. Unless it `is_sure` that no schedule keeps more, the result is not optimal.
pub fn add_shortfalls(case: &Case, outcome: &mut Outcome, is_sure: bool) {
    let shortfalls: Vec<_> = case.holds.iter().filter_map(|hold| shortfall(case, outcome, hold)).collect();
    if !is_sure && !shortfalls.is_empty() {
        outcome.warnings.push(
            "The trial of the holds ended early, so more of them may be possible than this plan keeps."
                .into(),
        );
        outcome.status = if outcome.status == Status::Optimal { Status::Feasible } else { outcome.status };
    }
    outcome.warnings.extend(shortfalls);
}

/// A warning, if the schedule does not keep `hold` in all its steps.
fn shortfall(case: &Case, outcome: &Outcome, hold: &Hold) -> Option<String> {
    let (agent, scheduled) = (&case.agents[hold.agent], ScheduledAgent { case, outcome, agent: hold.agent });
    let (schedule, horizon) = (scheduled.schedule(), &case.horizon);
    let noise = NOISE * hold.power.abs().max(0.1 * agent.behaviour().size(horizon.mean_hours()));
    let step = hold.steps.clone().find(|step| (schedule.power[*step] - hold.power).abs() > 3.0 * noise)?;
    let (power, state) = (schedule.power[step], agent.facts().state);
    let carried = |before, step: usize| state.after(before, step, schedule.power[step], horizon.hours(step));
    let hours = if matches!(state, StateVariable::Output { .. }) {
        horizon.ramp_hours(step)
    } else {
        horizon.hours(step)
    };
    let (low, high) = agent.behaviour().range(step, (0..step).fold(state.initial(), carried), hours);
    let (remedy, limit) =
        if hold.power > power { (Remedy::MorePower, high) } else { (Remedy::LessPower, low) };
    let why = if (power - limit).abs() <= 10.0 * noise {
        let words = agent.behaviour().limit_in_words(scheduled, step, remedy);
        format!("it {}", words.as_deref().unwrap_or("is at its limit"))
    } else if power * hold.power.signum() < -noise {
        "the site cannot balance otherwise".into()
    } else if matches!(state, StateVariable::Delivered(_)) {
        "it needs no more energy, or the site has none to spare".into()
    } else if hold.power > 0.0 || agent.behaviour().commitment().is_some() {
        "its own rules or the rest of the site allow no more".into()
    } else {
        "the site has no more power to spare for it".into()
    };
    let [held, power] =
        [hold.power, power].map(|power| scheduled.show(if power.abs() < noise { 0.0 } else { power }));
    let (name, time) = (quote(&agent.id), case.step_label(step));
    Some(format!("{name} is held at {held} as far as it can be. From {time} it has {power}: {why}."))
}
