//! Bounds and patterns from the merit order, each pattern then priced by Pro-DUCA on the real case.

use super::search::{GOOD_ENOUGH, Search};
use super::switching::try_modes;
use super::{Fixed, peak};
use crate::devices::{Minded, Mode};
use crate::engine::{Attempt, Modes, Result};
use crate::search::merit::{CostToGo, MOST_FREE, Merit, Proposal, Table, Use, ascend, propose};

/// How hard a search through time tries: the rules that its bound minds, the additions that the bound may take,
/// the labels kept in a step, and the proposals that are priced.
struct Care(Minded, f64, usize, usize);

/// Each level follows only if the one before leaves more than its gap, as a share of the turnover.
const LEVELS: [(f64, Care); 3] = [
    (GOOD_ENOUGH, Care(Minded::NOTHING, 2e7, 32, 2)),
    (0.012, Care(Minded { longest: 8, starts: false }, 6e8, 256, 4)),
    (0.012, Care(Minded { longest: 8, starts: true }, 6e8, 256, 4)),
];
/// The most states that the bound follows.
const MOST_STATES: f64 = 300.0;

/// With many units, a few at a time are planned anew, until so many tries for each unit have gained nothing.
const AT_A_TIME: usize = 3;
const IDLE_TRIES: usize = 12;
const FEW_AT_A_TIME: Care = Care(Minded::NOTHING, 2e6, 24, 1);
/// Bounds that work, in tries times steps.
const MOST_TRIED_STEPS: usize = 150_000;
/// A unit starts on wherever the ascent had it on this often.
const OFTEN: f64 = 0.4;

/// Improves the incumbent and the `bound`, with the merit order priced as in `at`. Returns whether that
/// order has foretold the incumbent's cost, so that no other search is likely to do better.
pub(super) fn guide(search: &mut Search, at: &Attempt, base: &Fixed, bound: &mut f64) -> Result<bool> {
    let model = |search: &Search, purpose| Merit::new(search.solver, &search.terms, &base.own, at, purpose);
    let relaxation = model(search, Use::Bound);
    let has_directions =
        relaxation.tie.is_some() || at.overlaps.iter().any(|own| Some(own.0) == relaxation.store);
    let (is_few, mut shares) = (relaxation.units.len() <= MOST_FREE, None);
    if !base.own.is_complete(search.solver.case)
        && (!relaxation.has_stock() || !is_few || !relaxation.is_faithful)
    {
        let enough = search.cost() - search.goal.gap * search.turnover;
        if let Some(ascent) =
            ascend(&model(search, Use::Ascent), search.turnover, enough, || search.solver.monitor.is_spent(0))
        {
            (*bound, shares) = (bound.max(ascent.bound), Some(ascent.shares));
        }
    }
    if relaxation.units.is_empty() && !has_directions {
        return Ok(false);
    }
    if !is_few {
        let merit = model(search, Use::Plan);
        let best = few_at_a_time(search, &merit, shares, *bound)?;
        return price(search, &merit, best.into_iter().collect(), (at, base), *bound);
    }
    if !relaxation.units.is_empty() && !base.own.is_complete(search.solver.case) {
        peak::bisect(search, at, base, bound)?;
    }
    // Proposals come from the relaxation itself where that is faithful. Lines that its prices do not show
    // may or may not matter, so both are tried.
    let mut estimates = Vec::from_iter((!relaxation.is_faithful).then(|| model(search, Use::Plan)));
    if !search.solver.case.lines.is_empty() {
        let mut careful = model(search, Use::Plan);
        estimates.extend(careful.mind_lines(search.solver, at).then_some(careful));
    }
    let tables: Vec<Table> = [&relaxation].into_iter().chain(&estimates).map(Table::of_all).collect();
    let mut is_foretold = false;
    for (gap, Care(minded, work, width, count)) in LEVELS {
        let Some(minded) = affordable(minded, &relaxation) else { continue };
        for (index, table) in tables.iter().enumerate() {
            if search.is_within(*bound, gap) || search.is_spent() || *bound == f64::INFINITY {
                return Ok(is_foretold);
            }
            let Some(ahead) = CostToGo::new(table, minded, work) else { return Ok(is_foretold) };
            *bound = if index == 0 { bound.max(ahead.bound) } else { *bound };
            if index > 0 || relaxation.is_faithful {
                is_foretold |=
                    price(search, table.merit, propose(table, &ahead, width, count), (at, base), *bound)?;
            }
        }
    }
    Ok(is_foretold)
}

