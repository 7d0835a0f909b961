//! The check that every request passes before its route sees it. A route is closed unless it is
//! listed here as open.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};

use super::auth::{self, header_text};
use super::{App, Caller, Problem, Role};
use crate::store::keys::{Access, Secret};

pub(super) const HEALTH_CHECKS: [&str; 2] = ["/healthz", "/readyz"];

/// Whether a path needs no key.
pub(super) fn is_open(path: &str) -> bool {
    HEALTH_CHECKS.contains(&path)
        || ["/openapi.json", "/docs", "/sign-in", "/sign-out"].contains(&path)
        || ["/docs/", "/assets/"].iter().any(|folder| path.starts_with(folder))
}

pub(super) async fn guard(State(app): State<App>, request: Request, next: Next) -> Response {
    let (mut parts, body) = request.into_parts();
    let problem = match admit(&app, &parts).await {
        Ok(caller) => {
            if let Some(caller) = caller {
                tracing::Span::current().record("key_id", caller.key.as_deref());
                parts.extensions.insert(caller);
            }
            return next.run(Request::from_parts(parts, body)).await;
        }
        Err(problem) => problem,
    };
    let is_page = !parts.uri.path().starts_with("/v1/") && parts.uri.path() != "/metrics";
    if problem.status == StatusCode::UNAUTHORIZED && is_page && is_browser(&parts.headers) {
        return Redirect::to("/sign-in").into_response();
    }
    problem.into_response()
}

pub(crate) fn is_browser(headers: &HeaderMap) -> bool {
    header_text(headers, header::ACCEPT).is_some_and(|accept| accept.contains("text/html"))
}

/// The caller, or `None` on an open route.
async fn admit(app: &App, request: &Parts) -> Result<Option<Caller>, Problem> {
    let (headers, reads) = (&request.headers, request.method.is_safe());
    let secret = auth::secret(headers);
    let open = is_open(request.uri.path());
    let local = is_loopback(headers) && !is_cross_site(headers, reads);
    // A browser sends its cookie by itself, and no other site may make it sign in or out.
    let forged = !reads && is_cross_site(headers, reads) && !matches!(secret, Secret::Key(_));
    if open && local {
        return Ok(None);
    }
    let caller = match auth::access(app, secret).await {
        Err(_) if open && reads => return Ok(None),
        Err(problem) => return Err(problem),
        Ok(Access::Open) if local => {
            Caller { key: None, role: Role::Admin, microgrid: None, from_revision: None }
        }
        Ok(Access::Open) => {
            let detail = "until a key exists, the service takes no foreign Host or Origin: call it as localhost, \
                          or make a key with `ducagrid key create`";
            return Err(Problem::new(StatusCode::FORBIDDEN, detail));
        }
        Ok(Access::Denied) if !open => return Err(auth::unauthorized()),
        Ok(_) if forged => {
            let message = "a page of another Origin may not use this session";
            return Err(Problem::new(StatusCode::FORBIDDEN, message));
        }
        Ok(Access::Granted { key, role, microgrid, first_revision }) if !open => {
            let from_revision = microgrid.is_some().then(|| first_revision.unwrap_or(i64::MAX));
            Caller { key: Some(key), role, microgrid, from_revision }
        }
        Ok(_) => return Ok(None),
    };
    caller.require(if reads { Role::Reader } else { Role::Operator }, caller.microgrid.as_deref())?;
    Ok(Some(caller))
}

/// Whether the `Host` is this machine. A page whose name was pointed at 127.0.0.1 has another.
fn is_loopback(headers: &HeaderMap) -> bool {
    let Some(host) = headers.get(header::HOST) else { return true };
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|address| address.is_loopback())
    })
}

/// Whether a browser says that a page of another origin made the request. A link may lead here.
fn is_cross_site(headers: &HeaderMap, reads: bool) -> bool {
    // Unlike the comparison below, this also holds behind a proxy that rewrites `Host`.
    let site = header_text(headers, "sec-fetch-site");
    match headers.get(header::ORIGIN) {
        _ if site == Some("same-origin") => false,
        Some(origin) => {
            let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
            let both = origin.zip(header_text(headers, header::HOST));
            !both.is_some_and(|((_, origin), host)| origin.eq_ignore_ascii_case(host))
        }
        None => !reads && site.is_some_and(|site| site != "none"),
    }
}
