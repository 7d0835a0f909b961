//! Long tables, in which a label says which series each row belongs to.
//!
//! Many tables have a column of text, and few are long: the text may be a status, or the name of a tariff's
//! period. A column tells series apart if it explains why times come twice, or if its labels' rows run
//! side by side in time.

use std::collections::{HashMap, HashSet};

use indexmap::{IndexMap, IndexSet};

use super::grid::Grid;
use super::layout::{Layout, SAMPLE_ROWS};
use super::number::Reading;
use super::vocabulary::{names_amount, names_sensor, names_status, names_subject};
use super::walls::Row;
use super::{FileOptions, option};
use ducagrid_model::fold;
use ducagrid_model::units::Unit;
use ducagrid_model::wording::{quote, suggest};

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
    pub groups: Vec<Group>,
    /// Whether the groups are separate series. If not, a column is one series, and a label names a part of it.
    pub is_long: bool,
    /// The texts that all rows share.
    pub common: Vec<String>,
    /// The columns of numbers that only identify something, such as a meter.
    pub identifiers: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct Group {
    pub label: String,
    /// Places in `Walls::rows`.
    pub rows: Vec<usize>,
}

/// A column that may hold labels.
struct Candidate<'a> {
    column: usize,
    header: &'a str,
    is_numeric: bool,
    labels: IndexSet<&'a str>,
    /// By row, its place in `labels`.
    codes: Vec<u32>,
}

impl<'a> Candidate<'a> {
    fn read(grid: &'a Grid, layout: &Layout, rows: &[Row], column: usize) -> Self {
        let (mut labels, mut label) = (IndexSet::new(), "");
        let code = |row: &Row| {
            // A label may stand only in the first of its rows.
            label = Some(grid.shown(row.index, column)).filter(|cell| !cell.is_empty()).unwrap_or(label);
            labels.insert_full(label).0 as u32
        };
        let codes = rows.iter().map(code).collect();
        let (header, is_numeric) = (grid.shown(layout.header, column), is_numeric(grid, layout, column));
        Self { column, header, is_numeric, labels, codes }
    }
}

/// Whether more than a few cells are figures. `NO` is a country here, and no 0.
fn is_numeric(grid: &Grid, layout: &Layout, column: usize) -> bool {
    let cells =
        (layout.first_data..grid.height()).map(|row| grid.cell(row, column)).filter(|cell| !cell.is_empty());
    let sample: Vec<_> = cells.step_by(grid.height() / SAMPLE_ROWS + 1).collect();
    let is_figure =
        |cell: &&&str| cell.contains(|letter: char| letter.is_ascii_digit()) && Reading::is_number(cell);
    10 * sample.iter().filter(is_figure).count() >= sample.len()
}

impl Labels {
    pub fn of(grid: &Grid, layout: &Layout, rows: &[Row], options: &FileOptions) -> Result<Self, String> {
        let read = |column| Candidate::read(grid, layout, rows, column);
        if let Some(columns) = asked_for(grid, layout, options)?.or_else(|| grid.notes.labels.clone()) {
            let chosen: Vec<_> = columns.into_iter().map(read).collect();
            let is_long = !chosen.is_empty() && !rows.is_empty();
            return Ok(Self { is_long, ..Self::grouped(&chosen.iter().collect::<Vec<_>>()) });
        }
        let may_label = |&column: &usize| {
            let header = grid.shown(layout.header, column);
            let is_whole = |row: &Row| !grid.shown(row.index, column).contains(['.', ',', '-']);
            let cell = |row: Option<&Row>| row.map_or("", |row| grid.shown(row.index, column));
            let is_serial =
                cell(rows.first()).len() >= SHORTEST_SERIAL && cell(rows.first()) == cell(rows.last());
            let identifies = || {
                (names_subject(header) || is_serial)
                    && !names_amount(header)
                    && Unit::within(header).is_none()
                    && rows.iter().all(is_whole)
            };
            !layout.time_columns.contains(&column)
                && !names_status(header)
                && (!is_numeric(grid, layout, column) || identifies())
        };
        let mut candidates: Vec<_> =
            (0..grid.width).filter(may_label).take(MOST_CANDIDATES).map(read).collect();
        candidates.retain(|own| own.labels.iter().any(|label| !label.is_empty()));
        let varying: Vec<_> = candidates.iter().filter(|own| own.labels.len() > 1).collect();

        let mut chosen = explain_repeats(rows, &varying);
        if chosen.is_empty() {
            chosen.extend(varying.iter().find(|own| !own.is_numeric && run_side_by_side(rows, own)));
        }
        let is_long = !chosen.is_empty();
        if !is_long {
            let is_spare = |own: &&&Candidate| {
                !own.is_numeric && names_subject(own.header) && own.labels.len() <= MOST_SPARE_LABELS
            };
            chosen.extend(varying.iter().find(is_spare));
        }
        let constant = candidates.iter().filter(|own| own.labels.len() == 1);
        // An identifier is the same in all the rows of a label.
        let is_tied =
            |own: &&Candidate| own.is_numeric && (own.labels.len() == 1 || is_long && follows(own, &chosen));
        let mut labels = Self {
            is_long,
            common: constant.map(|own| own.labels[0].to_owned()).collect(),
            identifiers: candidates.iter().filter(is_tied).map(|own| own.column).collect(),
            ..Self::grouped(&chosen)
        };
        if is_long {
            labels.join_turns(rows);
        }
        Ok(labels)
    }

