//! MATPOWER's tables as a case, by its conventions for the DC model.

use std::collections::HashMap;
use std::rc::Rc;

use super::matrix::Matrix;
use ducagrid_model::format::LARGEST;
use ducagrid_model::json::Json;
use ducagrid_model::wording::figure;
use ducagrid_model::{Case, Fault, Limits, Partition, Refusal, reader};

/// A file has no time, and a fixed one keeps its result the same from day to day.
const START: &str = "2024-01-01T00:00:00Z";
const MOST_FAULTS: usize = 1000;
const REFERENCE: f64 = 3.0;
const ISOLATED: f64 = 4.0;

pub(super) struct Table {
    pub name: &'static str,
    pub matrix: Rc<Matrix>,
}

impl Table {
    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.matrix.rows).map(|index| Row { table: self, index })
    }
}

#[derive(Clone, Copy)]
struct Row<'a> {
    table: &'a Table,
    index: usize,
}

impl Row<'_> {
    /// The cell in MATPOWER's `column`, counted from 1. It is 0 if the table is narrower.
    fn get(self, column: usize) -> f64 {
        self.table.matrix.row(self.index).get(column - 1).copied().unwrap_or(0.0)
    }

    fn path(self) -> String {
        let line = self.table.matrix.lines.get(self.index).map(|line| format!(" (line {line})"));
        format!("mpc.{} row {}{}", self.table.name, self.index + 1, line.unwrap_or_default())
    }
}

pub(super) struct Tables {
    pub base: f64,
    pub buses: Table,
    pub generators: Table,
    pub branches: Table,
    pub costs: Table,
}

type Fields = Vec<(&'static str, Json<'static>)>;

fn object(fields: Fields) -> Json<'static> {
    Json::Object(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
}

fn text(text: impl ToString) -> Json<'static> {
    Json::Text(text.to_string().into())
}

/// The case as it grows, with the row that each part came from.
#[derive(Default)]
struct Draft<'a> {
    /// Each bus number's row.
    buses: HashMap<u64, Row<'a>>,
    agents: Vec<(Json<'static>, Row<'a>)>,
    lines: Vec<(Json<'static>, Row<'a>)>,
    faults: Vec<Fault>,
    warnings: Vec<String>,
}

impl<'a> Draft<'a> {
    fn refuse<T>(&mut self, row: Row, message: impl Into<String>) -> Option<T> {
        if self.faults.len() < MOST_FAULTS {
            self.faults.push(Fault::new(row.path(), message));
        }
        None
    }

    /// The bus that `column` names, unless it is isolated or unknown.
    fn bus(&mut self, row: Row, column: usize) -> Option<Row<'a>> {
        let number = row.get(column);
        match self.buses.get(&(number as u64)).filter(|bus| bus.get(1) == number) {
            Some(bus) => (bus.get(2) != ISOLATED).then_some(*bus),
            None => self.refuse(
                row,
                format!("bus {} is not in mpc.bus; add it, or correct the number", figure(number)),
            ),
        }
    }

    /// `Some` if every one of these columns holds a number.
    fn numbers(&mut self, row: Row, columns: &[usize]) -> Option<()> {
        match columns.iter().find(|&&column| row.get(column).is_nan()) {
            Some(column) => self.refuse(row, format!("column {column} is NaN; give a number")),
            None => Some(()),
        }
    }
}

impl Tables {
    pub fn case(&self, limits: &Limits) -> Result<Case, Refusal> {
        let loaded = self.buses.rows().filter(|bus| bus.get(3) + bus.get(5) != 0.0 && bus.get(2) != ISOLATED);
        let running = self.generators.rows().filter(|generator| generator.get(8) > 0.0);
        let network = self.buses.matrix.rows + self.branches.matrix.rows;
        limits.admit(loaded.count() + running.count(), network, 1)?;
        if network > limits.max_pieces() / 8 {
            return Err(limits.too_many(limits.max_pieces() / 8, "buses and branches"));
        }
        let (generators, costs) = (self.generators.matrix.rows, self.costs.matrix.rows);
        if costs != generators && costs != 2 * generators {
            let message = format!(
                "it has {costs} rows for {generators} generators; give one for each, or two with reactive costs"
            );
            return Err(Refusal::at("mpc.gencost", message));
        }
        let mut draft = Draft::default();
        let buses: Vec<_> = self.buses.rows().filter_map(|bus| add_bus(&mut draft, bus)).collect();
        let ample = self.ample_power();
        for (generator, cost) in self.generators.rows().zip(self.costs.rows()) {
            add_generator(&mut draft, generator, cost, ample);
        }
        let mut parts = Partition::new(self.buses.matrix.rows);
        for (from, to) in self.branches.rows().filter_map(|branch| add_branch(&mut draft, branch, self.base))
        {
            parts.join(from, to);
        }
        let mut references = HashMap::new();
        let mut shared = self.buses.rows().filter(|bus| bus.get(2) == REFERENCE);
        if let Some((one, other)) =
            shared.find_map(|bus| Some((references.insert(parts.root(bus.index), bus)?, bus)))
        {
            draft.warnings.push(format!(
                "Buses {} and {} are both references of one connected network. Their angles are not held fixed.",
                one.get(1),
                other.get(1)
            ));
        }
        self.validate(draft, buses, limits)
    }

