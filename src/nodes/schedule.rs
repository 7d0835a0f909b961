//! Where a node's final schedules go.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use serde::Serialize;
use serde_json::{Value, json};

use super::log;
use super::wire::{Decision, Reason};
use ducagrid_control::publish;
use ducagrid_model::{Horizon, PowerUnit, TimeGrid, Zone};
use ducagrid_solver::dispatch::{AgentPlan, Outcome, write_schedule};

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum ScheduleFormat {
    Json,
    Csv,
}

/// A node's result, which waits to be made final.
pub(super) struct Proposed {
    pub outcome: Outcome,
    /// The equal steps of a microgrid, if its run has cut them.
    pub published: Option<Horizon>,
    pub zone: Option<Zone>,
}

/// A schedule as a node's owner reads it.
#[derive(Serialize)]
struct NodeSchedule<'a> {
    node: &'a str,
    #[serde(flatten)]
    decision: &'a Decision,
    cost: f64,
    emissions: f64,
    horizon: &'a TimeGrid,
    power_unit: PowerUnit,
    agents: &'a IndexMap<String, AgentPlan>,
    /// `horizon` and `agents` as they were solved, if those above are merged.
    #[serde(skip_serializing_if = "Option::is_none")]
    exact: Option<Value>,
}

impl NodeSchedule<'_> {
    fn render(&self, format: ScheduleFormat, zone: Option<Zone>) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        match format {
            ScheduleFormat::Json => {
                serde_json::to_writer(&mut bytes, self)?;
                bytes.push(b'\n');
            }
            ScheduleFormat::Csv => write_schedule(&mut bytes, self.horizon, zone, self.agents)?,
        }
        Ok(bytes)
    }
}

pub(crate) struct ScheduleOutput {
    /// Of standard output.
    format: ScheduleFormat,
    file: Option<PathBuf>,
    /// The only microgrid to follow.
    microgrid: Option<String>,
    /// The schedule in force, and when its dispatch was made.
    followed: Mutex<Option<(Arc<Outcome>, DateTime<Utc>)>>,
}

impl ScheduleOutput {
    /// Fails now if the file cannot be written later.
    pub fn new(format: ScheduleFormat, file: Option<PathBuf>, microgrid: Option<String>) -> io::Result<Self> {
        if let Some(path) = &file {
            if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
                return Err(io::Error::other("it is not a plain file"));
            }
            File::create(draft_of(path))?;
            fs::remove_file(draft_of(path))?;
        }
        Ok(Self { format, file, microgrid, followed: Mutex::default() })
    }

    pub(super) fn followed(&self) -> Option<Arc<Outcome>> {
        Some(self.followed.lock().unwrap_or_else(PoisonError::into_inner).as_ref()?.0.clone())
    }

    /// Puts a final schedule in force.
    pub(super) fn follow(
        &self,
        node: &str,
        Proposed { outcome, published, zone }: Proposed,
        decision: &Decision,
    ) -> Result<(), Reason> {
        let mut followed = self.followed.lock().unwrap_or_else(PoisonError::into_inner);
        if self.microgrid.is_some() && self.microgrid != decision.microgrid {
            return Err(Reason::Foreign);
        } else if followed.as_ref().is_some_and(|last| last.1 > decision.made_at) {
            return Err(Reason::Superseded);
        }
        let merged = published.map(|published| publish::outcome(&outcome, &published.into()));
        let exact = published.map(|_| json!({"horizon": outcome.grid, "agents": outcome.agents}));
        let &Outcome { cost, emissions, grid: ref horizon, power_unit, ref agents, .. } =
            merged.as_ref().unwrap_or(&outcome);
        let schedule = NodeSchedule { node, decision, cost, emissions, horizon, power_unit, agents, exact };
        let unwritten = |place: &dyn std::fmt::Display, error: io::Error| {
            log(&format!("cannot write the schedule to {place}: {error}"));
            Reason::Unwritten
        };
        if let Some(path) = &self.file {
            let is_csv = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv"));
            let bytes =
                schedule.render(if is_csv { ScheduleFormat::Csv } else { ScheduleFormat::Json }, zone);
            let written = bytes.and_then(|bytes| replace(path, &bytes));
            written.map_err(|error| unwritten(&path.display(), error))?;
        }
        let printed = schedule.render(self.format, zone).and_then(|bytes| io::stdout().write_all(&bytes));
        // Once the file has it, the schedule is in force whatever becomes of standard output.
        if let Err(reason) = printed.map_err(|error| unwritten(&"standard output", error))
            && self.file.is_none()
        {
            return Err(reason);
        }
        *followed = Some((Arc::new(outcome), decision.made_at));
        Ok(())
    }
}

fn draft_of(path: &Path) -> PathBuf {
    path.with_added_extension("new")
}

/// A reader sees the old content or the new, also after a power cut.
fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut draft = File::create(draft_of(path))?;
    if let Ok(old) = fs::metadata(path) {
        draft.set_permissions(old.permissions())?;
    }
    draft.write_all(bytes)?;
    draft.sync_all()?;
    fs::rename(draft_of(path), path)?;
    // Not every system can sync a folder, and the schedule is in force by now.
    _ = std::path::absolute(path).and_then(|path| File::open(path.with_file_name(""))?.sync_all());
    Ok(())
}
