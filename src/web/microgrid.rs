//! One microgrid: whether its plan can be trusted, and what that plan does.

use axum::extract::State;
use chrono::{DateTime, Utc};
use maud::{Markup, html};

use super::layout::{Page, Shown, relative, tile};
use super::plan::Plan;
use super::status::{self, banner};
use super::{agents, dispatches, peaks};
use crate::api::extract::Path;
use crate::api::{App, Caller, Problem, Role};
use crate::case::Zone;
use crate::plot::Clock;
use crate::store::views::{self, Standing};

/// How often a page that shows the present is brought up to date.
pub(super) const RELOAD_SECONDS: u32 = 15;

pub(super) async fn page(State(app): State<App>, caller: Caller, Path(name): Path<String>) -> Shown {
    caller.require(Role::Reader, Some(&name))?;
    let standing = views::standings(&app.pool(), Some(&name)).await?.pop();
    let standing = standing.ok_or_else(|| Problem::not_found("There is no such microgrid."))?;
    let now = standing.now;
    let render = move |plan: &Plan| {
        let details =
            html! { (plan.figures(Some(now))) (agents::table(plan, Some(plan.steps_before(now) as usize))) };
        (status::of_outcome(&plan.outcome), details)
    };
    let plan = match standing.dispatch {
        Some(id) => Plan::render(&app, id, render).await?,
        None => None,
    };
    let (verdict, details) = plan.unzip();
    let content = html! {
        header.title {
            div {
                p.eyebrow { "Microgrid" }
                h1 { (name) }
                p.sub { "Revision " (standing.revision) " · times in " (standing.timezone) }
            }
            @if let Some(id) = standing.dispatch {
                div.actions { a.button href={ "/dispatches/" (id) } { "Dispatch in force" } }
            }
        }
        @if let Some((state, headline)) = trouble(&standing) {
            (banner(state, headline, html! { @if let Some(error) = &standing.last_error { p.lines { (error) } } }))
        }
        (verdict.unwrap_or_default())
        (times(&standing))
        (peaks::section(&app, &name).await?)
        (details.unwrap_or_default())
        (dispatches::recent(&app, &caller, Some(&name)).await?)
    };
    Ok(Page::new(caller, "/", &name, content).reloading(Some(RELOAD_SECONDS)))
}

/// What is wrong with a microgrid apart from its plan's own status: a state and a sentence.
pub(super) fn trouble(standing: &Standing) -> Option<(&'static str, &'static str)> {
    match (standing.dispatch, standing.stale) {
        (Some(_), false) => None,
        (Some(_), true) => Some(("stale", "A run failed or was missed, so an older plan stays in force.")),
        (None, true) => Some(("stale", "No plan is in force, although the job should have made one.")),
        (None, false) => Some(("no_plan", "No plan is in force.")),
    }
}

pub(super) fn times(standing: &Standing) -> Markup {
    let clock = Clock::Zone(Zone::stored(&standing.timezone));
    let moment = |label: &str, time: Option<DateTime<Utc>>, otherwise: &str| match time {
        Some(time) => {
            tile(label, &relative(time, standing.now), &clock.local(time).format("%-d %b, %H:%M").to_string())
        }
        None => tile(label, "None", otherwise),
    };
    html! {
        dl.tiles {
            (moment("Last run", standing.last_run_at, "it has not run yet"))
            (moment("Next run", standing.next_run_at, "no job is enabled"))
            (moment("Plan ends", standing.planned_until, "nothing is planned"))
        }
    }
}
