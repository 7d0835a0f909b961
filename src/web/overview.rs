//! The first page: every microgrid, and the latest dispatches.

use axum::extract::State;
use maud::{Markup, html};

use super::dispatches;
use super::figures::figure;
use super::layout::{Page, Shown};
use super::microgrid::{RELOAD_SECONDS, times, trouble};
use super::status::badge;
use crate::api::{Caller, Role};
use crate::app::App;
use crate::app::dispatches::with_solved;
use crate::store::reports::{self, SiteStatus};
use ducagrid_model::Case;
use ducagrid_plot::{Clock, Span};

/// With more microgrids than this, their cards have no charts.
const MOST_CHARTS: usize = 3;

pub(super) async fn page(State(app): State<App>, caller: Caller) -> Shown {
    let statuses = reports::statuses(&app.pool(), caller.microgrid.as_deref()).await?;
    let few = statuses.len() <= MOST_CHARTS;
    let mut cards = Vec::new();
    for status in &statuses {
        let now = status.now;
        let render = move |case: &Case, outcome: &_| {
            let now = Some(Span::of(&case.horizon).share(now));
            ducagrid_plot::power(case, outcome)
                .map(|chart| figure(&chart, Clock::of(case), now))
                .unwrap_or_default()
        };
        let chart = match status.dispatch {
            Some(id) if few => with_solved(&app, id, render).await?,
            _ => None,
        };
        cards.push(card(status, chart));
    }
    let content = html! {
        header.title {
            h1 { "Microgrids" }
            div.actions {
                @if caller.may(Role::Operator, None) { a.button href="/solve" { "Solve a case" } }
                @if caller.may(Role::Admin, None) { a.button.primary href="/new" { "New microgrid" } }
            }
        }
        @if cards.is_empty() {
            section.card {
                h3 { "There is no microgrid yet" }
                p {
                    @if caller.may(Role::Admin, None) { a href="/new" { "Create one from an example" } } @else { "An admin can create one" }
                    ". To see a made-up one at work, start the service with " code { "--demo" } "."
                }
            }
        }
        div.microgrids.many[!few] { @for card in cards { (card) } }
        (dispatches::recent(&app, &caller, caller.microgrid.as_deref()).await?)
    };
    Ok(Page::new(caller, "/", "Overview", content).reloading(Some(RELOAD_SECONDS)))
}

fn card(status: &SiteStatus, chart: Option<Markup>) -> Markup {
    let trouble = trouble(status);
    html! {
        article.card.microgrid {
            div.heading {
                h2 { a href={ "/microgrids/" (status.microgrid) } { (status.microgrid) } }
                div {
                    @if let Some((state, _)) = trouble { (badge(state)) " " }
                    @if status.overrides > 0 { (badge("overridden")) " " }
                    @if let Some(name) = &status.status { (badge(name)) }
                }
            }
            @if let Some((_, sentence)) = trouble { p { (sentence) } }
            dl.tiles { (times(status)) }
            (chart.unwrap_or_default())
        }
    }
}
