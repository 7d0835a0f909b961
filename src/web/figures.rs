//! Charts on a page.

use chrono::{DateTime, Utc};
use maud::{Markup, html};

use ducagrid_model::Case;
use ducagrid_plot::{Chart, Clock, Span};
use ducagrid_solver::dispatch::Outcome;

/// With `now`, they show the plan ahead, and so not how the solver came to it.
pub(super) fn figures(case: &Case, outcome: &Outcome, now: Option<DateTime<Utc>>) -> Markup {
    let charts = ducagrid_plot::charts(case, outcome);
    let now = now.map(|now| Span::of(&case.horizon).share(now));
    html! {
        div.charts {
            @for chart in charts.iter().filter(|chart| now.is_none() || !chart.by_iteration) {
                div.card { (figure(chart, Clock::of(case), now)) }
            }
        }
    }
}

/// A chart with its title and legend. `now` is where to mark the present, as a share of the width.
pub(super) fn figure(chart: &Chart, clock: Clock, now: Option<f64>) -> Markup {
    html! {
        figure.chart {
            figcaption { h3 { (chart.title) } span { (chart.caption) } @if !chart.by_iteration { span.zone { (clock.name()) } } }
            div.plot {
                svg role="img" aria-label={ (chart.title) ": " (chart.caption) } {
                    (chart.body())
                    @if let Some(x) = now.map(|share| format!("{:.2}%", 100.0 * share)) {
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