    /// Far more power than the rest of the network can give or take. It stands in for an infinite limit.
    fn ample_power(&self) -> f64 {
        let loads = self.buses.rows().map(|bus| bus.get(3) + bus.get(5));
        let limits = self.generators.rows().flat_map(|generator| [generator.get(9), generator.get(10)]);
        let total: f64 = loads.chain(limits).filter(|power| power.is_finite()).map(f64::abs).sum();
        (10.0 * total).ceil().clamp(1.0, LARGEST)
    }

    /// Reads the draft as a case, and turns the paths of its faults back into rows.
    fn validate(&self, draft: Draft, buses: Vec<Json<'static>>, limits: &Limits) -> Result<Case, Refusal> {
        let Draft { agents, lines, mut faults, warnings, .. } = draft;
        let (agents, agent_rows): (Vec<_>, Vec<_>) = agents.into_iter().unzip();
        let (lines, line_rows): (Vec<_>, Vec<_>) = lines.into_iter().unzip();
        let horizon =
            vec![("start", text(START)), ("step_minutes", Json::Number(60.0)), ("steps", Json::Number(1.0))];
        let json = object(vec![
            ("power_unit", text("MW")),
            ("horizon", object(horizon)),
            ("buses", Json::List(buses)),
            ("lines", Json::List(lines)),
            ("agents", Json::List(agents)),
        ]);
        let origin = |path: &str| {
            let (list, rest) = path.split_once('[')?;
            let (index, field) = rest.split_once(']')?;
            let row = *(if list == "agents" { &agent_rows } else { &line_rows })
                .get(index.parse::<usize>().ok()?)?;
            let row = if field.starts_with(".cost") { Row { table: &self.costs, ..row } } else { row };
            Some(format!("{}, {}", row.path(), field.trim_start_matches('.')))
        };
        match reader::case(&json, &ducagrid_model::SeriesCatalog::default(), limits) {
            Ok(case) if faults.is_empty() => return Ok(Case { warnings, ..case }),
            Ok(_) => {}
            Err(refusal) => faults.extend(
                refusal
                    .faults
                    .into_iter()
                    .map(|fault| Fault::new(origin(&fault.path).unwrap_or(fault.path), fault.message)),
            ),
        }
        Err(Refusal::new(faults))
    }
}

/// Adds the bus's load, and gives its id unless it is isolated.
fn add_bus<'a>(draft: &mut Draft<'a>, bus: Row<'a>) -> Option<Json<'static>> {
    let (number, kind, demand) = (bus.get(1), bus.get(2), bus.get(3) + bus.get(5));
    if number.fract() != 0.0 || number.is_sign_negative() || number > LARGEST {
        return draft
            .refuse(bus, format!("{} cannot number a bus; give a whole number above 0", figure(number)));
    }
    let first = *draft.buses.entry(number as u64).or_insert(bus);
    if first.index != bus.index {
        return draft
            .refuse(bus, format!("bus {number} is also {}; give each bus its own number", first.path()));
    }
    if ![1.0, 2.0, REFERENCE, ISOLATED].contains(&kind) {
        draft.refuse::<()>(bus, format!("the bus type is {}; give 1, 2, 3 or 4", figure(kind)));
    }
    if kind != ISOLATED && demand != 0.0 && draft.numbers(bus, &[3, 5]).is_some() {
        let id = text(format!("load{number}"));
        let load =
            vec![("id", id), ("kind", text("load")), ("bus", text(number)), ("demand", Json::Number(demand))];
        draft.agents.push((object(load), bus));
    }
    (kind != ISOLATED).then(|| text(number))
}

