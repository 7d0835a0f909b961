//! A microgrid's forecasts and prices.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;

use super::{Named, query_range, schema};
use crate::api::Problem;
use crate::api::extract::{Query, Upload};
use crate::app::series::{self, SeriesReceipt};
use crate::app::{App, microgrids};
use ducagrid_import::FileOptions;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Preview {
    /// True gives the reply, and stores nothing.
    #[serde(default)]
    #[param(required = false, default = false)]
    pub preview: bool,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Renaming {
    /// A JSON object that gives some of the file's columns other names.
    #[param(nullable = false, example = r#"{"Load (kW)": "demand"}"#)]
    rename: Option<String>,
}

impl Renaming {
    pub fn names(&self) -> Result<BTreeMap<String, String>, Problem> {
        let wrong =
            |_| Problem::parameter("rename", r#"must be a JSON object such as {"Load (kW)": "demand"}"#);
        serde_json::from_str(self.rename.as_deref().unwrap_or("{}")).map_err(wrong)
    }
}

/// Add forecasts and prices
///
/// Newer data replaces older for the times that it covers, and a null or an empty cell covers nothing.
/// Either everything is stored or nothing is. In a table, a column that the microgrid does not refer to
/// is skipped if it cannot be read. Times without an offset are in the microgrid's `timezone`, and are
/// refused if it has none.
#[utoipa::path(post, path = "/v1/microgrids/{name}/series", tag = "microgrids", params(Named, FileOptions, Renaming, Preview),
    request_body(description = "Series by name as JSON, a price or weather service's JSON reply, or a table with times. It may be gzipped.", content(
        (schema::SeriesByName = "application/json", example = json!({
            "demand": {"start": "2026-06-01T00:00:00+02:00", "step_minutes": 360, "values": [9, 24, 21, 12]},
            "price": {"start": "2026-06-01T00:00:00+02:00", "step_minutes": 360, "values": [0.18, 0.31, 0.22, 0.35]}
        })),
        (String = "text/csv", example = json!("time,demand,price\n2026-06-01T00:00:00+02:00,9,0.18\n2026-06-01T06:00:00+02:00,24,0.31\n")),
        ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"))),
    responses((status = 200, description = "Everything is stored, or with `preview` would be.", body = SeriesReceipt)))]
pub(super) async fn add_series(
    State(app): State<App>,
    Named { name }: Named,
    Query(options): Query<FileOptions>,
    Query(renaming): Query<Renaming>,
    Query(Preview { preview }): Query<Preview>,
    upload: Upload,
) -> Result<Json<SeriesReceipt>, Problem> {
    upload.refuse_forms()?;
    let (raw_data, receipt) = series::parse(&app, &name, upload.bytes, options, renaming.names()?).await?;
    if !preview {
        series::store(&app, &name, &raw_data, &receipt).await?;
    }
    Ok(Json(receipt))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    /// Only the series of this name.
    #[param(nullable = false)]
    series: Option<String>,
    /// Only the values that end after this time.
    #[param(format = DateTime, nullable = false)]
    from: Option<String>,
    /// Only the values that begin before this time.
    #[param(format = DateTime, nullable = false)]
    to: Option<String>,
}

/// Read the stored series
///
/// The reply has the form of an upload, with null for gaps. Each series comes in the longest steps of
/// whole minutes that lose nothing, and in the unit of its latest values. Values whose stored unit is an energy are shared
/// out among the steps of their interval, and a counter has its total at each step's start. A reply holds 2 million values at most.
#[utoipa::path(get, path = "/v1/microgrids/{name}/series", tag = "microgrids", params(Named, Selection),
    responses((status = 200, description = "The series by name.", body = schema::SeriesByName),
        (status = 422, description = "The reply would be too large. Narrow it with `series`, `from` and `to`.")))]
pub(super) async fn get_series(
    State(app): State<App>,
    Named { name }: Named,
    Query(selection): Query<Selection>,
) -> Result<Json<Value>, Problem> {
    let microgrid = microgrids::parse(&app, microgrids::find(&app, &name).await?.definition).await?;
    let range = query_range(selection.from, selection.to, Some(microgrid.calendar.0))?;
    Ok(Json(series::export(&app, (&name, microgrid), selection.series, range).await?))
}
