//! Lists of dispatches.

use axum::extract::State;
use chrono::{Datelike, NaiveDate, Utc};
use indexmap::IndexSet;
use maud::{Markup, html};
use serde::Deserialize;
use uuid::Uuid;

use super::layout::{Page, Shown, relative};
use super::status::{badge, label};
use crate::api::extract::Query;
use crate::api::{Caller, Problem, Role};
use crate::app::App;
use crate::store::dispatches::{self, Dispatch, Filter, Trigger};
use crate::store::microgrids;
use ducagrid_model::{Calendar, MINUTES_PER_DAY, Zone};
use ducagrid_plot::Clock;
use ducagrid_plot::words::{amount, shortened};

const PAGE_LENGTH: usize = 50;
const RECENT: usize = 10;

const OUTCOMES: [&str; 8] =
    ["optimal", "feasible", "infeasible", "not_converged", "failed", "cancelled", "queued", "running"];
const TRIGGERS: [Trigger; 4] = [Trigger::Scheduled, Trigger::Manual, Trigger::WhatIf, Trigger::AdHoc];

/// The form's fields. An empty one chooses everything.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct ListQuery {
    microgrid: String,
    status: String,
    trigger: String,
    /// The first and the last day on which they were created.
    from: String,
    to: String,
    /// The last dispatch of the page before.
    before: Option<Uuid>,
}

pub(super) async fn page(State(app): State<App>, caller: Caller, Query(query): Query<ListQuery>) -> Shown {
    let given = |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty());
    let microgrid = given(&query.microgrid).or(caller.microgrid.clone());
    caller.require(Role::Reader, microgrid.as_deref())?;
    let before = match query.before {
        Some(id) => Some((caller.dispatch(&app, id).await?.created_at, id)),
        None => None,
    };
    let listed = microgrids::list(&app.pool(), caller.microgrid.as_deref()).await?;
    let chosen = listed.iter().find(|site| Some(&site.name) == microgrid.as_ref());
    let zone = chosen.map_or(Zone::utc(), |site| Zone::stored(&site.timezone));
    let day = |name: &str, text: &str, minute: u32| -> Result<_, Problem> {
        let date =
            |text: String| text.parse::<NaiveDate>().ok().filter(|date| (1900..9000).contains(&date.year()));
        let wrong = || Problem::parameter(name, "must be a date such as 2026-06-01");
        given(text).map(|text| Ok(Calendar(zone).at(date(text).ok_or_else(wrong)?, minute))).transpose()
    };
    let (from, to) = (day("from", &query.from, 0)?, day("to", &query.to, MINUTES_PER_DAY)?);
    let (outcome, trigger) = (given(&query.status), given(&query.trigger));
    let (from_revision, limit) = (caller.from_revision, PAGE_LENGTH as u32 + 1);
    let filter = Filter { microgrid, from_revision, state: None, outcome, trigger, from, to, before, limit };
    let found = dispatches::list(&app.pool(), &filter).await?;
    let content = html! {
        header.title { h1 { "Dispatches" @if let Some(name) = &filter.microgrid { " of " (name) } } }
        (filters(&query, listed.iter().map(|site| site.name.as_str()), zone))
        section.card {
            (table(&found[..found.len().min(PAGE_LENGTH)], "No dispatch matches."))
            @if found.len() > PAGE_LENGTH {
                p.more { button form="filters" name="before" value=(found[PAGE_LENGTH - 1].id) { "Older" } }
            }
        }
    };
    Ok(Page::new(caller, "/dispatches", "Dispatches", content))
}

fn filters<'a>(query: &'a ListQuery, microgrids: impl Iterator<Item = &'a str>, zone: Zone) -> Markup {
    let select = |title: &str, name: &str, chosen: &str, options: Vec<(&str, String)>| {
        html! {
            label.field { span { (title) } select name=(name) {
                option value="" { "Any" }
                @for (value, text) in options { option value=(value) selected[value == chosen] { (text) } }
            } }
        }
    };
    // A deleted microgrid keeps its dispatches.
    let names: IndexSet<&str> =
        microgrids.chain([&*query.microgrid]).filter(|name| !name.is_empty()).collect();
    html! {
        form #filters action="/dispatches" {
            (select("Microgrid", "microgrid", &query.microgrid, names.into_iter().map(|name| (name, name.into())).collect()))
            (select("Status", "status", &query.status, OUTCOMES.map(|name| (name, label(name))).into()))
            (select("Kind", "trigger", &query.trigger, TRIGGERS.map(|kind| (kind.name(), trigger(kind).into())).into()))
            label.field { span { "Created from, " (zone.name()) } input type="date" name="from" value=(query.from); }
            label.field { span { "to" } input type="date" name="to" value=(query.to); }
            button { "Filter" }
        }
    }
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
            (table(&found, "There are no dispatches yet."))
        }
    })
}

pub(super) fn title(dispatch: &Dispatch) -> String {
    let name = dispatch.name.as_deref().filter(|name| !name.trim().is_empty());
    shortened(name.or(dispatch.microgrid.as_deref()).unwrap_or("Unnamed case"), 120)
}

pub(super) fn trigger(trigger: Trigger) -> &'static str {
    match trigger {
        Trigger::AdHoc => "Ad hoc",
        Trigger::Scheduled => "Scheduled",
        Trigger::Manual => "Manual",
        Trigger::WhatIf => "What-if",
    }
}

fn table(found: &[Dispatch], otherwise: &str) -> Markup {
    let now = Utc::now();
    html! {
        @if found.is_empty() {
            p.sub { (otherwise) }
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
                        " " small { (trigger(dispatch.trigger)) }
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
