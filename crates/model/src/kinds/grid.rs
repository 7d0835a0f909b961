//! The fields of a grid connection.

use std::collections::HashSet;

use crate::format::{Context, Object, declare};
use crate::wording::quote;
use crate::{PeakCharge, Series, Tier, TimeGrid};

/// Bounds the solver's work. A run has a demand charge or a tier for each month or day that its horizon touches.
const MOST_CHARGES: usize = 500;

declare! {
    /// A grid connection. In one step it imports or exports, never both.
    struct Grid, kind "grid", checked by check {
        /// Money paid per unit of energy imported.
        import_price: Series = PRICES, Required;
        /// Money earned per unit of energy exported. Without it, no export.
        export_price: Option<Series> = PRICES, Optional;
        /// The most power imported. Without it there is no limit.
        import_limit: Option<Series> = CEILING, Optional;
        /// The most power exported. Without it there is no limit.
        export_limit: Option<Series> = CEILING, Optional;
        /// The emissions of imported energy.
        emissions: Option<GridEmissions> = Shape::Object(GridEmissions::TABLE), Optional;
        /// A demand charge on the highest import.
        peak_charge: Option<PeakCharge> = Shape::Object(PeakCharge::TABLE), Optional;
        /// Further demand charges, as for a season or a time of day.
        peak_charges: Vec<PeakCharge> = Shape::List(&Shape::Object(PeakCharge::TABLE)), Optional;
        /// Changes of the import price once some energy has been imported.
        tiers: Vec<Tier> = Shape::List(&Shape::Object(Tier::TABLE)), Optional;
    }
    hints: &[("max_power", "did you mean 'import_limit'?"), ("demand_charge", "did you mean 'peak_charge'?"),
             ("demand_charges", "did you mean 'peak_charges'?")],
    example: r#"{"id": "utility", "kind": "grid", "import_price": [0.18, 0.34, 0.31, 0.22], "export_price": 0.07,
        "import_limit": 50}"#,
}

declare! {
    /// The emissions of imported energy.
    struct GridEmissions {
        /// kg per unit of energy imported.
        linear: Series = Shape::Series(Bounds::NOT_NEGATIVE, SeriesRole::Rate, Quantity::Intensity), Number(0.0);
    }
    example: r#"{"linear": 0.35}"#,
}

impl Grid {
    fn check(&mut self, object: &Object, _: &Context) {
        for (list, length) in [("peak_charges", self.peak_charges.len()), ("tiers", self.tiers.len())] {
            if length > MOST_CHARGES {
                object.fault(list, format_args!("the list passes the limit of {MOST_CHARGES}; merge some"));
            }
        }
        let mut seen = HashSet::new();
        let mut names = self.charges().filter_map(|charge| charge.name.as_deref());
        if let Some(name) = names.find(|name| !name.is_empty() && !seen.insert(*name)) {
            object.fault("peak_charges", format_args!("two charges are named {}; rename one", quote(name)));
        }
    }

    /// Its demand charges: `peak_charge`, and then `peak_charges`.
    pub fn charges(&self) -> impl Iterator<Item = &PeakCharge> + Clone {
        self.peak_charge.iter().chain(&self.peak_charges)
    }

    pub fn charges_mut(&mut self) -> impl Iterator<Item = &mut PeakCharge> {
        self.peak_charge.iter_mut().chain(&mut self.peak_charges)
    }

    /// What its demand charges and tiers add to the bill, if it has this `power`.
    pub fn surcharges(&self, horizon: &TimeGrid, power: &[f64]) -> f64 {
        let charges = self.charges().map(|charge| charge.cost(horizon, power));
        charges.chain(self.tiers.iter().map(|tier| tier.cost(horizon, power))).sum()
    }

    pub fn has_unlimited_import(&self) -> bool {
        self.import_limit.is_none()
    }

    pub fn has_unlimited_export(&self) -> bool {
        self.export_price.is_some() && self.export_limit.is_none()
    }

    /// kg for each unit of energy imported.
    pub fn emission_rate(&self, step: usize) -> f64 {
        self.emissions.as_ref().map_or(0.0, |emissions| emissions.linear.at(step))
    }

    /// The marginal cost of imported energy, if a kg costs `emission_price`. It includes the tiers that have no allowance left.
    pub fn import_cost(&self, step: usize, emission_price: f64) -> f64 {
        let passed = self.tiers.iter().filter(|tier| tier.allowance() == 0.0 && tier.counts(step));
        let price = passed.fold(self.import_price.at(step), |sum, tier| sum + tier.price);
        price + emission_price * self.emission_rate(step)
    }
}
