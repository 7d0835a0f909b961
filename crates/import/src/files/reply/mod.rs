//! The tables within a service's JSON reply, as sheets.

mod metadata;
mod search;
mod tree;

use std::collections::HashMap;

use indexmap::IndexMap;

use super::sheet::{EXACT, ReplyField, Sheet, SheetNotes};
use super::stamp::{Numbering, Stamp};
use super::vocabulary::{is_one_of, names_day};
use ducagrid_model::json::Json;
use ducagrid_model::wording::{quote, suggest};
use ducagrid_model::{Limits, Refusal, fold};
use search::{List, RecordSearch};

/// The header of the column that says which list a row comes from.
const LIST: &str = "list";

pub fn no_table_in(json: &Json) -> Refusal {
    // A service that fails says why in one of these.
    let mut errors = ["error", "message", "detail", "reason"].iter().filter_map(|key| json.get(key));
    let said = errors.find_map(|error| error.text().or_else(|| error.get("message")?.text()));
    let said = said.map_or(String::new(), |text| format!(" (it says {})", quote(text)));
    let message = format!(
        "the JSON has no times with values{said}; give a list of records with a time, lists beside a list of times, \
     an object keyed by time, or {{\"NAME\": {{\"start\": …, \"step_minutes\": …, \"values\": […]}}}}"
    );
    Refusal::at("", message)
}

/// Each table with the path of its list. Lists with the same fields are one table, in which their keys are labels.
/// `name` is for values that have no key, and `only` picks one list.
pub(super) fn read(
    json: &Json,
    name: &str,
    only: Option<&str>,
    limits: &Limits,
) -> Result<Vec<(String, Sheet)>, Refusal> {
    let search = RecordSearch::of(json, limits)?;
    let tables = group_by_fields(&search, only)?;
    let names: Vec<_> = tables.iter().map(|lists| short_names(lists[0], name)).collect();
    let mut tables_with = HashMap::new();
    for (lists, names) in tables.iter().zip(&names) {
        for (name, _) in names.iter().zip(lists[0].fields.values()).filter(|(_, field)| field.has_numbers) {
            *tables_with.entry(name).or_insert(0) += 1;
        }
    }
    let table = |(lists, names): (&Vec<&List>, &Vec<String>)| {
        let (first, key) = (lists[0], last_key(&lists[0].path));
        let has_one_value = first.fields.values().filter(|field| field.has_numbers).count() == 1;
        let (mut header, mut fields) = (Vec::new(), Vec::new());
        for ((path, field), name) in first.fields.iter().zip(names) {
            // A name that several tables have is listed with its table's.
            let is_shared = field.has_numbers && tables_with[name] > 1 && !key.is_empty();
            header.push(if is_shared { format!("{key}/{name}") } else { name.clone() });
            let unit = field.unit.clone().or_else(|| search.metadata.unit_of(key, name));
            let unit = unit.or_else(|| if has_one_value { first.described_unit.clone() } else { None });
            let aliases =
                vec![name.clone(), path.clone(), format!("{key}.{path}"), format!("{}.{path}", first.path)];
            fields.push(ReplyField { path: path.clone(), aliases, unit });
        }
        let (is_unnamed, facts) = (first.fields.contains_key(""), search.metadata.facts.clone());
        let notes =
            SheetNotes { is_made: true, is_reply: true, is_unnamed, facts, fields, ..SheetNotes::default() };
        Ok((first.path.clone(), filled(Sheet::new(None, notes, *limits), &header, lists)?))
    };
    tables.iter().zip(&names).map(table).collect()
}

