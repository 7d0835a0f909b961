//! A finished dispatch's case and result as they were solved, and their charts on a page.

use chrono::{DateTime, Utc};
use maud::{Markup, html};
use uuid::Uuid;

use crate::app::{App, Error};
use crate::store;
use ducagrid_model::Case;
use ducagrid_plot::{Chart, Clock, Span};
use ducagrid_solver::dispatch::Outcome;

pub(super) struct SolvedCase {
    pub case: Case,
    pub outcome: Outcome,
}

impl SolvedCase {
    /// Loads a dispatch and gives it to `render`, off the runtime's threads. None unless it has a result.
    pub async fn render<T: Send + 'static>(
        app: &App,
        id: Uuid,
        render: impl FnOnce(&SolvedCase) -> T + Send + 'static,
    ) -> Result<Option<T>, Error> {
        let Some(outcome) = store::results::load_exact(&mut *app.pool().acquire().await?, id).await? else {
            return Ok(None);
        };
        let Some(case) = store::dispatches::case_json(&app.pool(), id, true).await? else { return Ok(None) };
        let rendered =
            app.cpu(move || Case::from_json(&case).map(|case| render(&SolvedCase { case, outcome })));
        Ok(Some(rendered.await?))
    }

    /// A chart with its title and legend, and a mark at `now` if it runs over time.
    pub fn figure(&self, chart: &Chart, now: Option<DateTime<Utc>>) -> Markup {
        let percentage = |now| format!("{:.2}%", 100.0 * Span::of(&self.case.horizon).share(now));
        figure(chart, Clock::of(&self.case), if chart.by_iteration { None } else { now.map(percentage) })
    }

    /// With `now`, they show the plan ahead, and so not how the solver came to it.
    pub fn figures(&self, now: Option<DateTime<Utc>>) -> Markup {
        let charts = ducagrid_plot::charts(&self.case, &self.outcome);
        html! {
            div.charts {
                @for chart in charts.iter().filter(|chart| now.is_none() || !chart.by_iteration) {
                    div.card { (self.figure(chart, now)) }
                }
            }
        }
    }
}

/// `now` is where to mark the present, as a percentage of the width.
pub(super) fn figure(chart: &Chart, clock: Clock, now: Option<String>) -> Markup {
    html! {
        figure.chart {
            figcaption { h3 { (chart.title) } span { (chart.caption) } @if !chart.by_iteration { span.zone { (clock.name()) } } }
            div.plot {
                svg role="img" aria-label={ (chart.title) ": " (chart.caption) } {
                    (chart.body())
                    @if let Some(x) = now {
                        g.now { line x1=(x) x2=(x) y1="0" y2="100%" {} text x=(x) dx="5" y="12" { "now" } }
                    }
                }
            }
            ul.legend {
                @for trace in &chart.traces {
                    li { svg width="14" height="12" aria-hidden="true" { (trace.swatch()) } (trace.label) }
                }
            }
        }
    }
}
