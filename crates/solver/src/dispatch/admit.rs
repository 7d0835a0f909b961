//! Refuses a case in which grid ties could trade with each other for endless profit.

use crate::devices::outearns_its_charges;
use crate::engine::unlimited_ties;
use crate::network::Topology;
use ducagrid_model::wording::number;
use ducagrid_model::{Case, Fault, Grid, Partition, Refusal};

/// Power can pass without limit between buses that unlimited lines join, unless those lines share
/// a loop with a limited one, which would then carry a part of it.
pub(super) fn refuse_endless_profit(case: &Case, topology: &Topology) -> Result<(), Refusal> {
    let mut ties: Vec<(usize, usize, &Grid)> =
        unlimited_ties(case).map(|(index, tie)| (0, index, tie)).collect();
    if ties.len() < 2 {
        return Ok(());
    }
    let mut joined = Partition::new(case.buses.len());
    for place in &topology.places {
        let Some((parent, corridor)) = place.above else { continue };
        let corridor = &topology.corridors[corridor];
        let is_shared = place.in_loop && place.mesh_is_limited && corridor.reactance != 0.0;
        if !is_shared && corridor.largest_flow(&case.lines, case.horizon.steps).is_none() {
            joined.join(place.bus, topology.places[parent].bus);
        }
    }
    ties.iter_mut().for_each(|tie| tie.0 = joined.root(case.agents[tie.1].bus));
    ties.sort_by_key(|tie| tie.0);
    let faults: Vec<Fault> =
        ties.chunk_by(|a, b| a.0 == b.0).filter_map(|ties| endless_trade(case, ties)).collect();
    if faults.is_empty() { Ok(()) } else { Err(Refusal::new(faults)) }
}

fn endless_trade(case: &Case, ties: &[(usize, usize, &Grid)]) -> Option<Fault> {
    // In each step, the two ties that pay best, since a tie cannot sell to itself.
    let buyers = |step: usize| {
        let mut best = [(f64::NEG_INFINITY, usize::MAX); 2];
        for &(_, index, tie) in ties.iter().filter(|tie| tie.2.exports_freely()) {
            let offer = (tie.export_price.as_ref().map_or(0.0, |price| price.at(step)), index);
            best = if offer.0 > best[0].0 {
                [offer, best[0]]
            } else if offer.0 > best[1].0 {
                [best[0], offer]
            } else {
                best
            };
        }
        best
    };
    let buyers: Vec<_> = (0..case.horizon.steps).map(buyers).collect();
    let mut capped = vec![case.emission_cap.rate.is_some(); case.horizon.steps];
    case.emission_cap.budgets.iter().for_each(|budget| capped[budget.steps.clone()].fill(true));
    ties.iter().filter(|tie| tie.2.imports_freely()).find_map(|&(_, seller, tie)| {
        let trade = |step: usize| {
            let (paid, buyer) = buyers[step][usize::from(buyers[step][0].1 == seller)];
            let cost = tie.import_cost(step, case.carbon_price);
            (paid > cost && !(capped[step] && tie.emission_rate(step) > 0.0)).then_some((step, cost, paid, buyer))
        };
        let gain = |step: usize| trade(step).map_or(0.0, |(_, cost, paid, _)| (paid - cost) * case.horizon.dt());
        let profit: Vec<f64> = (0..case.horizon.steps).map(gain).collect();
        let first = (0..case.horizon.steps).find_map(trade);
        let (step, cost, paid, buyer) = first.filter(|_| outearns_its_charges(tie, &case.horizon, &profit))?;
        let (from, to) = (&case.agents[seller].id, &case.agents[buyer].id);
        let message = format!(
            "the cost is unbounded: in step {step}, power bought from '{from}' at {} sells to '{to}' at {}, and nothing limits how much. \
             Give '{from}' an import_limit or '{to}' an export_limit.",
            number(cost),
            number(paid),
        );
        Some(Fault::new(format!("agents[{seller}].import_limit"), message))
    })
}
