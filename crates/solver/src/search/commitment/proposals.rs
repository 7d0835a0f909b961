//! Evaluates the merit-order model's proposals, by solving the real case with their modes.

use super::merit_order::{MeritModel, ModeProposal};
use super::mode_search::{Fixings, ModeSearch, TARGET_GAP};
use crate::devices::Mode;
use crate::engine::Result;

/// A cost within this share of the turnover is as predicted: an error so far below the target gap changes no choice.
const PREDICTION_ERROR: f64 = 0.1 * TARGET_GAP;

/// Returns whether the incumbent then costs what the first proposal predicted.
pub fn evaluate(
    search: &mut ModeSearch,
    model: &MeritModel,
    proposals: &[ModeProposal],
    base: &Fixings,
    bound: f64,
) -> Result<bool> {
    let (root, direction) = (search.root, |supplies| if supplies { Mode::Supply } else { Mode::Draw });
    let has_directions = model.grid.is_some() || !root.overlaps.is_empty();
    let rounded = if has_directions { Some(root.solution.attempt) } else { base.rounded };
    for proposal in proposals {
        if search.is_within(bound, TARGET_GAP) {
            break;
        }
        let mut local = base.local.clone();
        model.units.iter().zip(&proposal.on).for_each(|(unit, on)| local.commit(unit.agent, on));
        for (step, imports) in proposal.imports.iter().enumerate() {
            let Some((grid, imports)) = model.grid.zip(*imports) else { continue };
            local.fix(grid, step, direction(imports));
        }
        for (storage, overlap) in root.overlaps.iter().filter(|(agent, _)| Some(*agent) == model.storage) {
            local.fix(*storage, overlap.step, direction(proposal.discharges[overlap.step]));
        }
        search.try_fixings(root, Fixings { local, rounded }, bound)?;
    }
    let margin = PREDICTION_ERROR * search.turnover();
    Ok(model.is_exact && proposals.first().is_some_and(|first| search.cutoff() <= first.cost + margin))
}
