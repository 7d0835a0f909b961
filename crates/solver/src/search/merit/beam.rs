//! A search forwards through time for cheap patterns.
//!
//! A label is the units' phases, the store's exact energy and the cost so far. Each step extends the labels by
//! every allowed set of units and a few powers of the store, and keeps those that promise the least in all.

use std::collections::HashSet;

use super::CostToGo;
use super::allowance::Allowance;
use super::table::{Corner, Line, MOST_FREE, Table, set_of};
use crate::devices::{Phase, Stock};

/// Of the labels with the same phases, one is kept in each of this many bands of energy.
const BANDS: f64 = 64.0;
/// Over all steps. Each takes about 100 bytes.
const MOST_LABELS: usize = 600_000;

pub struct Proposal {
    /// By unit and step.
    pub on: Vec<Vec<bool>>,
    /// By step: whether the tie imports, if it must choose, and whether the store discharges.
    pub imports: Vec<Option<bool>>,
    pub discharges: Vec<bool>,
    pub cost: f64,
}

#[derive(Clone, Copy)]
struct Label {
    phases: [Phase; MOST_FREE],
    energy: f64,
    /// Within the present budget.
    emitted: f64,
    cost: f64,
    /// With the bound on what is still to come.
    promise: f64,
    parent: usize,
    direction: usize,
    discharges: bool,
}

/// Up to `count` different proposals, the cheapest first, from a search that keeps `width` labels.
pub fn propose(table: &Table, ahead: &CostToGo, width: usize, count: usize) -> Vec<Proposal> {
    let (stock, mut phases) = (table.merit.stock.as_ref(), [Phase::default(); MOST_FREE]);
    let width = width.min(MOST_LABELS / table.steps()).max(4);
    phases.iter_mut().zip(table.units()).for_each(|(phase, unit)| *phase = unit.switch.first);
    let (energy, cost) = (stock.map_or(0.0, |stock| stock.initial), table.constant);
    let mut kept = vec![Label {
        phases,
        energy,
        emitted: 0.0,
        cost,
        promise: cost,
        parent: 0,
        direction: 0,
        discharges: false,
    }];
    let (mut latest, mut next, mut seen) = (0..1, Vec::new(), HashSet::new());
    for step in 0..table.steps() {
        let mut worst = f64::INFINITY;
        for parent in latest.clone() {
            extend(table, ahead, step, Label { parent, ..kept[parent] }, worst, &mut next);
            if next.len() > 8 * width {
                worst =
                    next.select_nth_unstable_by(4 * width, |a, b| a.promise.total_cmp(&b.promise)).1.promise;
                next.truncate(4 * width);
            }
        }
        next.sort_unstable_by(|a, b| a.promise.total_cmp(&b.promise));
        let band = stock.map_or(1.0, |stock| (stock.firm[1][step] - stock.firm[0][step]).max(1e-30) / BANDS);
        seen.clear();
        let distinct =
            next.drain(..).filter(|label| seen.insert(key(label, band, table.merit.allowances[step])));
        kept.extend(distinct.take(width));
        latest = latest.end..kept.len();
    }
    let mut proposals: Vec<Proposal> = Vec::new();
    for proposal in latest.map(|last| trace(table, &kept, last)) {
        if !proposals.iter().any(|other| other.on == proposal.on && other.imports == proposal.imports) {
            proposals.push(proposal);
        }
        if proposals.len() == count {
            break;
        }
    }
    proposals
}

fn key(label: &Label, band: f64, allowance: Option<Allowance>) -> u64 {
    let emitted = allowance.map_or(0, |own| (label.emitted / own.band) as u32);
    let parts = label.phases.iter().flat_map(|phase| [2 * phase.owed + u32::from(phase.on), phase.starts]);
    parts
        .chain([emitted])
        .fold((label.energy / band) as u64, |key, part| key.wrapping_mul(0x1_0001).wrapping_add(part.into()))
}

