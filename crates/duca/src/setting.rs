//! The six choices of weights in the paper's Table I.

use serde::{Deserialize, Serialize};

use crate::weights::require_positive;
use crate::{Error, Exchange, Graph, Weights};

/// A rule that gives valid weights on any graph from one positive scalar.
///
/// `M` is the Metropolis Laplacian: link `{i, j}` weighs `1 / (max(|𝒩ᵢ|, |𝒩ⱼ|) + 1)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Setting {
    /// DUCA-I: `ℒ = M` and `P_D = 2ρ·diag(M)`. The scalar is `ρ`.
    DucaI,
    /// P-EXTRA: `ℒ = M/2` and `P_D = ρI`. The scalar is `ρ`.
    Pextra,
    /// PGC: each link weighs `ρ′`, `P_D = 2·diag(ℒ)` and `ρ = 1`. The scalar is `ρ′`.
    Pgc,
    /// DPGA: as PGC, with `ρ′ = ½·√(c·N / (|ℰ|·min|𝒩ᵢ|))`. The scalar is `c`.
    Dpga,
    /// Distributed ADMM, with two exchanges: `ℒ = ℳ = M` and `d′ᵢ = ρ·Σⱼ (|𝒩ⱼ| + 1)·Mᵢⱼ²`. The scalar is
    /// `ρ`. Table I leaves `ρ` out of `P_D`, and then `P_A ⪰ 0` can fail.
    DistAdmm,
    /// Augmented Lagrangian Tracking, with two exchanges: `ℒ = M/2`, `ℳ = 2I − ℒ` and `P_D = ρI`. The
    /// scalar is `ρ`.
    Alt,
}

impl Setting {
    /// Every setting, in the table's order.
    pub const ALL: &[Self] = &[Self::DucaI, Self::Pextra, Self::Pgc, Self::Dpga, Self::DistAdmm, Self::Alt];
}

impl Weights {
    /// The weights that `setting` gives on `graph`.
    ///
    /// An agent on its own has no links to weigh. It gets `P_D = scalar` in every setting, which makes the
    /// iteration the method of multipliers.
    pub fn new(graph: &Graph, setting: Setting, scalar: f64) -> Result<Self, Error> {
        require_positive(scalar, || "the setting's scalar".into())?;
        let agents = graph.agents();
        let degree = |i: usize| graph.neighbours(i).len() as f64;
        let metropolis = |i: usize, j: usize| 1.0 / (degree(i).max(degree(j)) + 1.0);
        let halved = |i: usize, j: usize| metropolis(i, j) / 2.0;
        let diagonal_of_m = |i: usize| graph.neighbours(i).iter().map(|&j| metropolis(i, j)).sum::<f64>();
        let by_agent = |entry: &dyn Fn(usize) -> f64| match agents {
            1 => vec![scalar],
            _ => (0..agents).map(entry).collect(),
        };
        let uniform = |weight: f64| {
            Self::positive(graph, Exchange::Single, 1.0, by_agent(&|i| 2.0 * weight * degree(i)), |_, _| {
                weight
            })
        };
        match setting {
            Setting::DucaI => {
                let diagonal = by_agent(&|i| 2.0 * scalar * diagonal_of_m(i));
                Self::positive(graph, Exchange::Single, scalar, diagonal, metropolis)
            }
            Setting::Pextra => Self::positive(graph, Exchange::Single, scalar, by_agent(&|_| scalar), halved),
            Setting::Pgc => uniform(scalar),
            Setting::Dpga => {
                let least = (0..agents).map(degree).fold(f64::INFINITY, f64::min);
                uniform((scalar * agents as f64 / (graph.links().count() as f64 * least)).sqrt() / 2.0)
            }
            Setting::DistAdmm => {
                let term = |j: usize, entry: f64| (degree(j) + 1.0) * entry * entry;
                let others = |i| graph.neighbours(i).iter().map(|&j| term(j, metropolis(i, j))).sum::<f64>();
                let diagonal = by_agent(&|i| scalar * (term(i, diagonal_of_m(i)) + others(i)));
                Self::positive(graph, Exchange::Double, scalar, diagonal, metropolis)
            }
            Setting::Alt => Self::positive(graph, Exchange::Tracking, scalar, by_agent(&|_| scalar), halved),
        }
    }
}
