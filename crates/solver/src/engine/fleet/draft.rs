//! The agents taken apart, before the network has been divided into zones.

use super::shard::Shard;
use super::team::Team;
use super::unit::{Member, Proximal, Unit};
use super::{Fleet, Profile};
use crate::devices::{Band, Device, HasBehaviour, Parts, Purpose, Setup, Tally, Terms};
use crate::engine::{Layout, Modes, Wired};
use ducagrid_duca::collapsed::lanes::{clamp, max, min, update};
use ducagrid_model::{Case, Series};

/// The least work in a shard, in closed-form steps of one agent: about 8 µs.
const SHARD_WORK: usize = 8_000;
/// Less work than this many shards' is done sooner than a thread can be told of it.
const FEWEST_SHARDS: usize = 3;
const MOST_SHARDS: usize = 64;

/// A band or a converter is seldom the marginal unit, so it starts with this share of its range as its weight.
const BAND_SHARE: f64 = 0.3;

/// A new band is compared with this many of the bands before it in its zone.
const TWINS_TRIED: usize = 8;

pub struct Draft<'a> {
    pub(super) case: &'a Case,
    pub parts: Vec<Parts<'a>>,
}

/// Adds `value` of a series to a row.
#[inline(always)]
pub fn add_series(row: &mut [f64], series: &Series, value: impl Fn(f64) -> f64) {
    match series {
        Series::Constant(constant) => update(row, [], |sum, []| sum + value(*constant)),
        Series::Steps(steps) => update(row, [steps], |sum, [own]| sum + value(own)),
    }
}

/// How the units are put together.
pub struct Arrangement<'a> {
    pub layout: Layout,
    /// By bus.
    pub zone_of: &'a [usize],
    /// By zone, the most power that its island can ever move.
    pub reach: &'a [f64],
    pub proximal: Proximal,
    pub threads: Option<usize>,
}

impl<'a> Draft<'a> {
    pub fn new(case: &'a Case, terms: &Terms, modes: &Modes, unlimited: f64) -> Self {
        Self::with_rows(case, terms, modes, unlimited, Layout::new(case, 0, terms).reserve)
    }

    /// A node's case does not tell whether there is a reserve.
    pub fn with_rows(
        case: &'a Case,
        terms: &Terms,
        modes: &Modes,
        unlimited: f64,
        has_reserve: bool,
    ) -> Self {
        let (horizon, carbon_price) = (&case.horizon, case.carbon_price);
        let parts = case.agents.iter().enumerate().map(|(index, agent)| {
            let modes = modes.of(index);
            let has_reserve = has_reserve && case.carriers.is_electric(agent.bus);
            agent.behaviour().parts(&Setup {
                horizon,
                bus: agent.bus,
                carbon_price,
                terms,
                modes,
                unlimited,
                has_reserve,
            })
        });
        Self { case, parts: parts.collect() }
    }

    pub fn is_contradictory(&self) -> bool {
        self.parts.iter().any(|parts| parts.contradictory)
    }

