//! Readings in a table: a time column, and a column for each agent and field.

use std::cell::Cell;
use std::collections::HashMap;
use std::num::NonZeroU32;

use super::checks::Checker;
use crate::case::format::Place;
use crate::case::units::Unit;
use crate::case::wording::{figure, quote, some_of};
use crate::case::{FileOptions, Limits, Refusal, Sample, SeriesSet, Setting, Stamps, fold};
use crate::rolling::{Microgrid, Reading};

const FIELDS: [&str; 4] = ["power", "energy", "on", "temperature"];
/// A column is read no further after this many faults.
const MOST_FAULTS: usize = 5;

pub(super) fn read(
    body: &[u8],
    mut options: FileOptions,
    limits: &Limits,
    checker: &mut Checker,
    place: Place,
) -> Result<(), Refusal> {
    let microgrid = checker.sender.microgrid;
    // A row's time is when it was read, unless the sender says that it begins an interval.
    let has_starts = options.stamps == Some(Stamps::Start);
    if !has_starts {
        options.interval_minutes.get_or_insert(NonZeroU32::MIN);
    }
    options.stamps.get_or_insert(Stamps::Start);
    options.site_zone = microgrid.zone();
    let mut set = SeriesSet::default();
    set.add_file("the table", body, &options, limits)?;

    let (meanings, mut unused, mut is_any_used) = (meanings(microgrid), Vec::new(), false);
    for name in set.names().take_while(|_| place.is_open()) {
        let Some(&(agent, field)) = spellings(name).find_map(|spelling| meanings.get(&spelling)) else {
            unused.push(name);
            continue;
        };
        is_any_used = true;
        let Some(found) = set.whole(name, Setting::now(microgrid.zone()))? else { continue };
        let faults = Cell::new(0);
        for sample in found.recording.samples().iter().take_while(|_| faults.get() < MOST_FAULTS) {
            // A power tells of the time up to its stamp.
            let is_at_end = sample.stamps == Stamps::End || has_starts && field == "power";
            let time = if is_at_end { sample.whole.1 } else { sample.whole.0 };
            let refuse = |fault: String| {
                faults.set(faults.get() + 1);
                place.key(name).fault(format_args!("at {}: {fault}", microgrid.calendar.show(time)));
            };
            match value(sample, field, microgrid) {
                Err(fault) => refuse(fault),
                Ok(value) => {
                    let [power, energy, on, temperature] = FIELDS.map(|own| (own == field).then_some(value));
                    let on = on.map(|on| on != 0.0);
                    checker.check_time(time);
                    checker.add(
                        Reading { time, agent: agent.into(), energy, power, on, temperature },
                        |_, fault| refuse(fault),
                    );
                }
            }
        }
    }
    let example = microgrid.agent_ids().first().map_or(String::new(), |id| quote(&format!("{id}.power")));
    let cure =
        format!("name a column after an agent and its energy, power, on or temperature, such as {example}");
    if !is_any_used {
        let agents = some_of(microgrid.agent_ids());
        place.fault(format_args!("the table has no readings of {agents}; {cure}"));
    } else if !unused.is_empty() {
        checker.warn(("", "columns"), || {
            format!("Nothing was stored for {}. To store it, {cure}.", some_of(unused))
        });
    }
    Ok(())
}

/// By plain name, the agent and the field that a column holds. An agent's id alone stands for its power.
fn meanings(microgrid: &Microgrid) -> HashMap<String, (&str, &'static str)> {
    let mut meanings = HashMap::new();
    for (id, _) in microgrid.agents() {
        for field in FIELDS {
            let names = [format!("{id}.{field}"), format!("{id}{field}"), format!("{field}{id}")];
            for name in names.iter().map(|name| plain(name)).chain([names[0].clone()]) {
                meanings.entry(name).or_insert((id, field));
            }
        }
    }
    for (id, _) in microgrid.agents() {
        meanings.entry(plain(id)).or_insert((id, "power"));
    }
    // An id as it is spelled is never taken for another.
    meanings.extend(microgrid.agents().map(|(id, _)| (id.to_owned(), (id, "power"))));
    meanings
}

/// A column's name as it stands, then plain, and then without the unit at its end.
fn spellings(name: &str) -> impl Iterator<Item = String> {
    let without_last = |marks: &[char]| {
        let (rest, last) = name.trim_end_matches([')', ']']).rsplit_once(marks)?;
        Unit::parse(last).map(|_| rest.trim_end())
    };
    let shorter = [without_last(&['(', '[']), without_last(&[' ', '_', '.'])].into_iter().flatten();
    [name].into_iter().chain(shorter).flat_map(|name| [name.to_owned(), plain(name)])
}

fn plain(name: &str) -> String {
    fold(name).replace(['.', '/', ':', '-'], "")
}

/// A sample's value in the microgrid's unit for `field`.
fn value(sample: &Sample, field: &str, microgrid: &Microgrid) -> Result<f64, String> {
    if field == "on" && ![0.0, 1.0].contains(&sample.value) {
        return Err(format!("found {}; give true, false, 1 or 0", figure(sample.value)));
    }
    let Some(unit) = sample.unit.as_ref().filter(|_| field != "on") else { return Ok(sample.value) };
    let wanted = match field {
        "power" => microgrid.power_unit().to_owned(),
        "energy" => format!("{}h", microgrid.power_unit()),
        _ => "°C".to_owned(),
    };
    let factor = Unit::parse(&wanted).and_then(|wanted| unit.factor_to(&wanted));
    let wrong = || {
        format!("the column is in {}, and stands for the agent's {field}; give that in {wanted}", unit.text)
    };
    factor.map(|factor| factor * sample.value).ok_or_else(wrong)
}
