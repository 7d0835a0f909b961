//! What each kind of agent does. A kind has one file or folder here, which implements [`Behaviour`].

mod band;
mod behaviour;
mod curve;
mod device;
mod handover;
mod offer;
mod outline;
mod pattern;
mod planned;
mod port;
mod ramps;
mod root;
mod stock;
mod switch;
mod switched;
mod terms;
#[cfg(test)]
mod tests;
mod valley;

pub(crate) use band::{Band, Purpose};
pub(crate) use behaviour::{Behaviour, Parts, Tilt};
pub(crate) use curve::{Curve, Point};
use device::Segment;
pub(crate) use device::{Device, Effort, Overlap, Peak, Pull, Scratch, Slopes, Tally};
pub(crate) use handover::{Handover, Later, Output, ROUNDING, Surroundings};
pub(crate) use offer::{Offer, Rung};
pub(crate) use outline::{Carries, Forecast, Outline, Reservoir, Unplanned};
pub(crate) use pattern::Cheapest;
use pattern::Way;
use planned::{BINDING, NEAR};
pub(crate) use planned::{Blame, Ladders, Margin, Missed, Planned, Want};
pub(crate) use port::{Cap, Emissions, Port, Socket, Term};
use ramps::{Ramps, Stages};
pub(crate) use root::{Probe, root};
pub(crate) use stock::Stock;
pub(crate) use switch::{Minded, Phase, Switch};
pub(crate) use switched::{Rounding, Switched, Wish};
pub(crate) use terms::{Mode, Setup, Terms};
use valley::Valley;

use crate::case::format::{Declared, LARGEST};
use crate::case::{Agent, Case, Kind, SolverSettings, with_kinds};

const TRIAL_ITERATIONS: u64 = 50_000;

macro_rules! behaviours {
    ($($file:ident: $kind:ident,)+) => {
        $(mod $file;)+

        impl Agent {
            pub fn behaviour(&self) -> &dyn Behaviour {
                match &self.kind {
                    $(Kind::$kind(own) => own,)+
                }
            }

            pub fn behaviour_mut(&mut self) -> &mut dyn Behaviour {
                match &mut self.kind {
                    $(Kind::$kind(own) => own,)+
                }
            }

            pub fn outline(&self) -> Outline<'_> {
                self.behaviour().outline()
            }
        }
    };
}
with_kinds!(behaviours);

impl Case {
    /// Makes it a trial of what physics and demand allow: one without costs, targets or caps, whose work is bounded.
    pub(crate) fn forget_all_but_demand(&mut self) {
        for agent in &mut self.agents {
            agent.behaviour_mut().forget_costs();
            agent.behaviour_mut().forget_targets();
        }
        (self.emission_cap.rate, self.reserve, self.links, self.carbon_price) = (None, None, None, 0.0);
        self.emission_cap.budgets.clear();
        let (max_iterations, time_limit_seconds) = (Some(TRIAL_ITERATIONS), self.solver.time_limit_seconds);
        self.solver = SolverSettings { max_iterations, time_limit_seconds, ..SolverSettings::defaults() };
    }

    /// A round power that is far beyond all that the agents can move, to stand for no limit in a list of limits.
    pub(crate) fn ample_power(&self) -> f64 {
        let sizes: f64 = self.agents.iter().map(|agent| agent.behaviour().size(self.horizon.dt())).sum();
        // The agents of nodes keep their sizes to themselves.
        let room = if self.nodes.is_empty() { 10.0 } else { 1e4 };
        10_f64.powf((room * sizes.max(1.0)).log10().ceil()).min(LARGEST)
    }

    /// The agents that the plan may switch on and off.
    pub(crate) fn switched(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.agents.len()).filter(|agent| self.agents[*agent].behaviour().commitment().is_some())
    }
}
