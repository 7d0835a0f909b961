//! Each request's id, log line and metrics.

use std::time::Instant;

use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use tracing::Instrument;
use uuid::Uuid;

use super::auth::header_text;
use super::guard::HEALTH_CHECKS;
use crate::app::telemetry::{REQUEST_SECONDS, REQUESTS};

const REQUEST_ID: &str = "x-request-id";

/// The log gets the route's pattern and never the URL or a header, as those may hold a secret.
pub(super) async fn observe(request: Request, next: Next) -> Response {
    let began = Instant::now();
    let plain = |id: &&str| {
        (1..=64).contains(&id.len()) && id.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(&c))
    };
    let id = header_text(request.headers(), REQUEST_ID)
        .filter(plain)
        .map_or_else(|| Uuid::new_v4().to_string(), String::from);
    let route = request.extensions().get::<MatchedPath>().map_or("unknown", MatchedPath::as_str).to_owned();
    let known =
        ["GET", "HEAD", "POST", "PUT", "DELETE"].into_iter().find(|method| request.method() == *method);
    let method = known.unwrap_or("other");
    let empty = tracing::field::Empty;
    let span = tracing::error_span!("request", request_id = id, key_id = empty, dispatch_id = empty);

    let mut response = next.run(request).instrument(span.clone()).await;

    let (status, seconds) = (response.status().as_u16(), began.elapsed().as_secs_f64());
    if HEALTH_CHECKS.contains(&route.as_str()) || route == "/metrics" {
        span.in_scope(|| tracing::debug!(method, route, status, seconds, "request answered"));
    } else {
        span.in_scope(|| tracing::info!(method, route, status, seconds, "request answered"));
    }
    metrics::histogram!(REQUEST_SECONDS, "route" => route.clone()).record(seconds);
    metrics::counter!(REQUESTS, "method" => method, "route" => route, "status" => status.to_string())
        .increment(1);
    let headers = response.headers_mut();
    if let Ok(id) = HeaderValue::try_from(id) {
        headers.insert(REQUEST_ID, id);
    }
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}
