//! The facts about an agent that reports, charts and MPC need, whatever its kind.

use ducagrid_model::{PeriodAmount, Series, ThermalLoad};

#[derive(Clone, Copy)]
pub struct AgentFacts<'a> {
    /// The chart of power stacks kinds from the zero line outwards, the lowest layer first.
    pub layer: u8,
    pub plural: &'static str,
    /// A colour for each agent that is drawn alone.
    pub shades: [&'static str; 4],
    pub forecast: Option<ForecastInput<'a>>,
    pub state: StateVariable<'a>,
    pub baseline: BaselineRule,
    /// Its rank in being tripped by protection, if it has one, when power is short and when it is in surplus. The
    /// lowest goes first.
    pub trip_rank: [Option<u8>; 2],
    /// It supplies or draws in a step, never both, which is not convex.
    pub is_bidirectional: bool,
    /// The constant, the linear and the quadratic term of its kg per hour.
    pub emissions: Option<(f64, &'a Series, f64)>,
    /// A price at which it offers power, which tells the size of the case's prices.
    pub tariff: Option<&'a Series>,
    /// The fields that a meter's reading is checked against, when it gives power and when it takes it.
    pub limit_fields: [Option<&'static str>; 2],
}

/// The forecast series that sets an agent's power, unless the agent is shed or curtailed.
#[derive(Clone, Copy)]
pub enum ForecastInput<'a> {
    Demand(&'a Series),
    Renewable(&'a Series),
}

/// The state that links an agent's steps, and one MPC run to the next.
#[derive(Clone, Copy)]
pub enum StateVariable<'a> {
    Nothing,
    /// The power that it ramps from, while it is online.
    Output {
        initial: Option<f64>,
        online: &'a Series,
    },
    Energy(Reservoir<'a>),
    Temperature(&'a ThermalLoad),
    /// How much of these energy requirements has been delivered.
    Delivered(&'a [PeriodAmount]),
    /// Its billing peak: the highest import of the billing month.
    Peak,
}

/// What an agent does under the baseline of rule-based self-consumption control, on a site that has no plan.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BaselineRule {
    /// It follows its forecast, or is idle.
    Nothing,
    /// It serves the demand, in merit order.
    Serves,
    /// It takes full power as soon as it may.
    Hurries,
    /// It takes any surplus and covers any deficit, or else is idle.
    Buffers,
    /// It gives or takes whatever is left, as a grid connection does.
    Trades,
    /// It passes on what its other buses need.
    Converts,
    /// It takes the least that keeps its temperature, now and later.
    Thermostat,
}

/// An agent's state of charge, and how that follows its power.
#[derive(Clone, Copy, Default)]
pub struct Reservoir<'a> {
    pub initial: f64,
    pub capacity: f64,
    /// Of charging, and of discharging.
    pub efficiency: (f64, f64),
    /// The share lost in an hour.
    pub self_discharge: f64,
    pub inflow: Option<&'a Series>,
    /// As the case states it.
    pub final_energy: Option<f64>,
}

impl<'a> AgentFacts<'a> {
    pub fn reservoir(&self) -> Option<Reservoir<'a>> {
        if let StateVariable::Energy(reservoir) = self.state { Some(reservoir) } else { None }
    }

    pub fn thermal(&self) -> Option<&'a ThermalLoad> {
        if let StateVariable::Temperature(load) = self.state { Some(load) } else { None }
    }

    /// The demand that it follows, if it is a load.
    pub fn demand(&self) -> Option<&'a Series> {
        if let Some(ForecastInput::Demand(demand)) = self.forecast { Some(demand) } else { None }
    }

    /// Whether power that it goes without in one step is lacking in a later one.
    pub fn keeps_energy(&self) -> bool {
        match self.state {
            StateVariable::Energy(_) | StateVariable::Temperature(_) | StateVariable::Delivered(_) => true,
            StateVariable::Nothing | StateVariable::Output { .. } | StateVariable::Peak => false,
        }
    }

    pub fn is_grid(&self) -> bool {
        self.baseline == BaselineRule::Trades
    }
}

impl<'a> ForecastInput<'a> {
    /// The series, and the sign that makes it a power into the grid.
    pub fn signed(self) -> (&'a Series, f64) {
        match self {
            Self::Demand(demand) => (demand, -1.0),
            Self::Renewable(available) => (available, 1.0),
        }
    }

    pub fn power(self, step: usize) -> f64 {
        self.signed().1 * self.signed().0.at(step)
    }
}

impl StateVariable<'_> {
    /// The energy, the temperature or the power that limits the first step.
    pub fn initial(self) -> Option<f64> {
        match self {
            Self::Output { initial, .. } => initial,
            Self::Energy(reservoir) => Some(reservoir.initial),
            Self::Temperature(load) => Some(load.initial_temperature),
            Self::Nothing | Self::Delivered(_) | Self::Peak => None,
        }
    }

    /// The same after running at `power` for `hours` of a step.
    pub fn after(self, before: Option<f64>, step: usize, power: f64, hours: f64) -> Option<f64> {
        match self {
            Self::Output { online, .. } => (online.at(step) != 0.0).then_some(power),
            Self::Energy(reservoir) => Some(reservoir.energy_after(before?, step, power, hours)),
            Self::Temperature(load) => Some(load.temperature_after(before?, step, power, hours)),
            Self::Nothing | Self::Delivered(_) | Self::Peak => None,
        }
    }
}

impl Reservoir<'_> {
    fn inflow_at(&self, step: usize) -> f64 {
        self.inflow.map_or(0.0, |inflow| inflow.at(step))
    }

    /// The share of its energy that is left after `hours`.
    pub fn kept(&self, hours: f64) -> f64 {
        (1.0 - self.self_discharge).powf(hours)
    }

    /// The energy that it gains in an hour at `power`, after the losses of charging or discharging.
    #[inline]
    pub fn gain(&self, power: f64) -> f64 {
        -if power > 0.0 { power / self.efficiency.1 } else { power * self.efficiency.0 }
    }

    /// The energy after running at `power` for `hours` of a step. It spills what does not fit.
    pub fn energy_after(&self, energy: f64, step: usize, power: f64, hours: f64) -> f64 {
        let without = self.kept(hours) * energy + hours * self.gain(power);
        without + (hours * self.inflow_at(step)).min((self.capacity - without).max(0.0))
    }

    /// The energy from which that leads to `after`, without spilling.
    pub fn energy_before(&self, after: f64, step: usize, power: f64, hours: f64) -> f64 {
        (after - hours * (self.gain(power) + self.inflow_at(step))) / self.kept(hours)
    }

    /// The power that takes it from one energy to another in `hours` of a step, whatever its limits are, and
    /// without spilling.
    pub fn power_between(&self, before: f64, after: f64, step: usize, hours: f64) -> f64 {
        let rate = (self.kept(hours) * before - after) / hours + self.inflow_at(step);
        if rate > 0.0 { rate * self.efficiency.1 } else { rate / self.efficiency.0 }
    }

    /// The least power at which it ends no higher than `ceiling`, if it spills all that it may.
    pub fn power_up_to(&self, before: f64, ceiling: f64, step: usize, hours: f64) -> f64 {
        self.power_between(before, ceiling + hours * self.inflow_at(step).max(0.0), step, hours)
    }
}
