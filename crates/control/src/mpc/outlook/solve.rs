//! Making an outlook: its case, its solve, and what is kept of its schedule.

use std::borrow::Cow;

use super::{BudgetAim, Course, Outlook, PeakAim, StorageAim, TierAim, pending, ratchet};
use crate::mpc::run::{DraftCase, MpcRun, attempt};
use crate::site::DatedQuota;
use crate::time::{Time, TimeFrame, hours};
use ducagrid_model::{Case, Grid, Limits, Series, Storage, TimeGrid};
use ducagrid_solver::devices::MarginalValues;
use ducagrid_solver::dispatch::{Outcome, Status};

/// An outlook rests on guesses, so it need not be as exact as a run.
const TOLERANCE: f64 = 1e-4;
/// A solve that is cut short still serves if it is this near, in its limits and its cost.
const ROUGH: f64 = 0.01;
/// Over the whole outlook, a guessed import's price rises by this share of a tier's.
const TILT: f64 = 0.05;
/// It plans on this share of a budget, so that the last runs have more than one schedule to keep it by.
const BUDGET_USED: f64 = 0.995;
/// Stored energy is worth this much more below its target, and less above it, so that a run of equal cost keeps to it.
const VALUE_SPREAD: f64 = 0.03;

/// An outlook's case and its schedule.
struct Solved {
    draft: DraftCase,
    outcome: Outcome,
}

