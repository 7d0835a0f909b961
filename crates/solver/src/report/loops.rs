//! Loops of converters that make energy from nothing.

use indexmap::IndexSet;

use crate::network::Topology;
use ducagrid_model::wording::{number, some_of};
use ducagrid_model::{Case, Converter};

/// Loops through more converters than this may go unnoticed.
const LONGEST: usize = 64;

/// A way from one island to another through a converter, at its best efficiency.
struct Passage {
    agent: usize,
    from: usize,
    to: usize,
    efficiency: f64,
}

/// Names one such loop, if there is any. This is Bellman and Ford's search for a cycle, over the logarithms of
/// the efficiencies.
pub(super) fn warning(case: &Case, topology: &Topology) -> Option<String> {
    let passages = Some(passages(case, topology)).filter(|all| !all.is_empty())?;
    // By island, the most that a unit can have become on its way there, and the last passage of that way.
    let (mut gains, mut last) = (vec![0.0; topology.islands.len()], vec![None; topology.islands.len()]);
    let mut raised = None;
    for _ in 0..=LONGEST {
        raised = None;
        for passage in &passages {
            let gain = gains[passage.from] + passage.efficiency.ln();
            if gain > gains[passage.to] + 1e-9 {
                (gains[passage.to], last[passage.to], raised) = (gain, Some(passage), Some(passage.to));
            }
        }
        raised?;
    }
    let (mut way, mut island) = (IndexSet::new(), raised?);
    while way.insert(island) {
        island = last[island]?.from;
    }
    let round: Vec<&Passage> =
        way.iter().skip(way.get_index_of(&island)?).rev().filter_map(|own| last[*own]).collect();
    let ids: IndexSet<&str> = round.iter().map(|passage| case.agents[passage.agent].id.as_str()).collect();
    let gain = number(round.iter().map(|passage| passage.efficiency).product());
    Some(format!(
        "The loop through {} can make energy from nothing: each unit comes back as {gain}. Only the converters' limits \
         bound that. Check their efficiencies.",
        some_of(ids)
    ))
}

fn passages(case: &Case, topology: &Topology) -> Vec<Passage> {
    let (island, mut all) = (|bus: usize| topology.island_of(bus), Vec::new());
    for (agent, converter) in case.all::<Converter>() {
        let own = island(case.agents[agent].bus);
        let mut outputs: Vec<_> =
            converter.outputs.iter().map(|output| (island(output.bus), output.efficiency.size())).collect();
        outputs.sort_by_key(|output| output.0);
        for same in outputs.chunk_by(|a, b| a.0 == b.0) {
            let (other, efficiency) = (same[0].0, same.iter().map(|output| output.1).sum());
            all.push(Passage { agent, from: own, to: other, efficiency });
            let back = converter.reverse.as_ref().map(|reverse| reverse.efficiency.size());
            all.extend(back.map(|efficiency| Passage { agent, from: other, to: own, efficiency }));
        }
    }
    all
}
