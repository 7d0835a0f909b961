//! MATPOWER's tables as a case, by its conventions for the DC model.

use std::collections::HashMap;
use std::rc::Rc;

use super::matrix::Matrix;
use ducagrid_model::format::LARGEST;
use ducagrid_model::json::Json;
use ducagrid_model::wording::figure;
use ducagrid_model::{Case, Fault, Limits, Refusal, SeriesCatalog, UnionFind, reader};

/// A file has no time, and a fixed one keeps its result the same from day to day.
const START: &str = "2024-01-01T00:00:00Z";
const MOST_FAULTS: usize = 1000;
/// Bus types.
const REFERENCE: f64 = 3.0;
const ISOLATED: f64 = 4.0;

// The columns that are read, from 1 and by MATPOWER's names: of mpc.bus, mpc.gen, mpc.branch and mpc.gencost.
const BUS_I: usize = 1;
const BUS_TYPE: usize = 2;
const PD: usize = 3;
const GS: usize = 5;

const GEN_BUS: usize = 1;
const GEN_STATUS: usize = 8;
const PMAX: usize = 9;
const PMIN: usize = 10;

const F_BUS: usize = 1;
const T_BUS: usize = 2;
const BR_X: usize = 4;
const RATE_A: usize = 6;
const TAP: usize = 9;
const SHIFT: usize = 10;
const BR_STATUS: usize = 11;
const ANGMIN: usize = 12;
const ANGMAX: usize = 13;

const MODEL: usize = 1;
const NCOST: usize = 4;

pub(super) struct MpcTable {
    pub name: &'static str,
    pub matrix: Rc<Matrix>,
}

impl MpcTable {
    fn rows(&self) -> impl Iterator<Item = MpcRow<'_>> {
        (0..self.matrix.rows).map(|index| MpcRow { table: self, index })
    }
}

#[derive(Clone, Copy)]
struct MpcRow<'a> {
    table: &'a MpcTable,
    index: usize,
}

impl MpcRow<'_> {
    /// The cell in MATPOWER's `column`, counted from 1. It is 0 if the table is narrower.
    fn get(self, column: usize) -> f64 {
        self.table.matrix.row(self.index).get(column - 1).copied().unwrap_or(0.0)
    }

    /// A bus's real demand, with what its shunt conductance takes at nominal voltage.
    fn demand(self) -> f64 {
        self.get(PD) + self.get(GS)
    }

    fn path(self) -> String {
        let line = self.table.matrix.lines.get(self.index).map(|line| format!(" (line {line})"));
        format!("mpc.{} row {}{}", self.table.name, self.index + 1, line.unwrap_or_default())
    }
}

pub(super) struct MpcCase {
    pub base: f64,
    pub buses: MpcTable,
    pub generators: MpcTable,
    pub branches: MpcTable,
    pub costs: MpcTable,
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
struct CaseDraft<'a> {
    /// Each bus number's row.
    buses: HashMap<u64, MpcRow<'a>>,
    agents: Vec<(Json<'static>, MpcRow<'a>)>,
    lines: Vec<(Json<'static>, MpcRow<'a>)>,
    faults: Vec<Fault>,
    warnings: Vec<String>,
}

impl<'a> CaseDraft<'a> {
    fn refuse<T>(&mut self, row: MpcRow, message: impl Into<String>) -> Option<T> {
        if self.faults.len() < MOST_FAULTS {
            self.faults.push(Fault::new(row.path(), message));
        }
        None
    }

    /// The bus that `column` names, unless it is isolated or unknown.
    fn bus(&mut self, row: MpcRow, column: usize) -> Option<MpcRow<'a>> {
        let number = row.get(column);
        let Some(&bus) = self.buses.get(&(number as u64)).filter(|bus| bus.get(BUS_I) == number) else {
            let message = format!("bus {} is not in mpc.bus; add it, or correct the number", figure(number));
            return self.refuse(row, message);
        };
        (bus.get(BUS_TYPE) != ISOLATED).then_some(bus)
    }

    /// `Some` if every one of these columns holds a number.
    fn numbers(&mut self, row: MpcRow, columns: &[usize]) -> Option<()> {
        match columns.iter().find(|&&column| row.get(column).is_nan()) {
            Some(column) => self.refuse(row, format!("column {column} is NaN; give a number")),
            None => Some(()),
        }
    }
}

