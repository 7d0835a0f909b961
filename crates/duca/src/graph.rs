//! Who may talk to whom.

use crate::Error;

/// `𝒢`: a connected, undirected graph over agents counted from 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    /// Each list is sorted, without repeats.
    neighbours: Vec<Vec<usize>>,
}

impl Graph {
    /// The graph with these links. A link may be given twice, or either way round.
    pub fn new(agents: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Result<Self, Error> {
        if agents == 0 {
            return Err(Error::Graph("it needs at least one agent".into()));
        }
        let mut neighbours = vec![Vec::new(); agents];
        for (i, j) in links {
            if i == j || i.max(j) >= agents {
                let why = format!("link ({i}, {j}) must join two different agents below {agents}");
                return Err(Error::Graph(why));
            }
            neighbours[i].push(j);
            neighbours[j].push(i);
        }
        for list in &mut neighbours {
            list.sort_unstable();
            list.dedup();
        }
        let graph = Self { neighbours };
        match graph.first_unreached() {
            Some(agent) => Err(Error::Graph(format!("no chain of links joins agent 0 to agent {agent}"))),
            None => Ok(graph),
        }
    }

    /// Agents in a row.
    pub fn path(agents: usize) -> Result<Self, Error> {
        Self::new(agents, (1..agents).map(|i| (i - 1, i)))
    }

    /// Agents in a circle.
    pub fn ring(agents: usize) -> Result<Self, Error> {
        Self::new(agents, (1..agents).flat_map(|i| [(i - 1, i), (i, (i + 1) % agents)]))
    }

    /// Agent 0 linked to each of the others.
    pub fn star(agents: usize) -> Result<Self, Error> {
        Self::new(agents, (1..agents).map(|i| (0, i)))
    }

    /// Every agent linked to every other.
    pub fn complete(agents: usize) -> Result<Self, Error> {
        Self::new(agents, (0..agents).flat_map(|i| (0..i).map(move |j| (j, i))))
    }

    /// `N`, the number of agents.
    pub fn agents(&self) -> usize {
        self.neighbours.len()
    }

    /// `𝒩ᵢ`, in rising order. Panics if there is no such agent.
    pub fn neighbours(&self, agent: usize) -> &[usize] {
        &self.neighbours[agent]
    }

    /// `ℰ`: each link once, with the lower agent first.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        let lists = self.neighbours.iter().enumerate();
        lists.flat_map(|(i, list)| list.iter().filter(move |&&j| i < j).map(move |&j| (i, j)))
    }

    fn first_unreached(&self) -> Option<usize> {
        let mut reached = vec![false; self.agents()];
        let mut pending = vec![0];
        while let Some(agent) = pending.pop() {
            if !std::mem::replace(&mut reached[agent], true) {
                pending.extend(self.neighbours[agent].iter().filter(|&&next| !reached[next]));
            }
        }
        reached.iter().position(|&is_reached| !is_reached)
    }
}
