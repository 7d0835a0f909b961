//! The network with some tree edges contracted, and the linear map from consumption to flows.

use std::ops::Range;

use super::Topology;
use super::angles::{add_row, add_scaled};
use super::corridor::Corridor;

/// Buses that always have one price, because no line between them can be congested.
pub struct PriceZone {
    /// Its highest place.
    pub top: usize,
    /// None for an island's root.
    pub parent: Option<usize>,
    /// The zone after this one's subtree.
    pub end: usize,
}

/// A chord between two zones.
struct Chord {
    corridor: usize,
    zones: [usize; 2],
    nodes: [usize; 2],
    /// Zero for a chord without reactance, which is given no flow.
    susceptance: f64,
    bias: f64,
}

/// The **edges** are numbered: first the one above each zone, then the chords. The edge above an
/// island's root stands for its balance: what flows there is the power that the island lacks.
pub struct Zones {
    pub zones: Vec<PriceZone>,
    /// By bus.
    pub zone_of: Vec<usize>,
    /// Ranges of zones.
    pub islands: Vec<Range<usize>>,
    chords: Vec<Chord>,
    /// For each tree edge in a loop: its zone, and the nodes above and below it.
    looped: Vec<(usize, [usize; 2])>,
    /// By node, the injection that stands for the phase shifts.
    shifts: Vec<f64>,
}

impl Zones {
    /// Keeps the edge above each place that `keep` names. It must keep all of a mesh or none.
    pub fn new(topology: &Topology, keep: impl Fn(usize) -> bool) -> Self {
        let (mut zones, mut looped) = (Vec::new(), Vec::new());
        let mut zone_of = vec![0; topology.places.len()];
        for (here, place) in topology.places.iter().enumerate() {
            let parent = place.above.map(|(parent, _)| &topology.places[parent]);
            zone_of[place.bus] = match parent {
                Some(parent) if !keep(here) => zone_of[parent.bus],
                _ => {
                    if let Some(parent) = parent
                        && place.in_loop
                    {
                        looped.push((zones.len(), [parent.node, place.node]));
                    }
                    let parent = parent.map(|parent| zone_of[parent.bus]);
                    zones.push(PriceZone { top: here, parent, end: zones.len() + 1 });
                    zones.len() - 1
                }
            };
        }
        for index in (0..zones.len()).rev() {
            if let Some(parent) = zones[index].parent {
                zones[parent].end = zones[parent].end.max(zones[index].end);
            }
        }
        let roots = zones.iter().enumerate().filter(|(_, zone)| zone.parent.is_none());
        let islands = roots.map(|(index, root)| index..root.end).collect();
        let chord = |&index: &usize| {
            let corridor = &topology.corridors[index];
            let susceptance = if corridor.reactance == 0.0 { 0.0 } else { 1.0 / corridor.reactance };
            let zones = [zone_of[corridor.from], zone_of[corridor.to]];
            let (nodes, bias) = (topology.nodes(index), topology.bias(index));
            Chord { corridor: index, zones, nodes, susceptance, bias }
        };
        let chords =
            topology.chords.iter().map(chord).filter(|chord| chord.zones[0] != chord.zones[1]).collect();
        let mut shifts = vec![0.0; topology.angles.nodes];
        for (corridor, susceptance) in topology.branches() {
            let [from, to] = topology.nodes(corridor);
            shifts[from] -= susceptance * topology.bias(corridor);
            shifts[to] += susceptance * topology.bias(corridor);
        }
        Self { zones, zone_of, islands, chords, looped, shifts }
    }

    pub(crate) fn len(&self) -> usize {
        self.zones.len()
    }

    pub fn edges(&self) -> usize {
        self.zones.len() + self.chords.len()
    }

