//! What runs need of an outlook's schedule.

use super::case::BUDGET_USED;
use super::{BudgetAim, Course, PeakAim, StorageAim, TierAim};
use crate::forecast::quantile;
use crate::mpc::run::{DraftCase, MpcRun};
use crate::site::DatedQuota;
use crate::time::hours;
use ducagrid_model::{Case, Grid, Storage, TimeGrid};
use ducagrid_solver::devices::MarginalValues;
use ducagrid_solver::dispatch::Outcome;

/// Stored energy is worth this much more below its target, and less above it, so that a run of equal cost keeps to it.
const VALUE_SPREAD: f64 = 0.03;

/// An outlook's case and its schedule.
pub(super) struct Solved {
    pub draft: DraftCase,
    pub outcome: Outcome,
    /// The power by which that may be off.
    pub noise: f64,
}

/// At each of `borders`, the sum of `amounts` by step from there on.
fn sums_after(amounts: &[f64], borders: &[usize]) -> Course {
    borders.iter().map(|border| amounts[*border..].iter().sum()).collect()
}

/// The highest price that a unit of imported energy can have, with all tiers and its emissions. It is not below 0.
fn dearest_import(grid: &Grid, case: &Case, outcome: &Outcome) -> f64 {
    let price = |step: usize| {
        let open = grid.tiers.iter().filter(|tier| tier.allowance() > 0.0 && tier.counts(step));
        let emission_price =
            case.carbon_price + outcome.emission_price.as_ref().map_or(0.0, |prices| prices[step]);
        open.fold(grid.import_cost(step, emission_price), |price, tier| price + tier.price.max(0.0))
    };
    (0..case.horizon.steps).map(price).fold(0.0, f64::max)
}

impl Solved {
    fn grid(&self) -> &TimeGrid {
        &self.outcome.grid
    }

    /// A peak is aimed at a little higher, so that runs do not shave what the outlook's tolerance leaves over.
    pub fn peaks(&self) -> Vec<PeakAim> {
        let (case, noise, mut aims) = (&self.draft.prepared.case, self.noise, Vec::new());
        for ((agent, grid), origins) in case.all_of_kind::<Grid>().zip(&self.draft.origins) {
            aims.extend(grid.charges().zip(&origins.charges).map(|(charge, origin)| {
                PeakAim {
                    agent: case.agents[agent].id.clone(),
                    charge: origin.index,
                    month: (origin.period.from, origin.period.until),
                    peak: match charge.peak(self.grid(), &self.outcome.agents[agent].power) {
                        peak if peak > charge.already_reached + noise => peak + noise,
                        _ => charge.already_reached,
                    },
                    ratchet: origin
                        .is_ratchet
                        .then(|| charge.tiers.iter().map(|tier| (tier.above, tier.price)).collect()),
                }
            }));
        }
        aims
    }

    pub fn tiers(&self, borders: &[usize]) -> Vec<TierAim> {
        let (case, mut aims) = (&self.draft.prepared.case, Vec::new());
        let last_end = self.grid().time(borders[borders.len() - 1]);
        for ((agent, grid), origins) in case.all_of_kind::<Grid>().zip(&self.draft.origins) {
            for (tier, origin) in
                grid.tiers.iter().zip(&origins.tiers).filter(|(_, origin)| origin.period.from < last_end)
            {
                let power = &self.outcome.agents[agent].power;
                let counted = |step: usize| {
                    f64::from(tier.counts(step)) * self.grid().hours(step) * power[step].max(0.0)
                };
                let energies: Vec<f64> = (0..power.len()).map(counted).collect();
                aims.push(TierAim {
                    agent: case.agents[agent].id.clone(),
                    tier: origin.index,
                    period: (origin.period.from, origin.period.until),
                    energy: tier.already_used + energies.iter().sum::<f64>(),
                    later: sums_after(&energies, borders),
                });
            }
        }
        aims
    }

    /// What the budget has beyond the outlook's emissions is shared by time.
    pub fn budget(&self, quota: DatedQuota, borders: &[usize]) -> BudgetAim {
        let (grid, budget) = (self.grid(), &self.draft.prepared.case.emission_cap.budgets[0]);
        let emitting = || self.outcome.agents.values().filter_map(|plan| plan.emissions.as_ref());
        let emitted: Vec<f64> =
            budget.steps.clone().map(|step| emitting().map(|kg| kg[step]).sum()).collect();
        let (emissions, length) = (emitted.iter().sum::<f64>(), grid.hours_of(budget.steps.clone()));
        let left =
            budget.amount / BUDGET_USED * (hours(self.draft.frame.ahead, quota.until) / length).max(1.0);
        let later = |border: &usize| {
            let steps = 0..emitted.len().min(*border);
            let spare = (budget.amount - emissions).max(0.0) * grid.hours_of(steps.clone()) / length;
            (left - emitted[steps].iter().sum::<f64>() - spare).max(0.0)
        };
        BudgetAim {
            period: (quota.from, quota.until),
            left,
            emissions,
            later: borders.iter().map(later).collect(),
        }
    }

    /// For the units that leave their end to the runs. One that its inflow drains, such as a vehicle, keeps its own target.
    ///
    /// What energy is worth beyond the dearest import under a demand charge, it is worth by shaving the peak. A run pays
    /// only its `share` of a peak, so it gets that share of this worth too, and none for more than the outlook needs.
    pub fn storage(&self, run: &MpcRun, borders: &[usize], share: f64) -> Vec<StorageAim> {
        let case = &self.draft.prepared.case;
        let charged = case.all_of_kind::<Grid>().filter(|(_, grid)| grid.charges().next().is_some());
        let dearest_import = charged
            .map(|(_, grid)| dearest_import(grid, case, &self.outcome))
            .reduce(f64::max)
            .unwrap_or(f64::INFINITY);
        let aim = |(agent, unit): (usize, &Storage)| {
            let (id, plan) = (&case.agents[agent].id, &self.outcome.agents[agent]);
            let is_drained = unit.inflow.as_ref().is_some_and(|inflow| inflow.min() < 0.0);
            let energy =
                plan.energy.as_ref().filter(|_| run.microgrid.has_default_target(id) && !is_drained)?;
            let prices = &self.outcome.prices[case.agents[agent].bus];
            let values = MarginalValues::of(unit, plan, energy, prices, self.grid());
            // Energy that nothing can make good is worth the dearest step.
            let dearest = prices.iter().copied().fold(0.0, f64::max) / unit.charge_efficiency;
            let least = VALUE_SPREAD * quantile(prices.to_vec(), 0.5).abs();
            let missing = |step: usize| values.missing[step].min(dearest).max(0.0);
            let ordinary = |step: usize| missing(step).min(dearest_import / unit.charge_efficiency);
            let course =
                |value: &dyn Fn(usize) -> f64| borders.iter().map(|border| value(border - 1)).collect();
            Some(StorageAim {
                agent: id.clone(),
                energy: course(&|step| energy[step]),
                shortfall_cost: course(&|step| {
                    least + (1.0 + VALUE_SPREAD) * (ordinary(step) + share * (missing(step) - ordinary(step)))
                }),
                surplus_value: course(&|step| {
                    (1.0 - VALUE_SPREAD) * values.spare[step].clamp(0.0, ordinary(step))
                }),
            })
        };
        case.all_of_kind::<Storage>().filter_map(aim).collect()
    }
}