    /// `start(agent, power)` writes the power to start from, or returns false.
    pub fn into_fleet(
        self,
        arrangement: &Arrangement,
        start: impl Fn(usize, &mut [f64]) -> bool,
    ) -> Fleet<'a> {
        let (layout, steps) = (arrangement.layout, arrangement.layout.steps);
        let (mut fixed_terms, mut fixed_supply, mut fixed_cost) =
            (vec![0.0; layout.rows()], vec![0.0; steps], Tally::default());
        let mut fixed = Vec::with_capacity(self.parts.len());
        let (mut units, mut merged) = (Vec::new(), Vec::<Merged>::new());
        let mut in_zone: Vec<Vec<usize>> = vec![Vec::new(); layout.zones];
        let mut power = vec![0.0; steps];
        let Arrangement { zone_of, reach, .. } = *arrangement;
        let mut begin = |wired: Wired, members: Vec<Member>, power: &[f64], share: f64, is_warm: bool| {
            let most = reach[wired.zone];
            let mut unit = Unit::new(wired, members, power, share, most);
            if is_warm {
                unit.trust_start();
            }
            units.push(unit);
        };
        for (agent, parts) in self.parts.into_iter().enumerate() {
            let bus = self.case.agents[agent].bus;
            let zone = zone_of[bus];
            let decides = parts.device.is_some() || !parts.bands.is_empty();
            let is_warm = decides && start(agent, &mut power);
            fixed.push(parts.fixed);
            fixed_cost += parts.fixed_cost;
            if let Some((series, sign)) = parts.fixed {
                add_series(&mut fixed_terms[layout.strip(zone)], series, |power| -sign * power);
                add_series(&mut fixed_supply, series, |power| max(sign * power, 0.0));
                if is_warm {
                    add_series(&mut power, series, |power| -sign * power);
                }
            }
            if decides && !is_warm {
                power.fill(0.0);
            }
            if let Some(device) = parts.device {
                // The device takes what it can of the agent's power, and the bands take the rest.
                let rest = (!parts.bands.is_empty()).then(|| beyond(&power, device.range()));
                let wired = Wired::new(device, parts.ports, bus, &layout, zone_of);
                let share = if wired.converts { BAND_SHARE } else { 1.0 };
                begin(wired, vec![Member { agent, end: Vec::new() }], &power, share, is_warm);
                power = rest.unwrap_or(power);
            }
            for band in parts.bands {
                let mut latest = in_zone[zone].iter().rev().take(TWINS_TRIED).copied();
                let twin = latest.find(|other| merged[*other].band.is_twin(&band));
                let index = twin.unwrap_or_else(|| {
                    in_zone[zone].push(merged.len());
                    let (members, power) = (Vec::new(), vec![0.0; steps]);
                    merged.push(Merged { band: band.emptied(), bus, members, is_warm, power });
                    merged.len() - 1
                });
                let (all, (low, high)) = (&mut merged[index], band.range());
                if is_warm {
                    update(&mut all.power, [&power, low, high], |sum, [power, low, high]| {
                        sum + clamp(power, low, high)
                    });
                } else if band.purpose == Purpose::Output {
                    update(&mut all.power, [high], |sum, [high]| sum + high);
                }
                all.members.push(Member { agent, end: all.band.absorb(band) });
            }
        }
        for Merged { band, bus, members, power, is_warm } in merged {
            begin(Wired::of_band(band, bus, &layout, zone_of), members, &power, BAND_SHARE, is_warm);
        }
        units.sort_by_key(|unit| unit.wired.zone);
        let profile = Profile::of(&units);
        let team = Team::new(shards(units, arrangement), arrangement.threads, steps);
        Fleet { team, layout, profile, fixed, fixed_terms, fixed_supply, fixed_cost }
    }
}

/// Bands of one zone and one price. They take the same share of their ranges in every iteration, so
/// one step serves them all.
struct Merged {
    band: Band,
    /// Any bus of the zone.
    bus: usize,
    members: Vec<Member>,
    power: Vec<f64>,
    is_warm: bool,
}

fn beyond(power: &[f64], (low, high): (&[f64], &[f64])) -> Vec<f64> {
    (0..power.len()).map(|step| power[step] - min(max(power[step], low[step]), high[step])).collect()
}

/// Cuts the units into shards of about equal work.
fn shards(units: Vec<Unit>, arrangement: &Arrangement) -> Vec<Shard> {
    let work = |unit: &Unit| unit.wired.device.work() * arrangement.layout.steps + 40;
    let total: usize = units.iter().map(work).sum();
    let worth = total / SHARD_WORK;
    let count = if worth < FEWEST_SHARDS { 1 } else { worth.next_multiple_of(2).min(MOST_SHARDS) };
    let (mut shards, mut own, mut done) = (Vec::with_capacity(count), Vec::new(), 0);
    for unit in units {
        done += work(&unit);
        own.push(unit);
        if done * count >= total * (shards.len() + 1) {
            shards.push(Shard::new(std::mem::take(&mut own), arrangement.layout, arrangement.proximal));
        }
    }
    shards
}
