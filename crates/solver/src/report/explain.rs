//! What an infeasible case's plan gives up, and why, in an operator's words.

use std::ops::Range;

use super::causes::{Causes, ROOM};
use crate::audit::{Miss, Rule, Shortfall};
use crate::devices::{Blame, HasBehaviour, Missed, Planned};
use crate::outcome::{Outcome, Violation, ViolationKind};
use ducagrid_model::Case;
use ducagrid_model::wording::number;

/// One kind of violation by one agent or line, over consecutive steps.
struct Episode {
    kind: ViolationKind,
    index: Option<usize>,
    over: bool,
    rule: Option<Rule>,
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
        let amounts = self.steps.clone().zip(&self.amounts).rev();
        amounts.max_by(|a, b| a.1.total_cmp(b.1)).map_or(self.steps.start, |worst| worst.0)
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
        .map(|miss| (miss.kind, Some(miss.agent), (miss.over, miss.rule), miss.step, miss.amount));
    let shared = shortfalls().filter_map(|shortfall| {
        Some((shortfall.kind, shortfall.index, (false, None), shortfall.step?, shortfall.amount))
    });
    let mut all: Vec<_> = of_agents.chain(shared).collect();
    all.sort_by_key(|&(kind, index, over, step, _)| (gravity(kind), index, over, step));
    let episodes = all.chunk_by(|a, b| (a.0, a.1, a.2, a.3 + 1) == (b.0, b.1, b.2, b.3)).map(|own| {
        let ((kind, index, (over, rule), first, _), amounts) =
            (own[0], own.iter().map(|one| one.4).collect());
        Episode { kind, index, over, rule, steps: first..first + own.len(), amounts }
    });
    let mut teller = Teller { case, outcome, causes: Causes::new(case, outcome) };
    let mut violations = Vec::new();
    for ref episode @ Episode { kind, index, .. } in episodes {
        let (id, message) = (index.map(|index| teller.id(kind, index)), teller.episode(episode));
        for (step, &amount) in episode.steps.clone().map(Some).zip(&episode.amounts) {
            violations.push(Violation { kind, id: id.cloned(), step, amount, message: message.clone() });
        }
    }
    for &Shortfall { kind, index, amount, .. } in shortfalls().filter(|shortfall| shortfall.step.is_none()) {
        let Some(budget) = index.map(|index| &case.emission_cap.budgets[index]) else { continue };
        let (when, excess, cap) = (teller.span(&budget.steps), number(amount), number(budget.amount));
        let why = teller.causes.of_emissions(budget.steps.clone());
        let message = format!("{when}, emissions pass the cap of {cap} kg by {excess} kg: {why}.");
        violations.push(Violation { kind, id: None, step: None, amount, message });
    }
    violations.sort_by_key(|violation| gravity(violation.kind));
    violations
}

fn gravity(kind: ViolationKind) -> usize {
    use ViolationKind::{EmissionCap, Line, Ramp, Reserve, Surplus, Target, Unserved};
    let gravest_first = [Line, Unserved, Surplus, Ramp, EmissionCap, Target, Reserve];
    gravest_first.iter().position(|other| *other == kind).unwrap_or(0)
}

struct Teller<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    causes: Causes<'a>,
}

