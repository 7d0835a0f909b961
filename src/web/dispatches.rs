//! Lists of dispatches.

use axum::extract::State;
use chrono::Utc;
use maud::{Markup, html};
use serde::Deserialize;
use uuid::Uuid;

use super::layout::{Page, Shown, relative};
use super::status::badge;
use crate::api::extract::Query;
use crate::api::{self, App, Caller, Role};
use crate::plot::Clock;
use crate::plot::words::{amount, shortened};
use crate::store::dispatches::{self, Dispatch, Filter, Trigger};

const PAGE_LENGTH: usize = 50;
const RECENT: usize = 10;

#[derive(Deserialize)]
pub(super) struct Choice {
    microgrid: Option<String>,
    /// The last dispatch of the page before.
    before: Option<Uuid>,
}

pub(super) async fn page(State(app): State<App>, caller: Caller, Query(choice): Query<Choice>) -> Shown {
    let microgrid = choice.microgrid.or(caller.microgrid.clone());
    caller.require(Role::Reader, microgrid.as_deref())?;
    let before = match choice.before {
        Some(id) => Some((api::dispatches::visible(&app, &caller, id).await?.created_at, id)),
        None => None,
    };
    let (from_revision, limit) = (caller.from_revision, PAGE_LENGTH as u32 + 1);
    let filter = Filter { microgrid, from_revision, before, limit, ..Filter::default() };
    let found = dispatches::list(&app.pool(), &filter).await?;
    let content = html! {
        header.title { h1 { "Dispatches" @if let Some(name) = &filter.microgrid { " of " (name) } } }
        section.card {
            (table(&found[..found.len().min(PAGE_LENGTH)]))
            @if found.len() > PAGE_LENGTH {
                form.more action="/dispatches" {
                    @if let Some(name) = &filter.microgrid { input type="hidden" name="microgrid" value=(name); }
                    button name="before" value=(found[PAGE_LENGTH - 1].id) { "Older" }
                }
            }
        }
    };
    Ok(Page::new(caller, "/dispatches", "Dispatches", content))
}

/// The latest dispatches of one microgrid, or of everything.
pub(super) async fn recent(app: &App, caller: &Caller, microgrid: Option<&str>) -> sqlx::Result<Markup> {
    let filter = Filter {
        microgrid: microgrid.map(Into::into),
        from_revision: caller.from_revision,
        limit: RECENT as u32,
        ..Filter::default()
    };
    let found = dispatches::list(&app.pool(), &filter).await?;
    Ok(html! {
        section.card #recent {
            div.heading {
                h3 { "Recent dispatches" }
                a href={ "/dispatches" @if let Some(name) = microgrid { "?microgrid=" (name) } } { "Show all" }
            }
            (table(&found))
        }
    })
}

pub(super) fn title(dispatch: &Dispatch) -> String {
    let name = dispatch.name.as_deref().filter(|name| !name.trim().is_empty());
    shortened(name.or(dispatch.microgrid.as_deref()).unwrap_or("Unnamed case"), 120)
}

pub(super) fn trigger(dispatch: &Dispatch) -> &'static str {
    match dispatch.trigger {
        Trigger::AdHoc => "Ad hoc",
        Trigger::Scheduled => "Scheduled",
        Trigger::Manual => "Manual",
        Trigger::WhatIf => "What-if",
    }
}

fn table(found: &[Dispatch]) -> Markup {
    let now = Utc::now();
    html! {
        @if found.is_empty() {
            p.sub { "There are no dispatches yet." }
        } @else {
            div.scroll { table {
                thead { tr {
                    th { "Dispatch" } th { "Status" } th.wide { "Plan from" } th.number.wide { "Cost" } th.number { "Created" }
                } }
                tbody { @for dispatch in found { tr {
                    td {
                        a.name href={ "/dispatches/" (dispatch.id) } {
                            (dispatch.microgrid.clone().unwrap_or_else(|| title(dispatch)))
                        }
                        " " small { (trigger(dispatch)) }
                    }
                    td { (badge(dispatch.result.as_ref().map_or(dispatch.state.name(), |result| result.status.name()))) }
                    @if let Some(result) = &dispatch.result {
                        @let zone = dispatch.timezone.as_deref().and_then(|zone| zone.parse().ok());
                        @let clock = zone.map_or(Clock::Offset(*result.horizon.start.offset()), Clock::Zone);
                        td.wide { (clock.date_and_time(result.horizon.start)) " " small { (clock.name()) } }
                        td.number.wide { (amount(result.cost, result.currency.as_deref())) }
                    } @else {
                        td.wide {} td.wide {}
                    }
                    td.number { (relative(dispatch.created_at.min(now), now)) }
                } } }
            } }
        }
    }
}
