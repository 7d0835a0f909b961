//! The first page: every microgrid, and the latest dispatches.

use axum::extract::State;
use maud::{Markup, html};

use super::dispatches;
use super::layout::{Page, Shown, may_create, may_solve};
use super::microgrid::{RELOAD_SECONDS, times, trouble};
use super::plan::Plan;
use super::status::badge;
use crate::api::Caller;
use crate::app::App;
use crate::store::reports::{self, Standing};

/// With more microgrids than this, their cards have no charts.
const MOST_CHARTS: usize = 3;

pub(super) async fn page(State(app): State<App>, caller: Caller) -> Shown {
    let standings = reports::standings(&app.pool(), caller.microgrid.as_deref()).await?;
    let few = standings.len() <= MOST_CHARTS;
    let mut cards = Vec::new();
    for standing in &standings {
        let now = standing.now;
        let render = move |plan: &Plan| {
            ducagrid_plot::power(&plan.case, &plan.outcome)
                .map(|chart| plan.figure(&chart, Some(now)))
                .unwrap_or_default()
        };
        let chart = match standing.dispatch.filter(|_| few) {
            Some(id) => Plan::render(&app, id, render).await?,
            None => None,
        };
        cards.push(card(standing, chart));
    }
    let content = html! {
        header.title {
            h1 { "Microgrids" }
            div.actions {
                @if may_solve(&caller) { a.button href="/solve" { "Solve a case" } }
                @if may_create(&caller) { a.button.primary href="/new" { "New microgrid" } }
            }
        }
        @if cards.is_empty() {
            section.card {
                h3 { "There is no microgrid yet" }
                p {
                    @if may_create(&caller) { a href="/new" { "Create one from an example" } } @else { "An admin can create one" }
                    ". To see a made-up one at work, start the service with " code { "--demo" } "."
                }
            }
        }
        div.microgrids.many[!few] { @for card in cards { (card) } }
        (dispatches::recent(&app, &caller, caller.microgrid.as_deref()).await?)
    };
    Ok(Page::new(caller, "/", "Overview", content).reloading(Some(RELOAD_SECONDS)))
}

fn card(standing: &Standing, chart: Option<Markup>) -> Markup {
    let trouble = trouble(standing);
    html! {
        article.card.microgrid {
            div.heading {
                h2 { a href={ "/microgrids/" (standing.microgrid) } { (standing.microgrid) } }
                div {
                    @if let Some((state, _)) = trouble { (badge(state)) " " }
                    @if standing.overrides > 0 { (badge("overridden")) " " }
                    @if let Some(status) = &standing.status { (badge(status)) }
                }
            }
            @if let Some((_, sentence)) = trouble { p { (sentence) } }
            dl.tiles { (times(standing)) }
            (chart.unwrap_or_default())
        }
    }
}
