//! Connected parts and loops of a graph.

/// Disjoint sets of vertices.
pub struct Partition(Vec<usize>);

impl Partition {
    pub fn new(vertices: usize) -> Self {
        Self((0..vertices).collect())
    }

    pub fn root(&mut self, mut vertex: usize) -> usize {
        while self.0[vertex] != vertex {
            self.0[vertex] = self.0[self.0[vertex]];
            vertex = self.0[vertex];
        }
        vertex
    }

    /// Puts `one`'s set under `other`'s root. False if they were one set already.
    pub fn join(&mut self, one: usize, other: usize) -> bool {
        let (one, other) = (self.root(one), self.root(other));
        self.0[one] = other;
        one != other
    }
}

/// For each edge, whether it lies in a loop.
pub fn edges_in_loops(vertices: usize, edges: &[(usize, usize)]) -> Vec<bool> {
    let mut forest = Partition::new(vertices);
    let mut in_loop: Vec<_> = edges.iter().map(|&(one, other)| !forest.join(one, other)).collect();
    let chords: Vec<_> =
        edges.iter().zip(&in_loop).filter(|(_, chord)| **chord).map(|(edge, _)| *edge).collect();
    if chords.is_empty() {
        return in_loop;
    }
    let mut near = vec![Vec::new(); vertices];
    for (edge, &(one, other)) in edges.iter().enumerate().filter(|(edge, _)| !in_loop[*edge]) {
        near[one].push((other, edge));
        near[other].push((one, edge));
    }
    // Hang each tree from a root. `up` is a vertex's parent and the edge to it.
    let (mut depth, mut up) = (vec![0_usize; vertices], vec![(0, 0); vertices]);
    let mut waiting: Vec<_> = (0..vertices).filter(|&vertex| forest.root(vertex) == vertex).collect();
    waiting.iter().for_each(|&root| depth[root] = 1);
    while let Some(vertex) = waiting.pop() {
        for &(next, edge) in &near[vertex] {
            if depth[next] == 0 {
                (depth[next], up[next]) = (depth[vertex] + 1, (vertex, edge));
                waiting.push(next);
            }
        }
    }
    // A chord closes a loop with the tree's path between its ends. Marked edges are contracted, so each
    // is walked once.
    let mut contracted = Partition::new(vertices);
    for (one, other) in chords {
        while contracted.root(one) != contracted.root(other) {
            let (one, other) = (contracted.root(one), contracted.root(other));
            let deeper = if depth[one] > depth[other] { one } else { other };
            in_loop[up[deeper].1] = true;
            contracted.join(deeper, up[deeper].0);
        }
    }
    in_loop
}
