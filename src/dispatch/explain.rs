//! What an infeasible case's plan gives up, and why, in an operator's words.

use std::ops::Range;

use chrono::{DateTime, FixedOffset};

use super::audit::Miss;
use super::causes::Causes;
use super::report::Shortfall;
use super::{Outcome, Violation, ViolationKind};
use crate::case::{Case, Kind};

/// A number to four significant digits, without trailing zeros.
pub(crate) fn number(value: f64) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{}", value + 0.0);
    }
    let decimals = (3.0 - value.abs().log10().floor()).clamp(0.0, 15.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

/// One kind of violation by one agent or line, over consecutive steps.
struct Episode {
    kind: ViolationKind,
    index: Option<usize>,
    over: bool,
    steps: Range<usize>,
    amounts: Vec<f64>,
}

impl Episode {
    /// "40 kW", or "up to 40 kW" if it varies.
    fn amount(&self, unit: &str) -> String {
        let most = number(self.amounts.iter().copied().fold(0.0, f64::max));
        let varies = self.amounts.iter().any(|amount| number(*amount) != most);
        format!("{}{most} {unit}", if varies { "up to " } else { "" })
    }

    fn worst_step(&self) -> usize {
        self.steps.start
            + (0..self.amounts.len())
                .rev()
                .max_by(|a, b| self.amounts[*a].total_cmp(&self.amounts[*b]))
                .unwrap_or(0)
    }
}

/// Lists what passes `threshold`, the gravest kind first.
pub(super) fn violations(
    case: &Case,
    outcome: &Outcome,
    misses: &[Miss],
    shortfalls: &[Shortfall],
    threshold: f64,
) -> Vec<Violation> {
    let shortfalls = || shortfalls.iter().filter(|shortfall| shortfall.as_power > threshold);
    let of_agents = misses
        .iter()
        .filter(|miss| miss.amount > threshold)
        .map(|miss| (miss.kind, Some(miss.agent), miss.over, miss.step, miss.amount));
    let shared = shortfalls().filter_map(|shortfall| {
        Some((shortfall.kind, shortfall.index, false, shortfall.step?, shortfall.amount))
    });
    let mut all: Vec<_> = of_agents.chain(shared).collect();
    all.sort_by_key(|&(kind, index, over, step, _)| (gravity(kind), index, over, step));
    let mut episodes: Vec<Episode> = Vec::new();
    for (kind, index, over, step, amount) in all {
        match episodes
            .last_mut()
            .filter(|last| (last.kind, last.index, last.over, last.steps.end) == (kind, index, over, step))
        {
            Some(last) => {
                last.steps.end += 1;
                last.amounts.push(amount);
            }
            None => {
                episodes.push(Episode { kind, index, over, steps: step..step + 1, amounts: vec![amount] })
            }
        }
    }
    let mut teller = Teller { case, outcome, causes: Causes::new(case, outcome) };
    let mut violations = Vec::new();
    for episode in &episodes {
        let message = teller.episode(episode);
        let id = episode.index.map(|index| match episode.kind {
            ViolationKind::Line => &case.lines[index].id,
            _ => case
                .agents
                .get(index)
                .map_or_else(|| &case.nodes[index - case.agents.len()], |agent| &agent.id),
        });
        for (step, amount) in episode.steps.clone().zip(&episode.amounts) {
            violations.push(Violation {
                kind: episode.kind,
                id: id.cloned(),
                step: Some(step),
                amount: *amount,
                message: message.clone(),
            });
        }
    }
    for shortfall in shortfalls().filter(|shortfall| shortfall.step.is_none()) {
        let Some(budget) = shortfall.index.map(|index| &case.emission_cap.budgets[index]) else { continue };
        let (when, excess, cap) =
            (teller.span(&budget.steps), number(shortfall.amount), number(budget.total));
        let message = format!(
            "{when}, emissions pass the cap of {cap} kg by {excess} kg: {}.",
            teller.causes.of_emissions(budget.steps.clone())
        );
        violations.push(Violation {
            kind: shortfall.kind,
            id: None,
            step: None,
            amount: shortfall.amount,
            message,
        });
    }
    violations.sort_by_key(|violation| gravity(violation.kind));
    violations
}

fn gravity(kind: ViolationKind) -> usize {
    use ViolationKind::{EmissionCap, Line, Ramp, Reserve, Surplus, Target, Unserved};
    [Line, Unserved, Surplus, Ramp, EmissionCap, Target, Reserve]
        .iter()
        .position(|other| *other == kind)
        .unwrap_or(0)
}

struct Teller<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    causes: Causes<'a>,
}

