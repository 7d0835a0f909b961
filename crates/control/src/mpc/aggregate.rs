//! What a site's storage units can do together to shave its import.

use ducagrid_model::{Case, Storage, TimeGrid};
use ducagrid_solver::devices::Reservoir;

/// The reserve is sized for this share of the import cap, since tomorrow can be worse than any past day.
const MARGIN: f64 = 0.9;
/// They find the lowest peak to 1/4096 of its range, which is far finer than any forecast.
const BISECTIONS: usize = 12;

/// The site as one bus, on which all storage units act as one.
pub(super) struct AggregateStorage {
    pub grid: TimeGrid,
    /// The energy above the minimum states of charge: now, and by step at most.
    pub energy: f64,
    pub room: Vec<f64>,
    /// By step.
    max_charge: Vec<f64>,
    max_discharge: Vec<f64>,
    /// It has the worst of the units' efficiencies.
    losses: Reservoir<'static>,
}

/// What applies to one value of a demand profile.
pub(super) struct ImportStep {
    /// The step whose storage limits apply.
    pub step: usize,
    pub hours: f64,
    pub is_billed: bool,
    /// The most that may be imported in any case.
    pub cap: f64,
}

fn units(case: &Case) -> impl Iterator<Item = &Storage> {
    case.all_of_kind::<Storage>().map(|(_, unit)| unit)
}

impl AggregateStorage {
    pub fn of(case: &Case) -> Self {
        let by_step = |part: fn(&Storage, usize) -> f64| {
            (0..case.horizon.steps).map(|step| units(case).map(|unit| part(unit, step)).sum()).collect()
        };
        let worst = |efficiency: fn(&Storage) -> f64| units(case).map(efficiency).fold(1.0, f64::min);
        let efficiency = (worst(|unit| unit.charge_efficiency), worst(|unit| unit.discharge_efficiency));
        Self {
            grid: case.horizon.clone(),
            energy: units(case).map(|unit| (unit.initial_energy - unit.min_energy.at(0)).max(0.0)).sum(),
            room: by_step(|unit, step| unit.max_energy.at(step) - unit.min_energy.at(step)),
            max_charge: by_step(|unit, step| unit.max_charge.at(step)),
            max_discharge: by_step(|unit, step| unit.max_discharge.at(step)),
            losses: Reservoir { efficiency, ..Reservoir::default() },
        }
    }

    /// The energy gained in an hour of a step if storage takes all `headroom` under a cap, or makes up its lack.
    fn gain(&self, step: usize, headroom: f64) -> f64 {
        self.losses.gain(-headroom.min(self.max_charge[step]).max(-self.max_discharge[step]))
    }

    /// By step, the most energy at its end if imports keep to `caps`.
    pub fn reachable(&self, demand: &[f64], caps: &[f64]) -> Vec<f64> {
        let after = |energy: &mut f64, step: usize| {
            *energy = (*energy + self.grid.hours(step) * self.gain(step, caps[step] - demand[step]))
                .min(self.room[step])
                .max(0.0);
            Some(*energy)
        };
        (0..demand.len()).scan(self.energy, after).collect()
    }

    /// By bisection, the lowest peak to which storage that starts with `energy` can shave the billed `demand`.
    pub fn lowest_peak(&self, demand: &[f64], energy: f64, at: impl Fn(usize) -> ImportStep) -> f64 {
        let is_feasible = |level: f64| {
            let mut energy = energy;
            demand.iter().enumerate().all(|(index, demand)| {
                let ImportStep { step, hours, is_billed, cap } = at(index);
                let level = if is_billed { level.min(cap) } else { cap };
                let reached = (energy + hours * self.gain(step, level - demand)).min(self.room[step]);
                energy = reached.max(0.0);
                reached >= 0.0 || !is_billed
            })
        };
        let highest = |less: &dyn Fn(usize) -> f64| {
            let billed = (0..demand.len()).filter(|index| at(*index).is_billed);
            billed.map(|index| demand[index] - less(index)).fold(0.0, f64::max)
        };
        let (mut low, mut high) = (highest(&|index| self.max_discharge[at(index).step]), highest(&|_| 0.0));
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            *(if is_feasible(middle) { &mut high } else { &mut low }) = middle;
        }
        high
    }

    /// By step, the energy needed at its end to keep the rest of `demand` under `caps` in the share `cover` of
    /// the forecast error `scenarios`, or by the forecast alone if there are none. A backward recursion by scenario.
    pub fn reserve(&self, demand: &[f64], scenarios: &[Vec<f64>], caps: &[f64], cover: f64) -> Vec<f64> {
        if cover <= 0.0 || caps.iter().all(|cap| cap.is_infinite()) {
            return vec![0.0; demand.len()];
        }
        let none = [vec![0.0; demand.len()]];
        let scenarios = if scenarios.is_empty() { &none } else { scenarios };
        let (mut needs, mut reserve) = (vec![0.0; scenarios.len()], vec![0.0; demand.len()]);
        for next in (1..demand.len()).rev() {
            for (need, errors) in needs.iter_mut().zip(scenarios) {
                let headroom = MARGIN * caps[next] - demand[next] - errors[next];
                *need = (*need - self.grid.hours(next) * self.gain(next, headroom))
                    .min(self.room[next - 1])
                    .max(0.0);
            }
            reserve[next - 1] = quantile(needs.clone(), cover);
        }
        reserve
    }
}

/// The value that the share `below` of `values` stays at or under.
pub(super) fn quantile(mut values: Vec<f64>, below: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(below.clamp(0.0, 1.0) * (values.len() - 1) as f64).round() as usize]
}
