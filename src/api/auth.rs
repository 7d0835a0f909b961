//! Who is calling, and what they may do.

use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use uuid::Uuid;

use super::{Problem, Role};
use crate::app::{App, dispatches::unknown};
use crate::store::dispatches::{self, Dispatch};
use crate::store::keys::{self, Access, SESSION_SECONDS, Secret};

const COOKIE: &str = "ducagrid_session";

/// The sender of a request that the guard has let in.
#[derive(Clone, Debug)]
pub(crate) struct Caller {
    /// The key's id. `None` while no key has ever been made, and then the role is `Admin`.
    pub key: Option<String>,
    pub role: Role,
    /// The only microgrid that the key is for.
    pub microgrid: Option<String>,
    /// For such a key, the earliest revision that it covers. Those before it, and their dispatches,
    /// are of a deleted microgrid of the same name.
    pub from_revision: Option<i64>,
}

impl Caller {
    /// Whether the key has `role` for a microgrid, or with `None` for what belongs to no single one.
    pub fn may(&self, role: Role, microgrid: Option<&str>) -> bool {
        self.role >= role && self.microgrid.as_deref().is_none_or(|covered| microgrid == Some(covered))
    }

    /// Whether the key covers this revision of a microgrid whose name it covers.
    pub fn may_see_revision(&self, revision: Option<i64>) -> bool {
        self.from_revision.is_none_or(|first| revision.is_some_and(|revision| revision >= first))
    }

    /// The dispatch, if the key covers it.
    pub async fn dispatch(&self, app: &App, id: Uuid) -> Result<Dispatch, Problem> {
        tracing::Span::current().record("dispatch_id", tracing::field::display(id));
        let is_covered = |found: &Dispatch| {
            self.may(Role::Reader, found.microgrid.as_deref()) && self.may_see_revision(found.revision)
        };
        Ok(dispatches::get(&app.pool(), id).await?.filter(is_covered).ok_or_else(|| unknown(id))?)
    }

    pub fn require(&self, role: Role, microgrid: Option<&str>) -> Result<(), Problem> {
        let detail = match &self.microgrid {
            _ if self.role < role => {
                let (needed, given) = (role.name(), self.role.name());
                format!("this needs a key of the role {needed}, and this key's is {given}")
            }
            Some(name) if !self.may(role, microgrid) => {
                format!("this key is only for the microgrid {name:?}")
            }
            _ => return Ok(()),
        };
        Err(Problem::new(StatusCode::FORBIDDEN, detail))
    }
}

impl FromRequestParts<App> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _app: &App) -> Result<Self, Problem> {
        parts.extensions.get().cloned().ok_or_else(unauthorized)
    }
}

pub(super) fn unauthorized() -> Problem {
    let detail =
        "this needs a valid key, sent as `Authorization: Bearer KEY`; `ducagrid key create` makes one";
    Problem::new(StatusCode::UNAUTHORIZED, detail)
}

/// The key that a request carries, or else its session.
pub(super) fn secret(headers: &HeaderMap) -> Secret<'_> {
    let bearer = header_text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
    match bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        Some((_, key)) => Secret::Key(key.trim()),
        None => session(headers).map_or(Secret::None, Secret::Session),
    }
}

pub(super) fn header_text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

fn session(headers: &HeaderMap) -> Option<&str> {
    let cookies =
        headers.get_all(header::COOKIE).iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let mut cookies = cookies.filter_map(|cookie| str::from_utf8(cookie).ok());
    cookies.find_map(|cookie| cookie.trim().strip_prefix(COOKIE)?.strip_prefix('='))
}

/// Asks the database on every request, so that a new or revoked key counts at once in every process.
pub(super) async fn access(app: &App, secret: Secret<'_>) -> Result<Access, Problem> {
    if let Some(outage) = app.health.down() {
        return Err(outage.into());
    }
    Ok(app.within(Duration::from_secs(3), keys::access(&app.pool(), secret)).await?)
}

/// Opens a session, and returns its `Set-Cookie` header. `None` if the key is not valid.
pub(crate) async fn sign_in(
    app: &App,
    key: &str,
    headers: &HeaderMap,
) -> Result<Option<HeaderValue>, Problem> {
    let Access::Granted { key, .. } = access(app, Secret::Key(key.trim())).await? else { return Ok(None) };
    cookie(&keys::open_session(&app.pool(), &key).await?, SESSION_SECONDS, headers).map(Some)
}

/// Ends the request's session, and returns the `Set-Cookie` header that removes its cookie.
pub(crate) async fn sign_out(app: &App, headers: &HeaderMap) -> Result<HeaderValue, Problem> {
    if let Some(token) = session(headers) {
        keys::close_session(&app.pool(), token).await?;
    }
    cookie("", 0, headers)
}

fn cookie(token: &str, seconds: i32, headers: &HeaderMap) -> Result<HeaderValue, Problem> {
    let tls = header_text(headers, header::ORIGIN).is_some_and(|origin| origin.starts_with("https://"))
        || header_text(headers, "x-forwarded-proto") == Some("https");
    let secure = if tls { "; Secure" } else { "" };
    let cookie = format!("{COOKIE}={token}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}");
    HeaderValue::try_from(cookie).map_err(|_| Problem::internal())
}
