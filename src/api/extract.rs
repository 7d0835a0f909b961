//! The parts of a request, with a [`Problem`] for whatever is wrong with them.

use std::error::Error;
use std::time::Duration;

use axum::body::{BodyDataStream, Bytes};
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::auth::header_text;
use super::{App, Problem};

/// How long a body may pause.
const STALL: Duration = Duration::from_secs(30);
/// The media types that are read as JSON. The last is what curl sends unless it is told otherwise.
pub(super) const JSON_TYPES: [&str; 5] = [
    "application/json",
    "application/gzip",
    "application/x-gzip",
    "application/octet-stream",
    "application/x-www-form-urlencoded",
];

pub(crate) struct Path<T>(pub T);

impl<T: DeserializeOwned + Send> FromRequestParts<App> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        match axum::extract::Path::from_request_parts(parts, app).await {
            Ok(path) if !parts.uri.path().contains("%00") => Ok(Self(path.0)),
            _ => Err(Problem::not_found(
                "there is nothing here: the id or name in the path is not well formed",
            )),
        }
    }
}

pub(crate) struct Query<T>(pub T);

impl<T: DeserializeOwned> FromRequestParts<App> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _app: &App) -> Result<Self, Problem> {
        if let Some(pair) = parts.uri.query().unwrap_or("").split('&').find(|pair| pair.contains("%00")) {
            let name = pair.split('=').next().unwrap_or("");
            return Err(Problem::parameter(name, "holds the character NUL; leave it out"));
        }
        axum::extract::Query::try_from_uri(&parts.uri).map(|query| Self(query.0)).map_err(|rejection| {
            let text = rejection.source().map_or_else(|| rejection.body_text(), ToString::to_string);
            let (name, message) = text.split_once(": ").unwrap_or(("", &text));
            Problem::parameter(name, message)
        })
    }
}

/// A request's body. If it came gzipped it still is: the readers unpack it, within the same limit.
pub(crate) struct Upload {
    pub bytes: Bytes,
    /// `Content-Type` in lower case, without its parameters.
    pub media_type: Option<String>,
}

impl Upload {
    pub async fn json(self, app: &App) -> Result<serde_json::Value, Problem> {
        if let Some(other) = self.media_type.filter(|given| !JSON_TYPES.contains(&given.as_str())) {
            let detail = format!("the Content-Type {other:?} is not supported; use application/json");
            return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
        }
        let limits = app.limits;
        Ok(app.cpu(move || ducagrid_model::decode_json(&self.bytes, &limits)).await?)
    }

    /// For a route that takes any file, and tells its kind by its content.
    pub fn refuse_forms(&self) -> Result<(), Problem> {
        if self.media_type.as_ref().is_some_and(|given| given.starts_with("multipart/")) {
            let detail =
                "a form is not supported; send the file itself as the body, as with curl --data-binary @FILE";
            return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
        }
        Ok(())
    }
}

impl FromRequest<App> for Upload {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        let (Parts { headers, .. }, body) = request.into_parts();
        let bytes = read(app, &headers, body.into_data_stream()).await?.into();
        let media_type = header_text(&headers, header::CONTENT_TYPE).and_then(|text| text.split(';').next());
        Ok(Self { bytes, media_type: media_type.map(|text| text.trim().to_ascii_lowercase()) })
    }
}

async fn read(app: &App, headers: &HeaderMap, mut chunks: BodyDataStream) -> Result<Vec<u8>, Problem> {
    let encoding = header_text(headers, header::CONTENT_ENCODING).unwrap_or("identity");
    if !["identity", "gzip", "x-gzip"].iter().any(|known| encoding.eq_ignore_ascii_case(known)) {
        let detail = format!("the Content-Encoding {encoding:?} is not supported; use gzip or none");
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }
    let announced =
        header_text(headers, header::CONTENT_LENGTH).and_then(|length| length.parse::<usize>().ok());
    if announced.is_some_and(|length| length > app.limits.max_bytes) {
        return Err(app.limits.too_large().into());
    }
    let mut bytes = Vec::new();
    let stalled = |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the body stopped arriving; send it again");
    while let Some(chunk) = timeout(STALL, chunks.next()).await.map_err(stalled)? {
        let chunk = chunk
            .map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the body was cut off; send it again"))?;
        if bytes.len() + chunk.len() > app.limits.max_bytes {
            return Err(app.limits.too_large().into());
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}
