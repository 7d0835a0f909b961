//! One agent's lines of Algorithms 1 and 2. A node sees itself and an [`Inbox`], and nothing else.

use crate::post::Inbox;
use crate::{Agent, Exchange, Subproblem};

/// The numbers that a node is told once, at the start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Constants {
    pub exchange: Exchange,
    pub rho: f64,
    pub alpha: f64,
    /// `d′ᵢ`.
    pub weight: f64,
}

/// What a node carries from one iteration to the next.
#[derive(Clone, Debug, Default)]
pub(super) struct NodeState {
    /// `xᵢ`, the primal variables.
    pub decision: Vec<f64>,
    /// `yᵢ`, the agent's estimate of the multipliers (shadow prices).
    pub prices: Vec<f64>,
    /// `vᵢ` in Algorithm 1 and `zᵢ` in Algorithm 2: past disagreements with the neighbours, summed.
    pub memory: Vec<f64>,
    /// `ỹᵢ`, which shifts the penalties of the next subproblem.
    pub shifted: Vec<f64>,
}

impl NodeState {
    pub fn parts(&mut self) -> [&mut [f64]; 4] {
        [&mut self.decision, &mut self.prices, &mut self.memory, &mut self.shifted]
    }
}

#[derive(Clone, Debug)]
pub(super) struct Node<A> {
    pub agent: A,
    pub state: NodeState,
    /// `uᵢ`, the second message of Algorithm 2.
    pub relay: Vec<f64>,
    /// The sum of the decisions so far.
    pub total: Vec<f64>,
    constants: Constants,
    previous: Vec<f64>,
}

impl<A: Agent> Node<A> {
    pub fn new(agent: A, constants: Constants, decision: Vec<f64>, prices: Vec<f64>) -> Self {
        let rows = vec![0.0; prices.len()];
        let (total, previous) = (vec![0.0; decision.len()], decision.clone());
        let state = NodeState { decision, prices, memory: rows.clone(), shifted: rows.clone() };
        Self { agent, state, relay: rows, total, constants, previous }
    }

    /// Lines 4 and 5: the new decision and prices. Returns whether they are finite.
    pub fn decide(&mut self) -> bool {
        let Constants { alpha, weight, .. } = self.constants;
        let NodeState { decision, prices, shifted, .. } = &mut self.state;
        let inequalities = self.agent.rows().inequalities;
        let (mu, lambda) = shifted.split_at(inequalities);
        self.previous.copy_from_slice(decision);
        self.agent.minimise(&Subproblem { mu, lambda, weight, alpha, previous: &self.previous }, decision);
        self.agent.coupling(decision, prices);
        let (inverse, mut is_finite) = (weight.recip(), true);
        for (price, shifted) in prices.iter_mut().zip(&*shifted) {
            *price = (shifted + *price) * inverse;
            is_finite &= price.is_finite();
        }
        for price in &mut prices[..inequalities] {
            *price = price.max(0.0);
        }
        for (total, value) in self.total.iter_mut().zip(&*decision) {
            *total += value;
            is_finite &= value.is_finite();
        }
        is_finite
    }

    /// Takes in the neighbours' prices: line 7, then line 3 of Algorithm 1 or line 8 of Algorithm 2.
    /// The exchange before the first iteration leaves the memory alone.
    pub fn hear_prices(&mut self, inbox: &Inbox<'_>, is_opening: bool) {
        let Constants { exchange, rho, weight, .. } = self.constants;
        let NodeState { prices, memory, shifted, .. } = &mut self.state;
        let out = if exchange == Exchange::Single { shifted } else { &mut self.relay };
        inbox.disagreement(prices, rho, out);
        if !is_opening {
            memory.iter_mut().zip(&*out).for_each(|(memory, gap)| *memory += gap);
        }
        // Line 8 is printed with the old zᵢ. The paper's own definition of u needs the new one.
        let rows = out.iter_mut().zip(&*prices).zip(&*memory);
        match exchange {
            Exchange::Single => rows.for_each(|((gap, y), v)| *gap = weight * y - *gap - v),
            Exchange::Double => rows.for_each(|((gap, _), z)| *gap += z),
            Exchange::Tracking => rows.for_each(|((gap, y), z)| *gap = z + 2.0 * rho * y - *gap),
        }
    }

    /// Takes in the neighbours' second messages: line 3 of Algorithm 2.
    pub fn hear_relays(&mut self, inbox: &Inbox<'_>) {
        let NodeState { prices, shifted, .. } = &mut self.state;
        inbox.disagreement(&self.relay, 1.0, shifted);
        for (shifted, price) in shifted.iter_mut().zip(&*prices) {
            *shifted = self.constants.weight * price - *shifted;
        }
    }
}
