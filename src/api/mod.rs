//! The HTTP interface: routes, errors and keys.

pub(crate) mod auth;
mod dispatches;
pub(crate) mod extract;
mod guard;
mod microgrids;
mod observe;
mod openapi;
mod operations;
mod outages;
mod problem;
mod unread;

use axum::http::{Method, StatusCode};
use axum::{Router, middleware};
use tower_http::catch_panic::CatchPanicLayer;
use utoipa_axum::router::OpenApiRouter;

use crate::app::App;
pub(crate) use crate::store::keys::Role;
pub(crate) use auth::Caller;
pub(crate) use guard::is_browser;
pub(crate) use problem::{Problem, error_document};

/// Every route of the service, with the operator's `pages` behind the same guard.
pub(crate) fn router(app: App, pages: Router<App>) -> Router {
    let (routes, document) = OpenApiRouter::with_openapi(openapi::base())
        .merge(dispatches::routes())
        .merge(microgrids::routes())
        .merge(operations::routes())
        .split_for_parts();
    routes
        .merge(openapi::routes(document))
        .merge(pages)
        .fallback(async || Problem::not_found("there is no such route; /docs lists them all"))
        .method_not_allowed_fallback(async |method: Method| {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route does not take {method}"))
        })
        .layer(middleware::from_fn_with_state(app.clone(), guard::guard))
        .layer(middleware::from_fn_with_state(app.clone(), outages::watch))
        .layer(middleware::map_request(unread::drain_when_dropped))
        .layer(CatchPanicLayer::custom(|_| axum::response::IntoResponse::into_response(Problem::internal())))
        .layer(middleware::from_fn(observe::observe))
        .with_state(app)
}
