//! A node's file of agents.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use ducagrid_import::{FileOptions, SeriesSet};
use ducagrid_model::format::Shape;
use ducagrid_model::table::CASE;
use ducagrid_model::{Case, Fault, Horizon, KINDS, Limits, Refusal, TimeGrid, decode_json};
use ducagrid_solver::engine::remote::CaseFrame;

/// The fields of a case that are the node's to give.
const FIELDS: [&str; 4] = ["agents", "series", "timezone", "power_unit"];

pub(crate) struct AgentsFile {
    pub path: PathBuf,
    pub series: Vec<PathBuf>,
    pub files: FileOptions,
    pub limits: Limits,
}

impl AgentsFile {
    /// Finds what is wrong with the files whatever the case.
    pub fn check(&self) -> Result<(), Refusal> {
        self.load().map(drop)
    }

    /// The agents as they are on the disk now, within a coordinator's frame. Plain lists are by `published` step, if
    /// there are such.
    pub(super) fn read(&self, frame: &CaseFrame, published: Option<Horizon>) -> Result<Case, Refusal> {
        let (mut fields, series) = self.load()?;
        let unit = json!(frame.power_unit);
        if let Some(given) = fields.insert("power_unit".into(), unit.clone()).filter(|given| *given != unit) {
            let message = format!("the file is in {given} and the case in {unit}; agree on one");
            return Err(Refusal::at("power_unit", message));
        }
        fields.entry("timezone").or_insert(json!(frame.timezone));
        fields.insert("buses".into(), json!(frame.buses));
        fields.insert("carriers".into(), frame.carriers.iter().cloned().collect());
        fields.insert("carbon_price".into(), json!(frame.carbon_price));
        let (mut case, exact) = (Value::Object(fields), TimeGrid::from(frame.horizon.clone()));
        if let Some(published) = published.map(TimeGrid::from) {
            // Faults are told in the steps that the file is written for.
            case["horizon"] = json!(published);
            ducagrid_import::from_value(&case, &series, &self.limits)?;
            let sources: Vec<_> =
                (0..exact.steps).map(|step| published.step_at(exact.time(step).to_utc())).collect();
            spread(&mut case, Shape::Object(&CASE), &sources);
        }
        case["horizon"] = json!(exact);
        ducagrid_import::from_value(&case, &series, &self.limits)
    }

    fn load(&self) -> Result<(Map<String, Value>, SeriesSet), Refusal> {
        let Value::Object(mut fields) = decode_json(&self.bytes(&self.path)?, &self.limits)? else {
            return Err(Refusal::at("", r#"a node's file is {"agents": [...]}"#));
        };
        fields.retain(|_, value| !value.is_null());
        let foreign = format!("a node's file has only {}; the rest is the coordinator's", FIELDS.join(", "));
        let unknown = fields.keys().filter(|key| !FIELDS.contains(&key.as_str()));
        let mut faults: Vec<_> =
            unknown.map(|key| Fault::new(key.escape_debug().to_string(), &foreign)).collect();
        if fields.get("agents").and_then(Value::as_array).is_none_or(Vec::is_empty) {
            faults.push(Fault::new("agents", "give a list of at least one agent"));
        }
        if !faults.is_empty() {
            return Err(Refusal::new(faults));
        }
        let mut series = SeriesSet::default();
        for path in &self.series {
            series.add_file(&ducagrid_model::label(path), &self.bytes(path)?, &self.files, &self.limits)?;
        }
        Ok((fields, series))
    }

    fn bytes(&self, path: &Path) -> Result<Vec<u8>, Refusal> {
        if path == Path::new("-") {
            let message = "a node reads its files for each dispatch; name a file in place of -";
            return Err(Refusal::at("", message));
        }
        ducagrid_model::load(path, &self.limits)
            .map_err(|error| Refusal::at("", format!("cannot read {}: {error}", path.display())))
    }
}

/// Gives each list by step within `json` a value for each of `sources`, which are indices into it.
fn spread(json: &mut Value, shape: Shape, sources: &[usize]) {
    match (shape, &mut *json) {
        (Shape::Series(..) | Shape::Switch, Value::Array(values)) => {
            *values = sources.iter().filter_map(|source| values.get(*source).cloned()).collect();
        }
        (Shape::List(item), Value::Array(items)) => {
            items.iter_mut().for_each(|json| spread(json, *item, sources))
        }
        (Shape::Object(table), Value::Object(fields)) => {
            for field in table.fields {
                fields.get_mut(field.name).into_iter().for_each(|json| spread(json, field.shape, sources));
            }
        }
        (Shape::Agent, _) => {
            if let Some((_, table, _)) = KINDS.iter().find(|(kind, ..)| json["kind"] == *kind) {
                spread(json, Shape::Object(table), sources);
            }
        }
        _ => {}
    }
}