    fn grouped(chosen: &[&Candidate]) -> Self {
        let mut chosen = chosen.to_vec();
        chosen.sort_by_key(|own| own.column);
        let (mut places, mut groups) = (HashMap::new(), Vec::<Group>::new());
        for (row, key) in keys(&chosen).into_iter().enumerate() {
            let place = *places.entry(key).or_insert_with(|| {
                let parts = chosen.iter().map(|own| own.labels[own.codes[row] as usize]);
                let label: Vec<_> = parts
                    .map(
                        |part| {
                            if part.is_empty() { "(blank)" } else { &part[..part.floor_char_boundary(300)] }
                        },
                    )
                    .collect();
                groups.push(Group { label: label.join("/"), rows: Vec::new() });
                groups.len() - 1
            });
            groups[place].rows.push(row);
        }
        Self { columns: chosen.iter().map(|own| own.column).collect(), groups, ..Self::default() }
    }

    /// Adds a group for labels that begin with one word and take turns, as `Offtake Day` and `Offtake Night` do.
    fn join_turns(&mut self, rows: &[Row]) {
        let mut families: IndexMap<&str, Vec<&Group>> = IndexMap::new();
        for group in &self.groups {
            families.entry(group.label.split(' ').next().unwrap_or_default()).or_default().push(group);
        }
        let join = |(word, members): (&&str, &Vec<&Group>)| {
            let mut all: Vec<_> = members
                .iter()
                .enumerate()
                .flat_map(|(member, own)| own.rows.iter().map(move |row| (*row, member)))
                .collect();
            all.sort_unstable();
            let mut owners = HashMap::new();
            let take_turns = members.iter().all(|own| own.label != **word)
                && all
                    .iter()
                    .all(|(row, member)| owners.entry(instant(&rows[*row])).or_insert(member) == &member);
            // Sources with times of their own never meet either. Turns fill the times of the whole table.
            let is_whole =
                take_turns && 10 * owners.len() >= 9 * rows.iter().map(instant).collect::<HashSet<_>>().len();
            is_whole.then(|| Group {
                label: word.to_string(),
                rows: all.into_iter().map(|(row, _)| row).collect(),
            })
        };
        let joined: Vec<_> = families
            .iter()
            .filter(|(_, members)| members.len() > 1 && (2..=MOST_SPARE_LABELS).contains(&families.len()))
            .filter_map(join)
            .collect();
        self.groups.extend(joined);
    }

    /// Whether a cell near the top holds `name`, or its part before a slash.
    pub fn may_name(grid: &Grid, layout: &Layout, name: &str) -> bool {
        let names = [name, name.split('/').next().unwrap_or(name)];
        let rows = (layout.first_data..grid.height()).take(SAMPLE_ROWS);
        rows.flat_map(|row| grid.cells(row).take(100))
            .any(|cell| names.iter().any(|name| name.eq_ignore_ascii_case(cell)))
    }
}

/// The columns of `--label-column`.
fn asked_for(grid: &Grid, layout: &Layout, options: &FileOptions) -> Result<Option<Vec<usize>>, String> {
    let Some(names) = options.label_column.as_deref() else { return Ok(None) };
    let find = |name: &str| {
        let folded = fold(name);
        (0..grid.width).find(|&column| fold(grid.shown(layout.header, column)) == folded).ok_or_else(|| {
            let cure = suggest(name, grid.cells(layout.header));
            format!("{} names no column {}; {cure}", option("label_column", "NAME"), quote(name))
        })
    };
    match find(names) {
        Ok(column) => Ok(Some(vec![column])),
        Err(_) if names == "none" => Ok(Some(Vec::new())),
        Err(_) => names.splitn(MOST_LABEL_COLUMNS, ',').map(find).collect::<Result<_, _>>().map(Some),
    }
}

