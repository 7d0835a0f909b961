//! From a store's fields to its device.

use super::levels::Levels;
use super::reserve::Reserving;
use super::store::{Store, Targets};
use crate::devices::{Cap, Mode, Parts, Port, Setup, Socket, Term};
use ducagrid_duca::collapsed::lanes::{LANES, largest, max, min};
use ducagrid_model::Storage;

/// All that makes a [`Store`]. The rows are by step, and energy is in power times steps.
pub struct Blueprint {
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    /// The floor and the ceiling that it must keep to.
    pub band: [Vec<f64>; 2],
    pub wanted: Option<Wanted>,
    pub initial: f64,
    pub keep: f64,
    /// Energy that is rounding noise.
    pub noise: f64,
}

/// A band that it leaves only at a price for each unit: one in the last step, and one in the others.
pub struct Wanted {
    pub band: [Vec<f64>; 2],
    pub price: f64,
    pub last_price: f64,
}

impl Blueprint {
    /// A store without losses in charging, costs or inflow.
    pub fn build(self) -> Store {
        let Self { mut low, mut high, band: [floor, ceiling], wanted, initial, keep, noise } = self;
        let (steps, keep) = (low.len(), keep.max(1e-30));
        let targets = wanted.map(|Wanted { band: [own_floor, own_ceiling], price, last_price }| Targets {
            floor: own_floor,
            ceiling: own_ceiling,
            price,
            last_price,
            firm_floor: floor.clone(),
            firm_ceiling: ceiling.clone(),
            short: vec![false; steps - 1],
            bonus: Vec::new(),
        });
        let (mut decay, mut kept) = (vec![0.0; steps + LANES], 1.0);
        for decay in decay[..steps].iter_mut().rev() {
            (*decay, kept) = (kept, if kept > 1e-100 { kept * keep } else { 0.0 });
        }
        [&mut low, &mut high].into_iter().for_each(|row| row.resize(steps + LANES, 0.0));
        let (gain, loss) = (1.0, 1.0);
        let mut store = Store {
            steps,
            low,
            high,
            floor,
            ceiling,
            targets,
            initial,
            keep,
            decay,
            gain,
            loss,
            noise,
            ..Store::default()
        };
        store.apply_sides();
        store
    }
}

pub(super) fn parts<'a>(store: &Storage, setup: &Setup) -> Parts<'a> {
    let device = device(store, setup);
    let contradictory = !device.can_keep_band();
    let Some(minutes) = store.reserve_minutes.filter(|_| setup.has_reserve) else {
        return Parts { contradictory, device: Some(Box::new(device)), ..Parts::default() };
    };
    let (device, socket) = (Reserving::new(device, store, minutes, setup), Socket::Cap(Cap::Reserve));
    let ports = vec![Port { socket, term: Term::Second { factor: vec![-1.0; setup.horizon.steps] } }];
    Parts { contradictory, device: Some(Box::new(device)), ports, ..Parts::default() }
}

fn device(store: &Storage, setup: &Setup) -> Store {
    let (steps, dt, terms) = (setup.horizon.steps, setup.horizon.dt(), setup.terms);
    let (levels, asked) = levels(store, setup);
    let keep = levels.keep;
    let mut brought = store.inflow.as_ref().map_or_else(Vec::new, |inflow| inflow.to_vec(steps));
    (1..brought.len()).for_each(|step| brought[step] += keep * brought[step - 1]);
    let counted = |levels: Levels| {
        [levels.floor, levels.ceiling].map(|mut row| {
            row.iter_mut().for_each(|energy| *energy /= dt);
            row.iter_mut().zip(&brought).for_each(|(energy, brought)| *energy -= brought);
            row
        })
    };

    let (gain, loss, most) =
        (store.charge_efficiency, 1.0 / store.discharge_efficiency, super::most_moved(store, dt));
    // Energy that it lacks is only on paper, so none of that may reach the network.
    let overdrawn = levels.floor.iter().position(|floor| *floor < 0.0).unwrap_or(steps);
    let may_discharge = |step: usize| setup.allows(step, Mode::Supply) && step < overdrawn;
    let low = setup.each_step(|step| {
        if setup.allows(step, Mode::Draw) { -min(store.max_charge.at(step), most / gain) } else { 0.0 }
    });
    let high = setup.each_step(|step| {
        if may_discharge(step) { min(store.max_discharge.at(step), most / loss) } else { 0.0 }
    });
    let throughput = (largest(&low) + largest(&high)) * steps as f64;
    let noise = 1e-12 * min(most, throughput) + 1e-14 * (most + 10.0 * largest(&brought));
    let wanted = asked.zip(terms.targets).map(|(asked, price)| Wanted {
        band: counted(asked),
        price,
        last_price: price,
    });
    let blueprint = Blueprint {
        low,
        high,
        band: counted(levels),
        wanted,
        initial: store.initial_energy / dt,
        keep,
        noise,
    };
    Store {
        brought,
        spillable: if store.can_spill() {
            setup.each_step(|step| max(store.inflow_at(step), 0.0))
        } else {
            Vec::new()
        },
        gain,
        loss,
        cycle_cost: terms.money * store.cycle_cost,
        final_value: terms.money * store.final_value.unwrap_or(0.0),
        relaxed: terms.relaxed,
        ..blueprint.build()
    }
}

/// The band that it must keep to, and on a bad day, the one that it should.
fn levels(store: &Storage, setup: &Setup) -> (Levels, Option<Levels>) {
    let asked = Levels::asked(store, setup.horizon);
    if setup.terms.targets.is_none() {
        return (asked, None);
    }
    let mut firm = asked.unconditional(store, setup.horizon.dt());
    if !setup.terms.ceilings_yield {
        firm.floor.iter_mut().for_each(|floor| *floor = max(*floor, 0.0));
        // Coming back down from a start above the band is a target like any other.
        if store.initial_energy <= store.max_energy.at(0) {
            firm.ceiling.clone_from(&asked.ceiling);
        }
    }
    (firm, Some(asked))
}
