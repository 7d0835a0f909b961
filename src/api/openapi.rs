//! The OpenAPI document, and its viewer.

use axum::Router;
use axum::body::Bytes;
use axum::http::{StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde_json::{Value, json};
use utoipa::OpenApi;
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::{App, Problem, guard, problem};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Ducagrid",
        description = "Energy dispatch for microgrids, with a proof of optimality for every schedule.\n\n\
            Power is in the case's `power_unit` and positive into the grid. Energy is that unit times hours, \
            prices are money per unit of energy, and emissions are kg. Times are RFC 3339.\n\n\
            Every error is `application/problem+json`. Every reply has an `X-Request-Id`, which the log repeats."
    ),
    tags(
        (name = "dispatches", description = "Solve a case, and read what came of it."),
        (name = "microgrids", description = "Store a microgrid, feed it data, and dispatch it every interval."),
        (name = "operations", description = "Health checks and metrics."),
    ),
    components(schemas(problem::Body))
)]
struct Base;

pub(super) fn base() -> utoipa::openapi::OpenApi {
    let mut base = Base::openapi();
    base.info.license = None;
    base
}

/// Serves the document at `/openapi.json` and shows it at `/docs`, with nothing from the network.
pub(super) fn routes(document: utoipa::openapi::OpenApi) -> Router<App> {
    let text = Bytes::from(format!("{:#}\n", complete(json!(document))));
    let viewer = SwaggerUi::new("/docs").config(Config::from("/openapi.json").validator_url("none"));
    Router::from(viewer)
        .route_layer(map_response(explain_missing))
        .route("/openapi.json", get(async move || ([(header::CONTENT_TYPE, "application/json")], text)))
}

/// The viewer's own 404 has no body.
async fn explain_missing(response: Response) -> Response {
    match response.status() {
        StatusCode::NOT_FOUND => {
            Problem::not_found("there is no such page; /docs lists the routes").into_response()
        }
        _ => response,
    }
}

/// Adds the key scheme, and the errors that come from the guard and the extractors and not from a route.
fn complete(mut document: Value) -> Value {
    document["components"]["securitySchemes"] = json!({"key": {
        "type": "http",
        "scheme": "bearer",
        "description": "A key from `ducagrid key create`. None is needed until the first is made. A `reader` may \
            GET. An `operator` may also POST, and end overrides and sessions. An `admin` may also PUT and DELETE. A key that was made with \
            `--microgrid` reaches only that microgrid and its dispatches.",
    }});
    for (path, methods) in document["paths"].as_object_mut().into_iter().flatten() {
        for operation in methods.as_object_mut().into_iter().flat_map(|methods| methods.values_mut()) {
            complete_operation(path, operation);
        }
    }
    document
}

fn complete_operation(path: &str, operation: &mut Value) {
    let closed = !guard::is_open(path);
    let has_body = operation.get("requestBody").is_some();
    operation["security"] = if closed { json!([{"key": []}]) } else { json!([]) };
    let bodies = operation.pointer_mut("/requestBody/content").and_then(Value::as_object_mut);
    for body in
        bodies.into_iter().flat_map(|bodies| bodies.values_mut()).filter(|body| body["schema"].is_null())
    {
        body["schema"] = json!({"type": "string", "format": "binary"});
    }
    let shared = [
        ("400", closed, "A parameter, a header or the body cannot be read."),
        ("401", closed, "The key is missing, wrong or revoked."),
        (
            "403",
            true,
            "The key's role or microgrid does not allow this, or no key exists and the Host or Origin is foreign.",
        ),
        ("404", path.contains('{'), "There is no such thing, or the key may not see it."),
        ("408", has_body, "The body stopped arriving."),
        ("413", has_body, "The body is larger than `--max-bytes` (64 MiB) after decompression."),
        ("415", has_body, "The Content-Type or Content-Encoding is not supported."),
        ("422", has_body, "The body is wrong or passes a size limit. `errors` lists every field at fault."),
        (
            "503",
            path != "/healthz",
            "The database is out of reach, or cannot store anything. `detail` says which.",
        ),
    ];
    let Some(responses) = operation["responses"].as_object_mut() else { return };
    for (status, _, description) in shared.into_iter().filter(|(_, applies, _)| *applies) {
        responses.entry(status).or_insert_with(|| json!({"description": description}));
    }
    responses.sort_keys();
    for (status, response) in responses.iter_mut().filter(|(status, _)| status.as_str() >= "400") {
        response["content"] =
            json!({problem::MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}});
        if status == "429" || status == "503" {
            response["headers"]["Retry-After"] =
                json!({"description": "Seconds to wait before trying again.", "schema": {"type": "integer"}});
        }
    }
}
