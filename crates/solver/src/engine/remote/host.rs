//! A node's side of a dispatch. Only this file decides what leaves the node.

use std::collections::BTreeMap;

use indexmap::IndexMap;

use super::{Connection, Measures, Preparation, Reply, Request, Step, Sums};
use crate::audit::{Account, Audit};
use crate::devices::{HasBehaviour, Overlap, Rounding, Terms};
use crate::engine::market::Market;
use crate::engine::rows::Layout;
use crate::engine::{
    Arrangement, Draft, Fleet, Modes, Profile, Proximal, Reading, Start, WarmStart, reaches_stand_in,
    unlimited_ties,
};
use crate::outcome::{Outcome, ViolationKind};
use ducagrid_duca::collapsed::lanes::{largest, update};
use ducagrid_duca::collapsed::{Advance, Answer, Order};
use ducagrid_model::Case;

/// The most attempts that one dispatch may make a node remember.
const MOST_ATTEMPTS: usize = 4096;
const NOT_ENDED: &str = "it names an attempt that has not ended";

/// Answers a coordinator's requests for one dispatch.
pub struct Host<'a> {
    case: &'a Case,
    connections: Vec<Connection>,
    warm_start: Option<WarmStart<'a>>,
    running: Option<Running<'a>>,
    ended: BTreeMap<u64, Ended>,
    schedule: Option<Outcome>,
}

struct Running<'a> {
    attempt: u64,
    unlimited: f64,
    modes: Modes,
    fleet: Fleet<'a>,
    answer: Answer,
    rows: Rows,
    /// The agents have taken up weights, without which they cannot step.
    is_weighted: bool,
}

struct Ended {
    power: Vec<Vec<f64>>,
    modes: Modes,
    overlaps: Vec<(usize, Overlap)>,
    /// Its last prices, if agents are still to choose from them, and how often they have done so.
    rows: Option<Rows>,
    roundings: usize,
}

struct Rows {
    layout: Layout,
    zone_of: Vec<usize>,
    prices: Vec<f64>,
}

impl Ended {
    /// The modes that its plan rounds to. For a problem that `stays_relaxed`, only the next window of each pattern
    /// is picked. A coordinator that asks again gets another way of rounding. None if an agent finds no pattern.
    fn rounded<'a>(
        &mut self,
        case: &Case,
        stays_relaxed: bool,
        draft: impl Fn(&Modes) -> Draft<'a>,
    ) -> Option<Modes> {
        let modes =
            if stays_relaxed { self.modes.clone() } else { self.modes.with_rounded(&self.overlaps, case) };
        let Some(Rows { layout, zone_of, prices }) = &self.rows else { return Some(modes) };
        let rounding = Rounding::SAFEST_FIRST[self.roundings % Rounding::SAFEST_FIRST.len()];
        self.roundings += 1;
        let relaxed = (&self.power[..], Market { layout, zone_of, prices });
        let chosen = modes.with_chosen((case, draft(&modes)), relaxed, rounding)?;
        Some(if stays_relaxed { modes.with_next_window(&chosen, case) } else { chosen })
    }
}

/// Rounds a positive number to a power of `2^(1/parts)`, so that it tells its order and no more.
fn coarse(value: f64, parts: f64, round: fn(f64) -> f64) -> f64 {
    if value > 0.0 { (round(value.log2() * parts) / parts).exp2() } else { 0.0 }
}

fn sums(answer: &Answer, with_weights: bool) -> Sums {
    // A sum of weights that is too large only makes the price move with more care.
    let weights = answer.weights.iter().filter(|_| with_weights);
    let weights = weights.map(|weight| coarse(*weight, 16.0, f64::ceil)).collect();
    Sums { terms: answer.terms.clone(), weights, moved: answer.moved, travelled: answer.travelled }
}

impl<'a> Host<'a> {
    /// `case` holds the node's own agents within the coordinator's frame. `earlier` is a schedule
    /// of the node's to start from.
    pub fn new(case: &'a Case, earlier: Option<&'a Outcome>) -> Self {
        let sizes = case.agents.iter().map(|agent| (agent.bus, agent.behaviour().size(case.horizon.dt())));
        let draft = Draft::new(case, &Terms::FIRM, &Modes::default(), 0.0);
        let mut by_bus = BTreeMap::new();
        for (bus, size) in sizes.chain(draft.other_buses()) {
            by_bus.entry(bus).or_insert(Connection { bus, size: 0.0, unlimited_ties: 0 }).size += size;
        }
        for (agent, _) in unlimited_ties(case) {
            by_bus.entry(case.agents[agent].bus).and_modify(|own| own.unlimited_ties += 1);
        }
        let rounded =
            |own: Connection| Connection { size: coarse(own.size * (1.0 + 1e-9), 4.0, f64::ceil), ..own };
        let connections = by_bus.into_values().map(rounded).collect();
        let warm_start = earlier.and_then(|earlier| WarmStart::new(case, earlier));
        Self { case, connections, warm_start, running: None, ended: BTreeMap::new(), schedule: None }
    }