/// As much of `minded` as the states of the units allow. None if it is about starts that cannot be counted.
pub(super) fn affordable(minded: Minded, merit: &Merit) -> Option<Minded> {
    let switches = || merit.units.iter().map(|unit| &unit.switch);
    let states =
        |minded: &Minded| switches().map(|own| own.loosened(*minded).phases().len() as f64).product::<f64>();
    let mut shorter = (1..=minded.longest).rev().map(|longest| Minded { longest, ..minded });
    shorter
        .find(|own| states(own) <= MOST_STATES)
        .filter(|_| !minded.starts || switches().any(|own| own.counts_starts()))
}

/// Solves the case for each proposal. Returns whether the first has cost what it promised.
pub(super) fn price(
    search: &mut Search,
    merit: &Merit,
    proposals: Vec<Proposal>,
    (at, base): (&Attempt, &Fixed),
    bound: f64,
) -> Result<bool> {
    for proposal in &proposals {
        if search.is_within(bound, GOOD_ENOUGH) {
            break;
        }
        let own = modes_of(merit, proposal, at, &base.own);
        let has_directions = merit.tie.is_some() || !at.overlaps.is_empty();
        try_modes(
            search,
            at,
            Fixed { own, rounded: has_directions.then_some(at.plan.attempt).or(base.rounded) },
            bound,
        )?;
    }
    let kept = |first: &Proposal| search.cost() <= first.cost + 0.1 * GOOD_ENOUGH * search.turnover;
    Ok(merit.is_faithful && proposals.first().is_some_and(kept))
}

fn modes_of(merit: &Merit, proposal: &Proposal, at: &Attempt, base: &Modes) -> Modes {
    let mut modes = base.clone();
    merit.units.iter().zip(&proposal.on).for_each(|(unit, on)| modes.switch(unit.agent, on));
    let direction = |supplies: bool| if supplies { Mode::Supply } else { Mode::Draw };
    for (step, imports) in proposal.imports.iter().enumerate() {
        merit
            .tie
            .zip(*imports)
            .into_iter()
            .for_each(|(tie, imports)| modes.fix(tie, step, direction(imports)));
    }
    for (store, overlap) in at.overlaps.iter().filter(|own| Some(own.0) == merit.store) {
        modes.fix(*store, overlap.step, direction(proposal.discharges[overlap.step]));
    }
    modes
}

/// Large-neighbourhood search within the merit order. `shares` tell which units are worth trying first.
fn few_at_a_time(
    search: &mut Search,
    merit: &Merit,
    shares: Option<Vec<Vec<f64>>>,
    bound: f64,
) -> Result<Option<Proposal>> {
    let Care(minded, work, width, _) = FEW_AT_A_TIME;
    let plan = |free: Vec<usize>, pattern: &[Vec<bool>]| {
        let table = Table::new(merit, free, pattern);
        propose(&table, &CostToGo::new(&table, minded, work)?, width, 1).pop()
    };
    let own = |unit: usize| match &shares {
        Some(shares) => {
            Some(merit.units[unit].switch.cheapest(|step| OFTEN - shares[unit][step]).pattern()?.on)
        }
        None => search.pattern(merit.units[unit].agent),
    };
    let units = merit.units.len();
    let first = (0..units).map(own).collect::<Option<Vec<_>>>();
    let Some(mut best) = first.and_then(|first| plan(Vec::new(), &first)) else { return Ok(None) };

    let is_unsure = |unit: &usize| {
        shares.as_ref().is_none_or(|all| all[*unit].iter().any(|share| (0.02..0.98).contains(share)))
    };
    let urn: Vec<usize> = (0..units).chain((0..units).filter(is_unsure).flat_map(|unit| [unit; 3])).collect();
    // A fixed sequence, so that a case always gives the same plan.
    let mut draws = std::iter::successors(Some(1_u64), |last| {
        Some(last.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1))
    });
    let mut idle = 0;
    for index in 0..MOST_TRIED_STEPS / search.solver.case.horizon.steps {
        if idle > IDLE_TRIES * units
            || best.cost - bound <= 0.5 * GOOD_ENOUGH * search.turnover
            || search.solver.monitor.is_spent(0)
        {
            break;
        }
        search.solver.monitor.report()?;
        let drawn = draws.by_ref().map(|draw| urn[(draw >> 33) as usize % urn.len()]).take(AT_A_TIME - 1);
        let mut free: Vec<usize> = drawn.chain([urn[index % urn.len()]]).collect();
        free.sort_unstable();
        free.dedup();
        match plan(free, &best.on).filter(|other| other.cost < best.cost - 1e-9 * search.turnover) {
            Some(better) => (best, idle) = (better, 0),
            None => idle += 1,
        }
    }
    Ok(Some(best))
}
