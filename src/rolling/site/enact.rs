//! Made-up meters for a stored microgrid.

use std::collections::BTreeMap;

use super::{Control, Moment, Site};
use crate::rolling::calendar::minutes;
use crate::rolling::view::View;
use crate::rolling::{Data, Microgrid, Reading, Setpoints, Time};

impl Microgrid {
    /// What the meters show after `length` minutes from `from`, in which the site meets the true `data`
    /// by the balancing of `in_force`. The stores begin with `energies`. `None` if the data or the
    /// setpoints do not cover that time.
    pub fn enact(
        &self,
        data: &Data,
        in_force: &[Setpoints],
        energies: &BTreeMap<String, f64>,
        (from, length): (Time, u32),
    ) -> Option<Vec<Reading>> {
        let (until, ids) = (from + minutes(length), self.agent_ids());
        let view = View::between(from, until, length);
        let (_, truth) = self.stretches(&view, &self.columns(&view, data)).ok()?.pop()?;
        let mut site = Site::new(&truth).ok()?;
        for (id, energy) in ids.iter().zip(&mut site.energies) {
            *energy = energy.map(|initial| energies.get(*id).copied().unwrap_or(initial));
        }
        let (mut time, mut means) = (from, vec![0.0; ids.len()]);
        while time < until {
            let period = in_force.iter().filter(|own| own.ids == ids).find_map(|own| own.at(time))?;
            let moment = Moment { truth: &truth, step: 0, from: time, until: period.until.min(until) };
            site.operate(moment, period, Control::Balancing);
            let each = means.iter_mut().zip(&site.powers);
            each.for_each(|(mean, power)| *mean += power * moment.hours() / view.dt());
            time = moment.until;
        }
        Some(site.readings(&truth.agents, &means, until))
    }
}