impl MpcRun<'_> {
    /// The outlook for the run of `frame`. It has no schedule if none can be had.
    pub(in crate::mpc) fn make_outlook(&self, frame: &TimeFrame, until: Time) -> Outlook {
        let renew_at = self.microgrid.outlook_renewal(frame, until);
        let overrides = pending(self.inputs.overrides, frame.ahead).cloned().collect();
        let sessions = self.microgrid.announced(frame.ahead).collect();
        let mut outlook = Outlook { made_at: frame.ahead, renew_at, until, overrides, sessions, ..Outlook::default() };
        let last_end = self.microgrid.frame_at(renew_at).end();
        let Some((draft, known_until)) = self.outlook_case(frame, last_end, until) else { return outlook };
        let Some(solved) = self.solve_outlook(draft) else { return outlook };

        let grid = &solved.outcome.grid;
        let borders = grid.step_at(frame.end()).max(1)..=(grid.step_at(last_end) + 1).min(grid.steps);
        outlook.times = borders.clone().map(|border| grid.time(border).to_utc()).collect();
        let borders = &Vec::from_iter(borders);
        outlook.known_until = Some(known_until);
        (outlook.peaks, outlook.tiers) = (solved.peaks(), solved.tiers(borders));
        outlook.budget = self.microgrid.lasting_budget(frame).map(|quota| solved.budget(quota, borders));
        let months =
            self.microgrid.demand_charges.values().flatten().map(|charge| charge.month(frame.end()).until);
        let share = months.map(|month_end| outlook.price_share(frame, month_end)).fold(1.0, f64::min);
        outlook.storage = solved.storage(self, borders, share);
        outlook
    }

    /// The case from `frame`'s start to `until`, and the time up to which its data is known. Up to `forecast_until` it has
    /// the forecasts that runs have.
    fn outlook_case(
        &self,
        frame: &TimeFrame,
        forecast_until: Time,
        until: Time,
    ) -> Option<(DraftCase, Time)> {
        let (mut microgrid, inputs) = (Cow::Borrowed(self.microgrid), self.inputs);
        let steps = microgrid.outlook_steps(frame.start, until).filter(|_| !microgrid.has_nodes())?;
        let expected = microgrid.expected_sessions(frame.ahead, until);
        if !expected.is_empty() {
            microgrid.to_mut().add_sessions(&expected);
        }
        let is_coarse = steps.longest_hours() * 60.0 > f64::from(microgrid.step_minutes);
        let mut long =
            microgrid.cut(TimeFrame::new(steps, frame.ahead), inputs.data, inputs.overrides, self.origin);
        let (mut columns, past) =
            (microgrid.columns(&long.exact, inputs.data), (inputs.data, inputs.metered));
        microgrid.forecast(&long, past, &mut columns, &mut Vec::new());
        let uploaded_until = microgrid.repeat_past(&long, past, forecast_until, &mut columns);
        let case =
            microgrid.resolve(&mut long, &columns, &Limits::NONE).ok().filter(|_| long.end() >= until)?;
        let mut draft = MpcRun { microgrid: &microgrid, outlook: None, ..*self }.start(case, long, None);

        let case = &mut draft.prepared.case;
        for (_, unit) in case.all_of_kind_mut::<Storage>() {
            unit.initial_energy = unit.initial_energy.min(unit.max_energy.at(0));
        }
        let last_budget = self
            .microgrid
            .budget
            .as_ref()
            .and_then(|budget| budget.quota_at(until, microgrid.calendar, self.origin));
        if let (Some(quota), Some(budget)) =
            (last_budget.filter(|quota| quota.from < until), case.emission_cap.budgets.last_mut())
        {
            let from = quota.from.max(frame.ahead);
            budget.amount *= hours(from, until) / hours(from, quota.until);
        }
        case.emission_cap.budgets.iter_mut().for_each(|budget| budget.amount *= BUDGET_USED);
        self.state_expected_peaks(&mut draft);
        let known_until =
            self.microgrid.announced_until().map_or(uploaded_until, |time| time.min(uploaded_until));
        let known_until = if is_coarse { frame.ahead } else { known_until };
        if known_until < until {
            draft.prepared.case.all_of_kind_mut::<Grid>().for_each(|(_, grid)| use_allowances_first(grid, draft.frame.exact.steps));
        }
        Some((draft, known_until))
    }

    /// Solves it without its ratchets, and once more if they then make a lower peak worth having.
    fn solve_outlook(&self, mut draft: DraftCase) -> Option<Solved> {
        let (case, state) = (&mut draft.prepared.case, &draft.prepared.state);
        // A ratchet may look at hours that no charge bills. One month's price keeps their peak to what is needed.
        for ((id, grid), origins) in case.all_of_kind_mut::<Grid>().zip(&draft.origins) {
            for (charge, origin) in
                grid.charges_mut().zip(&origins.charges).filter(|(_, origin)| origin.is_ratchet)
            {
                let tariff = &self.microgrid.charges(id)[origin.index];
                let ratchet = tariff.fields.ratchet.as_ref().filter(|_| tariff.ratchet_window.is_some());
                charge.price = ratchet.map_or(0.0, |ratchet| ratchet.share * tariff.fields.price);
            }
        }
        let (outcome, mut binds) = (solve(case)?, false);
        for ((id, grid), origins) in case.all_of_kind_mut::<Grid>().zip(&draft.origins) {
            for (charge, origin) in
                grid.charges_mut().zip(&origins.charges).filter(|(_, origin)| origin.is_ratchet)
            {
                let meter =
                    (&self.microgrid.charges(id)[origin.index], &state.agents[id].registers[origin.index]);
                let peak = charge.peak(&outcome.grid, &outcome.agents[id].power);
                (charge.price, charge.tiers) =
                    (0.0, ratchet::tiers(meter, (origin.period, peak), self.inputs.data));
                binds |= peak > charge.already_reached && charge.tiers.iter().any(|tier| tier.above < peak);
            }
        }
        let outcome = if binds { solve(case)? } else { outcome };
        Some(Solved { draft, outcome })
    }
}

fn solve(case: &Case) -> Option<Outcome> {
    let is_near = |Outcome { solver, .. }: &Outcome, size: f64| {
        solver.violation <= ROUGH * size && solver.gap.is_some_and(|gap| gap <= ROUGH)
    };
    attempt(case.clone(), TOLERANCE)
        .filter(|outcome| outcome.status != Status::NotConverged || is_near(outcome, largest_power(outcome)))
}

