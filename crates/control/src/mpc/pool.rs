//! What a site's stores can do together to keep its import down.

use ducagrid_model::{Case, Storage};

/// Energy is held back for this share of the level, since tomorrow can be worse than any past day.
const MARGIN: f64 = 0.9;

/// The site as one bus, on which all stores act as one.
pub(super) struct Pool {
    dt: f64,
    /// The energy above the floors: now, and by step at most.
    pub energy: f64,
    pub room: Vec<f64>,
    /// By step.
    most_in: Vec<f64>,
    most_out: Vec<f64>,
    /// The worst of the stores'.
    charge_efficiency: f64,
    discharge_efficiency: f64,
}

fn stores(case: &Case) -> impl Iterator<Item = &Storage> {
    case.all::<Storage>().map(|(_, store)| store)
}

impl Pool {
    pub fn of(case: &Case) -> Self {
        let by_step = |part: fn(&Storage, usize) -> f64| {
            (0..case.horizon.steps).map(|step| stores(case).map(|store| part(store, step)).sum()).collect()
        };
        Self {
            dt: case.horizon.dt(),
            energy: stores(case).map(|store| (store.initial_energy - store.min_energy.at(0)).max(0.0)).sum(),
            room: by_step(|store, step| store.max_energy.at(step) - store.min_energy.at(step)),
            most_in: by_step(|store, step| store.max_charge.at(step)),
            most_out: by_step(|store, step| store.max_discharge.at(step)),
            charge_efficiency: stores(case).map(|store| store.charge_efficiency).fold(1.0, f64::min),
            discharge_efficiency: stores(case).map(|store| store.discharge_efficiency).fold(1.0, f64::min),
        }
    }

    /// The energy gained in a step if the stores take all `headroom` under a level, or make up its lack.
    pub fn gain(&self, step: usize, headroom: f64) -> f64 {
        if headroom > 0.0 {
            self.dt * headroom.min(self.most_in[step]) * self.charge_efficiency
        } else {
            self.dt * headroom.max(-self.most_out[step]) / self.discharge_efficiency
        }
    }

    /// By step, the most energy at its end if imports keep to `levels`.
    pub fn reach(&self, demand: &[f64], levels: &[f64]) -> Vec<f64> {
        let after = |energy: &mut f64, step: usize| {
            *energy = (*energy + self.gain(step, levels[step] - demand[step])).min(self.room[step]).max(0.0);
            Some(*energy)
        };
        (0..demand.len()).scan(self.energy, after).collect()
    }

    /// The lowest import that the stores can keep the values of `demand` that count to, starting with `energy`. `at`
    /// gives for each value the step whose limits hold, whether it counts, and the most that may be imported anyway.
    pub fn lowest_level(&self, demand: &[f64], energy: f64, at: impl Fn(usize) -> (usize, bool, f64)) -> f64 {
        let holds = |level: f64| {
            let mut energy = energy;
            demand.iter().enumerate().all(|(index, demand)| {
                let (step, counts, most) = at(index);
                let level = if counts { level.min(most) } else { most };
                let reached = (energy + self.gain(step, level - demand)).min(self.room[step]);
                energy = reached.max(0.0);
                reached >= 0.0 || !counts
            })
        };
        let highest = |less: &dyn Fn(usize) -> f64| {
            let counted = (0..demand.len()).filter(|index| at(*index).1);
            counted.map(|index| demand[index] - less(index)).fold(0.0, f64::max)
        };
        let (mut low, mut high) = (highest(&|index| self.most_out[at(index).0]), highest(&|_| 0.0));
        for _ in 0..12 {
            let middle = 0.5 * (low + high);
            *(if holds(middle) { &mut high } else { &mut low }) = middle;
        }
        high
    }

    /// By step, the energy needed at its end to keep the rest of `demand` under `levels`, if the
    /// forecast fails as on the share `cover` of the past days, or else not at all.
    pub fn reserve(&self, demand: &[f64], misses: &[Vec<f64>], levels: &[f64], cover: f64) -> Vec<f64> {
        if cover <= 0.0 || levels.iter().all(|level| level.is_infinite()) {
            return vec![0.0; demand.len()];
        }
        let none = [vec![0.0; demand.len()]];
        let misses = if misses.is_empty() { &none } else { misses };
        let (mut needs, mut reserve) = (vec![0.0; misses.len()], vec![0.0; demand.len()]);
        for next in (1..demand.len()).rev() {
            for (need, misses) in needs.iter_mut().zip(misses) {
                let headroom = MARGIN * levels[next] - demand[next] - misses[next];
                *need = (*need - self.gain(next, headroom)).min(self.room[next - 1]).max(0.0);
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
