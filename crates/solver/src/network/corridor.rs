//! A transmission corridor: the parallel lines between two buses, as one equivalent branch.

use ducagrid_duca::collapsed::lanes::largest;
use ducagrid_model::{Line, Refusal};

/// `flow = (angle[from] − angle[to] − shift) / reactance`, shared among its lines.
pub struct Corridor {
    pub from: usize,
    pub to: usize,
    pub reactance: f64,
    pub shift: f64,
    /// Indices into the case's lines.
    pub lines: Vec<usize>,
}

fn limit(line: &Line, step: usize) -> f64 {
    line.limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step))
}

impl Corridor {
    pub fn group(lines: &[Line]) -> Result<Vec<Self>, Refusal> {
        let ends = |&index: &usize| {
            let Line { from, to, .. } = lines[index];
            (from.min(to), from.max(to))
        };
        let mut sorted: Vec<usize> = (0..lines.len()).collect();
        sorted.sort_by_key(ends);
        sorted.chunk_by(|a, b| ends(a) == ends(b)).map(|indices| Self::new(indices, lines)).collect()
    }

    fn new(indices: &[usize], lines: &[Line]) -> Result<Self, Refusal> {
        let first = &lines[indices[0]];
        let (reactance, shift) = (first.reactance, first.phase_shift);
        let mut corridor = Self { from: first.from, to: first.to, reactance, shift, lines: indices.to_vec() };
        if indices.len() == 1 {
            return Ok(corridor);
        }
        let parallel = || indices.iter().map(|index| &lines[*index]);
        let shift = |line: &Line| if line.from == first.from { line.phase_shift } else { -line.phase_shift };
        let refuse = |field: &str, why: &str| {
            let message = format!("line '{}' and the lines parallel to it {why}", first.id);
            Refusal::at(format!("lines[{}].{field}", indices[0]), message)
        };
        if let Some(solid) = parallel().find(|line| line.reactance == 0.0) {
            if parallel().any(|line| line.reactance == 0.0 && shift(line) != shift(solid)) {
                let message = "have no reactance but different phase shifts. Give them a reactance.";
                return Err(refuse("phase_shift", message));
            }
            (corridor.reactance, corridor.shift) = (0.0, shift(solid));
        } else {
            let susceptance: f64 = parallel().map(|line| 1.0 / line.reactance).sum();
            if (susceptance * first.reactance).abs() < 1e-9 {
                let message = "have reactances that cancel, so no power can pass. Correct their signs.";
                return Err(refuse("reactance", message));
            }
            corridor.reactance = 1.0 / susceptance;
            corridor.shift = parallel().map(|line| shift(line) / line.reactance).sum::<f64>() / susceptance;
        }
        Ok(corridor)
    }

    /// Turns the corridor round.
    pub fn reverse(&mut self) {
        (self.from, self.to, self.shift) = (self.to, self.from, -self.shift);
    }

    pub fn is_limited(&self, lines: &[Line]) -> bool {
        self.lines.iter().any(|index| lines[*index].limit.is_some())
    }

    /// Calls `visit(line, share, offset)` for each line, whose own flow is `share·flow + offset`.
    pub fn split(&self, lines: &[Line], step: usize, mut visit: impl FnMut(usize, f64, f64)) {
        let sign = |line: &Line| if line.from == self.from { 1.0 } else { -1.0 };
        if let [only] = self.lines[..] {
            return visit(only, sign(&lines[only]), 0.0);
        }
        let offset = |line: &Line| (sign(line) * self.shift - line.phase_shift) / line.reactance;
        // Lines without reactance share what the others leave, in proportion to their limits.
        let room = |line: &Line| limit(line, step).clamp(1e-100, 1e100);
        let (mut all_room, mut taken) = (0.0, 0.0);
        for line in self.lines.iter().map(|index| &lines[*index]) {
            if line.reactance == 0.0 { all_room += room(line) } else { taken += sign(line) * offset(line) }
        }
        for &index in &self.lines {
            let line = &lines[index];
            if line.reactance == 0.0 {
                let share = sign(line) * room(line) / all_room;
                visit(index, share, -share * taken);
            } else {
                visit(index, sign(line) * self.reactance / line.reactance, offset(line));
            }
        }
    }

    /// The flows that a line with this share and offset allows. They cross if there are none.
    fn allowed(line: &Line, step: usize, share: f64, offset: f64) -> (f64, f64) {
        let limit = limit(line, step);
        if share == 0.0 {
            let room = if offset.abs() <= limit { f64::INFINITY } else { f64::NEG_INFINITY };
            return (-room, room);
        }
        let (a, b) = ((-limit - offset) / share, (limit - offset) / share);
        (a.min(b), a.max(b))
    }

    /// Writes the least and the greatest flow of each step.
    pub fn limits(&self, lines: &[Line], low: &mut [f64], high: &mut [f64]) {
        let mut limits = self.lines.iter().filter_map(|index| lines[*index].limit.as_ref());
        let varies = limits.any(|limit| limit.values().len() > 1);
        let mut range = (0.0, 0.0);
        for step in 0..low.len() {
            if varies || step == 0 {
                range = (f64::NEG_INFINITY, f64::INFINITY);
                self.split(lines, step, |index, share, offset| {
                    let allowed = Self::allowed(&lines[index], step, share, offset);
                    range = (range.0.max(allowed.0), range.1.min(allowed.1));
                });
            }
            (low[step], high[step]) = range;
        }
    }

    /// The most that can flow either way in any step. None if its lines' limits do not bound that.
    pub fn largest_flow(&self, lines: &[Line], steps: usize) -> Option<f64> {
        let (mut low, mut high) = (vec![0.0; steps], vec![0.0; steps]);
        self.limits(lines, &mut low, &mut high);
        Some(largest(&low).max(largest(&high))).filter(|flow| *flow < 1e50)
    }

    /// Shares the shadow price of the corridor's limit among the lines that set it: `visit(line, price)`.
    /// A positive `multiplier` means the greatest flow.
    pub fn prices(&self, lines: &[Line], step: usize, multiplier: f64, mut visit: impl FnMut(usize, f64)) {
        let mut edges = Vec::new();
        self.split(lines, step, |index, share, offset| {
            let (low, high) = Self::allowed(&lines[index], step, share, offset);
            edges.push((index, share.abs(), if multiplier > 0.0 { high } else { -low }));
        });
        edges.retain(|edge| edge.2.is_finite());
        let tightest = edges.iter().map(|edge| edge.2).fold(f64::INFINITY, f64::min);
        edges.retain(|edge| edge.2 <= tightest + 1e-9 * tightest.abs());
        let binding: f64 = edges.iter().map(|edge| edge.1).sum();
        edges.iter().for_each(|edge| visit(edge.0, multiplier.abs() / binding));
    }
}
