//! The table of a result's agents.

use indexmap::IndexMap;
use maud::{Markup, html};

use super::solved::SolvedCase;
use super::status::label;
use ducagrid_model::Case;
use ducagrid_plot::words::{count, figure, labelled, money};
use ducagrid_plot::{MAX_SEPARATE_AGENTS, duty, titled};

/// The most agents that are listed one by one.
const MOST_ROWS: usize = 1000;

#[derive(Default)]
struct Totals {
    name: String,
    kind: String,
    /// For a committable unit: its starts and running hours.
    duty: Option<(usize, f64)>,
    supplied: f64,
    used: f64,
    cost: f64,
}

/// What each agent supplies, uses and costs. Each carrier has its own table.
/// Many agents are summed by kind, and listed on request.
pub(super) fn table(solved: &SolvedCase) -> Markup {
    html! {
        section.card #agents {
            @for (rank, carrier) in solved.case.carrier_names().into_iter().enumerate() {
                (of_carrier(solved, carrier, rank == 0))
            }
        }
    }
}

/// A converter's cost stands with the carrier that it takes, and a node's with the first.
fn of_carrier(solved: &SolvedCase, carrier: &str, is_first: bool) -> Markup {
    let row = |name: &str, kind: &str, cost: f64, series: Vec<&[f64]>| {
        let energy = |sign: f64| -> f64 {
            let powers = series.iter().copied().flatten();
            powers.map(|power| (sign * power).max(0.0) * solved.case.horizon.dt()).sum()
        };
        let (supplied, used) = (energy(1.0), energy(-1.0));
        Totals { name: name.into(), kind: label(kind), duty: None, supplied, used, cost }
    };
    let agents = solved.case.agents.iter().filter_map(|agent| {
        let schedule = solved.outcome.agents.get(&agent.id)?;
        let (case, has_carrier) = (&solved.case, |bus: usize| solved.case.carriers.of(bus) == carrier);
        let at_buses = schedule.by_bus(agent).filter(|(bus, _)| has_carrier(*bus));
        let powers: Vec<_> = at_buses.map(|(_, powers)| powers).collect();
        powers.first()?;
        let cost = if has_carrier(agent.bus) { schedule.cost } else { 0.0 };
        Some(Totals { duty: duty(case, agent, schedule), ..row(&agent.id, agent.kind.name(), cost, powers) })
    });
    let nodes = solved.outcome.nodes.iter().filter_map(|(name, node)| {
        let powers: Vec<_> = node.of_carrier(&solved.case, carrier).collect();
        (is_first || !powers.is_empty())
            .then(|| row(name, "node", if is_first { node.cost } else { 0.0 }, powers))
    });
    let rows: Vec<Totals> = agents.chain(nodes).collect();
    let list = |rows: &[Totals]| list(rows, &solved.case);
    html! {
        h3 { (titled("Agents", &solved.case, carrier)) }
        @if rows.len() <= MAX_SEPARATE_AGENTS {
            (list(&rows))
        } @else {
            (list(&by_kind(&rows)))
            details {
                summary { @if rows.len() > MOST_ROWS { "The first " (count(MOST_ROWS, "agent")) } @else { "Every agent" } }
                (list(&rows[..rows.len().min(MOST_ROWS)]))
            }
        }
    }
}

fn by_kind(rows: &[Totals]) -> Vec<Totals> {
    let mut kinds: IndexMap<&str, (usize, Totals)> = IndexMap::new();
    for row in rows {
        let (members, sum) = kinds.entry(&row.kind).or_default();
        *members += 1;
        sum.supplied += row.supplied;
        sum.used += row.used;
        sum.cost += row.cost;
    }
    let named = |(kind, (members, sum)): (&str, _)| Totals {
        name: kind.into(),
        kind: count(members, "agent"),
        ..sum
    };
    kinds.into_iter().map(named).collect()
}

fn list(rows: &[Totals], case: &Case) -> Markup {
    let unit = case.power_unit.symbol();
    // What is too small to matter beside the largest entry is solver noise.
    let largest = rows.iter().map(|row| row.supplied.max(row.used)).fold(0.0, f64::max);
    let amount = |value: f64| figure(if value.abs() < 1e-6 * largest { 0.0 } else { value });
    html! {
        div.scroll {
            table {
                thead { tr {
                    th { "Agent" }
                    th.number { "Supplies, " (unit) "h" }
                    th.number { "Uses, " (unit) "h" }
                    th.number { (labelled("Cost", ", ", case.currency.as_deref())) }
                } }
                tbody {
                    @for row in rows {
                        tr {
                            td { span.name { (row.name) } " " small {
                                (row.kind)
                                @if let Some((starts, hours)) = row.duty { ", " (count(starts, "start")) ", on for " (figure(hours)) " h" }
                            } }
                            td.number { (amount(row.supplied)) }
                            td.number { (amount(row.used)) }
                            td.number { (money(row.cost)) }
                        }
                    }
                }
            }
        }
    }
}