impl MpcCase {
    pub fn case(&self, limits: &Limits) -> Result<Case, Refusal> {
        let loaded = self.buses.rows().filter(|bus| bus.demand() != 0.0 && bus.get(BUS_TYPE) != ISOLATED);
        let running = self.generators.rows().filter(|generator| generator.get(GEN_STATUS) > 0.0);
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
        let mut draft = CaseDraft::default();
        let buses: Vec<_> = self.buses.rows().filter_map(|bus| add_bus(&mut draft, bus)).collect();
        let ample = self.ample_power();
        for (generator, cost) in self.generators.rows().zip(self.costs.rows()) {
            add_generator(&mut draft, generator, cost, ample);
        }
        let mut islands = UnionFind::new(self.buses.matrix.rows);
        let ends = self.branches.rows().filter_map(|branch| add_branch(&mut draft, branch, self.base));
        ends.for_each(|(from, to)| _ = islands.join(from, to));
        let mut references = HashMap::new();
        let mut shared = self.buses.rows().filter(|bus| bus.get(BUS_TYPE) == REFERENCE);
        let pair = shared.find_map(|bus| Some([references.insert(islands.root(bus.index), bus)?, bus]));
        if let Some(pair) = pair {
            let [first, second] = pair.map(|bus| bus.get(BUS_I));
            draft.warnings.push(format!(
        "Buses {first} and {second} are both references of one connected network. Their angles are not held fixed."
        ));
        }
        self.validate(draft, buses, limits)
    }

    /// Far more power than the rest of the network can give or take: the big-M that replaces an infinite limit.
    fn ample_power(&self) -> f64 {
        let loads = self.buses.rows().map(MpcRow::demand);
        let limits = self.generators.rows().flat_map(|generator| [generator.get(PMAX), generator.get(PMIN)]);
        let total: f64 = loads.chain(limits).filter(|power| power.is_finite()).map(f64::abs).sum();
        (10.0 * total).ceil().clamp(1.0, LARGEST)
    }

    /// Reads the draft as a case, and turns the paths of its faults back into rows.
    fn validate(
        &self,
        draft: CaseDraft,
        buses: Vec<Json<'static>>,
        limits: &Limits,
    ) -> Result<Case, Refusal> {
        let CaseDraft { agents, lines, mut faults, warnings, .. } = draft;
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
            let row = if field.starts_with(".cost") { MpcRow { table: &self.costs, ..row } } else { row };
            Some(format!("{}, {}", row.path(), field.trim_start_matches('.')))
        };
        let locate = |fault: Fault| Fault::new(origin(&fault.path).unwrap_or(fault.path), fault.message);
        match reader::case(&json, &SeriesCatalog::default(), limits) {
            Ok(case) if faults.is_empty() => return Ok(Case { warnings, ..case }),
            Ok(_) => {}
            Err(refusal) => faults.extend(refusal.faults.into_iter().map(locate)),
        }
        Err(Refusal::new(faults))
    }
}

/// Adds the bus's load, and gives its id unless it is isolated.
fn add_bus<'a>(draft: &mut CaseDraft<'a>, bus: MpcRow<'a>) -> Option<Json<'static>> {
    let (number, kind, demand) = (bus.get(BUS_I), bus.get(BUS_TYPE), bus.demand());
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
    if kind != ISOLATED && demand != 0.0 && draft.numbers(bus, &[PD, GS]).is_some() {
        let id = text(format!("load{number}"));
        let load =
            vec![("id", id), ("kind", text("load")), ("bus", text(number)), ("demand", Json::Number(demand))];
        draft.agents.push((object(load), bus));
    }
    (kind != ISOLATED).then(|| text(number))
}