    /// None for an island's balance.
    pub fn corridor<'t>(&self, topology: &'t Topology, edge: usize) -> Option<&'t Corridor> {
        let index = match self.zones.get(edge) {
            Some(zone) => topology.places[zone.top].above?.1,
            None => self.chords[edge - self.len()].corridor,
        };
        Some(&topology.corridors[index])
    }

    /// The edges that are part of a loop, each with a zone that it touches.
    pub fn looped(&self) -> impl Iterator<Item = (usize, usize)> {
        let chords =
            self.chords.iter().enumerate().map(|(index, chord)| (self.len() + index, chord.zones[0]));
        self.looped.iter().map(|edge| (edge.0, edge.0)).chain(chords)
    }

    /// Whether the edge is in a loop without any reactance, round which the flow is not defined.
    pub fn is_undefined(&self, edge: usize) -> bool {
        let Some(zone) = self.zones.get(edge) else {
            return self.chords[edge - self.len()].susceptance == 0.0;
        };
        let below = |other: usize| (edge..zone.end).contains(&other);
        let leaves_subtree = |chord: &Chord| below(chord.zones[0]) != below(chord.zones[1]);
        self.chords.iter().any(|chord| chord.susceptance == 0.0 && leaves_subtree(chord))
    }

    /// Adds each zone's row to its parent's, so that each row becomes the sum over its subtree.
    #[inline(always)]
    fn gather(&self, rows: &mut [f64], width: usize) {
        for (index, zone) in self.zones.iter().enumerate().rev() {
            if let Some(parent) = zone.parent {
                add_row(rows, width, parent, index, 1.0);
            }
        }
    }

    /// The transpose of `gather`: each row becomes the sum over the path from its root.
    #[inline(always)]
    fn scatter(&self, rows: &mut [f64], width: usize) {
        for (index, zone) in self.zones.iter().enumerate() {
            if let Some(parent) = zone.parent {
                add_row(rows, width, index, parent, 1.0);
            }
        }
    }

    /// Writes the flow on each edge for this consumption in each zone. `angles` is scratch space.
    pub fn flows(&self, topology: &Topology, consumption: &[f64], flows: &mut [f64], angles: &mut Vec<f64>) {
        match consumption.len() / self.len() {
            1 => self.flows_of_width(topology, 1, consumption, flows, angles),
            width => self.flows_of_width(topology, width, consumption, flows, angles),
        }
    }

    #[inline(always)]
    fn flows_of_width(
        &self,
        topology: &Topology,
        width: usize,
        consumption: &[f64],
        flows: &mut [f64],
        angles: &mut Vec<f64>,
    ) {
        let (tree, chords) = flows.split_at_mut(consumption.len());
        tree.copy_from_slice(consumption);
        self.gather(tree, width);
        if self.chords.is_empty() {
            return;
        }
        angles.clear();
        self.shifts.iter().for_each(|shift| angles.extend(std::iter::repeat_n(*shift, width)));
        for &(zone, [above, below]) in &self.looped {
            add_scaled(&mut angles[above * width..][..width], &tree[zone * width..][..width], 1.0);
            add_scaled(&mut angles[below * width..][..width], &tree[zone * width..][..width], -1.0);
        }
        topology.angles.solve(angles, width);
        tree.copy_from_slice(consumption);
        for (chord, flow) in self.chords.iter().zip(chords.chunks_exact_mut(width)) {
            let [from, to] =
                [&angles[chord.nodes[0] * width..][..width], &angles[chord.nodes[1] * width..][..width]];
            for step in 0..width {
                flow[step] = chord.susceptance * (from[step] - to[step] + chord.bias);
            }
            add_scaled(&mut tree[chord.zones[0] * width..][..width], flow, 1.0);
            add_scaled(&mut tree[chord.zones[1] * width..][..width], flow, -1.0);
        }
        self.gather(tree, width);
    }

    /// The transpose of [`Zones::flows`]: the price in each zone that these prices on the edges'
    /// flows amount to. For one unit on one edge, that is the edge's PTDFs.
    pub fn prices(&self, topology: &Topology, multipliers: &[f64]) -> Vec<f64> {
        match multipliers.len() / self.edges() {
            1 => self.prices_of_width(topology, 1, multipliers),
            width => self.prices_of_width(topology, width, multipliers),
        }
    }

    #[inline(always)]
    fn prices_of_width(&self, topology: &Topology, width: usize, multipliers: &[f64]) -> Vec<f64> {
        let (tree, chords) = multipliers.split_at(self.len() * width);
        let mut prices = tree.to_vec();
        self.scatter(&mut prices, width);
        if self.chords.is_empty() {
            return prices;
        }
        let mut angles = vec![0.0; self.shifts.len() * width];
        for (chord, multipliers) in self.chords.iter().zip(chords.chunks_exact(width)) {
            for step in 0..width {
                let across = prices[chord.zones[0] * width + step] - prices[chord.zones[1] * width + step];
                angles[chord.nodes[0] * width + step] += chord.susceptance * (multipliers[step] + across);
                angles[chord.nodes[1] * width + step] -= chord.susceptance * (multipliers[step] + across);
            }
        }
        topology.angles.solve(&mut angles, width);
        prices.copy_from_slice(tree);
        for &(zone, [above, below]) in &self.looped {
            add_scaled(&mut prices[zone * width..][..width], &angles[above * width..][..width], 1.0);
            add_scaled(&mut prices[zone * width..][..width], &angles[below * width..][..width], -1.0);
        }
        self.scatter(&mut prices, width);
        prices
    }
}
