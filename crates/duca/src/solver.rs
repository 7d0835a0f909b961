//! Runs every node in lockstep within one process, and observes the result.

use crate::node::{Constants, Node};
use crate::post::Post;
use crate::{Agent, Error, Exchange, Rows, Weights};

/// Whether an agent's step has the proximal term.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// `α = 0`. Every agent's set must be compact.
    Duca,
    /// Each step also pays `α/2·‖x − xᵏ‖²`, so sets may be unbounded.
    ProDuca {
        /// `α`, which is positive.
        alpha: f64,
    },
}

/// A decision for every agent, and how good they are together.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iterate {
    /// By agent, `xᵢ`.
    pub x: Vec<Vec<f64>>,
    /// `Σ fᵢ(xᵢ)`.
    pub objective: f64,
    /// `Σ gᵢ(xᵢ)`, and after it `Σ hᵢ(xᵢ)`.
    pub rows: Vec<f64>,
    /// The Euclidean norm of `[Σ gᵢ]₊` and `Σ hᵢ` together, which the theorems bound.
    pub violation: f64,
}

/// An agent with its `yᵢ` and its `vᵢ = (H̃^½·z)ᵢ`.
pub type Finished<A> = (A, Vec<f64>, Vec<f64>);

/// Algorithm 1 or 2 of the paper, whichever the weights are for.
///
/// Use `Box<dyn Agent>` for agents of several types.
#[derive(Clone, Debug)]
pub struct Solver<A> {
    pub(super) nodes: Vec<Node<A>>,
    pub(super) weights: Weights,
    post: Post,
    iterations: u64,
}

impl<A: Agent> Solver<A> {
    /// Starts from decisions and prices that are all zero.
    pub fn new(agents: impl IntoIterator<Item = A>, weights: Weights, method: Method) -> Result<Self, Error> {
        let start = |agent: A| {
            let (x, y) = (vec![0.0; agent.dimension()], vec![0.0; agent.rows().total()]);
            (agent, x, y)
        };
        Self::starting_from(agents.into_iter().map(start), weights, method)
    }

    /// Starts each agent from its own `xᵢ⁰` and `yᵢ⁰`. No inequality's price may be negative.
    pub fn starting_from(
        starts: impl IntoIterator<Item = (A, Vec<f64>, Vec<f64>)>,
        weights: Weights,
        method: Method,
    ) -> Result<Self, Error> {
        let alpha = match method {
            Method::Duca => 0.0,
            Method::ProDuca { alpha } if alpha > 0.0 && alpha.is_finite() => alpha,
            Method::ProDuca { alpha } => {
                let why = format!("α is {alpha}, and Pro-DUCA needs it positive and finite");
                return Err(Error::Problem(why));
            }
        };
        let starts: Vec<_> = starts.into_iter().collect();
        if starts.len() != weights.diagonal().len() {
            let (agents, places) = (starts.len(), weights.diagonal().len());
            return Err(Error::Problem(format!("there are {agents} agents, and weights for {places}")));
        }
        let rows = starts[0].0.rows();
        let mut nodes = Vec::with_capacity(starts.len());
        for (index, ((agent, x, y), &weight)) in starts.into_iter().zip(weights.diagonal()).enumerate() {
            check_start(&agent, rows, &x, &y)
                .map_err(|why| Error::Problem(format!("agent {index} {why}")))?;
            if method == Method::Duca && !agent.is_bounded() {
                return Err(Error::Unbounded(index));
            }
            let constants = Constants { exchange: weights.exchange(), rho: weights.rho(), alpha, weight };
            nodes.push(Node::new(agent, constants, x, y));
        }
        let mut solver = Self { post: Post::new(nodes.len()), nodes, weights, iterations: 0 };
        solver.exchange(true);
        Ok(solver)
    }

    /// Runs one iteration. After an error the iterates have no meaning.
    pub fn step(&mut self) -> Result<(), Error> {
        if let Some(index) = self.nodes.iter_mut().position(|node| !node.decide()) {
            return Err(Error::NotFinite(index));
        }
        self.exchange(false);
        self.iterations += 1;
        Ok(())
    }

    /// Runs this many more iterations.
    pub fn run(&mut self, iterations: u64) -> Result<(), Error> {
        (0..iterations).try_for_each(|_| self.step())
    }

    fn exchange(&mut self, is_opening: bool) {
        let Self { nodes, weights, post, .. } = self;
        for (index, node) in nodes.iter().enumerate() {
            post.send(weights, index, &node.state.prices);
        }
        for (index, node) in nodes.iter_mut().enumerate() {
            node.hear_prices(&post.inbox(weights, index), is_opening);
        }
        if weights.exchange() != Exchange::Single {
            for (index, node) in nodes.iter().enumerate() {
                post.send(weights, index, &node.relay);
            }
            for (index, node) in nodes.iter_mut().enumerate() {
                node.hear_relays(&post.inbox(weights, index));
            }
        }
    }

