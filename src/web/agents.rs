//! The table of a result's agents.

use maud::{Markup, html};

use super::status::label;
use ducagrid_model::Case;
use ducagrid_plot::words::{count, figure, labelled, money};
use ducagrid_plot::{AgentGroup, MAX_SEPARATE_AGENTS, titled};
use ducagrid_solver::dispatch::Outcome;

/// The most agents that are listed one by one.
const MOST_ROWS: usize = 1000;

/// What each agent supplies, uses and costs. Each carrier has its own table.
/// Many agents are summed by kind, and listed on request.
pub(super) fn table(case: &Case, outcome: &Outcome) -> Markup {
    html! {
        section.card #agents {
            @for carrier in case.carrier_names() {
                @let each = AgentGroup::each(case, outcome, carrier);
                h3 { (titled("Agents", case, carrier)) }
                (list(&AgentGroup::at_most(&each, MAX_SEPARATE_AGENTS), case))
                @if each.len() > MAX_SEPARATE_AGENTS {
                    details {
                        summary { @if each.len() > MOST_ROWS { "The first " (count(MOST_ROWS, "agent")) } @else { "Every agent" } }
                        (list(&each[..each.len().min(MOST_ROWS)], case))
                    }
                }
            }
        }
    }
}

fn list(rows: &[AgentGroup], case: &Case) -> Markup {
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
                            @let [name, note] = match row.members {
                                1 => [row.name.clone(), label(row.kind)],
                                members => [label(row.kind), count(members, "agent")],
                            };
                            td { span.name { (name) } " " small {
                                (note)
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
