//! The shape of the network: a spanning tree for each island, and the chords that close its loops.

use std::ops::Range;

use super::angles::Angles;
use super::corridor::Corridor;
use ducagrid_model::{Case, Grid, Refusal, UnionFind, edges_in_loops};

/// A bus at its place in the depth-first order, in which each subtree is one range.
#[derive(Clone, Copy, Default)]
pub struct BusPlace {
    pub bus: usize,
    /// The parent's place, and the corridor from there to here. None for an island's root.
    pub above: Option<(usize, usize)>,
    pub island: usize,
    /// The place after this one's subtree.
    pub end: usize,
    /// The corridor above is part of a loop.
    pub in_loop: bool,
    /// The highest place that loops join to this one, which may be itself.
    pub mesh: usize,
    /// Some line of that mesh has a limit.
    pub mesh_is_limited: bool,
    /// The bus's angle is that of this node, plus the offset.
    pub(super) node: usize,
    pub(super) offset: f64,
}

impl BusPlace {
    /// `above`, if that corridor is part of a loop.
    fn above_in_loop(&self) -> Option<(usize, usize)> {
        if self.in_loop { self.above } else { None }
    }
}

pub struct Topology {
    pub places: Vec<BusPlace>,
    /// By bus.
    pub place_of: Vec<usize>,
    /// Ranges of places.
    pub islands: Vec<Range<usize>>,
    pub corridors: Vec<Corridor>,
    /// The corridors that are not in a tree.
    pub chords: Vec<usize>,
    pub(super) angles: Angles,
}

impl Topology {
    pub fn new(case: &Case) -> Result<Self, Refusal> {
        let buses = case.buses.len();
        let corridors = Corridor::group(&case.lines)?;
        // Corridors without reactance go into the tree first: their flow cannot come from angles.
        let is_solid = |index: &usize| corridors[*index].reactance == 0.0;
        let (solid, others): (Vec<_>, Vec<_>) = (0..corridors.len()).partition(is_solid);
        let by_preference = solid.into_iter().chain(others);
        let mut joined = UnionFind::new(buses);
        let (tree, chords): (Vec<usize>, Vec<usize>) =
            by_preference.partition(|index| joined.join(corridors[*index].from, corridors[*index].to));
        let mut topology = Self {
            places: Vec::with_capacity(buses),
            place_of: vec![usize::MAX; buses],
            islands: Vec::new(),
            corridors,
            chords,
            angles: Angles::default(),
        };
        topology.order_buses(case, &tree);
        if !topology.chords.is_empty() {
            topology.find_loops(case);
            topology.factor(case)?;
        }
        Ok(topology)
    }

    pub fn island_of(&self, bus: usize) -> usize {
        self.places[self.place_of[bus]].island
    }

    /// Orders the buses depth first. An island's root is at a grid connection if it has one, so that no line
    /// has the connection's large range below it.
    fn order_buses(&mut self, case: &Case, tree: &[usize]) {
        let both_ends =
            |&index: &usize| [(self.corridors[index].from, index), (self.corridors[index].to, index)];
        let mut ends: Vec<(usize, usize)> = tree.iter().flat_map(both_ends).collect();
        ends.sort_unstable();
        let grid_buses = case.all_of_kind::<Grid>().map(|(agent, _)| case.agents[agent].bus);
        let mut stack = Vec::new();
        for root in grid_buses.chain(0..case.buses.len()) {
            if self.place_of[root] != usize::MAX {
                continue;
            }
            let (start, island) = (self.places.len(), self.islands.len());
            stack.push((root, None));
            while let Some((bus, above)) = stack.pop() {
                let here = self.places.len();
                self.place_of[bus] = here;
                let (end, mesh) = (here + 1, here);
                self.places.push(BusPlace { bus, above, island, end, mesh, ..BusPlace::default() });
                let first = ends.partition_point(|end| end.0 < bus);
                let incident = ends[first..].iter().take_while(|end| end.0 == bus);
                for &(_, index) in incident.filter(|end| above.is_none_or(|(_, up)| up != end.1)) {
                    let corridor = &mut self.corridors[index];
                    if corridor.from != bus {
                        corridor.reverse();
                    }
                    stack.push((corridor.to, Some((here, index))));
                }
            }
            self.islands.push(start..self.places.len());
        }
        for here in (0..self.places.len()).rev() {
            if let Some((parent, _)) = self.places[here].above {
                self.places[parent].end = self.places[parent].end.max(self.places[here].end);
            }
        }
    }

