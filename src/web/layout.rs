//! What every page shares: the frame, errors, and small parts.

use axum::Extension;
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};
use chrono::{DateTime, Utc};
use maud::{DOCTYPE, Markup, html};

use crate::api::{Caller, Problem, Role, is_browser};
use ducagrid_plot::words::count;

/// A page, or the reason why there is none.
pub(super) type Shown<T = Page> = Result<T, Failure>;

pub(super) struct Page {
    title: String,
    /// The path of the menu entry that the page belongs to.
    section: &'static str,
    caller: Option<Caller>,
    reload_seconds: Option<u32>,
    content: Markup,
    /// What must outlast each renewal of the content.
    forms: Markup,
    /// The files in `assets/` that it needs beside `pages.js`.
    scripts: &'static [&'static str],
}

impl Page {
    /// A page without a menu.
    pub fn bare(title: &str, content: Markup) -> Self {
        let (title, forms) = (title.into(), Markup::default());
        Self { title, section: "", caller: None, reload_seconds: None, content, forms, scripts: &[] }
    }

    pub fn new(caller: Caller, section: &'static str, title: &str, content: Markup) -> Self {
        Self { section, caller: Some(caller), ..Self::bare(title, content) }
    }

    pub fn reloading(self, seconds: Option<u32>) -> Self {
        Self { reload_seconds: seconds, ..self }
    }

    pub fn with_forms(self, forms: Markup) -> Self {
        Self { forms, ..self }
    }

    pub fn with_scripts(self, scripts: &'static [&'static str]) -> Self {
        Self { scripts, ..self }
    }

    fn menu(&self, caller: &Caller) -> Markup {
        let solve = caller.may(Role::Operator, None).then_some(("/solve", "Solve"));
        let entries = [("/", "Overview"), ("/dispatches", "Dispatches")].into_iter().chain(solve);
        html! {
            nav {
                @for (path, label) in entries.chain([("/docs", "API")]) {
                    a href=(path) aria-current=[(path == self.section).then_some("page")] { (label) }
                }
            }
            @if caller.key.is_some() {
                form method="post" action="/sign-out" { button.quiet { "Sign out" } }
            }
        }
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let markup = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · Ducagrid" }
                    link rel="icon" href="/assets/icon.svg";
                    link rel="stylesheet" href="/assets/pages.css";
                    script src="/assets/pages.js" defer {}
                    @for script in self.scripts { script src={ "/assets/" (script) } defer {} }
                }
                body {
                    header.top {
                        a.brand href="/" { img src="/assets/icon.svg" alt="" width="24" height="24"; "Ducagrid" }
                        @if let Some(caller) = &self.caller { (self.menu(caller)) }
                    }
                    p #offline hidden role="alert" { "The service does not answer. This page may be out of date." }
                    (self.forms)
                    main data-reload=[self.reload_seconds] { (self.content) }
                }
            }
        };
        Html(markup.into_string()).into_response()
    }
}

/// A problem, shown as a page.
pub(super) struct Failure(Problem);

impl<E: Into<Problem>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let title = self.0.status.canonical_reason().unwrap_or("Error");
        let content = html! {
            section.card.narrow {
                h1 { (title) }
                p { (self.0.detail) }
                a.button href="/" { "Back to the overview" }
            }
        };
        (self.0.status, Extension(self.0), Page::bare(title, content)).into_response()
    }
}

/// Gives a client that does not ask for HTML the problem behind a [`Failure`].
pub(super) async fn negotiate(request: Request, next: Next) -> Response {
    let browser = is_browser(request.headers());
    let mut response = next.run(request).await;
    match response.extensions_mut().remove::<Problem>() {
        Some(problem) if !browser => problem.into_response(),
        _ => response,
    }
}

/// One headline figure.
pub(super) fn tile(label: &str, value: &str, note: &str) -> Markup {
    html! { div.tile { dt { (label) } dd { strong { (value) } span { (note) } } } }
}

/// "in 4 minutes", "2 hours ago".
pub(super) fn relative(time: DateTime<Utc>, now: DateTime<Utc>) -> String {
    let amount = match (time - now).num_seconds().unsigned_abs() as usize {
        seconds @ ..60 => count(seconds, "second"),
        seconds @ ..7200 => count(seconds / 60, "minute"),
        seconds @ ..172_800 => count((seconds + 1800) / 3600, "hour"),
        seconds => count(seconds / 86_400, "day"),
    };
    if time > now { format!("in {amount}") } else { format!("{amount} ago") }
}
