//! From an upload's bytes to the series to store, and the reply.

use std::collections::{BTreeMap, HashMap, HashSet};

use indexmap::IndexSet;
use serde::Serialize;
use utoipa::ToSchema;

use ducagrid_control::site::{Microgrid, RawSiteData};
use ducagrid_import::{FileOptions, SeriesSet};
use ducagrid_model::wording::{quote, some_of, suggest};
use ducagrid_model::{Fault, FileContext, Limits, Refusal, SeriesSummary, fold};

/// The most values in one upload or one reply.
pub(super) const MOST_VALUES: usize = 2_000_000;
const MOST_SERIES: usize = 100_000;
/// In bytes. The database's index has a limit too.
const LONGEST_NAME: usize = 500;
/// The most warnings of one kind.
const MOST_WARNINGS: usize = 20;
const LABEL: &str = "the upload";

/// What an upload has added.
#[derive(Serialize, ToSchema)]
pub(crate) struct SeriesReceipt {
    /// By name, what was stored and how it was read.
    pub series: BTreeMap<String, SeriesSummary>,
    /// Remarks, such as on a unit that runs will convert, or on a series that the microgrid does not use.
    warnings: Vec<String>,
}

fn too_much() -> Refusal {
    let limit = format!("{MOST_SERIES} series or {MOST_VALUES} values");
    Refusal::at("", format!("the upload passes the limit of {limit}; send it in parts"))
}

fn parse_file(
    bytes: &[u8],
    mut options: FileOptions,
    microgrid: &Microgrid,
    limits: &Limits,
) -> Result<SeriesSet, Refusal> {
    options.site_zone = microgrid.zone();
    // A body has no file name to call an unnamed series by.
    if microgrid.series.len() == 1 && options.series_name.is_none() {
        options.series_name = microgrid.series.first().cloned();
    }
    let mut set = SeriesSet::default();
    set.add_file(LABEL, bytes, &options, limits)?;
    if set.has_unnamed && options.series_name.is_none() {
        return Err(Refusal::at("series_name", "the upload does not name its series; add ?series_name=NAME"));
    }
    match set.names().count() {
        0 => Err(Refusal::at("", "the upload has no series; send at least one")),
        count if count > MOST_SERIES => Err(too_much()),
        _ => Ok(set),
    }
}

/// Each name to store a series under, the microgrid's own first, with the name to look for in the file.
fn sources<'a>(
    set: &'a SeriesSet,
    renamed: &'a BTreeMap<String, String>,
    microgrid: &'a Microgrid,
) -> Result<Vec<(&'a str, &'a str)>, Refusal> {
    let (known, mut sources): (IndexSet<&str>, _) = (set.names().collect(), HashMap::new());
    for (source, name) in renamed {
        if !known.contains(source.as_str()) {
            let cure = suggest(source, known.iter().copied().take(MOST_WARNINGS));
            return Err(Refusal::at("rename", format!("the file has no series {}; {cure}", quote(source))));
        } else if sources.insert(name.as_str(), source.as_str()).is_some() {
            let message = format!("two series would be stored as {}; choose one", quote(name));
            return Err(Refusal::at("rename", message));
        }
    }
    let names: IndexSet<&str> =
        set.names().map(|name| renamed.get(name).map_or(name, String::as_str)).collect();
    let others = names.into_iter().filter(|name| !microgrid.series.contains(*name));
    // A series that has been given another name no longer serves its own.
    let taken: HashSet<String> = renamed.keys().map(|name| fold(name)).collect();
    let source = |name| sources.get(name).copied().or((!taken.contains(&fold(name))).then_some(name));
    let names = microgrid.series.iter().map(String::as_str).chain(others);
    Ok(names.filter_map(|name| Some((name, source(name)?))).collect())
}

/// `renamed` gives some of the file's series other names.
pub(super) fn read(
    bytes: &[u8],
    (options, renamed): (FileOptions, &BTreeMap<String, String>),
    microgrid: &Microgrid,
    limits: &Limits,
) -> Result<(RawSiteData, SeriesReceipt), Refusal> {
    let (set, context) = (parse_file(bytes, options, microgrid, limits)?, FileContext::now(microgrid.zone()));
    let (mut raw_data, mut summaries, mut remarks) = (RawSiteData::new(), BTreeMap::new(), IndexSet::new());
    let (mut faults, mut unused, mut skipped, mut count) = (Vec::new(), Vec::new(), Vec::new(), 0);
    // A column such as "Demand" serves the reference "demand", and is stored under that name alone.
    let (spelled, mut respelled): (HashSet<_>, Vec<&str>) = (set.names().collect(), Vec::new());
    for (name, source) in sources(&set, renamed, microgrid)? {
        let used = microgrid.series.contains(name);
        let storable = !name.is_empty() && name.len() <= LONGEST_NAME && !name.contains(char::is_control);
        match set.load(source, context) {
            Ok(None) => {}
            Ok(Some(found)) if !used && respelled.iter().any(|name| raw_data[*name] == found.raw) => {}
            Ok(Some(found)) if storable => {
                respelled.extend((!spelled.contains(source)).then_some(name));
                count += found.raw.samples().len();
                unused.extend((!used).then_some(name));
                summaries.extend(SeriesSummary::of(&found).map(|summary| (name.into(), summary)));
                remarks.extend(found.timing.into_iter().flat_map(|timing| timing.remarks));
                raw_data.insert(name.into(), found.raw);
            }
            Ok(Some(_)) => {
                let rule = format!("needs a name of 1 to {LONGEST_NAME} bytes of plain text");
                faults.push(Fault::new("", format!("the series {} {rule}", quote(name))));
            }
            Err(refusal) if used => faults.extend(refusal.faults),
            Err(refusal) => skipped.push((name, refusal)),
        }
        if count > MOST_VALUES {
            return Err(too_much());
        }
    }
    if raw_data.is_empty() {
        faults.extend(skipped.drain(..).take(MOST_WARNINGS).flat_map(|(_, refusal)| refusal.faults));
    }
    let data = microgrid.convert_series(&raw_data);
    faults.extend(data.objections.iter().map(|objection| Fault::new("", objection.as_str())));
    if !faults.is_empty() {
        return Err(Refusal::without_repeats(faults));
    }

    let skipped = skipped.iter().map(|(name, refusal)| format!("{} was skipped: {refusal}", quote(name)));
    let mut warnings: Vec<_> = skipped.take(MOST_WARNINGS).collect();
    let is_blank = |name: &&String| raw_data.contains_key(*name) && !summaries.contains_key(*name);
    let blank: Vec<_> = microgrid.series.iter().filter(is_blank).map(String::as_str).collect();
    if !blank.is_empty() {
        warnings.push(format!("Nothing was stored for {}: every value is blank.", some_of(blank)));
    }
    warnings.extend(remarks.into_iter().take(MOST_WARNINGS));
    warnings.extend(microgrid.range_warnings(&data).into_iter().take(MOST_WARNINGS));
    warnings.extend(data.warnings);
    if !unused.is_empty() {
        let known = some_of(microgrid.series.iter().map(String::as_str));
        let known = if known.is_empty() { "no series" } else { &known };
        warnings.push(format!("The microgrid does not use {}. It refers to {known}.", some_of(unused)));
    }
    Ok((raw_data, SeriesReceipt { series: summaries, warnings }))
}