    /// The node's agents, cost and emissions, once the coordinator has asked for the report. Only
    /// the coordinator knows the status, and whether the schedule is final.
    pub fn take_schedule(&mut self) -> Option<Outcome> {
        self.schedule.take()
    }

    /// An error says what is wrong with the request.
    pub fn answer(&mut self, request: &Request) -> Result<Reply, &'static str> {
        match request {
            Request::Open(_) => Ok(Reply::Opened(self.connections.clone())),
            Request::Prepare(preparation) => self.prepare(preparation),
            Request::Step(step) => self.step(step),
            Request::Conclude { best } => self.conclude(*best),
            Request::Report { attempt, reserve, emissions } => self.report(*attempt, *reserve, *emissions),
        }
    }

    fn ended(&self, attempt: u64) -> Result<&Ended, &'static str> {
        self.ended.get(&attempt).ok_or(NOT_ENDED)
    }

    fn prepare(&mut self, preparation: &Preparation) -> Result<Reply, &'static str> {
        let Preparation { attempt, terms, unlimited, layout, ref zones, ref reach, proximal, start, rounded } =
            *preparation;
        let fits = layout.steps == self.case.horizon.steps
            && zones.len() == self.connections.len()
            && layout.zones <= zones.len()
            && reach.len() == layout.zones
            && zones.iter().all(|zone| *zone < layout.zones);
        let (Proximal::Relative(alpha) | Proximal::Absolute(alpha)) = proximal;
        let numbers = [terms.demand, terms.emissions, terms.targets, terms.reserve];
        let numbers = numbers.into_iter().flatten().chain([terms.money, unlimited, alpha]);
        if !fits
            || !numbers.chain(reach.iter().copied()).all(|number| (0.0..1e100).contains(&number))
            || self.ended.len() >= MOST_ATTEMPTS
        {
            return Err("its rows or its terms do not fit this node");
        }
        self.running = None;
        let draft = |modes: &Modes| Draft::with_rows(self.case, &terms, modes, unlimited, layout.reserve);
        let modes = match rounded {
            None => Some(Modes::default()),
            Some(attempt) => {
                self.ended.get_mut(&attempt).ok_or(NOT_ENDED)?.rounded(self.case, terms.relaxed, draft)
            }
        };
        let Some(modes) = modes else { return Ok(Reply::Contradictory) };
        let draft = draft(&modes);
        if draft.is_contradictory() {
            return Ok(Reply::Contradictory);
        }
        let mut zone_of = vec![0; self.case.buses.len()];
        self.connections.iter().zip(zones).for_each(|(connection, zone)| zone_of[connection.bus] = *zone);
        let start = start.map(|attempt| self.ended(attempt)).transpose()?;
        let warm_start = self.warm_start.as_ref().filter(|_| terms == Terms::FIRM);
        let arrangement = Arrangement { layout, zone_of: &zone_of, reach, proximal, threads: None };
        let fleet = draft.into_fleet(&arrangement, |agent, power| {
            start.inspect(|start| power.copy_from_slice(&start.power[agent])).is_some()
                || warm_start.is_some_and(|start| start.power(agent, power))
        });
        let (own, answer) = (fleet.profile, fleet.first_answer());
        // With powers of two here, islands take some 40% more iterations than in one process.
        let [typical_price, priced_power, dirtiest] =
            [own.typical_price, own.priced_power, own.dirtiest].map(|figure| coarse(figure, 8.0, f64::round));
        let [steepest, size] = [own.steepest, own.size].map(|figure| coarse(figure, 1.0, f64::ceil));
        let mut first = sums(&answer, true);
        if start.is_none() && warm_start.is_none() {
            // Before any price is heard, the terms are the bare forecasts and ratings. They only set
            // off the first price update, and no proof rests on them.
            update(&mut first.terms, [], |term, []| coarse(term.abs(), 4.0, f64::round).copysign(term));
        }
        let reply = Reply::Prepared(Profile { typical_price, priced_power, steepest, dirtiest, size }, first);
        let rows = Rows { layout, zone_of, prices: vec![0.0; layout.rows()] };
        self.running = Some(Running { attempt, unlimited, modes, fleet, answer, rows, is_weighted: false });
        Ok(reply)
    }

    fn step(&mut self, step: &Step) -> Result<Reply, &'static str> {
        let running = self.running.as_mut().ok_or("no attempt is running")?;
        let Step { advance, adopt, propose, ref prices, ref estimate, ref ask } = *step;
        let fits = |rows: &Vec<f64>| {
            rows.len() == running.answer.terms.len() && rows.iter().all(|price| price.abs() < 1e100)
        };
        let scale_fits = adopt.map_or(running.is_weighted, |scale| (1e-100..1e100).contains(&scale));
        if !(scale_fits
            && !matches!(advance, Advance::Blend(share) if !(0.0..=1.0).contains(&share))
            && fits(estimate)
            && (ask.measure.is_none() || fits(prices))
            && (ask.ray.is_empty() || fits(&ask.ray)))
        {
            return Err("its prices do not fit this node's rows");
        }
        running.is_weighted = true;
        if ask.measure.is_some() {
            running.rows.prices.clone_from(prices);
        }
        let mut reading = Reading::new(self.case.horizon.steps);
        let order = Order { advance, adopt, propose, prices, estimate };
        running.fleet.step(&order, ask, &mut running.answer, &mut reading);
        let Reading { tally, bound, ray_bound, supply } = reading;
        let supply = coarse(largest(&supply), 1.0, f64::floor);
        let measures = ask.measure.map(|_| Measures { tally, bound, ray_bound, supply });
        Ok(Reply::Stepped(sums(&running.answer, propose), measures))
    }

    fn conclude(&mut self, best: bool) -> Result<Reply, &'static str> {
        let Running { attempt, unlimited, modes, mut fleet, rows, .. } =
            self.running.take().ok_or("no attempt is running")?;
        let overlaps = fleet.overlaps();
        if best {
            fleet.return_to_best();
        }
        let (power, rows) = (fleet.powers(), Some(rows).filter(|_| !modes.is_complete(self.case)));
        let reply = Reply::Concluded {
            undecided: overlaps.iter().filter(|(_, overlap)| overlap.mixed() != 0.0).count()
                + usize::from(rows.is_some()),
            unbounded: reaches_stand_in(self.case, &power, unlimited),
        };
        self.ended.insert(attempt, Ended { power, modes, overlaps, rows, roundings: 0 });
        Ok(reply)
    }

    fn report(&mut self, attempt: u64, reserve: bool, emissions: bool) -> Result<Reply, &'static str> {
        let (mut audit, ended) = (Audit::new(self.case), self.ended(attempt)?);
        let mut power = vec![vec![0.0; self.case.horizon.steps]; self.connections.len()];
        let schedule = audit.agents(ended.modes.schedules(self.case, ended.power.clone()));
        let plans = self.case.agents.iter().zip(schedule.agents.values());
        for (bus, own) in plans.flat_map(|(agent, plan)| plan.by_bus(agent)) {
            let connection = self.connections.partition_point(|connection| connection.bus < bus);
            update(&mut power[connection], [own], |sum, [own]| sum + own);
        }
        // A warm start passes over a result that has no bound.
        self.schedule = Some(Outcome { lower_bound: Some(f64::NEG_INFINITY), ..schedule });
        let Audit { totals, misses, .. } = audit;
        // Rounding must not put this a whole power of two below what the last step reported.
        let supply = coarse(largest(&totals.supply) * (1.0 + 1e-9), 1.0, f64::floor);
        let mut given_up = IndexMap::<(ViolationKind, usize), f64>::new();
        for miss in misses.iter().filter(|miss| miss.amount > 1e-9 * supply) {
            *given_up.entry((miss.kind, miss.step)).or_default() += miss.amount;
        }
        Ok(Reply::Reported(Account {
            cost: totals.cost,
            turnover: totals.turnover,
            emissions: totals.emissions,
            supply,
            power,
            emitted: if emissions { totals.emitted } else { Vec::new() },
            headroom: if reserve { totals.headroom } else { Vec::new() },
            broken: totals.broken,
            given_up: given_up.into_iter().map(|((kind, step), amount)| (kind, step, amount)).collect(),
        }))
    }
}
