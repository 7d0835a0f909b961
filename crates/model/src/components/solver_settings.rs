//! A case's settings for the solver.

use crate::format::{Choice, declare};
use ducagrid_duca::Setting;

declare! {
    /// How the solver runs. The defaults suit every case.
    struct SolverSettings {
        /// The accepted error: for limits, as a share of the largest supply; for cost, of all absolute costs.
        tolerance: f64 = Shape::Number(Bounds::new(1e-12, 0.1, "it must be from 1e-12 to 0.1")), Number(1e-6);
        /// The solver stops after this many iterations.
        max_iterations: Option<u64> = COUNT, Optional;
        /// Stop after this many seconds.
        time_limit_seconds: Option<f64> = Shape::Number(Bounds::new(1e-9, 1e9, "it must be above 0 and at most 1e9")), Optional;
        /// `duca` is the method without its proximal term.
        algorithm: Algorithm = Shape::Choice(Algorithm::NAMES), Text("pro_duca");
        /// With `links`: the parameter setting by which agents weigh their neighbours.
        setting: Option<Setting> = Shape::Choice(Setting::NAMES), Optional;
        /// The method's penalty parameter. Without it the solver chooses.
        rho: Option<f64> = Shape::Number(Bounds::new(1e-15, LARGEST, "it must be above 0")), Optional;
        /// The weight of the proximal term. Without it the solver chooses.
        alpha: Option<f64> = AMOUNT, Optional;
        /// Whether to speed the plain iteration up.
        accelerate: bool = Shape::Flag, Flag(true);
        /// The tie-break among schedules of equal cost: whether storage (`stores`) or the `grid` serves demand first.
        use_first: Option<UseFirst> = Shape::Choice(UseFirst::NAMES), Optional;
    }
    example: r#"{"tolerance": 0.0001, "time_limit_seconds": 10}"#,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    ProDuca,
    Duca,
}

/// Which of two sources a schedule uses first, where that makes no difference to its cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UseFirst {
    /// Import as late as possible, since a wrong forecast may make it needless.
    Storage,
    /// Keep the storage full for as long as possible, since a wrong forecast may need it.
    Grid,
}

impl Choice for Algorithm {
    const NAMES: &[&str] = &["pro_duca", "duca"];
    const ALL: &[Self] = &[Self::ProDuca, Self::Duca];
}

impl Choice for UseFirst {
    const NAMES: &[&str] = &["stores", "grid"];
    const ALL: &[Self] = &[Self::Storage, Self::Grid];
}

impl Choice for Setting {
    const NAMES: &[&str] = &["duca_i", "pextra", "pgc", "dpga", "dist_admm", "alt"];
    const ALL: &[Self] = &[Self::DucaI, Self::Pextra, Self::Pgc, Self::Dpga, Self::DistAdmm, Self::Alt];
}
