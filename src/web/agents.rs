//! The table of a plan's agents.

use indexmap::IndexMap;
use maud::{Markup, html};

use super::plan::Plan;
use super::status::label;
use ducagrid_model::Case;
use ducagrid_plot::words::{count, figure, labelled, money};
use ducagrid_plot::{MOST_AGENTS_ALONE, duty, titled};

/// The most agents that are listed one by one.
const MOST_ROWS: usize = 1000;

#[derive(Default)]
struct Row {
    name: String,
    kind: String,
    /// For one that switches: its starts and running hours.
    duty: Option<(usize, f64)>,
    supplied: f64,
    used: f64,
    cost: f64,
}

/// What each agent supplies, uses and costs. Each carrier has its
/// own table. Many agents are summed by kind, and listed on request.
pub(super) fn table(plan: &Plan) -> Markup {
    html! {
        section.card #agents {
            @for (rank, carrier) in plan.case.each_carrier().into_iter().enumerate() {
                (of_carrier(plan, carrier, rank == 0))
            }
        }
    }
}

/// A converter's cost stands with the carrier that it takes, and a node's with the first.
fn of_carrier(plan: &Plan, carrier: &str, is_first: bool) -> Markup {
    let row = |name: &str, kind: &str, cost: f64, series: Vec<&[f64]>| {
        let energy = |sign: f64| -> f64 {
            let powers = series.iter().copied().flatten();
            powers.map(|power| (sign * power).max(0.0) * plan.case.horizon.dt()).sum()
        };
        let (supplied, used) = (energy(1.0), energy(-1.0));
        Row { name: name.into(), kind: label(kind), duty: None, supplied, used, cost }
    };
    let agents = plan.case.agents.iter().filter_map(|agent| {
        let schedule = plan.outcome.agents.get(&agent.id)?;
        let (case, is_own) = (&plan.case, |bus: usize| plan.case.carriers.of(bus) == carrier);
        let powers: Vec<_> = schedule.by_bus(agent).filter(|own| is_own(own.0)).map(|own| own.1).collect();
        powers.first()?;
        let row =
            row(&agent.id, agent.kind.name(), if is_own(agent.bus) { schedule.cost } else { 0.0 }, powers);
        Some(Row { duty: duty(case, agent, schedule), ..row })
    });
    let nodes = plan.outcome.nodes.iter().filter_map(|(name, node)| {
        let powers: Vec<_> = node.of_carrier(&plan.case, carrier).collect();
        (is_first || !powers.is_empty())
            .then(|| row(name, "node", if is_first { node.cost } else { 0.0 }, powers))
    });
    let rows: Vec<Row> = agents.chain(nodes).collect();
    let list = |rows: &[Row]| list(rows, &plan.case);
    html! {
        h3 { (titled("Agents", &plan.case, carrier)) }
        @if rows.len() <= MOST_AGENTS_ALONE {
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

fn by_kind(rows: &[Row]) -> Vec<Row> {
    let mut kinds: IndexMap<&str, (usize, Row)> = IndexMap::new();
    for row in rows {
        let (members, sum) = kinds.entry(&row.kind).or_default();
        *members += 1;
        sum.supplied += row.supplied;
        sum.used += row.used;
        sum.cost += row.cost;
    }
    let named =
        |(kind, (members, sum)): (&str, _)| Row { name: kind.into(), kind: count(members, "agent"), ..sum };
    kinds.into_iter().map(named).collect()
}

fn list(rows: &[Row], case: &Case) -> Markup {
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
