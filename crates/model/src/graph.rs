//! The connected components (islands) and the loops of a graph.

/// Disjoint sets of vertices: union-find with path halving.
pub struct UnionFind(Vec<usize>);

impl UnionFind {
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

    /// Puts `first`'s set under `second`'s root. False if they were one set already.
    pub fn join(&mut self, first: usize, second: usize) -> bool {
        let (first, second) = (self.root(first), self.root(second));
        self.0[first] = second;
        first != second
    }
}

/// For each edge, whether it lies in a loop, and so is no bridge. An edge outside a spanning forest is a chord.
pub fn edges_in_loops(vertices: usize, edges: &[(usize, usize)]) -> Vec<bool> {
    let mut forest = UnionFind::new(vertices);
    let mut in_loop: Vec<_> = edges.iter().map(|&(from, to)| !forest.join(from, to)).collect();
    let chords: Vec<_> =
        edges.iter().zip(&in_loop).filter(|(_, chord)| **chord).map(|(edge, _)| *edge).collect();
    if chords.is_empty() {
        return in_loop;
    }
    let mut neighbours = vec![Vec::new(); vertices];
    for (edge, &(from, to)) in edges.iter().enumerate().filter(|(edge, _)| !in_loop[*edge]) {
        neighbours[from].push((to, edge));
        neighbours[to].push((from, edge));
    }
    // Hang each tree from a root. `up` is a vertex's parent and the edge to it.
    let (mut depth, mut up) = (vec![0_usize; vertices], vec![(0, 0); vertices]);
    let mut waiting: Vec<_> = (0..vertices).filter(|&vertex| forest.root(vertex) == vertex).collect();
    waiting.iter().for_each(|&root| depth[root] = 1);
    while let Some(vertex) = waiting.pop() {
        for &(next, edge) in &neighbours[vertex] {
            if depth[next] == 0 {
                (depth[next], up[next]) = (depth[vertex] + 1, (vertex, edge));
                waiting.push(next);
            }
        }
    }
    // A chord closes a loop with the tree's path between its ends. Marked edges are contracted, so each
    // is walked once.
    let mut contracted = UnionFind::new(vertices);
    for (from, to) in chords {
        while contracted.root(from) != contracted.root(to) {
            let (from, to) = (contracted.root(from), contracted.root(to));
            let deeper = if depth[from] > depth[to] { from } else { to };
            in_loop[up[deeper].1] = true;
            contracted.join(deeper, up[deeper].0);
        }
    }
    in_loop
}
