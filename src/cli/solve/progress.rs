//! One line on the terminal that shows a long solve's progress.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use ducagrid_model::PowerUnit;
use ducagrid_plot::words::figure;
use ducagrid_solver::dispatch::Progress;

/// A quicker solve shows nothing.
const FIRST_AFTER: Duration = Duration::from_millis(500);
const EVERY: Duration = Duration::from_millis(100);

/// Erases itself when dropped.
pub(super) struct Line {
    started: Instant,
    due: Duration,
    bar: Option<ProgressBar>,
}

impl Line {
    pub fn new() -> Self {
        Self { started: Instant::now(), due: FIRST_AFTER, bar: None }
    }

    pub fn show(&mut self, progress: &Progress, unit: PowerUnit) -> ControlFlow<()> {
        let elapsed = self.started.elapsed();
        if elapsed >= self.due {
            self.due = elapsed + EVERY;
            let style = || ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
            self.bar.get_or_insert_with(|| ProgressBar::no_length().with_style(style())).set_message(
                format!(
                    "{:.1} s, iteration {}: cost {}, limits missed by {} {}",
                    elapsed.as_secs_f64(),
                    progress.iteration,
                    figure(progress.cost),
                    figure(progress.violation),
                    unit.symbol()
                ),
            );
        }
        ControlFlow::Continue(())
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
