//! Long tables, in which a label says which series each row belongs to.
//!
//! Many tables have a column of text, and few are long: the text may be a status, or the name of a tariff's
//! period. A column tells series apart if it explains why times come twice, or if its labels' rows run
//! side by side in time.

use std::collections::{HashMap, HashSet};

use indexmap::{IndexMap, IndexSet};

use super::layout::{Layout, SAMPLE_ROWS};
use super::number::CellValue;
use super::options::FileOptions;
use super::row_times::TimedRow;
use super::sheet::Sheet;
use super::vocabulary::{names_amount, names_sensor, names_status, names_subject};
use ducagrid_model::units::Unit;
use ducagrid_model::wording::{quote, suggest};
use ducagrid_model::{fold, option_hint};

/// Bound the work of choosing.
const MOST_CANDIDATES: usize = 12;
const MOST_LABEL_COLUMNS: usize = 3;
/// In a table that is not long, a column with more labels than this names nothing.
const MOST_SPARE_LABELS: usize = 20;
/// So many rows of five minutes come twice when the clocks go back.
const REPEATED_HOUR: usize = 12;
/// A whole number with so many digits that stays the same is that of a meter or an account.
const SHORTEST_SERIAL: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Labels {
    /// The columns that the groups' labels come from.
    pub columns: Vec<usize>,
    pub groups: Vec<LabelGroup>,
    /// Whether the groups are separate series. If not, a column is one series, and a label names a part of it.
    pub is_long: bool,
    /// The texts that all rows share.
    pub common: Vec<String>,
    /// The columns of numbers that only identify something, such as a meter.
    pub identifiers: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct LabelGroup {
    pub label: String,
    /// Indices into `RowTimes::rows`.
    pub rows: Vec<usize>,
}

/// A column that may hold labels.
struct LabelColumn<'a> {
    column: usize,
    header: &'a str,
    is_numeric: bool,
    labels: IndexSet<&'a str>,
    /// By row, its index in `labels`.
    codes: Vec<u32>,
}

impl<'a> LabelColumn<'a> {
    fn read(sheet: &'a Sheet, layout: &Layout, rows: &[TimedRow], column: usize) -> Self {
        let (mut labels, mut label) = (IndexSet::new(), "");
        let code = |row: &TimedRow| {
            // A label may stand only in the first of its rows.
            label = Some(sheet.shown(row.index, column)).filter(|cell| !cell.is_empty()).unwrap_or(label);
            labels.insert_full(label).0 as u32
        };
        let codes = rows.iter().map(code).collect();
        let (header, is_numeric) = (sheet.shown(layout.header, column), is_numeric(sheet, layout, column));
        Self { column, header, is_numeric, labels, codes }
    }
}

/// Whether more than a few cells are figures. `NO` is a country here, and no 0.
fn is_numeric(sheet: &Sheet, layout: &Layout, column: usize) -> bool {
    let cells = (layout.first_data..sheet.height()).map(|row| sheet.cell(row, column));
    let filled = cells.filter(|cell| !cell.is_empty());
    let sample: Vec<_> = filled.step_by(sheet.height() / SAMPLE_ROWS + 1).collect();
    let is_figure =
        |cell: &&&str| cell.contains(|letter: char| letter.is_ascii_digit()) && CellValue::is_number(cell);
    10 * sample.iter().filter(is_figure).count() >= sample.len()
}

/// Whether a column holds text, or whole numbers that identify something such as a meter.
fn may_label(sheet: &Sheet, layout: &Layout, rows: &[TimedRow], column: usize) -> bool {
    let header = sheet.shown(layout.header, column);
    let is_whole = |row: &TimedRow| !sheet.shown(row.index, column).contains(['.', ',', '-']);
    let cell = |row: Option<&TimedRow>| row.map_or("", |row| sheet.shown(row.index, column));
    let is_serial = cell(rows.first()).len() >= SHORTEST_SERIAL && cell(rows.first()) == cell(rows.last());
    let has_unit = || names_amount(header) || Unit::within(header).is_some();
    let identifies = || (names_subject(header) || is_serial) && !has_unit() && rows.iter().all(is_whole);
    let is_other = layout.time_columns.contains(&column) || names_status(header);
    !is_other && (!is_numeric(sheet, layout, column) || identifies())
}

