//! One chart: its axes, its series and its legend.

use maud::{Markup, html};

use crate::axis::{Axis, Tick};
use crate::shape::{HEIGHT, Polylines, Shape, Stack, WIDTH};
use crate::timeline::{Span, Timeline};
use crate::words::{rounded, shortened};
use crate::{Clock, RED};
use ducagrid_model::{Case, TimeGrid};

/// The most steps that each get a tooltip.
const MAX_TOOLTIPS: usize = 300;
const LABEL_LENGTH: usize = 40;
/// The share of the width that a red mark needs to be seen.
const NARROWEST_MARK: f64 = 0.004;

/// A series with its entry in the legend.
pub struct Trace {
    pub label: String,
    colour: &'static str,
    faint: bool,
    shape: Shape,
}

impl Trace {
    pub(super) fn new(label: &str, colour: &'static str, shape: Shape) -> Self {
        Self { label: shortened(label, LABEL_LENGTH), colour, faint: false, shape }
    }

    /// Draws it as context: an area pale, a line dashed.
    pub(super) fn faint(self) -> Self {
        Self { faint: true, ..self }
    }

    /// A sample for the legend, 14 by 12.
    pub fn swatch(&self) -> Markup {
        self.draw(if self.shape.is_filled() { "M1 0h12v12H1z" } else { "M1 6h12" })
    }

    fn draw(&self, path: &str) -> Markup {
        html! {
            @if self.shape.is_filled() {
                path d=(path) fill=(self.colour) fill-opacity=(if self.faint { "0.3" } else { "0.92" }) {}
            } @else {
                path d=(path) fill="none" stroke=(self.colour) stroke-width=(if self.faint { "1.25" } else { "2" })
                    stroke-dasharray=[self.faint.then_some("4 4")] stroke-linejoin="round" stroke-linecap="round"
                    vector-effect="non-scaling-stroke" {}
            }
        }
    }
}

/// A chart, ready to be placed in a file or a page.
pub struct Chart {
    pub title: String,
    /// The unit, and what else a reader needs to know.
    pub caption: String,
    pub traces: Vec<Trace>,
    pub(super) ticks: Vec<Tick>,
    /// Empty unless it shows the steps of a case.
    pub(super) timeline: Timeline,
    /// When each step begins, if the steps are few enough for tooltips.
    pub(super) times: Vec<String>,
    /// Whether it has a log scale over iterations. Every other chart is linear, and runs over time.
    pub by_iteration: bool,
    /// Whether a linear scale reaches to zero.
    pub(super) shows_zero: bool,
    /// A linear scale ends this far from zero at most. What lies beyond is drawn at its edge.
    pub(super) reach: f64,
    /// Intervals of the width that are marked in red, in order.
    pub(super) marked: Vec<(f64, f64)>,
}

impl Chart {
    pub(super) fn new(title: &str, caption: String, traces: Vec<Trace>, ticks: Vec<Tick>) -> Self {
        Self {
            title: title.into(),
            caption,
            traces,
            ticks,
            timeline: Timeline::default(),
            times: Vec::new(),
            by_iteration: false,
            shows_zero: true,
            reach: f64::INFINITY,
            marked: Vec::new(),
        }
    }

    pub(super) fn over_time(case: &Case, title: &str, caption: String, traces: Vec<Trace>) -> Self {
        Self::over_steps((&case.horizon, Clock::of(case)), title, caption, traces)
    }

    pub(super) fn over_steps(
        (horizon, clock): (&TimeGrid, Clock),
        title: &str,
        caption: String,
        traces: Vec<Trace>,
    ) -> Self {
        let steps = if horizon.steps <= MAX_TOOLTIPS { horizon.steps } else { 0 };
        let times = (0..steps).map(|step| clock.date_and_time(horizon.time(step))).collect();
        Self {
            times,
            timeline: Timeline::of(horizon),
            ..Self::new(title, caption, traces, clock.ticks(Span::of(horizon)))
        }
    }

    /// The content of an `svg` element of any size. Labels overflow it to the left and below.
    pub fn body(&self) -> Markup {
        let mut stack = Stack::default();
        let polylines: Vec<_> =
            self.traces.iter().map(|trace| trace.shape.polylines(&self.timeline, &mut stack)).collect();
        let values = polylines.iter().flat_map(Polylines::values);
        let axis = if self.by_iteration {
            Axis::log(values)
        } else {
            let clamped = values.map(|value| value.clamp(-self.reach, self.reach));
            Axis::linear(
                clamped.chain(self.shows_zero.then_some(0.0)),
                if self.shows_zero { 0.0 } else { 0.5 },
            )
        };
        let levels = axis.ticks();
        // A narrow page hides every other label, but not the first date.
        let date = self.ticks.iter().position(|tick| tick.label.contains(' ')).unwrap_or(0);
        let minor = |index: usize| self.ticks.len() > 4 && index % 2 != date % 2;
        html! {
            g stroke="currentColor" stroke-opacity="0.1" {
                @for tick in &levels { @let y = percent(1.0 - tick.at); line x1="0" x2="100%" y1=(y) y2=(y) {} }
                @for tick in &self.ticks { @let x = percent(tick.at); line x1=(x) x2=(x) y1="0" y2="100%" {} }
            }
            svg width="100%" height="100%" viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } preserveAspectRatio="none"
                overflow="visible" class="data" {
                @for (trace, lines) in self.traces.iter().zip(&polylines) {
                    (trace.draw(&lines.path(&axis)))
                }
            }
            @let zero = percent(1.0 - axis.share(0.0));
            @if self.shows_zero { line x1="0" x2="100%" y1=(zero) y2=(zero) stroke="currentColor" stroke-opacity="0.55" {} }
            @for (from, until) in self.joined_marks() {
                rect x=(percent(from)) width=(percent((until - from).max(NARROWEST_MARK))) y="-7" height="5" fill=(RED) {}
            }
            g font-size="12" fill="currentColor" fill-opacity="0.75" {
                @for tick in &levels {
                    text x="-7" y=(percent(1.0 - tick.at)) dy="4" text-anchor="end" { (tick.label) }
                }
                @for (index, tick) in self.ticks.iter().enumerate() {
                    text x=(percent(tick.at)) y="100%" dy="19" text-anchor="middle"
                        class=(if minor(index) { "tick minor" } else { "tick" }) { (tick.label) }
                }
            }
            (self.tooltips())
        }
    }

    /// Marks that would touch or be drawn on top of each other become one.
    fn joined_marks(&self) -> Vec<(f64, f64)> {
        let mut marks = self.marked.clone();
        marks.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1.max(kept.0 + NARROWEST_MARK);
            kept.1 = if touches { kept.1.max(next.1) } else { kept.1 };
            touches
        });
        marks
    }

    fn tooltips(&self) -> Markup {
        html! {
            g fill="currentColor" fill-opacity="0" class="steps" {
                @for (step, (time, [left, right])) in self.times.iter().zip(self.timeline.edges.array_windows()).enumerate() {
                    rect x=(percent(*left)) width=(percent(right - left)) height="100%" {
                        title {
                            (time)
                            @for trace in &self.traces {
                                @if let Some(value) = trace.shape.value(step) { "\n" (trace.label) ": " (rounded(value, 3)) }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}
