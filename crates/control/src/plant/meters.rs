//! Simulated meter readings for a stored microgrid.

use std::collections::BTreeMap;

use super::{ControlMode, OverloadRelief, Plant, TimeSlice};
use crate::balancing::{Move, Order, Parts};
use crate::orders::{Override, shut_out};
use crate::readings::Reading;
use crate::setpoints::{Period, Setpoints};
use crate::site::{Data, Microgrid};
use crate::time::{Time, View, minutes};

impl Microgrid {
    /// What the meters show after `length` minutes from `from`, in which the plant meets the actual `data`
    /// and the outages among `overrides` by the balancing of `in_force`. Storage begins at `initial_soc`.
    /// `None` if the data or the setpoints do not cover that time.
    // RENAME: simulate_readings
    pub fn enact(
        &self,
        (data, overrides): (&Data, &[Override]),
        in_force: &[Setpoints],
        initial_soc: &BTreeMap<String, f64>,
        (from, length): (Time, u32),
    ) -> Option<Vec<Reading>> {
        let (until, ids) = (from + minutes(length), self.agent_ids());
        let view = View::between(from, until, length);
        let (_, intact) = self.stretches(&view, &self.columns(&view, data)).ok()?.pop()?;
        let mut plant = Plant::new(&intact).ok()?;
        for (id, soc) in ids.iter().zip(&mut plant.soc) {
            *soc = soc.map(|default| initial_soc.get(*id).copied().unwrap_or(default));
        }
        let (mut time, mut means) = (from, vec![0.0; ids.len()]);
        while time < until {
            let period = in_force.iter().filter(|plan| plan.ids == ids).find_map(|plan| plan.at(time))?;
            let mut actual = intact.clone();
            shut_out(&mut actual, overrides, |order, _| order.power.is_none() && order.holds_at(time));
            actual.lines.retain(|line| line.limit.as_ref().is_none_or(|limit| limit.at(0) > 0.0));
            // Outages change the network, but the equipment keeps its state.
            (plant.islands, plant.relief) = (Parts::new(&actual).ok()?, OverloadRelief::default());
            let edges = overrides.iter().flat_map(|order| [order.from, order.until]);
            let end = edges.filter(|edge| *edge > time).fold(period.until.min(until), Time::min);
            let slice = TimeSlice { actual: &actual, step: 0, from: time, until: end };
            // Setpoints that were made for another network cannot balance this one.
            let mode =
                if fits(period, &plant.islands) { ControlMode::Balancing } else { ControlMode::Setpoints };
            plant.operate(slice, period, mode);
            for (mean, power) in means.iter_mut().zip(&plant.powers) {
                *mean += power * slice.hours() / view.dt();
            }
            time = end;
        }
        Some(plant.readings(&intact.agents, &means, until))
    }
}

/// Whether `period` has a merit order for each island, with that island's agents.
fn fits(period: &Period, islands: &Parts) -> bool {
    let fits = |(island, Order { up, down }): (usize, &Order)| {
        let mut movers = up.iter().chain(down).map(Move::mover);
        movers.all(|mover| islands.members(island).any(|member| member == mover))
    };
    period.orders.len() == islands.buses.len() && period.orders.iter().enumerate().all(fits)
}
