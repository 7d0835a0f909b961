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

pub use band::{Band, Purpose};
pub use behaviour::{Behaviour, Parts, Tilt};
pub use curve::{Curve, Point};
use device::Segment;
pub use device::{Device, Effort, Overlap, Peak, Pull, Scratch, Slopes, Tally};
use ducagrid_model::format::{Declared, LARGEST};
use ducagrid_model::{Agent, Case, Kind, SolverSettings, with_kinds};
pub(crate) use grid::outearns_its_charges;
pub use handover::{Handover, Later, Output, ROUNDING, Surroundings};
pub use offer::{Offer, Rung};
pub use outline::{Carries, Forecast, Outline, Reservoir, Unplanned};
pub use pattern::Cheapest;
use pattern::Way;
use planned::{BINDING, NEAR};
pub use planned::{Blame, Ladders, Margin, Missed, Planned, Want};
pub use port::{Cap, Emissions, Port, Socket, Term};
use ramps::{Ramps, Stages};
pub use root::{Probe, root};
pub use stock::Stock;
pub use storage::{hold_energy, reach};
pub use switch::{Minded, Phase, Switch};
pub use switched::{Rounding, Switched, Wish};
pub use terms::{Mode, Setup, Terms};
use valley::Valley;

const TRIAL_ITERATIONS: u64 = 50_000;

/// Leads from an agent of a case to what its kind does.
pub trait HasBehaviour {
    fn behaviour(&self) -> &dyn Behaviour;

    fn behaviour_mut(&mut self) -> &mut dyn Behaviour;

    fn outline(&self) -> Outline<'_> {
        self.behaviour().outline()
    }
}

macro_rules! behaviours {
    ($($file:ident: $kind:ident,)+) => {
        $(mod $file;)+

        impl HasBehaviour for Agent {
            fn behaviour(&self) -> &dyn Behaviour {
                match &self.kind {
                    $(Kind::$kind(own) => own,)+
                }
            }

            fn behaviour_mut(&mut self) -> &mut dyn Behaviour {
                match &mut self.kind {
                    $(Kind::$kind(own) => own,)+
                }
            }
        }
    };
}
with_kinds!(behaviours);

/// Makes it a trial of what physics and demand allow: one without costs, targets or caps, whose work is bounded.
pub fn forget_all_but_demand(case: &mut Case) {
    for agent in &mut case.agents {
        agent.behaviour_mut().forget_costs();
        agent.behaviour_mut().forget_targets();
    }
    (case.emission_cap.rate, case.reserve, case.links, case.carbon_price) = (None, None, None, 0.0);
    case.emission_cap.budgets.clear();
    let (max_iterations, time_limit_seconds) = (Some(TRIAL_ITERATIONS), case.solver.time_limit_seconds);
    case.solver = SolverSettings { max_iterations, time_limit_seconds, ..SolverSettings::defaults() };
}

/// A round power that is far beyond all that the agents can move, to stand for no limit in a list of limits.
pub fn ample_power(case: &Case) -> f64 {
    let sizes: f64 = case.agents.iter().map(|agent| agent.behaviour().size(case.horizon.dt())).sum();
    // The agents of nodes keep their sizes to themselves.
    let room = if case.nodes.is_empty() { 10.0 } else { 1e4 };
    10_f64.powf((room * sizes.max(1.0)).log10().ceil()).min(LARGEST)
}

/// The agents that the plan may switch on and off.
pub fn committable(case: &Case) -> impl Iterator<Item = usize> + Clone {
    (0..case.agents.len()).filter(|agent| case.agents[*agent].behaviour().commitment().is_some())
}
