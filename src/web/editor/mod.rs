//! Creating a microgrid from an example, and editing one. A script builds the form from the format's own tables.

mod fields;

use axum::extract::State;
use maud::{Markup, html};
use serde::Deserialize;

use super::examples::{self, EXAMPLES};
use super::layout::{Page, Shown};
use crate::api::extract::{Path, Query};
use crate::api::{Caller, Problem, Role};
use crate::app::App;
use crate::store::microgrids::{self, series};

/// The most stored series that a field suggests.
const MOST_SUGGESTIONS: usize = 500;

#[derive(Deserialize)]
pub(super) struct Start {
    example: Option<String>,
}

pub(super) async fn create(caller: Caller, Query(start): Query<Start>) -> Shown {
    caller.require(Role::Admin, None)?;
    let Some(example) = start.example else {
        return Ok(Page::new(caller, "/", "New microgrid", gallery()));
    };
    let example = examples::find(&example)?;
    let first_fields = html! {
        section.card {
            label.field data-fields="name" {
                span { "Name in addresses" }
                input #name required pattern="[A-Za-z0-9][A-Za-z0-9._\\-]{0,99}" value=(example.name) autofocus;
                small { "Letters, digits, '-', '_' and '.'. It cannot be changed later." }
            }
            div.choices { label {
                input #sample type="checkbox" value={ "/examples/" (example.name) "/data.csv" };
                span {
                    "Fill in a week of made-up data, to try it out. For real equipment, leave this off and upload "
                    "your own. " a href={ "/examples/" (example.name) "/data.csv" } download { "See the file" }
                }
            } }
        }
    };
    let content = html! {
        header.title { div {
            p.eyebrow { a href="/new" { "New microgrid" } }
            h1 { (example.title) }
            p.sub { "Change the figures to those of your site. You can edit it again at any time." }
        } }
        (form(example.definition, None, first_fields, &[]))
    };
    Ok(Page::new(caller, "/", "New microgrid", content).with_scripts(&["fields.js", "editor.js"]))
}

pub(super) async fn edit(State(app): State<App>, caller: Caller, Path(name): Path<String>) -> Shown {
    caller.require(Role::Admin, Some(&name))?;
    let db = &mut *app.pool().acquire().await?;
    let stored = microgrids::get(db, &name, None).await?;
    let stored = stored.ok_or_else(|| Problem::not_found("There is no such microgrid."))?;
    let content = html! {
        header.title { div {
            p.eyebrow { "Revision " (stored.revision) " of " a href={ "/microgrids/" (name) } { (name) } }
            h1 { "Edit " (name) }
            p.sub { "Its data, its state and its job stay. The next run uses what you save." }
        } }
        (form(&stored.definition, Some((&name, stored.revision)), Markup::default(), &series::names(db, &name).await?))
    };
    Ok(Page::new(caller, "/", &format!("Edit {name}"), content).with_scripts(&["fields.js", "editor.js"]))
}

fn gallery() -> Markup {
    html! {
        header.title { div {
            h1 { "New microgrid" }
            p.sub { "Start from the example that is most like your site. You can add and remove any device." }
        } }
        div.gallery {
            @for example in &EXAMPLES {
                a.card href={ "/new?example=" (example.name) } { h2 { (example.title) } p { (example.about) } }
            }
        }
    }
}

/// `stored` is the name and the revision of a microgrid that exists, and `series` are those that it has data for.
fn form(definition: &str, stored: Option<(&str, i64)>, first_fields: Markup, series: &[String]) -> Markup {
    html! {
        form #editor data-definition=(definition) data-format=(fields::describe()) data-name=[stored.map(|(name, _)| name)]
            data-revision=[stored.map(|(_, revision)| revision)] {
            (first_fields)
            noscript { p { "This form needs JavaScript. Without it, use " code { "PUT /v1/microgrids/{name}" } "." } }
            div #fields {}
            textarea #json hidden spellcheck="false" aria-label="The microgrid as JSON" {}
            datalist #series { @for name in series.iter().take(MOST_SUGGESTIONS) { option value=(name) {} } }
            div.bar {
                div #faults aria-live="polite" {}
                div.actions {
                    button.primary { @if stored.is_some() { "Save" } @else { "Create" } }
                    button #view type="button" { "Edit as JSON" }
                    a.button href={ "/" @if let Some((name, _)) = stored { "microgrids/" (name) } } { "Cancel" }
                    @if stored.is_some() { button #delete.quiet type="button" { "Delete…" } }
                }
            }
        }
    }
}