/// A tier that is only expected to be passed may not be. So of two plans with one cost, the better imports now and spares
/// the grid later. A price that rises slightly with time picks that one.
fn use_allowances_first(grid: &mut Grid, steps: usize) {
    let open = grid.tiers.iter().filter(|tier| tier.allowance() > 0.0);
    let rise = TILT * open.map(|tier| tier.price).fold(0.0, f64::max) / steps as f64;
    if rise > 0.0 {
        grid.import_price = Series::Steps((0..steps).map(|step| grid.import_price.at(step) + rise * step as f64).collect());
    }
}

fn largest_power(outcome: &Outcome) -> f64 {
    outcome.agents.values().flat_map(|plan| &plan.power).copied().fold(0.0, f64::max)
}

/// At each of `borders`, the sum of `amounts` by step from there on.
fn sums_after(amounts: &[f64], borders: &[usize]) -> Course {
    borders.iter().map(|border| amounts[*border..].iter().sum()).collect()
}

fn median(values: &[f64]) -> f64 {
    *values.to_vec().select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}

/// The highest price that a unit of imported energy can have, with all tiers and its emissions. It is not below 0.
fn dearest_import(grid: &Grid, case: &Case, outcome: &Outcome) -> f64 {
    let price = |step: usize| {
        let open = grid.tiers.iter().filter(|tier| tier.allowance() > 0.0 && tier.counts(step));
        let emission_price = case.carbon_price + outcome.emission_price.as_ref().map_or(0.0, |prices| prices[step]);
        open.fold(grid.import_cost(step, emission_price), |price, tier| price + tier.price.max(0.0))
    };
    (0..case.horizon.steps).map(price).fold(0.0, f64::max)
}

impl Solved {
    fn grid(&self) -> &TimeGrid {
        &self.outcome.grid
    }

    /// A peak is aimed at a little higher, so that runs do not shave what the outlook's tolerance leaves over.
    fn peaks(&self) -> Vec<PeakAim> {
        let noise = TOLERANCE * largest_power(&self.outcome);
        let (case, mut aims) = (&self.draft.prepared.case, Vec::new());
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

    fn tiers(&self, borders: &[usize]) -> Vec<TierAim> {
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
    fn budget(&self, quota: DatedQuota, borders: &[usize]) -> BudgetAim {
        let (grid, budget) = (self.grid(), &self.draft.prepared.case.emission_cap.budgets[0]);
        let emitting = || self.outcome.agents.values().filter_map(|plan| plan.emissions.as_ref());
        let emitted: Vec<f64> =
            budget.steps.clone().map(|step| emitting().map(|kg| kg[step]).sum()).collect();
        let (emissions, length) = (emitted.iter().sum::<f64>(), grid.hours_of(budget.steps.clone()));
        let left = budget.amount / BUDGET_USED * (hours(self.draft.frame.ahead, quota.until) / length).max(1.0);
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
    fn storage(&self, run: &MpcRun, borders: &[usize], share: f64) -> Vec<StorageAim> {
        let case = &self.draft.prepared.case;
        let charged = case.all_of_kind::<Grid>().filter(|(_, grid)| grid.charges().next().is_some());
        let dearest_import =
            charged.map(|(_, grid)| dearest_import(grid, case, &self.outcome)).reduce(f64::max).unwrap_or(f64::INFINITY);
        let aim = |(agent, unit): (usize, &Storage)| {
            let (id, plan) = (&case.agents[agent].id, &self.outcome.agents[agent]);
            let is_drained = unit.inflow.as_ref().is_some_and(|inflow| inflow.min() < 0.0);
            let energy =
                plan.energy.as_ref().filter(|_| run.microgrid.has_default_target(id) && !is_drained)?;
            let prices = &self.outcome.prices[case.agents[agent].bus];
            let values = MarginalValues::of(unit, plan, energy, prices, self.grid());
            // Energy that nothing can make good is worth the dearest step.
            let dearest = prices.iter().copied().fold(0.0, f64::max) / unit.charge_efficiency;
            let least = VALUE_SPREAD * median(prices).abs();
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
