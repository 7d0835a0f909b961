//! Axes with round ticks.

use crate::words::rounded;

/// A label at a share of an axis's length.
pub(super) struct Tick {
    pub at: f64,
    pub label: String,
}

/// A range that begins and ends on a tick. On a log axis the three numbers are exponents of ten.
pub(super) struct Axis {
    low: f64,
    high: f64,
    spacing: f64,
    log: bool,
}

impl Axis {
    /// An axis that spans all finite `values`, with ticks at least `finest` apart.
    pub fn linear(values: impl Iterator<Item = f64>, finest: f64) -> Self {
        let (low, high) =
            extent(values.filter(|value| !value.is_nan()).map(|value| value.clamp(-1e300, 1e300)));
        let low = if low.is_finite() { low } else { 0.0 };
        let high = if high - low < 1e-12 { low.round() + 1.0 } else { high };
        let least = ((high - low) / 6.5).max(finest);
        let decade = 10f64.powf(least.log10().floor());
        let spacing =
            decade * [1.0, 2.0, 5.0].into_iter().find(|step| step * decade >= least).unwrap_or(10.0);
        // A value that passes a tick by solver noise must not add an empty row to the chart.
        let (low, high) = ((low / spacing + 1e-3).floor(), (high / spacing - 1e-3).ceil());
        Self { low: low * spacing, high: high * spacing, spacing, log: false }
    }

    /// An axis that spans the positive `values`, down to sixteen decades below the greatest.
    pub fn log(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = extent(values.map(f64::log10));
        let (low, high) = if low <= high { (low.floor(), high.ceil()) } else { (-1.0, 0.0) };
        let decades = (high - low).clamp(1.0, 16.0);
        let spacing = (decades / 6.0).ceil();
        Self { low: high - (decades / spacing).ceil() * spacing, high, spacing, log: true }
    }

    /// Where `value` lies, from 0 to 1. What is off the axis lies at its nearer end.
    pub fn share(&self, value: f64) -> f64 {
        let value = if self.log { value.log10() } else { value };
        let share = (value - self.low) / (self.high - self.low);
        if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) }
    }

    pub fn ticks(&self) -> Vec<Tick> {
        let intervals = ((self.high - self.low) / self.spacing).round().max(1.0);
        (0..=intervals as usize)
            .map(|n| Tick { at: n as f64 / intervals, label: self.label(self.low + n as f64 * self.spacing) })
            .collect()
    }

    /// A label of at most about six characters.
    fn label(&self, value: f64) -> String {
        if self.log {
            return match value as i32 {
                exponent @ -2..=3 => rounded(10f64.powi(exponent), 2),
                exponent => format!("1e{exponent}"),
            };
        }
        match self.spacing {
            _ if value.abs() < self.spacing / 2.0 => "0".into(),
            spacing if !(1e-4..1e9).contains(&spacing) => format!("{value:.1e}").replace(".0e", "e"),
            spacing if spacing >= 2e5 => rounded(value / 1e6, 1) + "M",
            spacing if spacing >= 2e3 => rounded(value / 1e3, 0) + "k",
            _ => rounded(value, 4),
        }
    }
}

/// The least and greatest of the finite `values`. Without any, the first is above the second.
pub(super) fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values
        .filter(|value| value.is_finite())
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: &Axis) -> Vec<String> {
        axis.ticks().into_iter().map(|tick| tick.label).collect()
    }

    #[test]
    fn linear_ticks_are_round_and_ignore_noise() {
        let axis = Axis::linear([-1e-9, 100.00001].into_iter(), 0.0);
        assert_eq!(labels(&axis), ["0", "20", "40", "60", "80", "100"]);
        assert_eq!(axis.share(25.0), 0.25);
        assert_eq!(labels(&Axis::linear([-7e3, 9e3].into_iter(), 0.0)), ["−10k", "−5k", "0", "5k", "10k"]);
        assert_eq!(labels(&Axis::linear([0.0, 2.0].into_iter(), 1.0)), ["0", "1", "2"]);
    }

    #[test]
    fn any_values_give_a_usable_axis() {
        for values in [vec![], vec![0.0], vec![f64::NAN], vec![f64::MAX, f64::MIN], vec![5e-324], vec![-3.0]]
        {
            for axis in [Axis::linear(values.iter().copied(), 0.0), Axis::log(values.iter().copied())] {
                assert!((2..=9).contains(&axis.ticks().len()), "{values:?}");
                assert!(values.iter().all(|value| (0.0..=1.0).contains(&axis.share(*value))));
            }
        }
    }
}
