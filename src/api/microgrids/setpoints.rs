//! Reading the setpoints in force.

use axum::Json;
use axum::extract::State;
use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use uuid::Uuid;

use super::{Named, find, query_time};
use crate::api::extract::Query;
use crate::api::{App, Problem};
use crate::store::microgrids::setpoints::{self, InForce};
use crate::store::{dispatches, results};
use ducagrid_control::balancing::{Move, Order};
use ducagrid_control::orders::Presence;
use ducagrid_control::time::Time;
use ducagrid_model::Case;

/// What the equipment is to do at one moment.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Setpoints {
    /// The dispatch whose plan is in force.
    dispatch: Uuid,
    /// That plan's status: `optimal`, `feasible`, `infeasible` or `not_converged`.
    status: String,
    /// When the plan's step begins, or the part of it since a session or an override began or ended.
    from: DateTime<Utc>,
    /// When these setpoints end, or a newer plan takes over. Ask again by then.
    pub until: DateTime<Utc>,
    /// True if a later run failed, was missed or is overdue, so that an older plan stands in.
    stale: bool,
    /// `W`, `kW` or `MW`.
    power_unit: String,
    /// Each agent's power by id, in the power unit, positive into the grid.
    pub agents: IndexMap<String, f64>,
    /// For each agent that has a `commitment`, by id: whether it is to run.
    pub on: IndexMap<String, bool>,
    /// For each thermal load, by id: the temperature that the plan has at the step's end, in °C.
    pub temperatures: IndexMap<String, f64>,
    /// The renewables and loads that must be held to their setpoints. For the others, a setpoint is a forecast.
    pub limited: Vec<String>,
    /// Who takes up the difference between forecast and reality, for each connected part of the network.
    balancing: Vec<Balancing>,
}

/// The moves of one connected part of the network. Make them in order, each as far as is needed.
#[derive(Debug, Serialize, ToSchema)]
struct Balancing {
    /// The buses of this part.
    buses: Vec<String>,
    /// The agents to raise when more power is needed than planned, cheapest first.
    up: Vec<BalancingMove>,
    /// The agents to lower when there is a surplus.
    down: Vec<BalancingMove>,
}

/// One agent leaves its setpoint. It may appear again later in the list, to go further.
#[derive(Debug, Serialize, ToSchema)]
struct BalancingMove {
    /// The agent's id.
    agent: String,
    /// The power at which the move ends. Null for no limit.
    #[schema(required)]
    to: Option<f64>,
    /// For an agent of another part: the converter that passes its change on.
    #[serde(skip_serializing_if = "Option::is_none")]
    through: Option<BalancingPassage>,
}

/// A converter moves along with an agent beyond it, so that the agent's own part stays in balance.
#[derive(Debug, Serialize, ToSchema)]
struct BalancingPassage {
    /// The converter's id.
    agent: String,
    /// Its power at its own bus at which the move ends too.
    to: f64,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Moment {
    /// A past time gives what was in force then, and a future one what is planned. Without it, now.
    #[param(format = DateTime, nullable = false)]
    at: Option<String>,
}

/// Read the setpoints
///
/// Each agent's power in the plan that is in force, and how to balance what the forecasts get wrong.
/// When a run fails, the last plan stays in force with `stale` set, until its horizon ends.
#[utoipa::path(get, path = "/v1/microgrids/{name}/setpoints", tag = "microgrids", params(Named, Moment),
    responses((status = 200, description = "The setpoints.", body = Setpoints),
        (status = 404, description = "There is no such microgrid, or no plan covers that moment.")))]
pub(super) async fn get_setpoints(
    State(app): State<App>,
    Named { name }: Named,
    Query(moment): Query<Moment>,
) -> Result<Json<Setpoints>, Problem> {
    let at = match query_time("at", moment.at.as_deref(), None) {
        Ok(at) => at,
        Err(_) => query_time("at", moment.at.as_deref(), find(&app, &name).await?.timezone.parse().ok())?,
    };
    if let Some(setpoints) = setpoints_at(&app, &name, at).await? {
        return Ok(Json(setpoints));
    }
    let at = at.unwrap_or(find(&app, &name).await?.now).trunc_subsecs(0).to_rfc3339();
    Err(Problem::not_found(format!(
        "no plan covers {at}; dispatch the microgrid without a 'start' (a what-if never comes into force), \
         or see its job's last run for why it has none"
    )))
}

/// The setpoints at `at` or now, if a plan covers that moment.
pub(crate) async fn setpoints_at(
    app: &App,
    name: &str,
    at: Option<Time>,
) -> Result<Option<Setpoints>, Problem> {
    let Some(in_force) = setpoints::at(&app.pool(), name, at).await? else { return Ok(None) };
    let balanced = match in_force.setpoints()? {
        Some(stored) => stored,
        None => work_out(app, &in_force).await?,
    };
    Ok(Some(reply(in_force, balanced)))
}

/// The balancing of a plan that was stored without it, from its case and its result.
async fn work_out(app: &App, in_force: &InForce) -> Result<ducagrid_control::setpoints::Setpoints, Problem> {
    let case = dispatches::case_json(&app.pool(), in_force.dispatch).await?;
    let outcome = results::load(&mut *app.pool().acquire().await?, in_force.dispatch).await?;
    let (Some(case), Some(outcome)) = (case, outcome) else {
        return Ok(ducagrid_control::setpoints::Setpoints::default());
    };
    let until = in_force.from + TimeDelta::seconds(1);
    Ok(app
        .cpu(move || {
            ducagrid_control::setpoints::Setpoints::of(
                &Case::from_json(&case)?,
                &outcome,
                &Presence::default(),
                until,
            )
        })
        .await?)
}

/// The last period of `balanced` is the one in force.
fn reply(in_force: InForce, mut balanced: ducagrid_control::setpoints::Setpoints) -> Setpoints {
    let InForce { dispatch, status, stale, power_unit, from, until, ids, powers, temperatures, .. } =
        in_force;
    let period =
        balanced.periods.pop().map(|period| (period.limited, period.on, period.orders, period.split));
    let (limited, on, orders, split) = period.unwrap_or_default();
    let named = |moves: Vec<Move>| {
        let passage = |(agent, to): (usize, f64)| BalancingPassage { agent: ids[agent].clone(), to };
        let name = |Move { agent, to, through }| BalancingMove {
            agent: ids[agent].clone(),
            to,
            through: through.map(passage),
        };
        moves.into_iter().map(name).collect()
    };
    let part = |(buses, Order { up, down })| Balancing { buses, up: named(up), down: named(down) };
    let balancing = split.unwrap_or(balanced.parts).into_iter().zip(orders).map(part).collect();
    let limited = limited.into_iter().map(|agent| ids[agent].clone()).collect();
    Setpoints {
        dispatch,
        status,
        from,
        until,
        stale,
        power_unit,
        on: on.into_iter().map(|(agent, on)| (ids[agent].clone(), on)).collect(),
        temperatures: ids
            .iter()
            .zip(temperatures)
            .filter_map(|(id, own)| Some((id.clone(), (1e2 * own?).round() / 1e2)))
            .collect(),
        agents: ids.into_iter().zip(powers).collect(),
        limited,
        balancing,
    }
}