impl Teller<'_> {
    fn local(&self, step: usize) -> DateTime<FixedOffset> {
        let time = self.case.horizon.time(step);
        self.case.timezone.map_or(time, |zone| time.with_timezone(&zone).fixed_offset())
    }

    /// With the day if the horizon has this time of day twice, and the offset if the clocks change.
    fn clock(&self, step: usize) -> String {
        let steps = self.case.horizon.steps;
        let long = steps as f64 * self.case.horizon.dt() > 24.0;
        let time = self.local(step);
        let day = if long || time.date_naive() != self.local(0).date_naive() {
            time.format(" on %-d %b").to_string()
        } else {
            String::new()
        };
        let changes = self.local(0).offset() != self.local(steps).offset();
        format!(
            "{}{}{day}",
            time.format("%H:%M"),
            if changes { time.format(" (%:z)").to_string() } else { String::new() }
        )
    }

    fn span(&self, steps: &Range<usize>) -> String {
        format!("From {} to {}", self.clock(steps.start), self.clock(steps.end))
    }

    fn episode(&mut self, episode: &Episode) -> String {
        let (when, step, unit) =
            (self.span(&episode.steps), episode.worst_step(), self.case.power_unit.symbol());
        let (power, index) = (episode.amount(unit), episode.index.unwrap_or(0));
        let agent = || (&self.case.agents[index].id, self.case.agents[index].bus);
        if let Some(node) = index.checked_sub(self.case.agents.len()).filter(|_| episode.kind.is_an_agents())
        {
            return self.of_node(episode, node);
        }
        match episode.kind {
            ViolationKind::Unserved => format!(
                "{when}, {power} of '{}' cannot be served: {}.",
                agent().0,
                self.causes.of_shortage(agent().1, step, Some(index))
            ),
            ViolationKind::Surplus => format!(
                "{when}, {power} of '{}' must be cut: {}.",
                agent().0,
                self.causes.of_surplus(agent().1, step, None)
            ),
            ViolationKind::Ramp => {
                let (verb, field) = if episode.over { ("rise", "ramp_up") } else { ("fall", "ramp_down") };
                format!(
                    "{when}, '{}' must {verb} by {power} more in a step than its {field} allows, to keep its limits and the balance.",
                    agent().0
                )
            }
            ViolationKind::Reserve => {
                format!("{when}, the reserve is {power} short: {}.", self.causes.of_reserve(step))
            }
            ViolationKind::EmissionCap => {
                format!(
                    "{when}, emissions pass the cap by {}: {}.",
                    episode.amount("kg per hour"),
                    self.causes.of_emissions(episode.steps.clone())
                )
            }
            ViolationKind::Line => {
                let why = "phase shifts drive that much round its loop, and no plan keeps every line's limit";
                format!(
                    "{when}, line '{}' carries {power} more than its limit: {why}.",
                    self.case.lines[index].id
                )
            }
            ViolationKind::Target => self.target(episode, index),
        }
    }

    /// A node discloses only the sum of what its agents give up.
    fn of_node(&mut self, episode: &Episode, node: usize) -> String {
        let (when, unit, name) =
            (self.span(&episode.steps), self.case.power_unit.symbol(), &self.case.nodes[node]);
        let (power, step) = (episode.amount(unit), episode.worst_step());
        let first_bus = self.outcome.nodes[node]
            .power
            .keys()
            .next()
            .and_then(|bus| self.outcome.prices.get_index_of(bus))
            .unwrap_or(0);
        match episode.kind {
            ViolationKind::Unserved => format!(
                "{when}, {power} at node '{name}' cannot be served: {}.",
                self.causes.of_shortage(first_bus, step, None)
            ),
            ViolationKind::Surplus => format!(
                "{when}, {power} at node '{name}' must be cut: {}.",
                self.causes.of_surplus(first_bus, step, None)
            ),
            ViolationKind::Ramp => format!("{when}, node '{name}' must pass its ramp limits by {power}."),
            _ => format!("{when}, node '{name}' misses its energy targets by {power}h."),
        }
    }

    fn target(&mut self, episode: &Episode, index: usize) -> String {
        let (agent, steps) = (&self.case.agents[index], &episode.steps);
        let energy = episode.amount(&format!("{}h", self.case.power_unit.symbol()));
        let when = if steps.len() == 1 {
            format!("At {}", self.clock(steps.end))
        } else {
            self.span(&(steps.start + 1..steps.end))
        };
        let (id, power) = (&agent.id, &self.outcome.agents[index].power);
        let (what, first) = match &agent.kind {
            Kind::FlexibleLoad(_) if episode.over => {
                return format!(
                    "{when}, '{id}' has taken {energy} more than its energy: its min_power forces that."
                );
            }
            Kind::FlexibleLoad(load) => (
                "short of its energy",
                load.needs.iter().find(|need| need.steps.end == steps.end).map_or(0, |need| need.steps.start),
            ),
            _ if episode.over => ("above its max_energy", 0),
            Kind::Storage(store)
                if steps.end == self.case.horizon.steps
                    && store.final_energy > Some(store.max_energy.at(steps.end - 1)) =>
            {
                return format!(
                    "{when}, '{id}' is {energy} short of its end target: its final_energy is more than it may hold."
                );
            }
            Kind::Storage(store)
                if steps.start + 1 == self.case.horizon.steps
                    && store.target() > Some(store.min_energy.at(steps.start)) =>
            {
                ("short of its end target", 0)
            }
            _ => ("below its min_energy", 0),
        };
        // The last step in which it could have done more, had the rest of the grid let it.
        let room = |step: usize| match &agent.kind {
            Kind::FlexibleLoad(load) => {
                load.max_power.at(step) + power[step] > 1e-4 * load.max_power.at(step)
            }
            Kind::Storage(store) if episode.over => {
                store.max_discharge.at(step) - power[step] > 1e-4 * store.max_discharge.at(step)
            }
            Kind::Storage(store) => {
                store.max_charge.at(step) + power[step] > 1e-4 * store.max_charge.at(step)
            }
            _ => false,
        };
        let why = match (first..=episode.worst_step()).rfind(|step| room(*step)) {
            None => "it runs at its full power all the time before".to_owned(),
            Some(step) if episode.over => self.causes.of_surplus(agent.bus, step, Some(index)),
            Some(step) if self.outcome.emission_price.as_ref().is_some_and(|price| price[step] > 0.0) => {
                "more power would raise emissions, and the cap is reached".to_owned()
            }
            Some(step) => self.causes.of_shortage(agent.bus, step, Some(index)),
        };
        format!("{when}, '{id}' is {energy} {what}: {why}.")
    }
}
