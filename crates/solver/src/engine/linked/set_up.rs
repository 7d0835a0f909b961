//! From a case and its terms to the first iterate over links.

use super::agent::LinkedAgent;
use super::constraint::Constraint;
use super::epoch::{EpochState, LinkSetup, failure};
use super::epochs::Epochs;
use super::scaling;
use super::shift_factors::ShiftFactors;
use crate::devices::Terms;
use crate::engine::fleet::{Arrangement, Magnitudes, Proximal};
use crate::engine::rows::CouplingRows;
use crate::engine::solution::first_prices;
use crate::engine::{Draft, Extent, Floors, Layout, Modes, Result, Start};
use crate::network::{Network, Topology, Zones};
use ducagrid_duca::{Graph, Setting, Weights};
use ducagrid_model::Case;

/// The agents' models, and the network without the lines that cannot reach their limits.
pub(super) fn screened<'a>(case: &'a Case, topology: &Topology, modes: &Modes) -> (Draft<'a>, Zones) {
    let mut formulation =
        Draft::new(case, &Terms::FIRM, modes, Extent::of(case, topology, (0.0, 0)).stand_in);
    let zones = formulation.screen(topology, std::iter::empty(), false).zones;
    (formulation, zones)
}

/// The agents' orders of magnitude, judged as they are without links.
fn magnitudes(case: &Case, topology: &Topology, modes: &Modes, layout: Layout) -> Magnitudes {
    let ((formulation, zones), max_power) = (screened(case, topology, modes), vec![1.0; layout.zones]);
    let (zone_of, proximal) = (&zones.zone_of[..], Proximal::Absolute(0.0));
    let arrangement = Arrangement { layout, zone_of, max_power: &max_power, proximal, threads: Some(1) };
    formulation.into_fleet(&arrangement, |_, _| false).magnitudes
}

/// None if some limits contradict each other outright.
pub(super) fn first_epoch<'a>(
    case: &'a Case,
    topology: &'a Topology,
    modes: &Modes,
    start: Option<&dyn Start>,
) -> Result<Option<(Epochs<'a>, CouplingRows<'a>, Floors)>> {
    let (settings, steps) = (&case.solver, case.horizon.steps);
    let (formulation, zones) = screened(case, topology, modes);
    let layout = Layout::new(case, zones.len(), &Terms::FIRM);
    let network = Network::new(topology, &case.lines, zones, steps, false);
    if formulation.is_contradictory() || network.is_infeasible {
        return Ok(None);
    }
    let magnitudes = magnitudes(case, topology, modes, layout);
    let coupling = CouplingRows::new(case, network, layout, &Terms::FIRM, magnitudes.emission_factor);
    // The plain iteration starts from zero, so that it can be repeated by hand.
    let start = if settings.accelerate { start } else { None };
    let agents = agents(case, formulation, &coupling, start);

    let graph = Graph::new(agents.len(), case.links.iter().flatten().copied()).map_err(failure)?;
    let setting = settings.setting.unwrap_or(Setting::DucaI);
    let scalar = match settings.rho {
        Some(rho) => rho,
        None => {
            scaling::first_scalar(&graph, setting, &agents, magnitudes, start.and_then(Start::step_scale))
                .map_err(failure)?
        }
    };
    let weights = Weights::new(&graph, setting, scalar).map_err(failure)?;
    let factors = ShiftFactors::new(&agents, &coupling, settings.accelerate);
    let mut setup = LinkSetup { settings, setting, scalar, weights, factors };

    let (mut state, mut constraints) = (EpochState::new(agents), Constraint::permanent(&coupling));
    if settings.accelerate {
        let price = first_multiplier(&coupling, start, magnitudes.typical_price);
        state.add_rows(&mut setup, &coupling, &constraints, true, price);
    } else {
        constraints.extend(Constraint::lines(&coupling, &vec![0.0; layout.rows()]).map(|line| line.0));
        state.add_rows(&mut setup, &coupling, &constraints, false, |_| 0.0);
    }
    let epochs = Epochs::new(setup, state, &coupling)?;
    let floors = Floors::new(&magnitudes, &epochs.sums, steps);
    Ok(Some((epochs, coupling, floors)))
}

/// Each constraint's multiplier in the earlier result, if there is one. Otherwise only balances have a price.
fn first_multiplier(
    coupling: &CouplingRows,
    start: Option<&dyn Start>,
    typical: f64,
) -> impl Fn(Constraint) -> f64 {
    let (layout, roots) = (coupling.layout, coupling.network.zones.islands.iter().map(|island| island.start));
    let prices = first_prices(coupling, roots, start, typical);
    move |constraint| match constraint {
        Constraint::Balance { edge, step } => prices[layout.strip(edge)][step],
        // A step's price is the sum of its own multiplier and its budget's. Where a cap has budgets, they take it.
        Constraint::Cap { block, index }
            if index >= layout.steps || coupling.caps[block].budgets.is_empty() =>
        {
            let (steps, _) = coupling.caps[block].limit(index);
            let strip = &prices[layout.strip(layout.zones + block)];
            strip[steps].iter().copied().fold(f64::INFINITY, f64::min).max(0.0)
        }
        Constraint::Line { .. } | Constraint::Cap { .. } => 0.0,
    }
}

fn agents(
    case: &Case,
    formulation: Draft,
    coupling: &CouplingRows,
    start: Option<&dyn Start>,
) -> Vec<LinkedAgent> {
    let mut power = vec![0.0; case.horizon.steps];
    let agent = |(index, parts): (usize, _)| {
        let mut agent = LinkedAgent::new(
            parts,
            case.agents[index].bus,
            &coupling.layout,
            &coupling.network.zones.zone_of,
        );
        if start.is_some_and(|start| start.power(index, &mut power)) {
            agent.start_at(&power);
        }
        agent
    };
    formulation.parts.into_iter().enumerate().map(agent).collect()
}
