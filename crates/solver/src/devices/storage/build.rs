//! From a storage unit's fields to its device.

use super::device::{SoftLimits, StorageDevice};
use super::reserve::StorageWithReserve;
use super::soc_limits::SocLimits;
use crate::devices::{AgentParts, Cap, Mode, Port, Setup, Socket, Term};
use ducagrid_duca::collapsed::lanes::{LANES, largest, max, min};
use ducagrid_model::Storage;

impl StorageDevice {
    /// An empty unit without conversion losses, costs or inflow. Limits are by step, the lower first, and energy is in
    /// power times steps.
    pub fn lossless(
        power: [Vec<f64>; 2],
        hard: [Vec<f64>; 2],
        soft: Option<SoftLimits>,
        retention: f64,
    ) -> Self {
        let ([mut low, mut high], [floor, ceiling]) = (power, hard);
        let (steps, retention) = (low.len(), retention.max(1e-30));
        let (mut decay, mut kept) = (vec![0.0; steps + LANES], 1.0);
        for decay in decay[..steps].iter_mut().rev() {
            (*decay, kept) = (kept, if kept > 1e-100 { kept * retention } else { 0.0 });
        }
        [&mut low, &mut high].into_iter().for_each(|row| row.resize(steps + LANES, 0.0));
        let mut device = Self { steps, low, high, floor, ceiling, soft, retention, decay, ..Self::default() };
        (device.gain, device.loss) = (1.0, 1.0);
        device.apply_sides();
        device
    }
}

pub(super) fn parts<'a>(storage: &Storage, setup: &Setup) -> AgentParts<'a> {
    let device = device(storage, setup);
    let contradictory = !device.is_feasible();
    let minutes = match storage.reserve_minutes {
        Some(minutes) if setup.has_reserve => minutes,
        _ => return AgentParts { contradictory, device: Some(Box::new(device)), ..AgentParts::default() },
    };
    let device = StorageWithReserve::new(device, storage, minutes, setup);
    let term = Term::Second { factor: vec![-1.0; setup.horizon.steps] };
    let ports = vec![Port { socket: Socket::Cap(Cap::Reserve), term }];
    AgentParts { contradictory, device: Some(Box::new(device)), ports, ..AgentParts::default() }
}

fn device(storage: &Storage, setup: &Setup) -> StorageDevice {
    let (steps, dt, constraints) = (setup.horizon.steps, setup.horizon.dt(), setup.constraints);
    let (levels, asked) = levels(storage, setup);
    let retention = levels.retention;
    let mut brought = storage.inflow.as_ref().map_or_else(Vec::new, |inflow| inflow.to_vec(steps));
    (1..brought.len()).for_each(|step| brought[step] += retention * brought[step - 1]);
    let counted = |levels: SocLimits| {
        [levels.floor, levels.ceiling].map(|mut row| {
            row.iter_mut().for_each(|energy| *energy /= dt);
            row.iter_mut().zip(&brought).for_each(|(energy, brought)| *energy -= brought);
            row
        })
    };

    let (gain, loss) = (storage.charge_efficiency, 1.0 / storage.discharge_efficiency);
    let most = super::most_moved(storage, dt);
    // Energy below zero is only a slack, so none of it may reach the network.
    let overdrawn = levels.floor.iter().position(|floor| *floor < 0.0).unwrap_or(steps);
    let may_discharge = |step: usize| setup.allows(step, Mode::Supply) && step < overdrawn;
    let low = setup.each_step(|step| {
        if setup.allows(step, Mode::Draw) { -min(storage.max_charge.at(step), most / gain) } else { 0.0 }
    });
    let high = setup.each_step(|step| {
        if may_discharge(step) { min(storage.max_discharge.at(step), most / loss) } else { 0.0 }
    });
    let throughput = (largest(&low) + largest(&high)) * steps as f64;
    let noise = 1e-12 * min(most, throughput) + 1e-14 * (most + 10.0 * largest(&brought));
    let hard = counted(levels);
    let soften = |(asked, price)| SoftLimits::new(counted(asked), hard.clone(), [price; 2]);
    let soft = asked.zip(constraints.targets).map(soften);
    let spillable = storage.can_spill().then(|| setup.each_step(|step| max(storage.inflow_at(step), 0.0)));
    StorageDevice {
        initial: storage.initial_energy / dt,
        noise,
        brought,
        spillable: spillable.unwrap_or_default(),
        gain,
        loss,
        cycle_cost: constraints.cost_weight * storage.cycle_cost,
        final_value: constraints.cost_weight * storage.final_value.unwrap_or(0.0),
        relaxed: constraints.relaxed,
        ..StorageDevice::lossless([low, high], hard, soft, retention)
    }
}

/// The hard SoC limits, and the soft ones if targets are soft.
fn levels(storage: &Storage, setup: &Setup) -> (SocLimits, Option<SocLimits>) {
    let asked = SocLimits::asked(storage, setup.horizon);
    if setup.constraints.targets.is_none() {
        return (asked, None);
    }
    let mut hard = asked.unconditional(storage, setup.horizon.dt());
    if !setup.constraints.ceilings_yield {
        hard.floor.iter_mut().for_each(|floor| *floor = max(*floor, 0.0));
        // Coming back down from a start above `max_energy` is a soft limit like any other.
        if storage.initial_energy <= storage.max_energy.at(0) {
            hard.ceiling.clone_from(&asked.ceiling);
        }
    }
    (hard, Some(asked))
}
