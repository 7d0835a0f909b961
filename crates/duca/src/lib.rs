//! DUCA and Pro-DUCA: distributed convex optimisation with coupled constraints.
//!
//! The method is from Zixuan Liu, Xuyang Wu, Dandan Wang and Jie Lu, *A Unified Dual Consensus Approach
//! to Distributed Optimization with Globally-Coupled Constraints*. It solves their problem (CC),
//!
//! ```text
//! minimise Σ fᵢ(xᵢ)   over xᵢ ∈ Xᵢ,   with   Σ gᵢ(xᵢ) ≤ 0   and   Σ hᵢ(xᵢ) = 0,
//! ```
//!
//! where `fᵢ`, `gᵢ` and `Xᵢ` are convex and `hᵢ` is affine. Nothing need be smooth, and under Pro-DUCA
//! nothing need be bounded. Each [`Agent`] keeps its own estimate of the constraints' prices and tells it
//! to its neighbours in a [`Graph`]. [`Weights`] say how estimates are mixed, and a [`Solver`] runs the
//! iteration.
//!
//! # A new agent
//!
//! Three producers in a row share a demand of 6. Each pays `c·x²/2`, and may produce any amount.
//!
//! ```
//! use ducagrid_duca::{Agent, Graph, Method, Rows, Setting, Solver, Subproblem, Weights};
//!
//! struct Producer { c: f64, share: f64 }
//!
//! impl Agent for Producer {
//!     fn dimension(&self) -> usize { 1 }
//!     fn rows(&self) -> Rows { Rows { inequalities: 0, equalities: 1 } }
//!     fn is_bounded(&self) -> bool { false }
//!     fn cost(&self, x: &[f64]) -> f64 { self.c * x[0] * x[0] / 2.0 }
//!     fn coupling(&self, x: &[f64], rows: &mut [f64]) { rows[0] = x[0] - self.share }
//!
//!     // The zero of  c·x + (λ + x − share)/d + α·(x − previous).
//!     fn minimise(&mut self, step: &Subproblem<'_>, x: &mut [f64]) {
//!         let pull = (self.share - step.lambda[0]) / step.weight + step.alpha * step.previous[0];
//!         x[0] = pull / (self.c + 1.0 / step.weight + step.alpha);
//!     }
//! }
//!
//! let agents = [1.0, 2.0, 2.0].map(|c| Producer { c, share: 2.0 });
//! let weights = Weights::new(&Graph::path(3)?, Setting::DucaI, 1.0)?;
//! let mut solver = Solver::new(agents, weights, Method::ProDuca { alpha: 0.1 })?;
//! solver.run(200)?;
//!
//! let last = solver.last();
//! assert!((last.x[0][0] - 3.0).abs() < 1e-9 && last.violation < 1e-9);
//! assert!((solver.prices(2)[0] + 3.0).abs() < 1e-9);
//! assert!(solver.average().violation < 0.1);
//! # Ok::<(), ducagrid_duca::Error>(())
//! ```

mod agent;
#[doc(hidden)]
pub mod collapsed;
mod error;
mod graph;
#[doc(hidden)]
pub mod halpern;
mod node;
mod post;
mod setting;
mod solver;
mod weights;

pub use agent::{Agent, Rows, Subproblem};
pub use error::Error;
pub use graph::Graph;
pub use setting::Setting;
pub use solver::{Iterate, Method, Solver};
pub use weights::{Exchange, Weights};
