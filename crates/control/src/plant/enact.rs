//! Made-up meters for a stored microgrid.

use std::collections::BTreeMap;

use super::{Control, Moment, Relief, Site};
use crate::balancing::{Order, Parts};
use crate::orders::{Override, shut_out};
use crate::readings::Reading;
use crate::setpoints::{Period, Setpoints};
use crate::site::{Data, Microgrid};
use crate::time::{Time, View, minutes};
use ducagrid_model::{Case, Refusal};

impl Microgrid {
    /// What the meters show after `length` minutes from `from`, in which the site meets the true `data`
    /// and the outages among `overrides` by the balancing of `in_force`. Storage begins with `energies`.
    /// `None` if the data or the setpoints do not cover that time.
    pub fn enact(
        &self,
        (data, overrides): (&Data, &[Override]),
        in_force: &[Setpoints],
        energies: &BTreeMap<String, f64>,
        (from, length): (Time, u32),
    ) -> Option<Vec<Reading>> {
        let (until, ids) = (from + minutes(length), self.agent_ids());
        let view = View::between(from, until, length);
        let (_, intact) = self.stretches(&view, &self.columns(&view, data)).ok()?.pop()?;
        let mut site = Site::new(&intact).ok()?;
        for (id, energy) in ids.iter().zip(&mut site.energies) {
            *energy = energy.map(|initial| energies.get(*id).copied().unwrap_or(initial));
        }
        let (mut time, mut means) = (from, vec![0.0; ids.len()]);
        while time < until {
            let period = in_force.iter().filter(|plan| plan.ids == ids).find_map(|plan| plan.at(time))?;
            let mut truth = intact.clone();
            shut_out(&mut truth, overrides, |order, _| order.power.is_none() && order.holds_at(time));
            truth.lines.retain(|line| line.limit.as_ref().is_none_or(|limit| limit.at(0) > 0.0));
            site.rewire(&truth).ok()?;
            let edges = overrides.iter().flat_map(|order| [order.from, order.until]);
            let end = edges.filter(|edge| *edge > time).fold(period.until.min(until), Time::min);
            let moment = Moment { truth: &truth, step: 0, from: time, until: end };
            // Setpoints that were made for another network cannot balance this one.
            let control = if site.fits(period) { Control::Balancing } else { Control::Setpoints };
            site.operate(moment, period, control);
            let each = means.iter_mut().zip(&site.powers);
            each.for_each(|(mean, power)| *mean += power * moment.hours() / view.dt());
            time = end;
        }
        Some(site.readings(&intact.agents, &means, until))
    }
}

impl Site {
    /// Takes the network of `case`, and keeps the equipment's state.
    fn rewire(&mut self, case: &Case) -> Result<(), Refusal> {
        (self.parts, self.relief) = (Parts::new(case)?, Relief::default());
        Ok(())
    }

    /// Whether `period` has a merit order for each island, with that island's agents.
    fn fits(&self, period: &Period) -> bool {
        let fits = |(island, order): (usize, &Order)| {
            let mut movers =
                order.up.iter().chain(&order.down).map(|step| step.through.map_or(step.agent, |by| by.0));
            movers.all(|mover| self.parts.members(island).any(|member| member == mover))
        };
        period.orders.len() == self.parts.buses.len() && period.orders.iter().enumerate().all(fits)
    }
}