/// The lists, or `only` one of them, grouped by their fields and units.
fn group_by_fields<'s, 'a>(
    search: &'s RecordSearch<'a>,
    only: Option<&str>,
) -> Result<Vec<Vec<&'s List<'a>>>, Refusal> {
    let mut lists: Vec<&List> = search.lists.values().collect();
    if let (Some(only), [_, ..]) = (only, &lists[..]) {
        let cure = suggest(only, lists.iter().map(|list| list.path.as_str()));
        lists.retain(|list| [&list.path, last_key(&list.path)].map(fold).contains(&fold(only)));
        if lists.is_empty() {
            return Err(Refusal::at("sheet", format!("unknown list {}; {cure}", quote(only))));
        }
    }
    let mut tables: IndexMap<Vec<_>, Vec<&List>> = IndexMap::new();
    for list in lists {
        let fields =
            list.fields.iter().map(|(path, field)| (path, field.unit.as_ref().map(|unit| &unit.text)));
        let mut fields: Vec<_> = fields.collect();
        fields.sort_unstable();
        tables.entry(fields).or_default().push(list);
    }
    // A lone record, such as the present price beside the day's, is no series.
    let is_series = |lists: &Vec<&List>| lists.len() > 1 || lists[0].records.len() > 1;
    let has_series = tables.values().any(is_series);
    Ok(tables.into_values().filter(|lists| !has_series || is_series(lists)).collect())
}

fn last_key(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}

/// By field, its last key, or its whole path if another field has that key too.
fn short_names(list: &List, name: &str) -> Vec<String> {
    let short = |path: &'_ String| match path.rsplit_once('.') {
        _ if path.is_empty() => name.to_owned(),
        _ if list.is_flat => path.clone(),
        Some((parent, last)) if is_one_of(last, "value amount raw") => last_key(parent).into(),
        Some((_, last)) => last.into(),
        None => path.clone(),
    };
    let mut counts = HashMap::new();
    list.fields.keys().for_each(|path| *counts.entry(short(path)).or_insert(0) += 1);
    list.fields.keys().map(|path| if counts[&short(path)] > 1 { path.clone() } else { short(path) }).collect()
}

/// The empty `sheet` with the header, and a row for each record.
fn filled(mut sheet: Sheet, header: &[String], lists: &[&List]) -> Result<Sheet, Refusal> {
    sheet.add_row(header.iter().map(String::as_str).chain([LIST]), 0)?;
    for (list, label) in lists.iter().zip(labels(lists)) {
        let places: Vec<_> =
            list.fields.keys().filter_map(|path| lists[0].fields.get_index_of(path)).collect();
        let mut is_unix = vec![false; list.fields.len()];
        for (number, record) in (1..).zip(&list.records) {
            let mut cells = vec![String::new(); header.len()];
            for (field, value) in record {
                cells[places[*field]] = spell(value, list.fields[*field].is_time, &mut is_unix[*field]);
            }
            sheet.add_row(cells.iter().map(String::as_str).chain([label.as_str()]), number)?;
        }
    }
    Ok(sheet)
}

/// Each list's label: the keys by which the paths differ, or else the last. Days are no labels, as they continue each other.
fn labels(lists: &[&List]) -> Vec<String> {
    let paths: Vec<Vec<_>> =
        lists.iter().map(|list| list.path.rsplit('.').filter(|key| !names_day(key)).collect()).collect();
    let deepest = paths.iter().map(Vec::len).max().unwrap_or(0);
    let mut depths: Vec<_> =
        (0..deepest).rev().filter(|&at| paths.iter().any(|keys| keys.get(at) != paths[0].get(at))).collect();
    if depths.is_empty() {
        depths.push(0);
    }
    let label = |keys: &Vec<&str>| {
        depths.iter().filter_map(|&at| keys.get(at).copied()).collect::<Vec<_>>().join("/")
    };
    paths.iter().map(label).collect()
}

/// A Unix time is spelled out, so that it is weighed against the other times of its record. `is_unix` is
/// whether the field has had one.
fn spell(value: &Json, is_time: bool, is_unix: &mut bool) -> String {
    let text = match value {
        Json::Number(number) if number.abs() < 1e19 && (number.fract() == 0.0 || is_time) => {
            format!("{EXACT}{number}")
        }
        Json::Number(number) => format!("{EXACT}{number:?}"),
        Json::Text(text) => text.replace(EXACT, ""),
        Json::Bool(flag) => flag.to_string(),
        _ => String::new(),
    };
    let numbering = Numbering { is_unix: *is_unix, ..Numbering::default() };
    let unix = Stamp::from_number_in(&text, numbering).filter(|stamp| is_time && stamp.offset.is_some());
    *is_unix |= unix.is_some();
    unix.and_then(Stamp::in_utc).unwrap_or(text)
}
