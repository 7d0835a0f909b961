//! Errors as `application/problem+json` (RFC 9457). This is the one place where they get a status.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::app::Error;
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

    pub fn conflict(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, detail)
    }

    /// A 400 for one parameter or header.
    pub fn parameter(name: impl Into<String>, message: impl Into<String>) -> Self {
        Error::BadParameter(Refusal::at(name, message)).into()
    }

    fn refusal(status: StatusCode, refusal: Refusal) -> Self {
        let detail = match refusal.faults.len() {
            1 => refusal.to_string(),
            count => format!("the input has {count} faults, which `errors` lists"),
        };
        Self { status, detail, errors: refusal.faults, met: None }
    }

    fn into_body(self) -> Body {
        let Self { status, detail, errors, .. } = self;
        let title = status.canonical_reason().unwrap_or("Error");
        Body { r#type: "about:blank", title, status: status.as_u16(), detail, errors }
    }

    pub fn internal() -> Self {
        let detail = "the service has a fault; its log has more under this reply's X-Request-Id";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }
}

/// The JSON that a reply has for `error`. MQTT sends the same on a microgrid's topic of errors.
pub(crate) fn error_document(error: Error) -> serde_json::Value {
    serde_json::json!(Problem::from(error).into_body())
}

impl<E: Into<Error>> From<E> for Problem {
    fn from(error: E) -> Self {
        match error.into() {
            Error::Refused(refusal) => match refusal.cause {
                Cause::Unreadable => Self::refusal(StatusCode::BAD_REQUEST, refusal),
                Cause::TooLarge => Self::refusal(StatusCode::PAYLOAD_TOO_LARGE, refusal),
                _ => Self::refusal(StatusCode::UNPROCESSABLE_ENTITY, refusal),
            },
            Error::BadParameter(refusal) => Self::refusal(StatusCode::BAD_REQUEST, refusal),
            Error::NotFound(detail) => Self::not_found(detail),
            Error::Conflict(detail) => Self::conflict(detail),
            Error::Contradiction(refusal) => Self::refusal(StatusCode::CONFLICT, refusal),
            Error::UnexpectedRevision(present) => {
                let detail = match present {
                    Some(revision) => format!(
                        "the microgrid exists with the ETag \"{revision}\"; read it again, and redo the change"
                    ),
                    None => "the microgrid does not exist; leave If-Match out to create it".into(),
                };
                Self::new(StatusCode::PRECONDITION_FAILED, detail)
            }
            Error::QueueFull { limit } => {
                let detail = format!(
                    "the queue is at its limit of {limit} queued dispatches; try later, or raise --max-queued"
                );
                Self::new(StatusCode::TOO_MANY_REQUESTS, detail)
            }
            Error::Unavailable(outage) => Self { met: Some(outage), ..outage.into() },
            Error::Internal => Self::internal(),
        }
    }
}

impl From<Outage> for Problem {
    fn from(outage: Outage) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, outage.to_string())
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