impl Labels {
    pub fn of(
        sheet: &Sheet,
        layout: &Layout,
        rows: &[TimedRow],
        options: &FileOptions,
    ) -> Result<Self, String> {
        let read = |column| LabelColumn::read(sheet, layout, rows, column);
        if let Some(columns) = asked_for(sheet, layout, options)?.or_else(|| sheet.notes.labels.clone()) {
            let chosen: Vec<_> = columns.into_iter().map(read).collect();
            let is_long = !chosen.is_empty() && !rows.is_empty();
            return Ok(Self { is_long, ..Self::grouped(&chosen.iter().collect::<Vec<_>>()) });
        }
        let columns = (0..sheet.width).filter(|&column| may_label(sheet, layout, rows, column));
        let mut candidates: Vec<_> = columns.take(MOST_CANDIDATES).map(read).collect();
        candidates.retain(|column| column.labels.iter().any(|label| !label.is_empty()));
        let varying: Vec<_> = candidates.iter().filter(|column| column.labels.len() > 1).collect();

        let mut chosen = explain_repeats(rows, &varying);
        if chosen.is_empty() {
            chosen.extend(varying.iter().find(|column| !column.is_numeric && run_side_by_side(rows, column)));
        }
        let is_long = !chosen.is_empty();
        if !is_long {
            let is_spare = |column: &&&LabelColumn| {
                !column.is_numeric && names_subject(column.header) && column.labels.len() <= MOST_SPARE_LABELS
            };
            chosen.extend(varying.iter().find(is_spare));
        }
        let constant = candidates.iter().filter(|column| column.labels.len() == 1);
        // An identifier is the same in all the rows of a label.
        let is_tied = |column: &&LabelColumn| {
            column.is_numeric && (column.labels.len() == 1 || is_long && follows(column, &chosen))
        };
        let mut labels = Self {
            is_long,
            common: constant.map(|column| column.labels[0].to_owned()).collect(),
            identifiers: candidates.iter().filter(is_tied).map(|candidate| candidate.column).collect(),
            ..Self::grouped(&chosen)
        };
        if is_long {
            labels.join_turns(rows);
        }
        Ok(labels)
    }

    fn grouped(chosen: &[&LabelColumn]) -> Self {
        let mut chosen = chosen.to_vec();
        chosen.sort_by_key(|candidate| candidate.column);
        let (mut places, mut groups) = (HashMap::new(), Vec::<LabelGroup>::new());
        for (row, key) in keys(&chosen).into_iter().enumerate() {
            let place = *places.entry(key).or_insert_with(|| {
                let parts = chosen.iter().map(|column| column.labels[column.codes[row] as usize]);
                let parts = parts.map(|part| if part.is_empty() { "(blank)" } else { part });
                let label: Vec<_> = parts.map(|part| &part[..part.floor_char_boundary(300)]).collect();
                groups.push(LabelGroup { label: label.join("/"), rows: Vec::new() });
                groups.len() - 1
            });
            groups[place].rows.push(row);
        }
        Self { columns: chosen.iter().map(|candidate| candidate.column).collect(), groups, ..Self::default() }
    }

    /// Adds a group for labels that begin with one word and take turns, as `Offtake Day` and `Offtake Night` do.
    fn join_turns(&mut self, rows: &[TimedRow]) {
        let mut families: IndexMap<&str, Vec<&LabelGroup>> = IndexMap::new();
        for group in &self.groups {
            families.entry(group.label.split(' ').next().unwrap_or_default()).or_default().push(group);
        }
        if !(2..=MOST_SPARE_LABELS).contains(&families.len()) {
            return;
        }
        let mut joined = Vec::new();
        for (word, members) in families.iter().filter(|(_, members)| members.len() > 1) {
            let mut turns = Vec::new();
            for (member, group) in members.iter().enumerate() {
                turns.extend(group.rows.iter().map(|row| (*row, member)));
            }
            turns.sort_unstable();
            let mut owners = HashMap::new();
            let is_alone = |&(row, member): &(usize, usize)| {
                *owners.entry(instant(&rows[row])).or_insert(member) == member
            };
            let take_turns = members.iter().all(|group| group.label != *word) && turns.iter().all(is_alone);
            // Sources with times of their own never meet either. Turns fill the times of the whole table.
            if take_turns && 10 * owners.len() >= 9 * rows.iter().map(instant).collect::<HashSet<_>>().len() {
                let rows = turns.into_iter().map(|(row, _)| row).collect();
                joined.push(LabelGroup { label: word.to_string(), rows });
            }
        }
        self.groups.extend(joined);
    }

    /// Whether a cell near the top holds `name`, or its part before a slash.
    pub fn may_name(sheet: &Sheet, layout: &Layout, name: &str) -> bool {
        let names = [name, name.split('/').next().unwrap_or(name)];
        let rows = (layout.first_data..sheet.height()).take(SAMPLE_ROWS);
        rows.flat_map(|row| sheet.cells(row).take(100))
            .any(|cell| names.iter().any(|name| name.eq_ignore_ascii_case(cell)))
    }
}

/// The columns of `--label-column`.
fn asked_for(sheet: &Sheet, layout: &Layout, options: &FileOptions) -> Result<Option<Vec<usize>>, String> {
    let Some(names) = options.label_column.as_deref() else { return Ok(None) };
    let find = |name: &str| {
        let folded = fold(name);
        (0..sheet.width).find(|&column| fold(sheet.shown(layout.header, column)) == folded).ok_or_else(|| {
            let cure = suggest(name, sheet.cells(layout.header));
            format!("{} names no column {}; {cure}", option_hint("label_column", "NAME"), quote(name))
        })
    };
    match find(names) {
        Ok(column) => Ok(Some(vec![column])),
        Err(_) if names == "none" => Ok(Some(Vec::new())),
        Err(_) => names.splitn(MOST_LABEL_COLUMNS, ',').map(find).collect::<Result<_, _>>().map(Some),
    }
}

