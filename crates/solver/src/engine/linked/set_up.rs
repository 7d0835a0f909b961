//! From a case and its terms to the first iterate over links.

use super::epoch::{Carried, Site, failure};
use super::epochs::Epochs;
use super::limit::Limit;
use super::member::Member;
use super::scaling;
use super::shift_factors::ShiftFactors;
use crate::devices::Terms;
use crate::engine::{
    Arrangement, Draft, Extent, Floors, Layout, Modes, Profile, Proximal, Result, SharedRows, Start,
};
use crate::network::{Network, Topology, Zones};
use ducagrid_duca::{Graph, Setting, Weights};
use ducagrid_model::Case;

/// The agents taken apart, and the network without the lines that cannot reach their limits.
pub(super) fn screened<'a>(case: &'a Case, topology: &Topology, modes: &Modes) -> (Draft<'a>, Zones) {
    let mut draft = Draft::new(case, &Terms::FIRM, modes, Extent::of(case, topology, (0.0, 0)).stand_in);
    let zones = draft.screen(topology, std::iter::empty(), false).zones;
    (draft, zones)
}

/// The agents' orders of magnitude, judged as they are without links.
fn profile(case: &Case, topology: &Topology, modes: &Modes, layout: Layout) -> Profile {
    let ((draft, zones), reach) = (screened(case, topology, modes), vec![1.0; layout.zones]);
    let (zone_of, proximal) = (&zones.zone_of[..], Proximal::Absolute(0.0));
    let arrangement = Arrangement { layout, zone_of, reach: &reach, proximal, threads: Some(1) };
    draft.into_fleet(&arrangement, |_, _| false).profile
}

/// None if some limits contradict each other outright.
pub(super) fn first_epoch<'a>(
    case: &'a Case,
    topology: &'a Topology,
    modes: &Modes,
    start: Option<&dyn Start>,
) -> Result<Option<(Epochs<'a>, SharedRows<'a>, Floors)>> {
    let (settings, steps) = (&case.solver, case.horizon.steps);
    let (draft, zones) = screened(case, topology, modes);
    let layout = Layout::new(case, zones.len(), &Terms::FIRM);
    let network = Network::new(topology, &case.lines, zones, steps, false);
    if draft.is_contradictory() || network.impossible {
        return Ok(None);
    }
    let profile = profile(case, topology, modes, layout);
    let shared = SharedRows::new(case, network, layout, &Terms::FIRM, profile.dirtiest);
    // The printed iteration starts from zero, so that it can be repeated by hand.
    let start = start.filter(|_| settings.accelerate);
    let members = members(case, draft, &shared, start);

    let graph = Graph::new(members.len(), case.links.iter().flatten().copied()).map_err(failure)?;
    let setting = settings.setting.unwrap_or(Setting::DucaI);
    let scalar = match settings.rho {
        Some(rho) => rho,
        None => scaling::first_scalar(&graph, setting, &members, profile, start.and_then(Start::step_scale))
            .map_err(failure)?,
    };
    let weights = Weights::new(&graph, setting, scalar).map_err(failure)?;
    let factors = ShiftFactors::new(&members, &shared, settings.accelerate);
    let mut site = Site { topology, settings, setting, scalar, weights, factors };

    let (mut carried, mut limits) = (Carried::new(members), Limit::standing(&shared));
    if settings.accelerate {
        let price = first_price(&shared, topology, start, profile.typical_price);
        carried.add_rows(&mut site, &shared, &limits, true, price);
    } else {
        limits.extend(Limit::lines(&shared, topology, &vec![0.0; layout.rows()]).map(|line| line.0));
        carried.add_rows(&mut site, &shared, &limits, false, |_| 0.0);
    }
    let epochs = Epochs::new(site, carried, &shared)?;
    let floors = Floors::new(&profile, &epochs.sums, steps);
    Ok(Some((epochs, shared, floors)))
}

/// Each limit's multiplier in the earlier result, if there is one. Otherwise only balances have a price.
fn first_price(
    shared: &SharedRows,
    topology: &Topology,
    start: Option<&dyn Start>,
    typical: f64,
) -> impl Fn(Limit) -> f64 {
    let (layout, zones) = (shared.layout, &shared.network.zones);
    let mut prices = vec![0.0; layout.rows()];
    for root in zones.islands.iter().map(|island| island.start) {
        let own = &mut prices[layout.strip(root)];
        if !start.is_some_and(|start| start.price(topology.places[zones.zones[root].top].bus, own)) {
            own.fill(typical);
        }
    }
    start.inspect(|start| start.cap_prices(&layout, &mut prices));
    move |limit| match limit {
        Limit::Balance { edge, step } => prices[layout.strip(edge)][step],
        // A step's price is the sum of its own multiplier and its budget's. Where a cap has budgets, they take it.
        Limit::Cap { block, index } if index >= layout.steps || shared.caps[block].budgets.is_empty() => {
            let own = &prices[layout.strip(layout.zones + block)][shared.caps[block].limit(index).0];
            own.iter().copied().fold(f64::INFINITY, f64::min).max(0.0)
        }
        Limit::Line { .. } | Limit::Cap { .. } => 0.0,
    }
}

fn members(case: &Case, draft: Draft, shared: &SharedRows, start: Option<&dyn Start>) -> Vec<Member> {
    let mut power = vec![0.0; case.horizon.steps];
    let member = |(agent, parts): (usize, _)| {
        let mut member =
            Member::new(parts, case.agents[agent].bus, &shared.layout, &shared.network.zones.zone_of);
        if start.is_some_and(|start| start.power(agent, &mut power)) {
            member.start_at(&power);
        }
        member
    };
    draft.parts.into_iter().enumerate().map(member).collect()
}