fn add_generator<'a>(draft: &mut Draft<'a>, generator: Row<'a>, cost: Row, ample: f64) -> Option<()> {
    draft.numbers(generator, &[8]).filter(|()| generator.get(8) > 0.0)?;
    let bus = draft.bus(generator, 1)?;
    draft.numbers(generator, &[9, 10])?;
    let limits = [generator.get(9), generator.get(10)];
    if limits.iter().any(|limit| limit.is_infinite())
        && !draft.warnings.iter().any(|said| said.contains("infinite"))
    {
        draft.warnings.push(format!(
            "An infinite power limit, as in {}, is read as {} MW.",
            generator.path(),
            figure(ample)
        ));
    }
    let [most, least] = limits.map(|limit| if limit.is_infinite() { ample.copysign(limit) } else { limit });
    let fields = vec![
        ("id", text(format!("gen{}", generator.index + 1))),
        ("kind", text("generator")),
        ("bus", text(bus.get(1))),
        ("max_power", Json::Number(most)),
        ("min_power", Json::Number(least)),
        ("cost", curve(draft, cost).map_or(Json::Null, object)),
    ];
    draft.agents.push((object(fields), generator));
    Some(())
}

fn curve(draft: &mut Draft, cost: Row) -> Option<Fields> {
    let (model, count) = (cost.get(1), cost.get(4));
    if model != 1.0 && model != 2.0 {
        return draft.refuse(
            cost,
            format!("the cost model is {}; give 1 (piecewise linear) or 2 (polynomial)", figure(model)),
        );
    }
    let needed = if model == 1.0 { 2.0 * count } else { count };
    let given = cost.table.matrix.row(cost.index)[4..].get(..needed as usize);
    let Some(given) =
        given.filter(|given| count >= 0.0 && count.fract() == 0.0 && !given.iter().any(|cell| cell.is_nan()))
    else {
        return draft.refuse(
            cost,
            format!(
                "n is {}, but {} numbers do not follow it; correct one or the other",
                figure(count),
                figure(needed)
            ),
        );
    };
    if model == 1.0 {
        return Some(vec![(
            "points",
            Json::List(given.chunks(2).map(|point| Json::Numbers(point.into())).collect()),
        )]);
    }
    if given.iter().rev().skip(3).any(|&coefficient| coefficient != 0.0) {
        let message = "the cost has a cubic or higher term; give a convex quadratic, or points (model 1)";
        return draft.refuse(cost, message);
    }
    Some(
        ["constant", "linear", "quadratic"]
            .into_iter()
            .zip(given.iter().rev().copied().map(Json::Number))
            .collect(),
    )
}

/// Adds a branch that is in service, and gives the rows of its buses.
fn add_branch<'a>(draft: &mut Draft<'a>, branch: Row<'a>, base: f64) -> Option<(usize, usize)> {
    draft.numbers(branch, &[11]).filter(|()| branch.get(11) != 0.0)?;
    let (from, to) = draft.bus(branch, 1).zip(draft.bus(branch, 2))?;
    draft.numbers(branch, &[4, 6, 9, 10])?;
    if from.index == to.index {
        if draft.warnings.len() < 10 {
            draft.warnings.push(format!("{} joins a bus to itself, and is left out.", branch.path()));
        }
        return None;
    }
    let tap = if branch.get(9) == 0.0 { 1.0 } else { branch.get(9) };
    let mut fields = vec![
        ("id", text(format!("branch{}", branch.index + 1))),
        ("from", text(from.get(1))),
        ("to", text(to.get(1))),
        ("reactance", Json::Number(branch.get(4) * tap / base)),
        ("phase_shift", Json::Number(branch.get(10).to_radians())),
    ];
    if ![0.0, f64::INFINITY].contains(&branch.get(6)) {
        fields.push(("limit", Json::Number(branch.get(6))));
    }
    // A full turn means no limit on that side, and two zeros mean none at all.
    let (least, greatest) = (branch.get(12), branch.get(13));
    if (least > -360.0 || greatest < 360.0) && least <= greatest && (least, greatest) != (0.0, 0.0) {
        let radians =
            |angle: f64| if angle.abs() < 360.0 { angle.to_radians() } else { LARGEST.copysign(angle) };
        fields.push(("angle_limits", Json::Numbers(vec![radians(least), radians(greatest)])));
    }
    draft.lines.push((object(fields), branch));
    Some((from.index, to.index))
}
