//! Room under the peak and the import limit for vehicles that have not come yet.
//!
//! A run gets one more demand charge, whose peak also counts the expected arrivals. So the vehicles that are there keep
//! out of their way. That charge is cheap, so a run raises no true peak and leaves nothing undone to make room.

use super::run::{DraftCase, MpcRun};
use ducagrid_model::format::Declared;
use ducagrid_model::{Grid, OfKind, PeakCharge, Series};

/// Arrivals bunch, and room that they do not need costs little. So it is this many times their mean power.
const MARGIN: f64 = 2.0;
/// The room's price, as a share of the demand charge's.
const PRICE_SHARE: f64 = 0.1;
/// Under an import limit alone, room is worth this many hours of the mean import price.
const LIMIT_HOURS: f64 = 2.0;

impl MpcRun<'_> {
    /// With several connections it does nothing, since the past does not tell which of them would have the arrivals.
    pub(super) fn leave_room(&self, draft: &mut DraftCase) {
        let (case, steps) = (&mut draft.prepared.case, &draft.frame.exact);
        let electric = case
            .all_of_kind::<Grid>()
            .filter(|(agent, _)| case.carriers.is_electric(case.agents[*agent].bus));
        let [(agent, grid)] = electric.collect::<Vec<_>>()[..] else { return };
        let limit = grid.import_limit.as_ref().map_or(f64::INFINITY, Series::max_abs);
        let price = |charge: &&PeakCharge| charge.price_above(charge.already_reached);
        let dearest = grid
            .charges()
            .filter(|charge| charge.advisory.is_none())
            .max_by(|a, b| price(a).total_cmp(&price(b)))
            .filter(|charge| price(charge) > 0.0);
        let mut room = match dearest {
            Some(charge) => {
                PeakCharge { price: PRICE_SHARE * price(&charge), tiers: Vec::new(), ..charge.clone() }
            }
            None if limit.is_finite() => {
                let prices = grid.import_price.values();
                let mean = prices.iter().map(|price| price.abs()).sum::<f64>() / prices.len() as f64;
                PeakCharge { price: LIMIT_HOURS * mean, already_reached: limit, ..PeakCharge::defaults() }
            }
            None => return,
        };
        let (expected, level) = (self.microgrid.expected_arrivals(steps), room.already_reached.min(limit));
        if expected.iter().all(|power| *power == 0.0) {
            return;
        }
        room.expected_import =
            Some(Series::Steps(expected.iter().map(|power| (MARGIN * power).min(level)).collect()));
        (room.name, room.already_reached, room.advisory) = (None, level, Some(true));
        if let Some(grid) = Grid::of_mut(&mut case.agents[agent].kind) {
            grid.peak_charges.push(room);
        }
    }
}
