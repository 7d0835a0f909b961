//! One run: the microgrid, its data and its state become a case.

mod budget;
mod cadence;
mod charges;
mod later;
mod needs;
mod overriding;
mod peak;
mod pool;
mod switching;
mod whole_runs;

pub use cadence::Cadence;

use std::collections::HashMap;

use chrono::TimeDelta;

use crate::estimation::{AgentState, Metered, Past, State};
use crate::forecast::NetDemand;
use crate::orders::{Override, Presence};
use crate::site::{Data, Microgrid};
use crate::time::{Time, View, hours, minutes};
use ducagrid_model::wording::quote;
use ducagrid_model::{Case, FlexibleLoad, Grid, Limits, OfKind, Refusal, Storage, UseFirst};
use ducagrid_solver::devices::{Handover, HasBehaviour, Later, Surroundings};

/// A store's readings have stopped after this long without one, or after two steps if that is longer.
const SILENCE: TimeDelta = TimeDelta::hours(2);

/// How far past its horizon a run looks, for what the rest of a budget's time needs, a temperature or a vehicle.
const LOOK_AHEAD: TimeDelta = TimeDelta::hours(25);

/// How far a meter's clock may be ahead.
const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(1);

/// Why and when a run is made.
#[derive(Clone, Copy, Debug)]
pub enum Occasion {
    /// A job's slot, prepared at `now`.
    Slot { slot: Time, now: Time },
    /// The start or the end of an override or a session, prepared at `now`.
    Edge { edge: Time, now: Time },
    /// An operator's request for the present.
    Now(Time),
    /// A plan from another start, which nobody follows.
    WhatIf(Time),
}

impl Occasion {
    /// Steps keep to the microgrid's grid, as prices and windows do. A run within a step has that
    /// step as its first, and plans it from what holds for the time ahead.
    pub fn view(self, microgrid: &Microgrid) -> View {
        let (start, ahead) = match self {
            Self::Slot { slot: due, now } | Self::Edge { edge: due, now } => {
                (microgrid.step_around(due.max(now)).0, due.max(now))
            }
            Self::Now(now) => (microgrid.step_around(now).0, now),
            Self::WhatIf(start) => (start, start),
        };
        // Where the clocks go back, a long step of the wall clock outlasts one of elapsed time.
        let length = minutes(microgrid.step_minutes);
        let start = if ahead >= start + length { start + length } else { start };
        View { start, ahead, step_minutes: microgrid.step_minutes, steps: microgrid.steps }
    }

    /// When the run is prepared, if its plan is meant to be followed.
    pub fn now(self) -> Option<Time> {
        match self {
            Self::Slot { now, .. } | Self::Edge { now, .. } | Self::Now(now) => Some(now),
            Self::WhatIf(_) => None,
        }
    }

    /// The time of the last reading that the run can use.
    pub fn read_until(self, microgrid: &Microgrid) -> Time {
        let view = self.view(microgrid);
        let Some(now) = self.now() else { return view.start };
        (now + CLOCK_SKEW).clamp(view.start, view.time(1))
    }

    /// The end of the data that the run may look at.
    pub fn data_until(self, microgrid: &Microgrid) -> Time {
        self.view(microgrid).end()
            + if microgrid.budget.is_some() || microgrid.looks_ahead() {
                LOOK_AHEAD
            } else {
                TimeDelta::zero()
            }
    }
}

/// All that a run knows.
#[derive(Clone, Copy)]
pub struct Knowledge<'a> {
    pub data: &'a Data,
    pub metered: &'a Metered,
    pub past: &'a Past,
    pub overrides: &'a [Override],
}

/// A case that is ready to solve.
#[derive(Debug)]
pub struct Prepared {
    pub case: Case,
    /// The state at the case's start, for later runs to go on from.
    pub state: State,
    pub presence: Presence,
}

