//! What a microgrid has saved.

use std::slice::from_ref;

use axum::Json;
use axum::extract::State;
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Named, query_range};
use crate::api::Problem;
use crate::api::extract::Query;
use crate::app::{App, microgrids, savings};
use crate::store::microgrids::savings::BilledDay;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    /// Only the days that end after this time. A date means its local midnight.
    #[param(format = DateTime, nullable = false)]
    from: Option<String>,
    /// Only the days that begin before this time.
    #[param(format = DateTime, nullable = false)]
    to: Option<String>,
}

/// The sums of the chosen days, and each of them.
#[derive(Serialize, ToSchema)]
pub(super) struct Savings {
    #[serde(flatten)]
    total: SavingsFigures,
    /// The microgrid's label for money. Left out if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    currency: Option<String>,
    /// The local days of which any step is metered, in order.
    days: Vec<SavingsDay>,
}

#[derive(Serialize, ToSchema)]
struct SavingsDay {
    /// In the microgrid's time zone.
    date: NaiveDate,
    #[serde(flatten)]
    figures: SavingsFigures,
}

/// A period as metered, and as it would have been without plans.
#[derive(Serialize, ToSchema)]
struct SavingsFigures {
    /// The time that the figures cover: the steps that are metered and have their prices.
    hours: f64,
    /// Money, with the carbon price and with what was added to each month's demand charges.
    cost: f64,
    /// In kg.
    emissions: f64,
    /// The cost of the baseline `rule`, less `cost`.
    saving: f64,
    /// The costs of the baselines.
    baselines: Baselines,
    /// Their emissions.
    baseline_emissions: Baselines,
}

/// The site under rule-based control.
#[derive(Serialize, ToSchema)]
struct Baselines {
    /// Storage rests, flexible loads take full power as soon as they may, and generators follow the load.
    idle: f64,
    /// The same, but storage takes any surplus and covers any deficit: self-consumption control.
    rule: f64,
}

impl SavingsFigures {
    fn of(days: &[BilledDay]) -> Self {
        let sum = |figure: fn(&BilledDay) -> f64| days.iter().map(figure).sum::<f64>() + 0.0;
        Self {
            hours: sum(|day| day.hours),
            cost: sum(|day| day.cost),
            emissions: sum(|day| day.emissions),
            saving: sum(|day| day.rule_cost - day.cost),
            baselines: Baselines { idle: sum(|day| day.idle_cost), rule: sum(|day| day.rule_cost) },
            baseline_emissions: Baselines {
                idle: sum(|day| day.idle_emissions),
                rule: sum(|day| day.rule_emissions),
            },
        }
    }
}

/// Read the savings
///
/// Cost and emissions by local day, as metered, beside the same demand and weather under rule-based control.
/// A step counts once it is over, if each grid connection has readings of `power` in it and the prices are stored.
#[utoipa::path(get, path = "/v1/microgrids/{name}/savings", tag = "microgrids", params(Named, Selection),
    responses((status = 200, description = "The days in the range, and their sums.", body = Savings)))]
pub(super) async fn get_savings(
    State(app): State<App>,
    Named { name }: Named,
    Query(selection): Query<Selection>,
) -> Result<Json<Savings>, Problem> {
    let stored = microgrids::find(&app, &name).await?;
    let zone = stored.timezone.parse().ok();
    let range = query_range(selection.from, selection.to, zone)?;
    let billed = savings::days(&app, &name, range).await?;
    let day = |day: &BilledDay| SavingsDay { date: day.day, figures: SavingsFigures::of(from_ref(day)) };
    let days = billed.iter().map(day).collect();
    Ok(Json(Savings { total: SavingsFigures::of(&billed), currency: stored.currency, days }))
}