/// By row, a number for its labels in all the `chosen` columns. Empty if there are none.
fn keys(chosen: &[&LabelColumn]) -> Vec<u128> {
    let rows = chosen.first().map_or(0, |column| column.codes.len());
    let key = |row: usize| chosen.iter().fold(0, |key, column| key << 32 | u128::from(column.codes[row]));
    (0..rows).map(key).collect()
}

/// Whether the `chosen` columns settle the label in `column`.
fn follows(column: &LabelColumn, chosen: &[&LabelColumn]) -> bool {
    let mut seen = HashMap::new();
    keys(chosen).into_iter().zip(&column.codes).all(|(key, code)| *seen.entry(key).or_insert(code) == code)
}

fn instant(row: &TimedRow) -> i64 {
    row.time.seconds - i64::from(row.time.offset.unwrap_or(0))
}

/// The columns by which rows with the same time differ, chosen greedily so that they are few.
fn explain_repeats<'a, 'b>(
    rows: &[TimedRow],
    candidates: &[&'a LabelColumn<'b>],
) -> Vec<&'a LabelColumn<'b>> {
    let repeats = |chosen: &[&LabelColumn]| {
        let keys = keys(chosen);
        let distinct = rows.iter().enumerate().map(|(at, row)| (instant(row), keys.get(at).copied()));
        let mut distinct: Vec<_> = distinct.collect();
        distinct.sort();
        distinct.dedup();
        rows.len() - distinct.len()
    };
    let (mut chosen, mut left) = (Vec::new(), if candidates.is_empty() { 0 } else { repeats(&[]) });
    // A column that numbers the rows explains everything, and names nothing.
    let most_labels = (rows.len() / 2).max(rows.len().div_ceil((rows.len() - left).max(1)));
    while left > 0 && chosen.len() < MOST_LABEL_COLUMNS {
        let explained = candidates.iter().filter(|column| column.labels.len() <= most_labels).map(|column| {
            let with_it = [&chosen[..], &[*column]].concat();
            (left - repeats(&with_it), *column)
        });
        // A few repeats are those of a clock change, or of two exports that overlap.
        let is_enough = |(count, column): &(usize, &LabelColumn)| {
            10 * count >= rows.len()
                || (*count > REPEATED_HOUR && names_subject(column.header) && !column.is_numeric)
        };
        let rank = |(count, column): &(usize, &LabelColumn)| {
            (column.is_numeric, std::cmp::Reverse(*count), !names_subject(column.header), column.labels.len())
        };
        let Some((count, best)) = explained.filter(is_enough).min_by_key(rank) else { break };
        chosen.push(best);
        left -= count;
    }
    chosen
}

/// Whether the labels are sources that each keep their own time, rather than turns of one source.
fn run_side_by_side(rows: &[TimedRow], column: &LabelColumn) -> bool {
    if 2 * column.labels.len() > rows.len() {
        return false;
    } else if names_sensor(column.header) {
        return true;
    }
    let mut timeline: Vec<_> = rows.iter().map(instant).zip(column.codes.iter().copied()).collect();
    let is_in_blocks = timeline.chunk_by(|this, next| this.1 == next.1).count() == column.labels.len();
    timeline.sort_unstable();
    let mut by_label = vec![Vec::new(); column.labels.len()];
    timeline.iter().for_each(|(time, code)| by_label[*code as usize].push(*time));
    let changes = timeline.chunk_by(|this, next| this.1 == next.1).count() - 1;
    let is_interleaved = changes >= column.labels.len()
        && changes >= rows.len() - by_label.iter().map(Vec::len).max().unwrap_or(0);
    let merged: Vec<_> = timeline.iter().map(|(time, _)| *time).collect();
    // A status that is `estimated` now and then leaves the other label's rows as they were.
    let are_all_even = || {
        by_label.iter().all(|times| is_even(times))
            && (!is_even(&merged) || (changes + 1 == rows.len() && names_subject(column.header)))
    };
    is_interleaved && (is_in_blocks || are_all_even() || (names_subject(column.header) && !is_even(&merged)))
}

/// Whether most of the sorted `times` are about equally far apart.
fn is_even(times: &[i64]) -> bool {
    let mut gaps: Vec<_> = times.array_windows().map(|[this, next]| next - this).collect();
    gaps.sort_unstable();
    let median = if gaps.len() > 1 { gaps[gaps.len() / 2] } else { return false };
    5 * gaps.iter().filter(|gap| 8 * (*gap - median).abs() <= median).count() >= 4 * gaps.len()
}