/// Adds the labels that follow from `label` and promise less than `worst`.
fn extend(table: &Table, ahead: &CostToGo, step: usize, label: Label, worst: f64, next: &mut Vec<Label>) {
    let (mut turns, allowance) = ([[None; 2]; MOST_FREE], table.merit.allowances[step]);
    for ((turns, unit), phase) in turns.iter_mut().zip(table.units()).zip(label.phases) {
        *turns = [false, true].map(|on| unit.switch.turn(phase, step, on));
    }
    'sets: for set in 0..1 << table.free.len() {
        let Label { mut phases, cost: mut so_far, parent, .. } = label;
        for (bit, turns) in turns.iter().enumerate().take(table.free.len()) {
            let Some(turn) = turns[set >> bit & 1] else { continue 'sets };
            (phases[bit], so_far) = (turn.phase, so_far + turn.cost);
        }
        for line in table.lines(step, set) {
            let state = ahead.state(table, &phases);
            let mut add = |corner: Corner, energy: f64, holding: f64| {
                let (mut cost, mut emitted) =
                    (so_far + corner.cost + holding, label.emitted + corner.emitted);
                let charge = allowance.map_or(0.0, |own| own.charge(emitted));
                let promise = cost + charge + ahead.after(step, state, energy);
                if allowance.is_none_or(|own| own.is_last) {
                    (cost, emitted) = (cost + charge, 0.0);
                }
                let (direction, discharges) = (line.direction, corner.change < 0.0);
                next.extend((promise < worst).then_some(Label {
                    phases,
                    energy,
                    emitted,
                    cost,
                    promise,
                    parent,
                    direction,
                    discharges,
                }));
            };
            match &table.merit.stock {
                Some(stock) => with_store(table, stock, step, (line, stock.keep * label.energy), add),
                None => add(line.corners[0], 0.0, 0.0),
            }
        }
    }
}

/// Tries the changes at which the step's cost bends, and those that take the energy from `idle` to a limit.
fn with_store(
    table: &Table,
    stock: &Stock,
    step: usize,
    (line, idle): (&Line, f64),
    mut add: impl FnMut(Corner, f64, f64),
) {
    let (slack, first, last) = (table.merit.slack, line.corners[0], line.corners[line.corners.len() - 1]);
    let (floor, ceiling, base) = (stock.firm[0][step], stock.firm[1][step], stock.reserve_base[step]);
    let for_reserve = if first.lacking > slack && stock.reserve_rate > 0.0 {
        base + first.lacking / stock.reserve_rate
    } else {
        floor
    };
    let limits = [floor.max(for_reserve), ceiling, stock.wanted[0][step]];
    let limits = limits.into_iter().take(if stock.wanted[0][step] > floor { 3 } else { 2 });
    let reached =
        limits.map(|limit| limit - idle).filter(|change| first.change < *change && *change < last.change);
    for corner in line.corners.iter().copied().chain(reached.map(|change| line.at(change))) {
        let energy = idle + corner.change;
        let short = corner.lacking - (stock.reserve_rate * (energy - base)).max(0.0) - slack;
        if floor - slack <= energy && energy <= ceiling + slack {
            let missed = if short > 0.0 { table.merit.reserve_price * short } else { 0.0 };
            add(corner, energy.max(floor).min(ceiling), stock.holding_cost(step, energy) + missed);
        }
    }
}

fn trace(table: &Table, kept: &[Label], last: usize) -> Proposal {
    let path = std::iter::successors(Some(last), |at| Some(kept[*at].parent)).take(table.steps());
    let mut path: Vec<&Label> = path.map(|at| &kept[at]).collect();
    path.reverse();
    let mut on = table.pattern.to_vec();
    on.resize(table.merit.units.len(), Vec::new());
    for (bit, unit) in table.free.iter().enumerate() {
        on[*unit] = path.iter().map(|label| set_of(&label.phases) >> bit & 1 == 1).collect();
    }
    let chosen = path.iter().zip(&table.merit.stages);
    let imports =
        chosen.map(|(label, stage)| (stage.rest.len() > 1).then_some(label.direction == 0)).collect();
    Proposal {
        on,
        imports,
        discharges: path.iter().map(|label| label.discharges).collect(),
        cost: kept[last].cost,
    }
}
