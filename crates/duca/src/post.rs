//! The only way by which anything passes from one agent to another.

use crate::Weights;

/// Carries one round of messages along the links, and counts the numbers in them.
#[derive(Clone, Debug)]
pub(super) struct Post {
    /// By sender, the message of this round.
    messages: Vec<Vec<f64>>,
    pub numbers_sent: u64,
}

/// One round's messages from one agent's neighbours. It gives no way to read any other.
pub(super) struct Inbox<'a> {
    links: &'a [(usize, f64)],
    messages: &'a [Vec<f64>],
}

impl Post {
    pub fn new(agents: usize) -> Self {
        Self { messages: vec![Vec::new(); agents], numbers_sent: 0 }
    }

    /// Sends `message` to each neighbour of `sender`.
    pub fn send(&mut self, weights: &Weights, sender: usize, message: &[f64]) {
        message.clone_into(&mut self.messages[sender]);
        self.numbers_sent += (message.len() * weights.links(sender).len()) as u64;
    }

    pub fn inbox<'a>(&'a self, weights: &'a Weights, receiver: usize) -> Inbox<'a> {
        Inbox::new(weights, receiver, &self.messages)
    }
}

impl<'a> Inbox<'a> {
    pub fn new(weights: &'a Weights, receiver: usize, messages: &'a [Vec<f64>]) -> Self {
        Self { links: weights.links(receiver), messages }
    }

    /// Writes `factor · Σⱼ ℒᵢⱼ·messageⱼ`, where `sent` is what the receiver sent in this round.
    pub fn disagreement(&self, sent: &[f64], factor: f64, out: &mut [f64]) {
        out.fill(0.0);
        for &(neighbour, weight) in self.links {
            let weight = factor * weight;
            for ((sum, sent), received) in out.iter_mut().zip(sent).zip(&self.messages[neighbour]) {
                *sum += weight * (sent - received);
            }
        }
    }
}
