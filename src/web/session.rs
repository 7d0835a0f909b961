//! Signing in with a key, and out again.

use axum::Form;
use axum::extract::State;
use axum::extract::rejection::FormRejection;
use axum::http::header::SET_COOKIE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use maud::html;
use serde::Deserialize;

use super::layout::{Page, Shown};
use crate::api::auth;
use crate::app::App;

#[derive(Deserialize)]
pub(super) struct Credentials {
    key: String,
}

pub(super) async fn page() -> Page {
    form(false)
}

pub(super) async fn sign_in(
    State(app): State<App>,
    headers: HeaderMap,
    credentials: Result<Form<Credentials>, FormRejection>,
) -> Shown<Response> {
    let cookie = match credentials {
        Ok(credentials) => auth::sign_in(&app, &credentials.key, &headers).await?,
        Err(_) => None,
    };
    Ok(match cookie {
        Some(cookie) => ([(SET_COOKIE, cookie)], Redirect::to("/")).into_response(),
        None => (StatusCode::FORBIDDEN, form(true)).into_response(),
    })
}

pub(super) async fn sign_out(State(app): State<App>, headers: HeaderMap) -> Shown<impl IntoResponse> {
    Ok(([(SET_COOKIE, auth::sign_out(&app, &headers).await?)], Redirect::to("/sign-in")))
}

fn form(refused: bool) -> Page {
    let content = html! {
        form.card.narrow method="post" action="/sign-in" {
            h1 { "Sign in" }
            label for="key" { "Key" }
            input #key name="key" type="password" autocomplete="current-password" required autofocus;
            @if refused { p.error role="alert" { "That key is unknown, or has been revoked." } }
            button.primary { "Sign in" }
            p.sub { "An administrator makes one with " code { "ducagrid key create" } "." }
        }
    };
    Page::bare("Sign in", content)
}
