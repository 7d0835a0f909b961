//! One MPC run: the microgrid, its data and its state estimate become a case.

mod aggregate;
mod budget;
mod cadence;
mod charges;
mod commitment;
mod draft;
mod min_up_time;
mod overriding;
mod peak;
mod requirements;
mod run;

pub use cadence::Cadence;
pub use run::{PreparedRun, RunInputs, RunTrigger};

use crate::estimation::{Metered, SiteHistory};
use crate::site::{Microgrid, SiteData};
use crate::time::TimeFrame;
use ducagrid_model::{Case, Grid, Limits, Refusal, Storage, UseFirst};
use run::MpcRun;

/// Makes the case of one run. The service and `simulate` both do it here.
pub fn prepare(
    microgrid: &Microgrid,
    inputs: RunInputs<'_>,
    trigger: RunTrigger,
    limits: &Limits,
) -> Result<PreparedRun, Refusal> {
    let mut run = MpcRun { microgrid, trigger, inputs, limits, first_powers: Vec::new() };
    run.first_powers = run.powers_forced_at_first(trigger.frame(microgrid)).unwrap_or_default();
    let mut draft = run.draft(trigger.frame(microgrid))?;
    run.share_budget(&mut draft);
    let is_at_risk = peak::guard(microgrid, inputs.data, &mut draft);
    let case = &mut draft.prepared.case;
    let horizon = case.horizon.clone();
    if case.all_of_kind::<Storage>().next().is_some() {
        case.all_of_kind_mut::<Grid>().for_each(|(_, grid)| charges::price_elapsed_time(grid, &horizon));
    }
    case.warnings.extend(inputs.data.run_warnings());
    case.solver.use_first.get_or_insert(if is_at_risk { UseFirst::Grid } else { UseFirst::Storage });
    // The solver relaxes a reserve where it does harm, but only on the complete graph of one machine.
    if case.links.is_some() || !case.nodes.is_empty() {
        case.all_of_kind_mut::<Storage>().for_each(|(_, unit)| unit.held_energy = None);
    }
    Ok(draft.prepared)
}

/// The case of all of `frame` from the microgrid's initial state, with perfect foresight and no reserve.
pub fn with_foresight(microgrid: &Microgrid, data: &SiteData, frame: TimeFrame) -> Result<Case, Refusal> {
    let inputs = RunInputs { data, metered: &Metered::new(), past: &SiteHistory::default(), overrides: &[] };
    let (trigger, limits) = (RunTrigger::WhatIf(frame.start), &Limits::NONE);
    let run = MpcRun { microgrid, trigger, inputs, limits, first_powers: Vec::new() };
    let case = microgrid.resolve(&frame, &microgrid.columns(&frame, data), limits)?;
    Ok(run.start(case, frame, None).prepared.case)
}
