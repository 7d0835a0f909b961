//! All of a result's charts in one SVG file.

use maud::{Markup, html};

use crate::shape::{HEIGHT, WIDTH};
use crate::words::{amount, figure, horizon, shortened, verdict};
use crate::{Chart, charts};
use ducagrid_model::Case;
use ducagrid_solver::dispatch::Outcome;

const LEFT: f64 = 76.0;
const RIGHT: f64 = 44.0;
const HEADER: f64 = 112.0;
const LEGEND_ROW: f64 = 20.0;

/// A self-contained SVG document: the status in words, then the charts.
pub fn document(case: &Case, outcome: &Outcome) -> String {
    let span = horizon(case);
    let (cost, emitted) = (amount(outcome.cost, case.currency.as_deref()), figure(outcome.emissions));
    let figures = format!("{span} · cost {cost} · emissions {emitted} kg");
    let name = case.name.as_deref().unwrap_or("Dispatch");
    assemble(name, [verdict(outcome.status), &figures], charts(case, outcome))
}

/// A name, two lines about it, and charts below each other.
pub(super) fn assemble(name: &str, [summary, details]: [&str; 2], charts: Vec<Chart>) -> String {
    let mut bottom = HEADER;
    let mut placed = Vec::new();
    for chart in charts {
        let (markup, height) = section(&chart);
        placed.push(html! { g transform={ "translate(" (LEFT) " " (bottom) ")" } { (markup) } });
        bottom += height;
    }
    let (width, name) = (LEFT + WIDTH + RIGHT, shortened(name, 70));
    let markup = html! {
        svg xmlns="http://www.w3.org/2000/svg" width=(width) height=(bottom) viewBox={ "0 0 " (width) " " (bottom) }
            font-family="system-ui, Helvetica, Arial, sans-serif" font-size="13" color="#1b2430" fill="#1b2430" {
            title { (name) }
            rect width="100%" height="100%" fill="#fff" {}
            text x=(LEFT) y="38" font-size="20" font-weight="bold" { (name) }
            text x=(LEFT) y="62" font-size="14" { (summary) }
            text x=(LEFT) y="83" fill-opacity="0.75" { (details) }
            @for section in placed { (section) }
        }
    };
    markup.into_string() + "\n"
}

/// A chart with its title and legend, and their height.
fn section(chart: &Chart) -> (Markup, f64) {
    let (mut x, mut y) = (0.0, HEIGHT + 66.0);
    let mut legend = Vec::new();
    for trace in &chart.traces {
        // The viewer's font is unknown, so this errs on the wide side.
        let text: f64 = trace.label.chars().map(|c| if c < '\u{2e80}' { 7.5 } else { 13.0 }).sum();
        if x + 20.0 + text > WIDTH {
            (x, y) = (0.0, y + LEGEND_ROW);
        }
        legend.push(html! {
            g transform={ "translate(" (x) " " (y) ")" } { (trace.swatch()) text x="20" y="10.5" { (trace.label) } }
        });
        x += text + 38.0;
    }
    let markup = html! {
        text y="14" {
            tspan font-size="15" font-weight="bold" { (chart.title) }
            tspan dx="10" fill-opacity="0.75" { (chart.caption) }
        }
        svg y="32" width=(WIDTH) height=(HEIGHT) overflow="visible" { (chart.body()) }
        @for entry in legend { (entry) }
    };
    (markup, y + 44.0)
}
