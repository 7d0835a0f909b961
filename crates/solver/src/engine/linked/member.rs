//! One agent of a dispatch as an agent of the paper's problem.

use std::ops::Range;

use super::limit::{Quantity, Row};
use super::local::{Couplings, Emitted, Linear, Newton, Task, emitted};
use crate::devices::{Device, Effort, Emissions, Overlap, Parts, Tally, Term};
use crate::engine::fleet::add_series;
use crate::engine::{Layout, Reading, Wired, Workspace};
use ducagrid_duca::collapsed::lanes::{largest, max, sum, update};
use ducagrid_duca::{Agent, Rows, Subproblem};

/// Its decision is its device's power. One without a device only passes prices on.
pub(super) struct Member {
    pub zone: usize,
    /// By step, the power that is not up for decision.
    fixed: Vec<f64>,
    fixed_cost: Tally,
    wired: Option<Wired>,
    /// The device's power at the last step. Empty without a device.
    pub power: Vec<f64>,
    couplings: Couplings,
    newton: Newton,
}

impl Member {
    /// Under firm terms an agent has one device, one band, or neither.
    pub fn new(mut parts: Parts, bus: usize, layout: &Layout, zone_of: &[usize]) -> Self {
        let wired = match parts.device {
            Some(device) => Some(Wired::new(device, parts.ports, bus, layout, zone_of)),
            None => parts.bands.pop().map(|band| Wired::of_band(band, bus, layout, zone_of)),
        };
        let (mut fixed, power) = (
            vec![0.0; layout.steps],
            vec![0.0; wired.as_ref().map_or(0, |wired| wired.device.range().0.len())],
        );
        parts.fixed.inspect(|(series, sign)| add_series(&mut fixed, series, |power| sign * power));
        let (couplings, newton) = (Couplings::default(), Newton::new(power.len()));
        Self { zone: zone_of[bus], fixed, fixed_cost: parts.fixed_cost, wired, power, couplings, newton }
    }

    fn device(&self) -> Option<&dyn Device> {
        self.wired.as_ref().map(|wired| &*wired.device)
    }

    /// Starts as near to this whole power as the device's range allows.
    pub fn start_at(&mut self, power: &[f64]) {
        let chosen: Vec<f64> = power.iter().zip(&self.fixed).map(|(power, fixed)| power - fixed).collect();
        self.wired.iter().for_each(|wired| wired.start_at(&chosen, &mut self.power));
    }

    /// The agent's whole power at the last step.
    pub fn schedule(&self) -> Vec<f64> {
        let mut whole = self.fixed.clone();
        self.wired.iter().for_each(|wired| wired.add_power(&self.power, &mut whole));
        whole
    }

    /// As of the last step.
    pub fn overlaps(&self) -> Vec<Overlap> {
        self.device().map_or_else(Vec::new, |device| device.overlaps(&self.power))
    }

    /// The largest power that the member can have.
    pub fn size(&self) -> f64 {
        let (low, high) = self.device().map(Device::range).unwrap_or_default();
        largest(low).max(largest(high)).max(largest(&self.fixed))
    }

    /// The member's part in a row without any curved term: a constant, and for each decision in the row,
    /// its place and its factor.
    fn linear_part(&self, row: &Row, factors: &[f64]) -> (f64, impl Iterator<Item = (usize, f64)> + use<>) {
        let (Quantity::Flow { step, .. } | Quantity::Capped { steps: Range { start: step, .. }, .. }) =
            row.quantity;
        let share = |own: usize| match row.quantity {
            Quantity::Flow { sign, .. } => factors.get(own).map_or(0.0, |factor| sign * factor),
            Quantity::Capped { strip, .. } => f64::from(strip == own),
        };
        let mut constant = -share(self.zone) * self.fixed[step];
        let mut slopes = [if self.wired.is_some() { -share(self.zone) } else { 0.0 }, 0.0];
        let steps =
            if let Quantity::Capped { steps, .. } = &row.quantity { steps.clone() } else { step..step + 1 };
        for (strip, term) in self.wired.iter().flat_map(|wired| &wired.ports) {
            if let Term::Linear { offset, .. } = term {
                constant += share(*strip) * offset[steps.clone()].iter().sum::<f64>();
            }
            term.linear().into_iter().for_each(|(row, factor)| slopes[row] += share(*strip) * factor[step]);
        }
        (constant, [step, self.fixed.len() + step].into_iter().zip(slopes).filter(|own| own.1 != 0.0))
    }

