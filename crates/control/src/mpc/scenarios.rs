//! The errors of a site's past forecasts, as the `forecast_errors` of a run's case.

use std::collections::{BTreeMap, HashMap};

use crate::forecast::Forecast;
use crate::site::Microgrid;
use ducagrid_model::{Case, ErrorScenario, ForecastErrors, Series, Storage, UnionFind};

/// The most past days that become scenarios. Each gives two, and each scenario costs time in every run.
const MOST_DAYS: usize = 14;
/// Tomorrow may be worse than any past day. So one more scenario has each step's highest error times this, and counts as this
/// share of a day. It matters little in trading, and much where a peak or a blackout is at stake.
const RECORD_FACTOR: f64 = 1.5;
const RECORD_WEIGHT: f64 = 0.25;
/// Errors are rounded to so many digits of the largest, which keeps a stored case small.
const DIGITS: i32 = 3;

/// One list of scenarios for each connected network whose loads or renewables are forecast. None without storage.
///
/// A few weeks are a small sample, which leans to one side by chance. So each day also counts with its sign turned
/// (antithetic variates). That keeps the spread, and leaves the middle to the forecast.
pub(super) fn of(microgrid: &Microgrid, case: &Case, forecasts: &[Forecast]) -> Vec<ForecastErrors> {
    if forecasts.is_empty() || case.all_of_kind::<Storage>().next().is_none() {
        return Vec::new();
    }
    let by_bus = net_errors(microgrid, case, forecasts);
    let days = representative_days(case, &by_bus);
    by_bus.iter().filter_map(|(bus, errors)| at_bus(*bus, errors, &days)).collect()
}

/// The scenarios of some `days` of a bus's `errors`, and of its record day. None if it has had no errors.
fn at_bus(bus: usize, errors: &[Vec<f64>], days: &[usize]) -> Option<ForecastErrors> {
    let largest = errors.iter().flatten().fold(0.0, |most: f64, error| most.max(error.abs()));
    let (none, scale) =
        (vec![0.0; errors.first()?.len()], 10_f64.powi(DIGITS - 1 - largest.log10().floor() as i32));
    let highest = |step: usize| errors.iter().fold(0.0, |most: f64, day| most.max(day[step]));
    let record: Vec<f64> = (0..none.len()).map(|step| RECORD_FACTOR * highest(step)).collect();
    let both_ways = |(errors, weight): (&Vec<f64>, f64)| {
        [1.0, -1.0].map(|sign| {
            let rounded = |error: &f64| (sign * error * scale).round() / scale + 0.0;
            ErrorScenario { net_demand: Series::Steps(errors.iter().map(rounded).collect()), weight }
        })
    };
    let paths =
        days.iter().map(|day| (errors.get(*day).unwrap_or(&none), 1.0)).chain([(&record, RECORD_WEIGHT)]);
    (1e-9..1e12)
        .contains(&largest)
        .then(|| ForecastErrors { bus, scenarios: paths.flat_map(both_ways).collect() })
}

/// For one bus of each connected network, the errors of its loads less its renewables, by past day and step.
fn net_errors(microgrid: &Microgrid, case: &Case, forecasts: &[Forecast]) -> BTreeMap<usize, Vec<Vec<f64>>> {
    let mut networks = UnionFind::new(case.buses.len());
    case.lines.iter().for_each(|line| _ = networks.join(line.from, line.to));
    let buses: HashMap<&str, usize> = case.agents.iter().map(|agent| (&*agent.id, agent.bus)).collect();
    let mut by_bus = BTreeMap::<usize, Vec<Vec<f64>>>::new();
    for Forecast { reference, errors, .. } in forecasts {
        let Some((agent, sign)) = microgrid.references[*reference].meter() else { continue };
        let sums = by_bus.entry(networks.root(buses[agent])).or_default();
        sums.resize(sums.len().max(errors.len()), vec![0.0; case.horizon.steps]);
        for (sums, errors) in sums.iter_mut().zip(errors) {
            sums.iter_mut().zip(errors).for_each(|(sum, error)| *sum -= sign * error);
        }
    }
    by_bus
}

/// Sorts the past days by the size of their errors, and takes some at even distances, beginning with the worst.
fn representative_days(case: &Case, by_bus: &BTreeMap<usize, Vec<Vec<f64>>>) -> Vec<usize> {
    let count = by_bus.values().map(Vec::len).max().unwrap_or(0);
    let size = |day: usize| -> f64 {
        let errors =
            by_bus.values().filter_map(|errors| errors.get(day)).flat_map(|errors| errors.iter().enumerate());
        errors.map(|(step, error)| case.horizon.hours(step) * error * error).sum()
    };
    let mut days: Vec<(f64, usize)> = (0..count).map(|day| (size(day), day)).collect();
    days.sort_by(|a, b| b.0.total_cmp(&a.0));
    let taken = count.min(MOST_DAYS);
    (0..taken).map(|rank| days[rank * count / taken].1).collect()
}