    /// The places at a corridor's two ends.
    pub fn ends(&self, corridor: usize) -> [usize; 2] {
        [self.corridors[corridor].from, self.corridors[corridor].to].map(|bus| self.place_of[bus])
    }

    /// Marks the tree edges that are in a loop, and the meshes that they make.
    fn find_loops(&mut self, case: &Case) {
        let ends: Vec<_> = self.corridors.iter().map(|corridor| (corridor.from, corridor.to)).collect();
        let in_loop = edges_in_loops(self.places.len(), &ends);
        for here in 0..self.places.len() {
            if let Some((parent, corridor)) = self.places[here].above
                && in_loop[corridor]
            {
                (self.places[here].in_loop, self.places[here].mesh) = (true, self.places[parent].mesh);
            }
        }
        let mut limited = vec![false; self.places.len()];
        for corridor in self.looped() {
            limited[self.places[self.ends(corridor)[0]].mesh] |=
                self.corridors[corridor].is_limited(&case.lines);
        }
        self.places.iter_mut().for_each(|place| place.mesh_is_limited = limited[place.mesh]);
    }

    /// The corridors that are part of a loop.
    fn looped(&self) -> impl Iterator<Item = usize> {
        let in_tree = self.places.iter().filter_map(BusPlace::above_in_loop).map(|(_, corridor)| corridor);
        in_tree.chain(self.chords.iter().copied())
    }

    /// The part of a corridor's angle difference that its two nodes' angles do not explain.
    pub(super) fn bias(&self, corridor: usize) -> f64 {
        let [from, to] = self.ends(corridor).map(|place| self.places[place].offset);
        from - to - self.corridors[corridor].shift
    }

    pub(super) fn nodes(&self, corridor: usize) -> [usize; 2] {
        self.ends(corridor).map(|place| self.places[place].node)
    }

    /// Numbers the nodes of the angle equations, and returns their count. Each mesh's top is the reference,
    /// node 0. Buses joined without reactance share a node.
    fn number_nodes(&mut self) -> usize {
        let mut nodes = 1;
        for here in 0..self.places.len() {
            let Some((parent, corridor)) = self.places[here].above_in_loop() else { continue };
            let (parent, corridor) = (self.places[parent], &self.corridors[corridor]);
            if corridor.reactance == 0.0 {
                (self.places[here].node, self.places[here].offset) =
                    (parent.node, parent.offset - corridor.shift);
            } else {
                self.places[here].node = nodes;
                nodes += 1;
            }
        }
        nodes
    }

    /// Factors the angle equations, or refuses a network whose flows are not defined.
    fn factor(&mut self, case: &Case) -> Result<(), Refusal> {
        let nodes = self.number_nodes();
        let has_net_shift =
            |chord: usize| self.corridors[chord].reactance == 0.0 && self.bias(chord).abs() > 1e-12;
        if let Some(&chord) = self.chords.iter().find(|chord| has_net_shift(**chord)) {
            let line = self.corridors[chord].lines[0];
            let why = "closes a loop without reactance whose phase shifts do not cancel. Give its lines a reactance.";
            let message = format!("line '{}' {why}", case.lines[line].id);
            return Err(Refusal::at(format!("lines[{line}].reactance"), message));
        }
        let branches = self.branches().map(|(corridor, susceptance)| (self.nodes(corridor), susceptance));
        self.angles = Angles::new(nodes, branches)?;
        Ok(())
    }

    /// The corridors in loops that have a reactance, each with its susceptance.
    pub(super) fn branches(&self) -> impl Iterator<Item = (usize, f64)> {
        let branches = self.looped().map(|index| (index, 1.0 / self.corridors[index].reactance));
        branches.filter(|(_, susceptance)| susceptance.is_finite())
    }
}
