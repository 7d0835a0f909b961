//! The DC power flow equations for the voltage angles, factored by sparse `LDLᵀ` elimination.
//!
//! A library's Cholesky would not do: a negative reactance makes the matrix indefinite, and the work must be
//! capped while it is done, so that no input can hang the program.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ducagrid_model::Refusal;

/// The most steps of elimination. Real grids of 100,000 buses need a small part of it.
const MAX_WORK: usize = 1_000_000_000;

/// `L·D·Lᵀ` of a weighted graph's Laplacian. Node 0 is the reference, at angle zero.
#[derive(Default)]
pub(super) struct Angles {
    pub nodes: usize,
    /// In order of elimination: the node, its inverse pivot, and where its entries end.
    pivots: Vec<(usize, f64, usize)>,
    /// A later node, and the share of the pivot's injection that moves to it.
    entries: Vec<(usize, f64)>,
}

impl Angles {
    /// Eliminates by minimum degree: the node with the fewest neighbours first. With negative reactances a
    /// pivot can vanish; such a node waits until a neighbour's elimination has changed it.
    pub fn new(nodes: usize, branches: impl Iterator<Item = ([usize; 2], f64)>) -> Result<Self, Refusal> {
        let mut neighbours: Vec<Vec<(usize, f64)>> = vec![Vec::new(); nodes];
        for ([a, b], susceptance) in branches.filter(|([a, b], _)| a != b) {
            for (here, there) in [(a, b), (b, a)].into_iter().filter(|(here, _)| *here != 0) {
                match neighbours[here].iter_mut().find(|entry| entry.0 == there) {
                    Some(entry) => entry.1 += susceptance,
                    None => neighbours[here].push((there, susceptance)),
                }
            }
        }
        let mut factors = Self { nodes, ..Self::default() };
        let mut queue: BinaryHeap<_> =
            (1..nodes).map(|node| Reverse((neighbours[node].len(), node))).collect();
        let (mut slot, mut work) = (vec![usize::MAX; nodes], 0);
        while let Some(Reverse((degree, node))) = queue.pop() {
            let pivot: f64 = neighbours[node].iter().map(|entry| entry.1).sum();
            let size: f64 = neighbours[node].iter().map(|entry| entry.1.abs()).sum();
            if degree != neighbours[node].len() || pivot.abs() <= 1e-7 * size {
                continue;
            }
            let star = std::mem::take(&mut neighbours[node]);
            for &(here, weight) in star.iter().filter(|entry| entry.0 != 0) {
                let row = &mut neighbours[here];
                row.retain(|entry| entry.0 != node);
                row.iter().enumerate().for_each(|(index, entry)| slot[entry.0] = index);
                for &(there, other) in star.iter().filter(|entry| entry.0 != here) {
                    match row.get_mut(slot[there]).filter(|entry| entry.0 == there) {
                        Some(entry) => entry.1 += weight * other / pivot,
                        None => row.push((there, weight * other / pivot)),
                    }
                }
                work += row.len() + star.len();
                queue.push(Reverse((row.len(), here)));
                factors.entries.push((here, weight / pivot));
            }
            factors.pivots.push((node, 1.0 / pivot, factors.entries.len()));
            if work > MAX_WORK {
                let why = "the network has too many interlocking loops. Merge buses, or split the case.";
                return Err(Refusal::at("lines", why));
            }
        }
        let why =
            "the reactances round a loop cancel, so the flows are not defined. Check the negative ones.";
        if factors.pivots.len() + 1 < nodes { Err(Refusal::at("lines", why)) } else { Ok(factors) }
    }

    /// Turns injections into angles, for rows of `width` steps.
    pub fn solve(&self, rows: &mut [f64], width: usize) {
        // One step is common, and gains much from having no inner loop.
        if width == 1 { self.substitute(rows, 1) } else { self.substitute(rows, width) }
    }

    #[inline(always)]
    fn substitute(&self, rows: &mut [f64], width: usize) {
        let mut start = 0;
        for &(node, inverse, end) in &self.pivots {
            for &(later, share) in &self.entries[start..end] {
                add_row(rows, width, later, node, share);
            }
            rows[node * width..][..width].iter_mut().for_each(|value| *value *= inverse);
            start = end;
        }
        for (index, &(node, _, end)) in self.pivots.iter().enumerate().rev() {
            let start = index.checked_sub(1).map_or(0, |before| self.pivots[before].2);
            for &(later, share) in &self.entries[start..end] {
                add_row(rows, width, node, later, share);
            }
        }
        rows[..width].fill(0.0);
    }
}

/// Adds a multiple of one row to another.
#[inline(always)]
pub(super) fn add_row(rows: &mut [f64], width: usize, to: usize, from: usize, factor: f64) {
    let (before, after) = rows.split_at_mut(to.max(from) * width);
    let (first, second) = (&mut before[to.min(from) * width..][..width], &mut after[..width]);
    let (to, from) = if to < from { (first, second) } else { (second, first) };
    add_scaled(to, from, factor);
}

#[inline(always)]
pub(super) fn add_scaled(to: &mut [f64], from: &[f64], factor: f64) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to += factor * from);
}
