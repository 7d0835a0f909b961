//! The latest run's forecasts, with their bands and their recent errors.

use maud::{Markup, html};

use super::SiteView;
use crate::app::App;
use crate::store::microgrids::forecasts::{self, StoredForecast};
use crate::web::figures::figure;
use ducagrid_model::TimeGrid;
use ducagrid_plot::{Span, words};

/// A district shows the first of its forecasts. The API has all.
const MOST_CHARTS: i64 = 8;

pub(super) async fn section(app: &App, site: &SiteView) -> sqlx::Result<Markup> {
    let mut stored =
        forecasts::load(&mut *app.pool().acquire().await?, &site.name, Some(MOST_CHARTS)).await?;
    stored.retain(|forecast| forecast.edges.last() > Some(&site.now));
    let Some(first) = stored.first() else { return Ok(Markup::default()) };
    Ok(html! {
        div.heading.part { h2 { "Forecasts" } span.sub { "from the run of " (site.moment(first.made_at)) ", with uploaded values where there are any" } }
        div.charts.even #forecasts { @for forecast in &stored { (card(site, forecast)) } }
    })
}

fn card(site: &SiteView, forecast: &StoredForecast) -> Markup {
    let StoredForecast { series, agent, field, edges, value, low, high, .. } = forecast;
    let seconds = edges.array_windows().map(|[from, until]| (*until - *from).num_seconds() as u32);
    let grid = TimeGrid::of_seconds(edges[0].fixed_offset(), seconds);
    let is_power = matches!(field.as_str(), "demand" | "available" | "inflow");
    let (unit, caption) = match is_power {
        true => {
            (format!(" {}", site.microgrid.power_unit()), format!("{field}, {}", site.microgrid.power_unit()))
        }
        false => (String::new(), field.clone()),
    };
    let title = agent.as_ref().unwrap_or(series);
    let chart =
        ducagrid_plot::forecast(title, caption, (&grid, site.clock()), value, low.clone().zip(high.clone()));
    html! {
        div.card {
            (figure(&chart, site.clock(), Some(Span::of(&grid).share(site.now).max(0.0))))
            p.sub {
                @if let Some((error, yesterday)) = forecast.error.zip(forecast.yesterday_error) {
                    "Over the last week, this forecast would have been off by " strong { (words::figure(error)) (unit) } " on average. "
                    "“The same as yesterday” would have been off by " (words::figure(yesterday)) (unit) "."
                } @else { "Its error is not known yet. That takes two days of readings or uploads." }
            }
        }
    }
}
