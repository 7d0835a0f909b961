//! What a result says about its holds.

use super::gate::TRIAL_MARGIN;
use crate::devices::{HasBehaviour, Remedy, ScheduledAgent, StateVariable};
use crate::outcome::Outcome;
use ducagrid_model::wording::quote;
use ducagrid_model::{Case, Hold};

/// The result's reader knows of no `gate`, only of the `agent` and its hold.
pub(super) fn rename_gate(outcome: &mut Outcome, gate: &str, agent: &str) {
    let (name, words) = (format!("'{gate}'"), format!("the hold on {}", quote(agent)));
    for violation in &mut outcome.violations {
        violation.id.iter_mut().filter(|id| *id == gate).for_each(|id| *id = agent.into());
        violation.message = violation.message.replace(&name, &words);
    }
    outcome.warnings.iter_mut().for_each(|warning| *warning = warning.replace(&name, &words));
}

/// A warning, if the schedule does not keep `hold` in all its steps.
pub(super) fn shortfall(case: &Case, outcome: &Outcome, hold: &Hold) -> Option<String> {
    let (agent, scheduled) = (&case.agents[hold.agent], ScheduledAgent { case, outcome, agent: hold.agent });
    let (schedule, dt) = (scheduled.schedule(), case.horizon.dt());
    let noise = TRIAL_MARGIN * hold.power.abs().max(0.1 * agent.behaviour().size(dt));
    let step = hold.steps.clone().find(|step| (schedule.power[*step] - hold.power).abs() > 3.0 * noise)?;
    let (power, state) = (schedule.power[step], agent.facts().state);
    let carried = |before, step: usize| state.after(before, step, schedule.power[step], dt);
    let (low, high) = agent.behaviour().range(step, (0..step).fold(state.initial(), carried), dt);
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

/// A warning that the hold on `agent` only caps it from `step` on.
pub(super) fn freed(case: &Case, agent: usize, step: usize) -> String {
    let (name, time) = (quote(&case.agents[agent].id), case.step_label(step));
    format!(
        "{name} is held at its power only until {time}, since no plan was found that does so for longer. After that it \
         may have less, or power the other way."
    )
}
