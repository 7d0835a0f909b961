//! The loops and the islands of a network.

use super::spec::Spec;

pub struct Topology {
    /// For each bus, the first bus of its island.
    pub root: Vec<usize>,
    /// A basis of the loops: the lines of each, with 1 or −1 for the way in which it passes them.
    pub loops: Vec<Vec<(usize, f64)>>,
}

impl Topology {
    pub fn new(spec: &Spec) -> Self {
        let buses = spec.buses.len();
        let mut near = vec![Vec::new(); buses];
        for (i, line) in spec.lines.iter().enumerate() {
            near[line.from].push((line.to, i, -1.0));
            near[line.to].push((line.from, i, 1.0));
        }
        // A breadth-first forest keeps the loops short. `up` is the way from a bus to its parent.
        let (mut root, mut depth, mut up) =
            (vec![usize::MAX; buses], vec![0; buses], vec![(0, 0, 0.0); buses]);
        let mut in_forest = vec![false; spec.lines.len()];
        for first in 0..buses {
            if root[first] != usize::MAX {
                continue;
            }
            root[first] = first;
            let mut queue = std::collections::VecDeque::from([first]);
            while let Some(bus) = queue.pop_front() {
                for &(next, line, way_back) in &near[bus] {
                    if root[next] == usize::MAX {
                        (root[next], depth[next], up[next]) = (first, depth[bus] + 1, (bus, line, way_back));
                        in_forest[line] = true;
                        queue.push_back(next);
                    }
                }
            }
        }
        let close = |closing: usize| {
            let mut lines = vec![(closing, 1.0)];
            let (mut ahead, mut behind) = (spec.lines[closing].to, spec.lines[closing].from);
            while ahead != behind {
                let (end, sign) =
                    if depth[ahead] >= depth[behind] { (&mut ahead, 1.0) } else { (&mut behind, -1.0) };
                let (parent, line, way) = up[*end];
                lines.push((line, sign * way));
                *end = parent;
            }
            lines
        };
        Self { loops: (0..spec.lines.len()).filter(|&line| !in_forest[line]).map(close).collect(), root }
    }
}