/// What the parts of a run share.
struct Run<'a> {
    microgrid: &'a Microgrid,
    occasion: Occasion,
    known: Knowledge<'a>,
    limits: &'a Limits,
    /// By agent, the power that overrides force on it in the first step. Empty where that is not worked out.
    first_powers: Vec<f64>,
}

/// A case with its forecasts and its state, before anything is held back for later.
struct Draft {
    prepared: Prepared,
    view: View,
    net: NetDemand,
    /// The state at the start, corrected by the readings since.
    corrected: State,
    /// By grid tie, what each of its charges in the case stands for.
    dues: Vec<Vec<charges::Due>>,
}

/// Makes the case of one run. The service and `simulate` both do it here.
pub fn prepare(
    microgrid: &Microgrid,
    known: Knowledge<'_>,
    occasion: Occasion,
    limits: &Limits,
) -> Result<Prepared, Refusal> {
    let mut run = Run { microgrid, occasion, known, limits, first_powers: Vec::new() };
    run.first_powers = run.powers_forced_at_first(occasion.view(microgrid)).unwrap_or_default();
    let mut draft = run.draft(occasion.view(microgrid))?;
    run.share_budget(&mut draft);
    let is_at_risk = peak::guard(microgrid, known.data, &mut draft);
    let case = &mut draft.prepared.case;
    let horizon = case.horizon;
    if case.all::<Storage>().next().is_some() {
        case.all_mut::<Grid>().for_each(|(_, tie)| charges::price_the_time_that_is_over(tie, &horizon));
    }
    case.warnings.extend(known.data.run_warnings());
    case.solver.use_first.get_or_insert(if is_at_risk { UseFirst::Grid } else { UseFirst::Stores });
    // Held energy is let go where it does harm, but only on the complete graph of one machine.
    if case.links.is_some() || !case.nodes.is_empty() {
        case.all_mut::<Storage>().for_each(|(_, store)| store.held_energy = None);
    }
    Ok(draft.prepared)
}

/// The case of all of `view` from the microgrid's initial state, with nothing forecast or held back.
pub fn with_foresight(microgrid: &Microgrid, data: &Data, view: View) -> Result<Case, Refusal> {
    let known = Knowledge { data, metered: &Metered::new(), past: &Past::default(), overrides: &[] };
    let run = Run {
        microgrid,
        occasion: Occasion::WhatIf(view.start),
        known,
        limits: &Limits::NONE,
        first_powers: Vec::new(),
    };
    let case = microgrid.resolve(&view, &microgrid.columns(&view, data), run.limits)?;
    Ok(run.start(case, view, NetDemand::default(), None).prepared.case)
}

/// By carrier.
fn surroundings(case: &Case) -> HashMap<String, Surroundings> {
    case.each_carrier()
        .into_iter()
        .map(|carrier| (carrier.to_owned(), Surroundings::of(case, carrier)))
        .collect()
}

