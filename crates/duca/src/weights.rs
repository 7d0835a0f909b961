//! The weight matrices, and the checks that they meet the paper's assumptions.

use nalgebra::{DMatrix, DVector};

use crate::{Error, Graph};

/// How far below zero, relative to the diagonal, an eigenvalue may be through rounding.
const ROUNDING: f64 = 1e-10;

/// Which algorithm runs, and how its matrices follow from the graph's Laplacian `ℒ`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exchange {
    /// Algorithm 1, with one message per iteration: `P_H = P_H̃ = ℒ`.
    Single,
    /// Algorithm 2 with `ℳ = ℒ`, two messages per iteration: `P_H = P_H̃ = ℒ²`.
    Double,
    /// Algorithm 2 with `ℳ = 2I − ℒ`, two messages per iteration: `P_H = ℒℳ` and `P_H̃ = ℒ²`.
    Tracking,
}

/// A graph with `ρ`, `P_D` and `ℒ`, known to meet the assumptions on which convergence rests.
#[derive(Clone, Debug, PartialEq)]
pub struct Weights {
    exchange: Exchange,
    rho: f64,
    diagonal: Vec<f64>,
    /// By agent, each neighbour `j` with `wᵢⱼ = −ℒᵢⱼ`.
    links: Vec<Vec<(usize, f64)>>,
}

impl Weights {
    /// Weights of your own. `diagonal` is `P_D`, and `link(i, j)` with `i < j` is `wᵢⱼ = −ℒᵢⱼ`.
    ///
    /// They are refused unless every number is positive, `P_A = P_D − ρ·P_H` is positive semidefinite,
    /// and `P_H ⪰ P_H̃`. The check takes time cubic in the number of agents, unless the exchange is
    /// single and `P_A` is diagonally dominant.
    pub fn custom(
        graph: &Graph,
        exchange: Exchange,
        rho: f64,
        diagonal: Vec<f64>,
        link: impl Fn(usize, usize) -> f64,
    ) -> Result<Self, Error> {
        let weights = Self::positive(graph, exchange, rho, diagonal, link)?;
        weights.check_definiteness()?;
        Ok(weights)
    }

    /// Algorithm 1 on the complete graph with `ρ = 1`, `P_D = diag(d)` and `ℒ = diag(d) − d·dᵀ/Σd`.
    ///
    /// Then `P_A = d·dᵀ/Σd`, so an agent needs only the weighted mean of the others' prices.
    pub fn complete(d: &[f64]) -> Result<Self, Error> {
        let (graph, sum) = (Graph::complete(d.len())?, d.iter().sum::<f64>());
        Self::positive(&graph, Exchange::Single, 1.0, d.to_vec(), |i, j| d[i] * d[j] / sum)
    }

    /// Checks signs and sizes alone, for a family of weights that is semidefinite by construction.
    pub(super) fn positive(
        graph: &Graph,
        exchange: Exchange,
        rho: f64,
        diagonal: Vec<f64>,
        link: impl Fn(usize, usize) -> f64,
    ) -> Result<Self, Error> {
        require_positive(rho, || "ρ".into())?;
        if diagonal.len() != graph.agents() {
            let (given, agents) = (diagonal.len(), graph.agents());
            return Err(Error::Weights(format!("P_D has {given} entries for {agents} agents")));
        }
        for (i, &entry) in diagonal.iter().enumerate() {
            require_positive(entry, || format!("entry {i} of P_D"))?;
        }
        let mut links = vec![Vec::new(); graph.agents()];
        for (i, j) in graph.links() {
            let weight = link(i, j);
            require_positive(weight, || format!("the weight of link ({i}, {j})"))?;
            links[i].push((j, weight));
            links[j].push((i, weight));
        }
        Ok(Self { exchange, rho, diagonal, links })
    }

    /// The algorithm that these weights are for.
    pub fn exchange(&self) -> Exchange {
        self.exchange
    }

    /// `ρ`.
    pub fn rho(&self) -> f64 {
        self.rho
    }

    /// The diagonal of `P_D`: each agent's `d′ᵢ`.
    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// Each neighbour `j` of `agent`, with `wᵢⱼ = −ℒᵢⱼ`. Panics if there is no such agent.
    pub fn links(&self, agent: usize) -> &[(usize, f64)] {
        &self.links[agent]
    }

    fn check_definiteness(&self) -> Result<(), Error> {
        let degree = |i: usize| self.links[i].iter().map(|link| link.1).sum::<f64>();
        let n = self.diagonal.len();
        let is_dominant = |i: usize| self.diagonal[i] >= 2.0 * self.rho * degree(i);
        if self.exchange == Exchange::Single && (0..n).all(is_dominant) {
            return Ok(());
        }
        let mut laplacian = DMatrix::zeros(n, n);
        for (i, links) in self.links.iter().enumerate() {
            laplacian[(i, i)] = degree(i);
            for &(j, weight) in links {
                laplacian[(i, j)] = -weight;
            }
        }
        let penalty = match self.exchange {
            Exchange::Single => laplacian,
            Exchange::Double => &laplacian * &laplacian,
            Exchange::Tracking => {
                let largest = laplacian.symmetric_eigenvalues().max();
                if largest > 1.0 + ROUNDING {
                    return Err(Error::Weights(format!(
                        "P_H ⪰ P_H̃ fails because W = I − ℒ is not positive semidefinite: \
                         divide the links' weights by {largest} or more"
                    )));
                }
                2.0 * &laplacian - &laplacian * &laplacian
            }
        };
        // P_D ⪰ ρ·P_H holds just when this has no eigenvalue above 1, whatever the agents' sizes.
        let root = DVector::from_iterator(n, self.diagonal.iter().map(|d| d.sqrt()));
        let scaled = (self.rho * penalty).component_div(&(&root * root.transpose()));
        let is_finite = scaled.iter().all(|entry| entry.is_finite());
        let largest = if is_finite { scaled.symmetric_eigenvalues().max() } else { f64::INFINITY };
        if largest > 1.0 + ROUNDING {
            return Err(Error::Weights(format!(
                "P_A = P_D − ρ·P_H is not positive semidefinite: multiply P_D by {largest} or more"
            )));
        }
        Ok(())
    }
}

pub(super) fn require_positive(value: f64, name: impl FnOnce() -> String) -> Result<(), Error> {
    if value > 0.0 && value.is_finite() {
        Ok(())
    } else {
        Err(Error::Weights(format!("{} is {value}, and must be positive and finite", name())))
    }
}
