//! The price of energy at the buses.

use super::axis::extent;
use super::chart::{Chart, Trace};
use super::shape::Shape;
use super::words::{count, rounded, shortened};
use super::{GREY, PALETTE};
use crate::case::{Case, Grid};
use crate::dispatch::Outcome;

/// With more differing prices than this, they are drawn as a band.
const MOST_ZONES: usize = 4;

pub(super) fn chart(case: &Case, outcome: &Outcome) -> Option<Chart> {
    let steps = case.horizon.steps;
    outcome.prices.first()?;
    let mut traces = zones(outcome).unwrap_or_else(|| band(outcome, steps));
    let mut grids = case.all::<Grid>().map(|(_, grid)| grid);
    if let (Some(grid), None) = (grids.next(), grids.next()) {
        let tariff = Shape::Steps(grid.import_price.to_vec(steps));
        traces.insert(0, Trace::new("Import tariff", GREY, tariff).faint());
    }
    let caption = format!("Money per {}h of further demand", case.power_unit.symbol());
    Some(Chart::over_time(case, "Prices", caption, traces))
}

/// One line for each set of buses that share their prices, which would else hide each other.
fn zones(outcome: &Outcome) -> Option<Vec<Trace>> {
    let largest = extent(outcome.prices.values().flatten().map(|price| price.abs())).1;
    let mut zones: Vec<(&str, &Vec<f64>, usize)> = Vec::new();
    for (bus, prices) in &outcome.prices {
        let agree = |other: &[f64]| prices.iter().zip(other).all(|(a, b)| (a - b).abs() <= 1e-3 * largest);
        match zones.iter().position(|zone| agree(zone.1)) {
            Some(zone) => zones[zone].2 += 1,
            None if zones.len() == MOST_ZONES => return None,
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

fn band(outcome: &Outcome, steps: usize) -> Vec<Trace> {
    let in_step = |step: usize| outcome.prices.values().filter_map(move |prices| prices.get(step).copied());
    let buses = outcome.prices.len() as f64;
    let (low, high) = (0..steps).map(|step| extent(in_step(step))).unzip();
    let mean = (0..steps).map(|step| in_step(step).sum::<f64>() / buses).collect();
    vec![
        Trace::new(&format!("Range of {} buses", rounded(buses, 0)), PALETTE[0], Shape::Band { low, high })
            .faint(),
        Trace::new("Mean", PALETTE[0], Shape::Steps(mean)),
    ]
}
