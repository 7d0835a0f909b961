//! Made-up meters for a stored microgrid.

use std::collections::BTreeMap;

use super::{Control, Moment, Site};
use crate::case::Kind;
use crate::rolling::calendar::{Time, minutes};
use crate::rolling::microgrid::{Data, Microgrid};
use crate::rolling::setpoints::Setpoints;
use crate::rolling::stretch::Reading;
use crate::rolling::view::View;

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
            *energy = energies.get(*id).copied().unwrap_or(*energy);
        }
        let (mut time, mut means) = (from, vec![0.0; ids.len()]);
        while time < until {
            let period = in_force.iter().filter(|own| own.ids == ids).find_map(|own| own.at(time))?;
            let moment = Moment { truth: &truth, step: 0, from: time, until: period.until.min(until) };
            site.operate(moment, period, Control::Balancing);
            means
                .iter_mut()
                .zip(&site.powers)
                .for_each(|(mean, power)| *mean += power * moment.hours() / view.dt());
            time = moment.until;
        }
        let reading = |(index, agent): (usize, &crate::case::Agent)| Reading {
            time: until,
            agent: agent.id.clone(),
            energy: matches!(agent.kind, Kind::Storage(_)).then_some(site.energies[index]),
            power: Some(means[index]),
        };
        Some(truth.agents.iter().enumerate().map(reading).collect())
    }
}
