//! Numbers, labels and statuses as an operator reads them.

use crate::{Clock, Span};
use ducagrid_model::{Block, Case, TimeGrid};
use ducagrid_solver::dispatch::{Outcome, Status, ViolationKind};

/// `value` to about four digits, with its thousands grouped.
pub fn figure(value: f64) -> String {
    let decimals = 3.0 - value.abs().log10().floor();
    if decimals > 7.0 && value != 0.0 { format!("{value:.1e}") } else { rounded(value, decimals as usize) }
}

/// `value` to at most `decimals` places, with its thousands grouped.
pub fn rounded(value: f64, decimals: usize) -> String {
    if !value.is_finite() {
        return "–".into();
    }
    if value.abs() >= 1e15 {
        return format!("{value:.2e}");
    }
    let digits = format!("{:.*}", decimals.min(12), value.abs());
    let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
    let fraction = fraction.trim_end_matches('0');
    let mut text = String::new();
    if value < 0.0 && (whole != "0" || !fraction.is_empty()) {
        text.push('−');
    }
    for (index, digit) in whole.chars().enumerate() {
        if index > 0 && (whole.len() - index) % 3 == 0 {
            text.push(',');
        }
        text.push(digit);
    }
    if !fraction.is_empty() {
        text.push('.');
        text.push_str(fraction);
    }
    text
}

/// An amount of money, with two decimals.
pub fn money(value: f64) -> String {
    let text = rounded(value, 2);
    match text.split_once('.') {
        None if value.is_finite() => text + ".00",
        Some((_, cents)) if cents.len() == 1 => text + "0",
        _ => text,
    }
}

/// An amount, or the head of a column of amounts, with the label for money if there is one.
pub fn labelled(text: &str, separator: &str, currency: Option<&str>) -> String {
    currency.map_or_else(|| text.into(), |currency| format!("{text}{separator}{}", shortened(currency, 12)))
}

/// An amount of money with its label.
pub fn amount(value: f64, currency: Option<&str>) -> String {
    labelled(&money(value), " ", currency)
}

/// "1 step", "96 steps".
pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", rounded(number as f64, 0), if number == 1 { "" } else { "s" })
}

/// When a case's horizon starts and ends, and in which zone.
pub fn horizon(case: &Case) -> String {
    Clock::of(case).span(Span::of(&case.horizon))
}

/// "96 steps of 15 min", "92 steps of 5 to 60 min".
pub fn steps(grid: &TimeGrid) -> String {
    let minutes = |block: &Block| f64::from(block.seconds) / 60.0;
    let (shortest, longest) = crate::axis::extent(grid.blocks().iter().map(minutes));
    let from = if grid.is_even() { String::new() } else { format!("{} to ", rounded(shortest, 2)) };
    format!("{} of {from}{} min", count(grid.steps, "step"), rounded(longest, 2))
}

/// The energy of the violations of a `kind` whose amounts are powers.
pub fn violated_energy(outcome: &Outcome, kind: ViolationKind) -> f64 {
    let violations = outcome.violations.iter().filter(|violation| violation.kind == kind);
    violations.filter_map(|violation| Some(violation.amount * outcome.grid.hours(violation.step?))).sum()
}

/// A user's text cut to `most` characters, without those that XML forbids.
pub fn shortened(text: &str, most: usize) -> String {
    let allowed =
        |c: char| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { '\u{fffd}' } else { c };
    if text.chars().nth(most).is_none() {
        return text.chars().map(allowed).collect();
    }
    text.chars().take(most - 1).map(allowed).chain(['…']).collect()
}

/// What a plan sheds at a `shed_cost`, which is no violation, and so would else go unsaid.
pub fn shedding(outcome: &Outcome) -> Option<String> {
    let is_violated = |id| outcome.violations.iter().any(|violation| violation.id.as_ref() == Some(id));
    let shed = outcome.agents.iter().filter_map(|(id, plan)| {
        let (shed, served) = (plan.shed.as_ref()?, -plan.power.iter().sum::<f64>());
        (shed.iter().sum::<f64>() > 1e-5 * served.abs() && !is_violated(id)).then_some((id.as_str(), shed))
    });
    let (ids, amounts): (Vec<&str>, Vec<_>) = shed.unzip();
    let by_step = || amounts.iter().flat_map(|shed| shed.iter().copied().enumerate());
    let (worst, _) = by_step().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let energy = figure(amounts.iter().map(|shed| outcome.grid.energy(shed)).sum());
    let (unit, loads) = (outcome.power_unit.symbol(), ducagrid_model::wording::some_of(ids));
    // A generator that idles meanwhile would else look like a fault.
    let is_capped = outcome.emission_price.as_ref().is_some_and(|prices| prices[worst] > 0.0);
    let cause = if is_capped { ", while the emission cap binds" } else { "" };
    Some(format!("The plan sheds {energy} {unit}h of {loads}{cause}."))
}

/// What a status means, in one sentence.
#[deny(clippy::wildcard_enum_match_arm, reason = "each known variant needs its own arm")]
pub fn verdict(status: Status) -> &'static str {
    match status {
        Status::Optimal => "Every limit holds, and this plan is proven to be the cheapest.",
        Status::Feasible => "Every limit holds, but a cheaper plan may exist.",
        Status::Infeasible => "No plan meets every limit. This is the nearest one.",
        Status::NotConverged => "The solver ran out of time or iterations. This plan may break a limit.",
        _ => status.name(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_read_well_at_any_size() {
        let cases = [
            (0.0, "0"),
            (-0.0, "0"),
            (0.123456, "0.1235"),
            (-12.5, "−12.5"),
            (1234567.8, "1,234,568"),
            (3e-11, "3.0e-11"),
            (2e300, "2.00e300"),
            (f64::NAN, "–"),
        ];
        for (value, text) in cases {
            assert_eq!(figure(value), text);
        }
        assert_eq!([-0.0001, 1234.5, -7.126].map(money), ["0.00", "1,234.50", "−7.13"]);
    }

    #[test]
    fn labels_are_cut_at_characters_and_fit_xml() {
        assert_eq!(shortened("ääää", 4), "ääää");
        assert_eq!(shortened("äääää", 4), "äää…");
        assert_eq!(shortened("a\u{ffff}\0", 4), "a\u{fffd}\u{fffd}");
    }
}