fn add_generator<'a>(
    draft: &mut CaseDraft<'a>,
    generator: MpcRow<'a>,
    cost: MpcRow,
    ample: f64,
) -> Option<()> {
    if draft.numbers(generator, &[GEN_STATUS]).is_none() || generator.get(GEN_STATUS) <= 0.0 {
        return None;
    }
    let bus = draft.bus(generator, GEN_BUS)?;
    draft.numbers(generator, &[PMAX, PMIN])?;
    let limits = [generator.get(PMAX), generator.get(PMIN)];
    let is_unlimited = limits.iter().any(|limit| limit.is_infinite());
    if is_unlimited && !draft.warnings.iter().any(|warning| warning.contains("infinite")) {
        let (path, ample) = (generator.path(), figure(ample));
        draft.warnings.push(format!("An infinite power limit, as in {path}, is read as {ample} MW."));
    }
    let [most, least] = limits.map(|limit| if limit.is_infinite() { ample.copysign(limit) } else { limit });
    let fields = vec![
        ("id", text(format!("gen{}", generator.index + 1))),
        ("kind", text("generator")),
        ("bus", text(bus.get(BUS_I))),
        ("max_power", Json::Number(most)),
        ("min_power", Json::Number(least)),
        ("cost", curve(draft, cost).map_or(Json::Null, object)),
    ];
    draft.agents.push((object(fields), generator));
    Some(())
}

fn curve(draft: &mut CaseDraft, cost: MpcRow) -> Option<Fields> {
    let (model, count) = (cost.get(MODEL), cost.get(NCOST));
    if model != 1.0 && model != 2.0 {
        let cure = "give 1 (piecewise linear) or 2 (polynomial)";
        return draft.refuse(cost, format!("the cost model is {}; {cure}", figure(model)));
    }
    let needed = if model == 1.0 { 2.0 * count } else { count };
    let given = cost.table.matrix.row(cost.index)[NCOST..].get(..needed as usize);
    let Some(given) =
        given.filter(|given| count >= 0.0 && count.fract() == 0.0 && !given.iter().any(|cell| cell.is_nan()))
    else {
        let (count, needed) = (figure(count), figure(needed));
        let message =
            format!("n is {count}, but {needed} numbers do not follow it; correct one or the other");
        return draft.refuse(cost, message);
    };
    if model == 1.0 {
        let points = given.chunks(2).map(|point| Json::Numbers(point.into()));
        return Some(vec![("points", Json::List(points.collect()))]);
    }
    if given.iter().rev().skip(3).any(|&coefficient| coefficient != 0.0) {
        let message = "the cost has a cubic or higher term; give a convex quadratic, or points (model 1)";
        return draft.refuse(cost, message);
    }
    let coefficients = given.iter().rev().copied().map(Json::Number);
    Some(["constant", "linear", "quadratic"].into_iter().zip(coefficients).collect())
}

/// Adds a branch that is in service, and gives the rows of its buses.
fn add_branch<'a>(draft: &mut CaseDraft<'a>, branch: MpcRow<'a>, base: f64) -> Option<(usize, usize)> {
    if draft.numbers(branch, &[BR_STATUS]).is_none() || branch.get(BR_STATUS) == 0.0 {
        return None;
    }
    let (from, to) = draft.bus(branch, F_BUS).zip(draft.bus(branch, T_BUS))?;
    draft.numbers(branch, &[BR_X, RATE_A, TAP, SHIFT])?;
    if from.index == to.index {
        if draft.warnings.len() < 10 {
            draft.warnings.push(format!("{} joins a bus to itself, and is left out.", branch.path()));
        }
        return None;
    }
    let tap = if branch.get(TAP) == 0.0 { 1.0 } else { branch.get(TAP) };
    let mut fields = vec![
        ("id", text(format!("branch{}", branch.index + 1))),
        ("from", text(from.get(BUS_I))),
        ("to", text(to.get(BUS_I))),
        ("reactance", Json::Number(branch.get(BR_X) * tap / base)),
        ("phase_shift", Json::Number(branch.get(SHIFT).to_radians())),
    ];
    if ![0.0, f64::INFINITY].contains(&branch.get(RATE_A)) {
        fields.push(("limit", Json::Number(branch.get(RATE_A))));
    }
    // A full turn means no limit on that side, and two zeros mean none at all.
    let (least, greatest) = (branch.get(ANGMIN), branch.get(ANGMAX));
    if (least > -360.0 || greatest < 360.0) && least <= greatest && (least, greatest) != (0.0, 0.0) {
        let radians =
            |angle: f64| if angle.abs() < 360.0 { angle.to_radians() } else { LARGEST.copysign(angle) };
        fields.push(("angle_limits", Json::Numbers(vec![radians(least), radians(greatest)])));
    }
    draft.lines.push((object(fields), branch));
    Some((from.index, to.index))
}
