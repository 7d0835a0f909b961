//! The six kinds of agent, as validated.

use super::Series;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Agent {
    pub id: String,
    /// An index into the case's `buses`.
    pub bus: usize,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    Generator(Generator),
    Renewable(Renewable),
    Load(Load),
    FlexibleLoad(FlexibleLoad),
    Storage(Storage),
    Grid(Grid),
}

impl Kind {
    /// The kind's name in the format.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Generator(_) => "generator",
            Self::Renewable(_) => "renewable",
            Self::Load(_) => "load",
            Self::FlexibleLoad(_) => "flexible_load",
            Self::Storage(_) => "storage",
            Self::Grid(_) => "grid",
        }
    }
}

/// `linear·p + quadratic·p²` per hour, with `quadratic ≥ 0`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Curve {
    pub linear: Series,
    pub quadratic: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum GeneratorCost {
    Polynomial {
        constant: f64,
        curve: Curve,
    },
    /// At least two `(power, cost per hour)`, convex, with rising power.
    Points(Vec<(f64, f64)>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Generator {
    pub max_power: Series,
    pub min_power: Series,
    /// 1 or 0.
    pub online: Series,
    pub cost: GeneratorCost,
    pub emissions: Option<Curve>,
    pub ramp_up: Option<f64>,
    pub ramp_down: Option<f64>,
    pub initial_power: Option<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Renewable {
    /// Never negative.
    pub available: Series,
    pub cost: Series,
    pub curtailable: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Load {
    pub demand: Series,
    pub shed_cost: Option<Curve>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FlexibleLoad {
    /// At least one, in order, not overlapping. The load takes no power outside them.
    /// A plain `energy` is one need over the whole horizon.
    pub needs: Vec<EnergyNeed>,
    /// `0 ≤ min_power ≤ max_power`.
    pub min_power: Series,
    pub max_power: Series,
    pub shortfall_cost: Option<f64>,
}

/// Energy that a flexible load takes within a range of steps.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EnergyNeed {
    pub steps: std::ops::Range<usize>,
    pub energy: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Storage {
    pub capacity: f64,
    pub initial_energy: f64,
    pub max_charge: Series,
    pub max_discharge: Series,
    pub charge_efficiency: f64,
    pub discharge_efficiency: f64,
    pub self_discharge: f64,
    pub cycle_cost: f64,
    pub min_energy: Series,
    pub max_energy: Series,
    /// A floor like `min_energy`, but one that balancing may draw on and that a bad day lifts.
    pub held_energy: Option<Series>,
    /// As the case gave it. See [`Storage::target`].
    pub final_energy: Option<f64>,
    pub final_value: Option<f64>,
}

impl Storage {
    /// The least energy that the store may end with.
    pub fn target(&self) -> Option<f64> {
        self.final_energy.or(self.final_value.is_none().then_some(self.initial_energy))
    }

    /// The energy after holding `power` for `hours`.
    pub fn energy_after(&self, energy: f64, power: f64, hours: f64) -> f64 {
        let rate =
            if power > 0.0 { power / self.discharge_efficiency } else { power * self.charge_efficiency };
        (1.0 - self.self_discharge).powf(hours) * energy - hours * rate
    }

    /// The power that takes it from one energy to another in `hours`, whatever its limits are.
    pub fn power_between(&self, before: f64, after: f64, hours: f64) -> f64 {
        let rate = (self.energy_after(before, 0.0, hours) - after) / hours;
        if rate > 0.0 { rate * self.discharge_efficiency } else { rate / self.charge_efficiency }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Grid {
    pub import_price: Series,
    pub export_price: Option<Series>,
    pub import_limit: Option<Series>,
    pub export_limit: Option<Series>,
    /// kg per energy imported.
    pub emissions: Option<Series>,
    pub peak_charge: Option<PeakCharge>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PeakCharge {
    pub price: f64,
    pub already_reached: f64,
}
