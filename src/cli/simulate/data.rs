//! The series of a replay, and the range that they cover.

use super::Args;
use crate::cli::read;
use ducagrid_control::site::{Microgrid, RawSiteData, SiteData, read_time};
use ducagrid_control::time::Time;
use ducagrid_import::SeriesSet;
use ducagrid_model::wording::{quote, suggest};
use ducagrid_model::{Fault, FileContext, Refusal};

pub(super) fn data(args: &Args, microgrid: &Microgrid) -> anyhow::Result<SiteData> {
    let (mut set, mut options) = (SeriesSet::default(), args.files.clone());
    options.site_zone = microgrid.zone();
    for path in &args.series {
        set.add_file(&ducagrid_model::label(path), &read(path, &args.limits)?, &options, &args.limits)?;
    }
    let (mut data, dated) = all_series(args, microgrid, &set, FileContext::now(microgrid.zone()))?;
    // A typical year is laid over the years that the flags or the other series ask for.
    if dated.len() < microgrid.series.len() {
        let (begun, ended) = microgrid.covered_by(&microgrid.convert_series(&dated));
        let given =
            |flag, text: &Option<String>| read_time(flag, text.as_ref()?, Some(microgrid.calendar.0)).ok();
        let (from, until) = (given("--from", &args.from).or(begun), given("--until", &args.until).or(ended));
        if let Some((from, until)) = from.or(until).zip(until.or(from)) {
            (data, _) =
                all_series(args, microgrid, &set, FileContext::around(microgrid.zone(), from..until))?;
        }
    }
    Ok(data)
}

/// The microgrid's data, and those of its series that are no typical year.
fn all_series(
    args: &Args,
    microgrid: &Microgrid,
    set: &SeriesSet,
    context: FileContext,
) -> Result<(SiteData, RawSiteData), Refusal> {
    let (mut raw_data, mut typical, mut remarks, mut faults) =
        (RawSiteData::new(), Vec::new(), Vec::new(), Vec::new());
    for name in &microgrid.series {
        match set.load(name, context) {
            Ok(Some(found)) => {
                raw_data.insert(name.clone(), found.raw);
                let Some(timing) = found.timing else { continue };
                typical.extend(timing.is_typical_year.then_some(name));
                remarks.extend(timing.remarks);
            }
            Ok(None) => {
                let has_files = !args.series.is_empty();
                let cure = if has_files { suggest(name, set.names()) } else { "give one that does".into() };
                let message = format!("no file has the series {}; {cure}", quote(name));
                faults.push(Fault::new("--series", message));
            }
            Err(refusal) => faults.extend(refusal.faults),
        }
    }
    let mut data = microgrid.convert_series(&raw_data);
    faults.extend(data.objections.iter().map(|objection| Fault::new("--series", objection.as_str())));
    if !faults.is_empty() {
        return Err(Refusal::new(faults));
    }
    remarks.sort();
    remarks.dedup();
    data.warnings.splice(..0, remarks);
    raw_data.retain(|name, _| !typical.contains(&name));
    Ok((data, raw_data))
}

/// The range to replay. It begins with the first whole step.
pub(super) fn range(args: &Args, microgrid: &Microgrid, data: &SiteData) -> Result<(Time, Time), Refusal> {
    let bound = |flag, given: &Option<String>, default: Option<Time>| match given {
        Some(text) => read_time(flag, text, Some(microgrid.calendar.0)),
        None => default
            .ok_or_else(|| Refusal::at(flag, "no series shows the range; give a date such as 2026-06-01")),
    };
    let (begun, ended) = microgrid.covered_by(data);
    let (from, until) = (bound("--from", &args.from, begun)?, bound("--until", &args.until, ended)?);
    let (step_start, step_end) = microgrid.calendar.interval(from, microgrid.step_minutes);
    let from = if step_start == from { from } else { step_end };
    if until <= from {
        let [from, until] = [from, until].map(|time| microgrid.calendar.show(time));
        let message = format!("the range from {from} until {until} is empty; give a later time");
        return Err(Refusal::at("--until", message));
    }
    Ok((from, until))
}
