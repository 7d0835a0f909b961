//! Room under the peak and the import limit for vehicles that have not come yet.

use super::run::{DraftCase, MpcRun};
use ducagrid_model::{Grid, PeakCharge, Series};

impl MpcRun<'_> {
    /// Adds a demand charge that also counts the expected arrivals, so that the vehicles which are there keep out of their
    /// way. It is cheaper than the true charge, so a run never raises the peak to make room.
    pub(super) fn leave_room(&self, draft: &mut DraftCase) {
        let knob = |name: &str, default: f64| std::env::var(name).map_or(default, |value| value.parse().unwrap());
        let expected = self.microgrid.expected_arrivals(&draft.frame.exact);
        let mut grids = draft.prepared.case.all_of_kind_mut::<Grid>();
        let (Some((_, grid)), None, true) = (grids.next(), grids.next(), expected.iter().any(|power| *power > 0.0)) else {
            return;
        };
        let Some(dearest) = grid.charges().max_by(|a, b| a.price.total_cmp(&b.price)) else { return };
        let level = dearest.already_reached;
        let room = Series::Steps(expected.iter().map(|power| (knob("ROOM", 1.0) * power).min(level)).collect());
        let name = Some("room for arrivals".into());
        let charge = PeakCharge { name, price: knob("RP", 0.2) * dearest.price, expected_import: Some(room), tiers: Vec::new(), ..dearest.clone() };
        grid.peak_charges.push(charge);
    }
}
