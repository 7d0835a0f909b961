//! What the method needs to know of one party to the problem.

/// How many constraints the agents share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rows {
    /// `m`, the number of rows `Σ gᵢ(xᵢ) ≤ 0`. They come first in every vector of rows or prices.
    pub inequalities: usize,
    /// `p`, the number of rows `Σ hᵢ(xᵢ) = 0`.
    pub equalities: usize,
}

impl Rows {
    /// `m + p`, which is also the length of a message.
    pub fn total(self) -> usize {
        self.inequalities + self.equalities
    }
}

/// All that an agent is told in one iteration. It must minimise, over its own set,
///
/// ```text
/// f(x) + (‖[mu + g(x)]₊‖² + ‖lambda + h(x)‖²) / (2·weight) + alpha/2 · ‖x − previous‖².
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Subproblem<'a> {
    /// `μ̃ᵢ`, one number for each inequality row.
    pub mu: &'a [f64],
    /// `λ̃ᵢ`, one number for each equality row.
    pub lambda: &'a [f64],
    /// `d′ᵢ`, the agent's entry of `P_D`. It is positive.
    pub weight: f64,
    /// `α`. It is zero under DUCA.
    pub alpha: f64,
    /// `xᵢᵏ`, the agent's last decision.
    pub previous: &'a [f64],
}

/// One party to the problem, with a private cost, a private set and a part in each shared constraint.
pub trait Agent {
    /// `dᵢ`, the length of the agent's decision `xᵢ`.
    fn dimension(&self) -> usize;

    /// The shared constraints. Every agent of a problem gives the same answer.
    fn rows(&self) -> Rows;

    /// Whether the agent's set `Xᵢ` is compact. DUCA needs that, and Pro-DUCA does not.
    fn is_bounded(&self) -> bool;

    /// `fᵢ(x)`, which is convex.
    fn cost(&self, x: &[f64]) -> f64;

    /// Writes the convex `gᵢ(x)`, and after it the affine `hᵢ(x)`, into `rows`.
    fn coupling(&self, x: &[f64], rows: &mut [f64]);

    /// Writes a minimiser of `step` into `x`, which holds the last decision on entry.
    fn minimise(&mut self, step: &Subproblem<'_>, x: &mut [f64]);
}

/// Lets agents of different types share a problem, as `Box<dyn Agent>`.
impl<A: Agent + ?Sized> Agent for Box<A> {
    fn dimension(&self) -> usize {
        (**self).dimension()
    }

    fn rows(&self) -> Rows {
        (**self).rows()
    }

    fn is_bounded(&self) -> bool {
        (**self).is_bounded()
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (**self).cost(x)
    }

    fn coupling(&self, x: &[f64], rows: &mut [f64]) {
        (**self).coupling(x, rows);
    }

    fn minimise(&mut self, step: &Subproblem<'_>, x: &mut [f64]) {
        (**self).minimise(step, x);
    }
}
