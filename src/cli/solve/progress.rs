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
pub(super) struct ProgressLine {
    started: Instant,
    due: Duration,
    bar: Option<ProgressBar>,
}

impl ProgressLine {
    pub fn new() -> Self {
        Self { started: Instant::now(), due: FIRST_AFTER, bar: None }
    }

    pub fn show(&mut self, progress: &Progress, unit: PowerUnit) -> ControlFlow<()> {
        let elapsed = self.started.elapsed();
        if elapsed >= self.due {
            self.due = elapsed + EVERY;
            let style = || ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
            let (cost, violation) = (figure(progress.cost), figure(progress.violation));
            let (seconds, iteration, unit) = (elapsed.as_secs_f64(), progress.iteration, unit.symbol());
            self.bar.get_or_insert_with(|| ProgressBar::no_length().with_style(style())).set_message(
                format!(
                    "{seconds:.1} s, iteration {iteration}: cost {cost}, limits missed by {violation} {unit}"
                ),
            );
        }
        ControlFlow::Continue(())
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