/// By row, a number for its labels in all the `chosen` columns. Empty if there are none.
fn keys(chosen: &[&Candidate]) -> Vec<u128> {
    let rows = chosen.first().map_or(0, |own| own.codes.len());
    (0..rows).map(|row| chosen.iter().fold(0, |key, own| key << 32 | u128::from(own.codes[row]))).collect()
}

/// Whether the `chosen` columns settle the label in `own`.
fn follows(own: &Candidate, chosen: &[&Candidate]) -> bool {
    let mut seen = HashMap::new();
    keys(chosen).into_iter().zip(&own.codes).all(|(key, code)| *seen.entry(key).or_insert(code) == code)
}

fn instant(row: &Row) -> i64 {
    row.time.seconds - i64::from(row.time.offset.unwrap_or(0))
}

/// The fewest columns by which rows with the same time differ.
fn explain_repeats<'a, 'b>(rows: &[Row], candidates: &[&'a Candidate<'b>]) -> Vec<&'a Candidate<'b>> {
    let repeats = |chosen: &[&Candidate]| {
        let keys = keys(chosen);
        let all = rows.iter().enumerate().map(|(at, row)| (instant(row), keys.get(at).copied()));
        let mut all: Vec<_> = all.collect();
        all.sort();
        all.dedup();
        rows.len() - all.len()
    };
    let (mut chosen, mut left) = (Vec::new(), if candidates.is_empty() { 0 } else { repeats(&[]) });
    // A column that numbers the rows explains everything, and names nothing.
    let most_labels = (rows.len() / 2).max(rows.len().div_ceil((rows.len() - left).max(1)));
    while left > 0 && chosen.len() < MOST_LABEL_COLUMNS {
        let explained = candidates.iter().filter(|own| own.labels.len() <= most_labels).map(|own| {
            let with_it = [&chosen[..], &[*own]].concat();
            (left - repeats(&with_it), *own)
        });
        // A few repeats are those of a clock change, or of two exports that overlap.
        let is_enough = |(count, own): &(usize, &Candidate)| {
            10 * count >= rows.len()
                || (*count > REPEATED_HOUR && names_subject(own.header) && !own.is_numeric)
        };
        let rank = |(count, own): &(usize, &Candidate)| {
            (own.is_numeric, std::cmp::Reverse(*count), !names_subject(own.header), own.labels.len())
        };
        let Some((count, best)) = explained.filter(is_enough).min_by_key(rank) else { break };
        chosen.push(best);
        left -= count;
    }
    chosen
}

/// Whether the labels are sources that each keep their own time, rather than turns of one source.
fn run_side_by_side(rows: &[Row], own: &Candidate) -> bool {
    if 2 * own.labels.len() > rows.len() {
        return false;
    } else if names_sensor(own.header) {
        return true;
    }
    let mut timeline: Vec<_> = rows.iter().map(instant).zip(own.codes.iter().copied()).collect();
    let is_in_blocks = timeline.chunk_by(|one, next| one.1 == next.1).count() == own.labels.len();
    timeline.sort_unstable();
    let mut by_label = vec![Vec::new(); own.labels.len()];
    timeline.iter().for_each(|(time, code)| by_label[*code as usize].push(*time));
    let changes = timeline.chunk_by(|one, next| one.1 == next.1).count() - 1;
    let is_interleaved = changes >= own.labels.len()
        && changes >= rows.len() - by_label.iter().map(Vec::len).max().unwrap_or(0);
    let all: Vec<_> = timeline.iter().map(|(time, _)| *time).collect();
    // A status that is `estimated` now and then leaves the other label's rows as they were.
    let are_all_even = || {
        by_label.iter().all(|times| is_even(times))
            && (!is_even(&all) || (changes + 1 == rows.len() && names_subject(own.header)))
    };
    is_interleaved && (is_in_blocks || are_all_even() || (names_subject(own.header) && !is_even(&all)))
}

/// Whether most of the sorted `times` are about equally far apart.
fn is_even(times: &[i64]) -> bool {
    let mut gaps: Vec<_> = times.array_windows().map(|[one, next]| next - one).collect();
    gaps.sort_unstable();
    let Some(&median) = gaps.get(gaps.len() / 2).filter(|_| gaps.len() > 1) else { return false };
    5 * gaps.iter().filter(|gap| 8 * (*gap - median).abs() <= median).count() >= 4 * gaps.len()
}
