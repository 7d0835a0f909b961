//! The past day's setpoints against the meters.

use chrono::TimeDelta;
use maud::{Markup, html};

use super::SiteView;
use crate::app::App;
use crate::store::microgrids::{metered, orders};
use crate::store::reports;
use crate::web::figures::figure;
use ducagrid_model::Interval;
use ducagrid_plot::{AgentHistory, Span};

const MOST_CHARTS: usize = 6;
/// Of a site with more agents, only the first are looked at for meters.
const MOST_AGENTS: usize = 200;

/// A chart for each metered agent, in order of rank. Without any meter, for the first two agents.
pub(super) async fn section(app: &App, site: &SiteView) -> sqlx::Result<Markup> {
    let day = (site.now - TimeDelta::days(1), site.now);
    let agents = site.agents_by_rank();
    let mut ids: Vec<&str> = agents.iter().take(MOST_AGENTS).map(|agent| agent.id.as_str()).collect();
    let meters = metered::load(&mut *app.pool().acquire().await?, &site.name, &ids, day).await?;
    let steps_of = |id: &str| meters.get(id).map_or(&[][..], Vec::as_slice);
    let has_meters = ids.iter().any(|id| !steps_of(id).is_empty());
    ids.retain(|id| !has_meters || !steps_of(id).is_empty());
    ids.truncate(if has_meters { MOST_CHARTS } else { 2 });

    let planned = reports::setpoints(&app.pool(), &site.name, &ids, day).await?;
    if planned.is_empty() && !has_meters {
        return Ok(Markup::default());
    }
    let orders = orders::between(&mut *app.pool().acquire().await?, &site.name, day.0, Some(day.1)).await?;
    let span = Span { start: day.0, end: day.1 };
    let chart = |id: &str| {
        let interval = |start, end, value| Interval { start, end, value };
        let overrides = orders.iter().filter(|order| order.energy.is_none());
        let overrides = overrides.filter(|order| order.agent.as_deref().is_none_or(|agent| agent == id));
        let setpoints = planned.iter().filter(|(agent, ..)| agent == id);
        let history = AgentHistory {
            planned: setpoints.map(|&(_, from, until, power)| interval(from, until, power)).collect(),
            metered: steps_of(id).iter().map(|step| interval(step.from, step.until, step.power)).collect(),
            overridden: overrides.map(|order| interval(order.valid_from, order.valid_until, 0.0)).collect(),
        };
        ducagrid_plot::metered(id, &history, span, site.clock(), site.microgrid.power_unit())
    };
    Ok(html! {
        div.heading.part {
            h2 { "The past day" }
            span.sub { @if has_meters { "Setpoints against the meters' means in each step" } @else { "No meter has reported" } }
        }
        div.charts.even #past { @for id in ids { div.card { (figure(&chart(id), site.clock(), None)) } } }
    })
}