    /// `k`, the number of iterations so far.
    pub fn iterations(&self) -> u64 {
        self.iterations
    }

    /// `xᵏ`, the last iterate. It is usually much nearer the optimum than the average.
    pub fn last(&self) -> Iterate {
        self.evaluate(self.nodes.iter().map(|node| node.state.decision.clone()).collect())
    }

    /// `x̄ᵏ`, the mean of iterates 1 to `k`, for which the paper proves an `O(1/k)` error.
    /// Before the first iteration it is the starting point.
    pub fn average(&self) -> Iterate {
        if self.iterations == 0 {
            return self.last();
        }
        let mean = |node: &Node<A>| node.total.iter().map(|sum| sum / self.iterations as f64).collect();
        self.evaluate(self.nodes.iter().map(mean).collect())
    }

    /// `yᵢᵏ`: one agent's estimate of the rows' multipliers. Panics if there is no such agent.
    pub fn prices(&self, agent: usize) -> &[f64] {
        &self.nodes[agent].state.prices
    }

    /// The agents, in the order given.
    pub fn agents(&self) -> impl ExactSizeIterator<Item = &A> {
        self.nodes.iter().map(|node| &node.agent)
    }

    /// The largest difference between two agents' estimates of one multiplier.
    pub fn consensus_error(&self) -> f64 {
        (0..self.prices(0).len()).map(|row| self.spread(row)).fold(0.0, f64::max)
    }

    /// The largest difference between two agents' estimates of this row's multiplier.
    #[doc(hidden)]
    pub fn spread(&self, row: usize) -> f64 {
        let estimates = || self.nodes.iter().map(|node| node.state.prices[row]);
        estimates().fold(f64::NEG_INFINITY, f64::max) - estimates().fold(f64::INFINITY, f64::min)
    }

    /// How many numbers have crossed a link, in either direction, with the exchange before iteration 1.
    pub fn numbers_exchanged(&self) -> u64 {
        self.post.numbers_sent
    }

    /// Ends the run. Gives each agent with its state, and the numbers exchanged.
    /// The `vᵢ` add up to zero. Algorithm 2 needs one more exchange for them.
    #[doc(hidden)]
    pub fn finish(self) -> (Vec<Finished<A>>, u64) {
        let Self { nodes, weights, mut post, .. } = self;
        let is_single = weights.exchange() == Exchange::Single;
        if !is_single {
            nodes.iter().enumerate().for_each(|(index, node)| post.send(&weights, index, &node.state.memory));
        }
        let finish = |(index, Node { agent, state, mut relay, .. })| {
            if is_single {
                return (agent, state.prices, state.memory);
            }
            post.inbox(&weights, index).disagreement(&state.memory, 1.0, &mut relay);
            (agent, state.prices, relay)
        };
        (nodes.into_iter().enumerate().map(finish).collect(), post.numbers_sent)
    }

    fn evaluate(&self, x: Vec<Vec<f64>>) -> Iterate {
        let shape = self.nodes[0].agent.rows();
        let (mut rows, mut part) = (vec![0.0; shape.total()], vec![0.0; shape.total()]);
        let mut objective = 0.0;
        for (agent, x) in self.agents().zip(&x) {
            objective += agent.cost(x);
            agent.coupling(x, &mut part);
            rows.iter_mut().zip(&part).for_each(|(sum, part)| *sum += part);
        }
        let (g, h) = rows.split_at(shape.inequalities);
        let squares: f64 = g.iter().filter(|&&g| g > 0.0).chain(h).map(|excess| excess * excess).sum();
        Iterate { x, objective, rows, violation: squares.sqrt() }
    }
}

fn check_start(agent: &impl Agent, rows: Rows, x: &[f64], y: &[f64]) -> Result<(), String> {
    if agent.rows() != rows {
        Err(format!("has {:?}, but agent 0 has {rows:?}", agent.rows()))
    } else if x.len() != agent.dimension() {
        Err(format!("starts from {} variables, but its dimension is {}", x.len(), agent.dimension()))
    } else if y.len() != rows.total() {
        Err(format!("starts from {} prices, but there are {} rows", y.len(), rows.total()))
    } else if !x.iter().chain(y).all(|value| value.is_finite()) {
        Err("starts from a value that is not finite".into())
    } else if y[..rows.inequalities].iter().any(|&price| price < 0.0) {
        Err("starts from a negative price for an inequality".into())
    } else {
        Ok(())
    }
}
