//! Agents on links pick their own patterns of on and off, and converters their directions.

use super::untangle::{MOST_PICKS, are_of_converters};
use super::windows::{NEAR_ENOUGH, one_by_one};
use crate::devices::{Overlap, Rounding, Terms, committable};
use crate::engine::{Draft, Linked, Modes, Monitor, Result, Snapshot};
use crate::network::Topology;
use ducagrid_model::Case;

/// A pattern of on and off gets this many iterations, or this many times those of the relaxation.
const PATIENCE: (u64, u64) = (3000, 5);

/// The cheapest plan that the agents' picks give, if any does, and the numbers exchanged on the way.
pub(super) fn pick(
    case: &Case,
    topology: &Topology,
    (relaxed, overlaps): (Snapshot, &[(usize, Overlap)]),
    monitor: &mut Monitor,
) -> Result<(Option<Snapshot>, u64)> {
    let patience = PATIENCE.0.max(PATIENCE.1 * monitor.iterations);
    let mut picking = Picking { case, topology, monitor, patience, numbers_exchanged: 0, tried: Vec::new() };
    let picked = match committable(case).next() {
        Some(_) => picking.cheapest(relaxed)?,
        None => picking
            .solve(Some(relaxed.plan.modes.with_net(overlaps)), &relaxed, f64::INFINITY)?
            .map(|own| own.1),
    };
    Ok((picked, picking.numbers_exchanged))
}

struct Picking<'a, 'm, 'o> {
    case: &'a Case,
    topology: &'a Topology,
    monitor: &'m mut Monitor<'o>,
    /// The most iterations of one solve.
    patience: u64,
    numbers_exchanged: u64,
    tried: Vec<Modes>,
}

impl Picking<'_, '_, '_> {
    /// The cheapest plan of all ways to pick, for the whole horizon at once and then window by window.
    fn cheapest(&mut self, relaxed: Snapshot) -> Result<Option<Snapshot>> {
        let (mut best, mut cost) = (None, f64::INFINITY);
        for rounding in Rounding::SAFEST_FIRST {
            if let Some(cheaper) = self.solve(self.picked(&relaxed, rounding), &relaxed, cost)? {
                (cost, best) = (cheaper.0, Some(cheaper.1));
            }
        }
        if cost - relaxed.standing.bound <= NEAR_ENOUGH * relaxed.standing.tally.turnover {
            return Ok(best);
        }
        let by_windows = one_by_one(relaxed, self.case.horizon.steps, cost, |from, rounding, cutoff| {
            let longer =
                self.picked(from, rounding).map(|all| from.plan.modes.with_next_window(&all, self.case));
            self.solve(longer, from, cutoff)
        })?;
        Ok(by_windows.or(best))
    }

    fn picked(&self, Snapshot { plan, .. }: &Snapshot, rounding: Rounding) -> Option<Modes> {
        let draft = Draft::new(self.case, &Terms::FIRM, &plan.modes, 0.0);
        plan.modes.with_chosen((self.case, draft), (&plan.power, plan.market()), rounding)
    }

    /// The cost and the plan with these modes, if they are new and it is proven to cost less than `cutoff`.
    fn solve(
        &mut self,
        modes: Option<Modes>,
        from: &Snapshot,
        cutoff: f64,
    ) -> Result<Option<(f64, Snapshot)>> {
        let Some(mut modes) = modes.filter(|modes| !self.tried.contains(modes)) else { return Ok(None) };
        self.tried.push(modes.clone());
        let mut mixed = None;
        for _ in 0..MOST_PICKS {
            let start = &mixed.as_ref().unwrap_or(from).plan;
            let Some(mut linked) = Linked::new(self.case, self.topology, modes.clone(), Some(start))? else {
                break;
            };
            let (cost, overlaps) = (self.iterate(&mut linked, cutoff)?, linked.overlaps());
            self.numbers_exchanged += linked.numbers_exchanged();
            match cost {
                Some(cost) if overlaps.is_empty() => return Ok(Some((cost, linked.conclude()))),
                Some(_) if are_of_converters(self.case, &overlaps) => modes = modes.with_net(&overlaps),
                _ => break,
            }
            mixed = Some(linked.conclude());
        }
        Ok(None)
    }

    /// The cost, once that is proven to be the least and to lie below `cutoff`.
    fn iterate(&mut self, linked: &mut Linked, cutoff: f64) -> Result<Option<f64>> {
        for count in 1..=self.patience {
            if self.monitor.is_spent(0) {
                break;
            }
            self.monitor.iterations += 1;
            let measured = linked.iterate(count, false)?;
            measured.inspect(|(standing, residual)| {
                self.monitor.record(standing, self.case.horizon.dt(), *residual)
            });
            self.monitor.report()?;
            if let Some((standing, _)) = measured.filter(|own| own.0.is_proven() || own.0.bound > cutoff) {
                return Ok(Some(standing.tally.cost).filter(|cost| standing.is_proven() && *cost < cutoff));
            }
        }
        Ok(None)
    }
}