impl<'a> Teller<'a> {
    /// The id of a line, or else of an agent or a node.
    fn id(&self, kind: ViolationKind, index: usize) -> &'a String {
        let Case { lines, agents, nodes, .. } = self.case;
        match kind {
            ViolationKind::Line => &lines[index].id,
            _ => agents.get(index).map_or_else(|| &nodes[index - agents.len()], |agent| &agent.id),
        }
    }

    fn span(&self, steps: &Range<usize>) -> String {
        format!("From {} to {}", self.case.clock(steps.start), self.case.clock(steps.end))
    }

    fn episode(&mut self, episode: &Episode) -> String {
        let (when, step, index) =
            (self.span(&episode.steps), episode.worst_step(), episode.index.unwrap_or(0));
        let (power, id) = (
            episode.amount(self.case.power_unit.symbol()),
            episode.index.map_or("", |index| self.id(episode.kind, index)),
        );
        // A node discloses only the sum of what its agents give up. Its first bus stands for it.
        let node = index.checked_sub(self.case.agents.len()).filter(|_| episode.kind.is_an_agents());
        let first_bus =
            |node: usize| self.outcome.prices.get_index_of(self.outcome.nodes[node].power.keys().next()?);
        let bus = node.map_or(self.case.agents.get(index).map(|agent| agent.bus), first_bus).unwrap_or(0);
        let whose = if node.is_some() { format!("at node '{id}'") } else { format!("of '{id}'") };
        let what = match episode.kind {
            ViolationKind::Unserved if node.is_none() && self.case.agents[index].converts() => {
                format!(
                    "'{id}' takes {power} less than its min_power: {}",
                    self.causes.of_converter(index, step)
                )
            }
            ViolationKind::Unserved => format!(
                "{power} {whose} cannot be served: {}",
                self.causes.of_shortage(bus, step, Some(index))
            ),
            ViolationKind::Surplus => {
                format!("{power} {whose} must be cut: {}", self.causes.of_surplus(bus, step, None))
            }
            ViolationKind::Ramp if node.is_some() => {
                format!("node '{id}' must pass its ramp limits by {power}")
            }
            ViolationKind::Ramp => {
                let (verb, field) = if episode.over { ("rise", "ramp_up") } else { ("fall", "ramp_down") };
                let why = "to keep its limits and the balance";
                format!("'{id}' must {verb} by {power} more in a step than its {field} allows, {why}")
            }
            ViolationKind::Reserve => {
                format!("the reserve is {power} short: {}", self.causes.of_reserve(step))
            }
            ViolationKind::EmissionCap => {
                let why = self.causes.of_emissions(episode.steps.clone());
                format!("emissions pass the cap by {}: {why}", episode.amount("kg per hour"))
            }
            ViolationKind::Line => {
                let why = "phase shifts drive that much round its loop, and no plan keeps every line's limit";
                format!("line '{id}' carries {power} more than its limit: {why}")
            }
            ViolationKind::Target if node.is_some() => {
                format!("node '{id}' misses its energy targets by {power}h")
            }
            ViolationKind::Target => {
                let what = match episode.rule {
                    None => return self.target(episode, index),
                    Some(Rule::RunTime) => "is off before its min_up_minutes are over",
                    Some(Rule::MustRun) => "is off where it has must_run",
                    Some(Rule::Starts) => "starts more often than its max_starts allows",
                };
                format!("'{id}' {what}: no plan was found that keeps both that and the graver limits")
            }
        };
        format!("{when}, {what}.")
    }

    fn target(&mut self, episode: &Episode, index: usize) -> String {
        let (agent, steps) = (&self.case.agents[index], &episode.steps);
        let energy = episode.amount(&format!("{}h", self.case.power_unit.symbol()));
        let when = if steps.len() == 1 {
            format!("At {}", self.case.clock(steps.end))
        } else {
            self.span(&(steps.start + 1..steps.end))
        };
        let planned = Planned { case: self.case, outcome: self.outcome, agent: index };
        let missed = Missed { steps: steps.clone(), over: episode.over, amount: &energy };
        let (what, blame) = agent.behaviour().missed_target(planned, &missed);
        // The last step in which it could have done more, had the rest of the grid let it.
        let has_room = |step: &usize| {
            let ((low, high), power) =
                (agent.behaviour().range(*step, None, 0.0), planned.plan().power[*step]);
            if episode.over { high - power > ROOM * high } else { power - low > -ROOM * low }
        };
        let why = match blame {
            Blame::Own(reason) => reason.to_owned(),
            Blame::Site { since } => match (since..=episode.worst_step()).rfind(has_room) {
                None if agent.outline().thermal().is_some() => {
                    let most = planned.show(-agent.behaviour().range(episode.worst_step(), None, 0.0).0);
                    format!("it is at its {most} maximum from {} on", self.case.clock(since))
                }
                None if planned.plan().power[..=episode.worst_step()].iter().all(|power| *power == 0.0) => {
                    "its limits allow it no power before that".to_owned()
                }
                None => "it runs at its full power all the time before".to_owned(),
                Some(step) if episode.over => self.causes.of_surplus(agent.bus, step, Some(index)),
                Some(step) if self.outcome.emission_price.as_ref().is_some_and(|price| price[step] > 0.0) => {
                    "more power would raise emissions, and the cap is reached".to_owned()
                }
                Some(step) if planned.plan().on.is_some() && self.causes.could_serve(index, step) => {
                    "its run and rest times and its max_starts allow no run that brings more".to_owned()
                }
                Some(step) => self.causes.of_shortage(agent.bus, step, Some(index)),
            },
        };
        format!("{when}, '{}' {what}: {why}.", agent.id)
    }
}
