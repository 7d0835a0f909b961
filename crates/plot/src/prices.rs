//! The locational marginal prices: the shadow price of demand at each bus.

use crate::axis::extent;
use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::{count, figure, rounded, shortened};
use crate::{GREY, PALETTE, titled};
use ducagrid_model::{Case, Grid, Series};
use ducagrid_solver::devices::HasBehaviour;
use ducagrid_solver::dispatch::Outcome;

/// With more differing prices than this, they are drawn as a band.
const MAX_ZONES: usize = 4;

/// A price of this many times the ordinary ones is left off the scale.
const OFF_SCALE_FACTOR: f64 = 5.0;

/// Some buses, each with its id and its prices.
type Buses<'a> = [(&'a String, &'a Vec<f64>)];

/// One for each carrier.
pub(super) fn charts(case: &Case, outcome: &Outcome) -> Vec<Chart> {
    case.carrier_names().into_iter().filter_map(|carrier| of_carrier(case, outcome, carrier)).collect()
}

fn of_carrier(case: &Case, outcome: &Outcome, carrier: &str) -> Option<Chart> {
    let (steps, carries) = (case.horizon.steps, |bus: usize| case.carriers.of(bus) == carrier);
    let prices = outcome.prices.iter().enumerate();
    let buses: Vec<_> = prices.filter_map(|(bus, named)| carries(bus).then_some(named)).collect();
    buses.first()?;
    let mut traces = zones(&buses).unwrap_or_else(|| band(&buses, steps));
    let mut grids = case.all_of_kind::<Grid>().filter(|(agent, _)| carries(case.agents[*agent].bus));
    if let (Some((_, grid)), None) = (grids.next(), grids.next()) {
        let tariff = Shape::Steps(grid.import_price.to_vec(steps));
        traces.insert(0, Trace::new("Import tariff", GREY, tariff).faint());
    }
    let caption = format!(
        "{} per {}h of further demand",
        shortened(case.currency_label(), 12),
        case.power_unit.symbol()
    );
    let mut chart = Chart::over_time(case, &titled("Prices", case, carrier), caption, traces);
    keep_penalties_off_the_scale(&mut chart, case, outcome, &buses);
    Some(chart)
}

/// The penalty price of unserved energy would flatten all others.
fn keep_penalties_off_the_scale(chart: &mut Chart, case: &Case, outcome: &Outcome, buses: &Buses) {
    let mut sizes: Vec<f64> = buses.iter().flat_map(|bus| bus.1).map(|price| price.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    let tariff =
        case.agents.iter().filter_map(|agent| agent.facts().tariff).map(Series::max_abs).fold(0.0, f64::max);
    // In an infeasible case, storage may carry the penalty into most steps.
    let has_penalties = !outcome.violations.is_empty() && tariff > 0.0;
    let ordinary = if has_penalties { tariff } else { tariff.max(sizes[sizes.len() / 2]) };
    let largest = sizes[sizes.len() - 1];
    if ordinary > 0.0 && largest > OFF_SCALE_FACTOR * ordinary {
        chart.reach = 2.0 * ordinary;
        chart.caption += &format!("; red marks prices off the scale, up to {}", figure(largest));
        let is_off = |step: &usize| buses.iter().any(|bus| bus.1[*step].abs() > chart.reach);
        chart.marked = chart.timeline.intervals((0..case.horizon.steps).filter(is_off));
    }
}

/// One line for each set of buses that share their prices, which would else hide each other.
fn zones(buses: &Buses) -> Option<Vec<Trace>> {
    let largest = extent(buses.iter().flat_map(|bus| bus.1).map(|price| price.abs())).1;
    let mut zones: Vec<(&str, &Vec<f64>, usize)> = Vec::new();
    for &(bus, prices) in buses {
        let agree = |other: &[f64]| prices.iter().zip(other).all(|(a, b)| (a - b).abs() <= 1e-3 * largest);
        match zones.iter().position(|zone| agree(zone.1)) {
            Some(zone) => zones[zone].2 += 1,
            None if zones.len() == MAX_ZONES => return None,
            None => zones.push((bus, prices, 1)),
        }
    }
    let trace = |(&(bus, prices, buses), colour): (&(&str, &Vec<f64>, usize), _)| {
        let label = match buses {
            1 => format!("Bus {bus}"),
            _ if zones.len() == 1 => format!("All {} buses", rounded(buses as f64, 0)),
            _ => format!("Bus {} and {}", shortened(bus, 16), count(buses - 1, "other")),
        };
        Trace::new(&label, colour, Shape::Steps(prices.clone()))
    };
    Some(zones.iter().zip(PALETTE).map(trace).collect())
}

fn band(buses: &Buses, steps: usize) -> Vec<Trace> {
    let in_step = |step: usize| buses.iter().filter_map(move |(_, prices)| prices.get(step).copied());
    let (low, high) = (0..steps).map(|step| extent(in_step(step))).unzip();
    let mean = (0..steps).map(|step| in_step(step).sum::<f64>() / buses.len() as f64).collect();
    let label = format!("Range of {} buses", rounded(buses.len() as f64, 0));
    let range = Trace::new(&label, PALETTE[0], Shape::Band { low, high }).faint();
    vec![range, Trace::new("Mean", PALETTE[0], Shape::Steps(mean))]
}
