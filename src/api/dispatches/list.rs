//! Listing dispatches, a page at a time.

use axum::Json;
use axum::extract::State;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use uuid::Uuid;

use crate::api::extract::Query;
use crate::api::{Caller, Problem, Role};
use crate::app::App;
use crate::store::dispatches::{self, Dispatch, Filter, Summary};

const DEFAULT_PAGE: u32 = 50;
const LONGEST_PAGE: u32 = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    /// Only this microgrid's.
    #[param(pattern = "^[^\\x00]*$")]
    microgrid: Option<String>,
    /// Only those in this state.
    #[param(inline)]
    state: Option<dispatches::State>,
    /// Only those created at or after this time.
    #[param(format = DateTime)]
    from: Option<String>,
    /// Only those created before this time.
    #[param(format = DateTime)]
    to: Option<String>,
    /// The most dispatches on the page.
    #[param(value_type = Option<u32>, default = 50, minimum = 1, maximum = 1000)]
    limit: Option<String>,
    /// The `next_cursor` of the previous page.
    #[param(pattern = "^[0-9a-f]{46}$")]
    cursor: Option<String>,
}

/// A page of dispatches, newest first.
#[derive(Serialize, ToSchema)]
pub(super) struct DispatchPage {
    /// The dispatches of this page.
    items: Vec<ListedDispatch>,
    /// The `cursor` of the next page. Null on the last.
    #[schema(required)]
    next_cursor: Option<String>,
}

/// A dispatch without its schedules.
#[derive(Serialize, ToSchema)]
struct ListedDispatch {
    #[serde(flatten)]
    dispatch: Dispatch,
    /// The result's totals. Null unless the state is `finished`.
    #[schema(required)]
    result: Option<Summary>,
}

/// List dispatches
///
/// Newest first, without schedules. New dispatches do not shift the pages that follow. A key that is tied
/// to a microgrid sees only that microgrid's.
#[utoipa::path(get, path = "/v1/dispatches", tag = "dispatches", params(Selection),
    responses((status = 200, description = "One page.", body = DispatchPage)))]
pub(super) async fn list_dispatches(
    State(app): State<App>,
    caller: Caller,
    Query(selection): Query<Selection>,
) -> Result<Json<DispatchPage>, Problem> {
    let microgrid = selection.microgrid.or(caller.microgrid.clone());
    caller.require(Role::Reader, microgrid.as_deref())?;
    let page_size = |text: &str| text.parse().ok().filter(|limit| (1..=LONGEST_PAGE).contains(limit));
    let limit =
        parse("limit", selection.limit, page_size, &format!("a whole number from 1 to {LONGEST_PAGE}"))?;
    let limit = limit.unwrap_or(DEFAULT_PAGE);
    let a_time = "an RFC 3339 time, such as 2026-03-01T00:00:00Z";
    let filter = Filter {
        outcome: None,
        trigger: None,
        microgrid,
        from_revision: caller.from_revision,
        state: selection.state,
        from: parse("from", selection.from, time, a_time)?,
        to: parse("to", selection.to, time, a_time)?,
        before: parse("cursor", selection.cursor, read_cursor, "the next_cursor of an earlier page")?,
        limit: limit + 1,
    };
    let mut found = dispatches::list(&app.pool(), &filter).await?;
    let more = found.len() > limit as usize;
    found.truncate(limit as usize);
    let next_cursor = if more { found.last().map(cursor) } else { None };
    let items =
        found.into_iter().map(|mut dispatch| ListedDispatch { result: dispatch.result.take(), dispatch });
    Ok(Json(DispatchPage { items: items.collect(), next_cursor }))
}

fn parse<T>(
    name: &str,
    text: Option<String>,
    read: impl Fn(&str) -> Option<T>,
    expected: &str,
) -> Result<Option<T>, Problem> {
    text.map(|text| read(&text).ok_or_else(|| Problem::parameter(name, format!("must be {expected}"))))
        .transpose()
}

/// An offset's `+` that was not escaped in the URL arrives as a space.
fn time(text: &str) -> Option<DateTime<Utc>> {
    let time =
        DateTime::parse_from_rfc3339(text).or_else(|_| DateTime::parse_from_rfc3339(&text.replace(' ', "+")));
    time.ok().map(|time| time.to_utc())
}

fn cursor(last: &Dispatch) -> String {
    format!("{:014x}{}", last.created_at.timestamp_micros(), last.id.simple())
}

fn read_cursor(cursor: &str) -> Option<(DateTime<Utc>, Uuid)> {
    if cursor.len() != 46 || !cursor.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f')) {
        return None;
    }
    let (micros, id) = cursor.split_at(14);
    DateTime::from_timestamp_micros(i64::from_str_radix(micros, 16).ok()?).zip(id.parse().ok())
}
