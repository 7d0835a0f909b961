//! What the utility would bill a replayed site, month by month.

use std::ops::Range;

use serde::Serialize;

use super::Simulation;
use crate::estimation::{DemandRegister, GridImport, TierRegister};
use crate::site::BillingMonth;
use crate::time::Time;
use ducagrid_model::{Case, Grid, Tier, TimeGrid};

/// What went through a site's grid connections in some time, and the money for it.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Trade {
    /// Paid for imported energy, and for exported energy, which is negative where that earns.
    pub energy: f64,
    pub export: f64,
    /// Of electricity.
    pub imported_energy: f64,
    pub exported_energy: f64,
}

impl Trade {
    /// Adds what the grid connections of `case` trade in `hours` of a step, at the `power` of each agent.
    pub(super) fn book(&mut self, case: &Case, step: usize, hours: f64, power: impl Fn(usize) -> f64) {
        for (agent, grid) in case.all_of_kind::<Grid>() {
            let (imported, exported) = (hours * power(agent).max(0.0), hours * (-power(agent)).max(0.0));
            self.energy += grid.import_price.at(step) * imported;
            self.export -= grid.export_price.as_ref().map_or(0.0, |price| price.at(step)) * exported;
            if case.carriers.is_electric(case.agents[agent].bus) {
                self.imported_energy += imported;
                self.exported_energy += exported;
            }
        }
    }

    fn add(&mut self, other: &Self) {
        self.energy += other.energy;
        self.export += other.export;
        self.imported_energy += other.imported_energy;
        self.exported_energy += other.exported_energy;
    }
}

/// One month's bill.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Bill {
    /// Energy, export, the demand charges and the tiers together.
    pub total: f64,
    #[serde(flatten)]
    pub trade: Trade,
    /// Those whose window was open.
    pub peak_charges: Vec<BilledPeak>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tiers: Vec<BilledTier>,
}

#[derive(Clone, Debug, Serialize)]
pub struct BilledTier {
    pub agent: String,
    pub above: f64,
    pub price: f64,
    /// The energy that was imported beyond `above`, in all its days if it is a daily one.
    pub energy: f64,
    pub cost: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct BilledPeak {
    pub agent: String,
    pub name: String,
    pub price: f64,
    /// The highest mean import, and the greater of that and the ratchet's floor.
    pub peak: f64,
    pub billed_peak: f64,
    pub cost: f64,
}

pub(super) struct Bills {
    /// In the order of [`months`].
    pub months: Vec<Bill>,
    /// By row, what the demand charges and the tiers add in it.
    pub rises: Vec<f64>,
}

/// The billing months of the first demand charge or monthly tier, or else the calendar's, each with the rows that begin in it.
pub(super) fn months(simulation: &Simulation<'_>, rows: &TimeGrid) -> Vec<(BillingMonth, Range<usize>)> {
    let microgrid = simulation.microgrid;
    let first = microgrid.agents().find_map(|(id, _)| microgrid.charges(id).first());
    let tier =
        microgrid.agents().find_map(|(id, _)| microgrid.tiers(id).iter().find(|tier| !tier.is_daily()));
    let month_of = |time: Time| match (first, tier) {
        (Some(charge), _) => charge.month(time),
        (_, Some(tier)) => tier.period(time),
        _ => BillingMonth::around(time, 1, microgrid.calendar),
    };
    let mut months: Vec<(BillingMonth, Range<usize>)> = Vec::new();
    for (row, time) in (0..rows.steps).map(|row| (row, rows.span(row).0)) {
        match months.last_mut().filter(|(month, _)| month.contains(time)) {
            Some((_, month_rows)) => month_rows.end = row + 1,
            None => months.push((month_of(time), row..row + 1)),
        }
    }
    months
}

impl Bills {
    /// `trades` are by row, and `power` gives each agent's.
    pub fn new<'a>(
        simulation: &Simulation<'_>,
        rows: &TimeGrid,
        trades: &[Trade],
        power: impl Fn(usize) -> &'a [f64],
    ) -> Self {
        let (&Simulation { microgrid, data, .. }, months) = (simulation, months(simulation, rows));
        let mut bills = Self { months: vec![Bill::default(); months.len()], rises: vec![0.0; rows.steps] };
        for (agent, (id, _)) in microgrid.agents().enumerate() {
            // Counts some rows on one meter, and returns what they add to the bill.
            let mut add_up = |month_rows: &Range<usize>, count: &mut dyn FnMut(GridImport) -> f64| {
                let of_row = |row: usize| {
                    let step @ (from, until) = rows.span(row);
                    let rise = count(GridImport { step, from, until, power: power(agent)[row], known: 1.0 });
                    bills.rises[row] += rise;
                    rise
                };
                month_rows.clone().map(of_row).sum::<f64>()
            };
            for (index, charge) in microgrid.charges(id).iter().enumerate() {
                let mut register = DemandRegister::default();
                register.declare(charge, rows.start.to_utc());
                for (bill, (_, month_rows)) in bills.months.iter_mut().zip(&months) {
                    let cost = add_up(month_rows, &mut |import| register.count(charge, import, data));
                    // A charge with another billing day has two months in this one.
                    let touched =
                        [month_rows.end - 1, month_rows.start].map(|row| charge.month(rows.span(row).0));
                    let open = touched.into_iter().find_map(|month| Some((month, register.peak(month)?.1)));
                    bill.peak_charges.extend(open.map(|(month, peak)| BilledPeak {
                        agent: id.into(),
                        name: charge.label(index),
                        price: charge.fields.price,
                        peak,
                        billed_peak: register.paid_for(charge, month),
                        cost,
                    }));
                }
            }
            for tier in microgrid.tiers(id) {
                let (mut register, &Tier { above, price, .. }) = (TierRegister::default(), &tier.fields);
                register.declare(tier, rows.start.to_utc());
                for (bill, (_, month_rows)) in bills.months.iter_mut().zip(&months) {
                    let mut energy = 0.0;
                    let cost = add_up(month_rows, &mut |import| {
                        let beyond = register.count(tier, import, data);
                        energy += beyond;
                        price * beyond
                    });
                    bill.tiers.push(BilledTier { agent: id.into(), above, price, energy, cost });
                }
            }
        }
        for (bill, (_, month_rows)) in bills.months.iter_mut().zip(months) {
            trades[month_rows.clone()].iter().for_each(|trade| bill.trade.add(trade));
            bill.total = bill.trade.energy + bill.trade.export + bills.rises[month_rows].iter().sum::<f64>();
        }
        bills
    }

    /// What the demand charges and the tiers cost together.
    pub fn surcharges(&self) -> f64 {
        self.rises.iter().sum()
    }

    pub fn demand_charges(&self) -> f64 {
        self.months.iter().flat_map(|bill| &bill.peak_charges).fold(0.0, |sum, charge| sum + charge.cost)
    }
}