impl Run<'_> {
    fn draft(&self, view: View) -> Result<Draft, Refusal> {
        let (microgrid, Knowledge { data, metered, .. }) = (self.microgrid, self.known);
        let (mut columns, mut warnings) = (microgrid.columns(&view, data), Vec::new());
        let net = microgrid.forecast(&view, (data, metered), &mut columns, &mut warnings);
        let mut case = microgrid.resolve(&view, &columns, self.limits)?;
        case.warnings.extend(warnings);
        let later = self.after_the_horizon(&View { steps: case.horizon.steps, ..view }, &columns);
        Ok(self.start(case, view, net, later.as_ref()))
    }

    /// Starts `case` from the state that the past leads to. `later` is the time after it, where that matters.
    fn start(&self, mut case: Case, view: View, net: NetDemand, later: Option<&Case>) -> Draft {
        let (microgrid, Knowledge { data, past, .. }) = (self.microgrid, self.known);
        let view = View { steps: case.horizon.steps, ..view };
        let mut state = past.carry(microgrid, data, &case);
        let read_until = self.occasion.read_until(microgrid);
        let present = past.carry_on(&state, (view.ahead, read_until), microgrid, data, &case);
        let corrected =
            past.correct(&state, read_until, matches!(self.occasion, Occasion::Slot { .. }), &case);

        let (mut presence, untouched) = (Presence::from(view.ahead), AgentState::default());
        if let Occasion::Edge { edge, .. } = self.occasion {
            presence.takes_over = Some(edge);
        }
        self.apply_overrides(&mut case, &view, &mut presence);
        let (by_carrier, by_carrier_later) = (surroundings(&case), later.map(surroundings));
        let hours_left = hours(view.ahead, self.first_step_end(&view));
        let mut dues = Vec::new();
        for (index, agent) in case.agents.iter_mut().enumerate() {
            let carrier = case.carriers.of(agent.bus);
            let surroundings = &by_carrier[carrier];
            let [own, now] =
                [&corrected, &present].map(|state| state.agents.get(&agent.id).unwrap_or(&untouched));
            self.resume_switching(agent, now, &view, state.origin);
            let id = agent.id.as_str();
            let holds: Vec<_> = case.holds.iter().filter(|hold| hold.agent == index).collect();
            if let Some(load) = FlexibleLoad::of_mut(&mut agent.kind) {
                let (had, site) = ((state.origin, now.tally), (&view, surroundings, &holds[..]));
                case.warnings.extend(self.set_needs(id, load, had, site, &mut presence));
            }
            if let Some(tie) = Grid::of_mut(&mut agent.kind) {
                dues.push(charges::resume(tie, microgrid.charges(id), [own, now], &view));
            }
            let handover = Handover {
                name: quote(id),
                horizon: &case.horizon,
                is_shortened: view.steps < microgrid.steps,
                hours_over: hours(view.start, view.time(1)) - hours_left,
                hours_left,
                holds: &holds,
                first_power: self.first_powers.get(index).copied(),
                is_overridden: !presence.overrides.is_empty(),
                surroundings,
                output: own.output,
                energy: own.energy,
                energy_now: now.energy,
                deadline: own.short_since.map(|since| self.deadline(since, &view)),
                temperature: own.temperature,
                later: later.zip(by_carrier_later.as_ref()).map(|(later, all)| Later {
                    kind: &later.agents[index].kind,
                    horizon: &later.horizon,
                    surroundings: &all[carrier],
                }),
            };
            let stated = agent.outline().reservoir().map(|own| own.initial);
            case.warnings.extend(agent.behaviour_mut().resume(&handover));
            // Later runs would take a first plan's credit for the truth.
            if own.energy.is_none() && agent.outline().reservoir().map(|own| own.initial) != stated {
                state.agents.entry(agent.id.clone()).or_default().energy = stated;
            }
            let silence = SILENCE.max(minutes(view.step_minutes) * 2);
            let outline = agent.outline();
            let read = outline.reservoir().map(|_| "energy").or(outline.thermal().map(|_| "temperature"));
            if let Some((time, what)) =
                now.energy_read_at.filter(|time| *time + silence < view.ahead).zip(read)
            {
                let (name, time) = (handover.name, microgrid.calendar.show(time));
                case.warnings.push(format!(
                    "The readings of {name} have stopped: the last of its {what} is from {time}. Since then it is taken \
                     to have followed the plans."
                ));
            }
        }
        overriding::hold_only_while_there(&mut case, &view, &presence);
        if let Some(budgets) = self.budgets(&view, &corrected) {
            case.emission_cap.budgets = budgets;
        }
        Draft { prepared: Prepared { case, state, presence }, view, net, corrected, dues }
    }

    /// The step by whose end a store that has been short of its final energy `since` then must have it.
    /// The horizon's end moves on with each run, and a plan may leave its charging until then. This
    /// deadline stays where it is.
    fn deadline(&self, since: Time, view: &View) -> usize {
        let length = minutes(view.step_minutes).num_seconds() * self.microgrid.steps as i64;
        let left = length - (view.start - since).num_seconds().rem_euclid(length);
        view.step_at(view.start + TimeDelta::seconds(left)).saturating_sub(1)
    }
}
