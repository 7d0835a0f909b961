//! Errors as `application/problem+json` (RFC 9457). This is the one place where they get a status.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::store::Outage;
use ducagrid_model::{Cause, Fault, Refusal};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub status: StatusCode,
    pub detail: String,
    pub errors: Vec<Fault>,
    /// The outage that the request's own call to the database has met. The reply carries it as an extension.
    pub met: Option<Outage>,
}

/// An error, as RFC 9457 describes it.
#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub(super) struct Body {
    /// Always `about:blank`: the status tells the kind of error.
    r#type: &'static str,
    /// The name of the status.
    title: &'static str,
    /// The HTTP status.
    status: u16,
    /// What is wrong, and what to do.
    detail: String,
    /// Each field that is at fault. Empty if the error is not about fields.
    errors: Vec<Fault>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), errors: Vec::new(), met: None }
    }

    pub fn not_found(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    /// A 422 for one field of the body.
    pub fn field(path: impl Into<String>, message: impl Into<String>) -> Self {
        Refusal::at(path, message).into()
    }

    /// A 400 for one parameter or header.
    pub fn parameter(name: impl Into<String>, message: impl Into<String>) -> Self {
        Self { status: StatusCode::BAD_REQUEST, ..Self::field(name, message) }
    }

    pub fn into_body(self) -> impl Serialize {
        let Self { status, detail, errors, .. } = self;
        let title = status.canonical_reason().unwrap_or("Error");
        Body { r#type: "about:blank", title, status: status.as_u16(), detail, errors }
    }

    pub(crate) fn internal() -> Self {
        let detail = "the service has a fault; its log has more under this reply's X-Request-Id";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal.cause {
            Cause::Unreadable => StatusCode::BAD_REQUEST,
            Cause::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::UNPROCESSABLE_ENTITY,
        };
        let detail = match refusal.faults.len() {
            1 => refusal.to_string(),
            count => format!("the input has {count} faults, which `errors` lists"),
        };
        Self { status, detail, errors: refusal.faults, met: None }
    }
}

impl From<Outage> for Problem {
    fn from(outage: Outage) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, outage.to_string())
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        if let Some(outage) = Outage::of(&error) {
            tracing::warn!("the database cannot serve the request: {error}");
            Self { met: Some(outage), ..outage.into() }
        } else {
            tracing::error!("a query failed: {error}");
            Self::internal()
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let (status, met, body) = (self.status, self.met, self.into_body());
        let mut response = (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], axum::Json(body)).into_response();
        if let Some(met) = met {
            response.extensions_mut().insert(met);
        }
        let (name, value) = match status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer"),
            StatusCode::TOO_MANY_REQUESTS => (header::RETRY_AFTER, "5"),
            StatusCode::SERVICE_UNAVAILABLE => (header::RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}