    /// Its curved term and the steps over which a row sums that, if the row does.
    fn curved_part<'r>(&self, row: &'r Row) -> Option<(&Emissions, &'r Range<usize>)> {
        let Quantity::Capped { strip, steps } = &row.quantity else { return None };
        let (own, curve) = self.wired.as_ref()?.curve()?;
        (own == *strip).then_some((curve, steps))
    }

    /// The member's part in a row as `(constant, variable)`, the second at its last power.
    pub fn part(&self, row: &Row, factors: &[f64]) -> (f64, f64) {
        let (constant, linear) = self.linear_part(row, factors);
        let curved = self.curved_part(row).map_or(0.0, |(curve, steps)| emitted(curve, steps, &self.power));
        (constant, linear.map(|(place, slope)| slope * self.power[place]).sum::<f64>() + curved)
    }

    /// Takes up these rows. Its term of each is the variable part plus its `offsets`, times the scale.
    pub fn join(&mut self, rows: &[Row], factors: &[&[f64]], mut offsets: Vec<f64>) {
        offsets.iter_mut().zip(rows).for_each(|(offset, row)| *offset *= row.scale);
        let inequalities = rows.partition_point(|row| !row.limit.is_equality());
        let curve = self.wired.as_ref().and_then(Wired::curve).map(|(_, curve)| curve.clone());
        let mut couplings = Couplings { inequalities, offsets, curve, ..Couplings::default() };
        for (index, row) in rows.iter().enumerate() {
            let (_, linear) = self.linear_part(row, factors[index]);
            couplings.linear.extend(linear.map(|(step, slope)| Linear {
                row: index,
                step,
                factor: slope * row.scale,
            }));
            if let Some((_, steps)) = self.curved_part(row) {
                let list = if steps.len() == 1 { &mut couplings.rates } else { &mut couplings.budgets };
                list.push(Emitted { row: index, steps: steps.clone(), factor: row.scale });
            }
        }
        couplings.is_paired = couplings.linear.array_windows().any(|[one, next]| one.row == next.row);
        self.couplings = couplings;
    }

    /// The offsets last joined with, times the rows' scales.
    pub fn scaled_offsets(&self) -> &[f64] {
        &self.couplings.offsets
    }

    /// Adds the member's terms to the sums of the layout's rows.
    pub fn add_sums(&self, layout: &Layout, sums: &mut [f64]) {
        update(&mut sums[layout.strip(self.zone)], [&self.fixed], |sum, [power]| sum - power);
        self.wired.iter().for_each(|wired| wired.add_terms(&self.power, sums, |strip| layout.strip(strip)));
    }

    /// Adds the member's cost and supply, and its part of the dual function at the layout's `prices`.
    pub fn measure(&self, prices: &[f64], effort: Effort, reading: &mut Reading, space: &mut Workspace) {
        let own = &prices[self.zone * self.fixed.len()..];
        reading.tally += self.fixed_cost;
        reading.bound += self.fixed_cost.cost - sum([&self.fixed, own], |[power, price]| price * power);
        update(&mut reading.supply, [&self.fixed], |supply, [power]| supply + max(power, 0.0));
        self.wired.iter().for_each(|wired| wired.measure(&self.power, prices, effort, reading, space));
    }
}

impl Agent for Member {
    fn dimension(&self) -> usize {
        self.power.len()
    }

    fn rows(&self) -> Rows {
        let inequalities = self.couplings.inequalities;
        Rows { inequalities, equalities: self.couplings.offsets.len() - inequalities }
    }

    /// A device's range is always finite. DUCA on a tie without a limit is refused before this.
    fn is_bounded(&self) -> bool {
        true
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.fixed_cost.cost + self.device().map_or(0.0, |device| device.tally(x).cost)
    }

    fn coupling(&self, x: &[f64], rows: &mut [f64]) {
        self.couplings.evaluate(x, rows);
    }

    fn minimise(&mut self, step: &Subproblem, x: &mut [f64]) {
        if let Some(wired) = &mut self.wired {
            let (device, couplings) = (wired.device.as_mut(), &self.couplings);
            self.newton.minimise(&mut Task { device, couplings, step, power: &mut self.power });
            x.copy_from_slice(&self.power);
        }
    }
}
