//! Loops of converters that make energy from nothing.

use indexmap::IndexSet;

use crate::network::Topology;
use ducagrid_model::wording::{number, some_of};
use ducagrid_model::{Case, Converter};

/// Loops through more converters than this may go unnoticed.
const LONGEST_LOOP: usize = 64;

/// An edge from one island to another through a converter, at its best efficiency.
struct ConverterEdge {
    agent: usize,
    from: usize,
    to: usize,
    efficiency: f64,
}

/// Names one such loop, if there is any. This is Bellman–Ford cycle detection on the logarithms of the efficiencies.
pub(super) fn warning(case: &Case, topology: &Topology) -> Option<String> {
    let edges = edges(case, topology);
    // By island, the logarithm of the largest gain on a path there, and the last edge of that path.
    let (mut gains, mut last) = (vec![0.0; topology.islands.len()], vec![None; topology.islands.len()]);
    let mut raised = None;
    for _ in 0..=LONGEST_LOOP {
        raised = None;
        for edge in &edges {
            let gain = gains[edge.from] + edge.efficiency.ln();
            if gain > gains[edge.to] + 1e-9 {
                (gains[edge.to], last[edge.to], raised) = (gain, Some(edge), Some(edge.to));
            }
        }
        raised?;
    }
    let (mut path, mut island) = (IndexSet::new(), raised?);
    while path.insert(island) {
        island = last[island]?.from;
    }
    let cycle: Vec<_> =
        path.iter().skip(path.get_index_of(&island)?).rev().filter_map(|to| last[*to]).collect();
    let ids: IndexSet<&str> = cycle.iter().map(|edge| case.agents[edge.agent].id.as_str()).collect();
    let gain = number(cycle.iter().map(|edge| edge.efficiency).product());
    Some(format!(
        "The loop through {} can make energy from nothing: each unit comes back as {gain}. Only the converters' limits \
         bound that. Check their efficiencies.",
        some_of(ids)
    ))
}

fn edges(case: &Case, topology: &Topology) -> Vec<ConverterEdge> {
    let (island, mut edges) = (|bus: usize| topology.island_of(bus), Vec::new());
    for (agent, converter) in case.all_of_kind::<Converter>() {
        let input = island(case.agents[agent].bus);
        let outputs =
            converter.outputs.iter().map(|output| (island(output.bus), output.efficiency.max_abs()));
        let mut outputs: Vec<_> = outputs.collect();
        outputs.sort_by_key(|output| output.0);
        for same in outputs.chunk_by(|a, b| a.0 == b.0) {
            let (output, efficiency) = (same[0].0, same.iter().map(|output| output.1).sum());
            edges.push(ConverterEdge { agent, from: input, to: output, efficiency });
            let back = converter.reverse.as_ref().map(|reverse| reverse.efficiency.max_abs());
            edges.extend(back.map(|efficiency| ConverterEdge { agent, from: output, to: input, efficiency }));
        }
    }
    edges
}
