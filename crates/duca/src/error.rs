//! Why a problem cannot be run.

/// A broken assumption of the method, with the reason. Agents are counted from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The graph is empty, is not connected, or has a link that joins no two agents.
    #[error("the graph is not valid: {0}")]
    Graph(String),
    /// The weights break an assumption on which convergence rests.
    #[error("the weights are not valid: {0}")]
    Weights(String),
    /// The agents, the graph, the starting point and `α` do not fit together.
    #[error("the problem is not valid: {0}")]
    Problem(String),
    /// DUCA was asked of this agent, whose set is not compact.
    #[error("agent {0} has an unbounded set, so DUCA's step may have no minimum: use Pro-DUCA")]
    Unbounded(usize),
    /// This agent's decision, or its part in a shared constraint, is infinite or not a number.
    #[error("agent {0} gave a value that is not finite: check its `minimise` and `coupling`")]
    NotFinite(usize),
}
