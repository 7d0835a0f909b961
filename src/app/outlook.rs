//! What a microgrid's runs aim at beyond their horizon.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::{App, Error, microgrids};
use crate::store::microgrids::outlooks;
use ducagrid_control::mpc::{self, Outlook};
use ducagrid_control::site::Microgrid;

/// What the latest outlook aims at.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = Outlook)]
pub(crate) struct Aims {
    /// When it was made. Null if there is none.
    pub made_at: Option<DateTime<Utc>>,
    /// How far it looks.
    pub until: Option<DateTime<Utc>>,
    /// Up to when it rests on uploads and announced sessions. After that, it repeats the past.
    /// Null if it has no schedule, because the microgrid has nodes, is too large, or was not solved.
    pub known_until: Option<DateTime<Utc>>,
    /// For each demand charge and each month that it reaches into.
    pub peaks: Vec<PeakAim>,
    /// For each tier, and each day or month that a run's horizon reaches into.
    pub tiers: Vec<TierAim>,
    /// Null without an emission budget that is under way and outlasts the horizon.
    pub emission_budget: Option<BudgetAim>,
    /// For each storage unit that leaves its end to the runs.
    pub storage: Vec<StorageAim>,
}

/// The billing peak that a demand charge is expected to reach in one month. Runs spend nothing to stay below it.
#[derive(Serialize, ToSchema)]
pub(crate) struct PeakAim {
    /// The agent's id.
    pub agent: String,
    /// The charge's name, or else its number.
    pub name: String,
    /// When the period begins.
    pub from: DateTime<Utc>,
    /// When it ends.
    pub until: DateTime<Utc>,
    /// In the power unit.
    pub peak: f64,
}

/// The energy that a tier is expected to count in one day or month.
#[derive(Serialize, ToSchema)]
pub(crate) struct TierAim {
    /// The agent's id.
    pub agent: String,
    /// The tier's threshold.
    pub above: f64,
    /// When the period begins.
    pub from: DateTime<Utc>,
    /// When it ends.
    pub until: DateTime<Utc>,
    /// In the power unit times hours.
    pub energy: f64,
}

/// The emissions that are expected under a budget.
#[derive(Serialize, ToSchema)]
pub(crate) struct BudgetAim {
    /// When the period begins.
    pub from: DateTime<Utc>,
    /// When it ends.
    pub until: DateTime<Utc>,
    /// The kg that were left of it when the outlook was made.
    pub left: f64,
    /// The kg that the outlook plans from then on, as far as it looks.
    pub emissions: f64,
}

/// The state of charge that the run which made the outlook aims to end with.
#[derive(Serialize, ToSchema)]
pub(crate) struct StorageAim {
    /// The agent's id.
    pub agent: String,
    /// The end of that run's horizon.
    pub time: DateTime<Utc>,
    /// In the power unit times hours.
    pub energy: f64,
}

pub(crate) async fn aims(app: &App, name: &str) -> Result<Aims, Error> {
    let stored = microgrids::find(app, name).await?;
    let outlook = outlooks::load(&mut *app.pool().acquire().await?, name, stored.revision).await?.outlook;
    let Some(outlook) = outlook else { return Ok(Aims::default()) };
    Ok(Aims::of(outlook, &*microgrids::parse(app, stored.definition).await?))
}

impl Aims {
    /// `outlook` was made for this `microgrid`.
    pub fn of(outlook: Outlook, microgrid: &Microgrid) -> Self {
        let time = microgrid.frame_at(outlook.made_at).end();
        let of_unit = |aim: &mpc::StorageAim| StorageAim {
            agent: aim.agent.clone(),
            time,
            energy: outlook.at(&aim.energy, time),
        };
        let storage = outlook.storage.iter().map(of_unit).collect();
        let Outlook { made_at, until, known_until, peaks, tiers, budget, .. } = outlook;
        let peaks = peaks.into_iter().filter(|aim| aim.ratchet.is_none()).filter_map(|aim| {
            let (name, (from, until)) =
                (microgrid.charges(&aim.agent).get(aim.charge)?.label(aim.charge), aim.month);
            Some(PeakAim { agent: aim.agent, name, from, until, peak: aim.peak })
        });
        let tiers = tiers.into_iter().filter_map(|aim| {
            let (above, (from, until)) =
                (microgrid.tiers(&aim.agent).get(aim.tier)?.fields.above, aim.period);
            Some(TierAim { agent: aim.agent, above, from, until, energy: aim.energy })
        });
        Self {
            made_at: Some(made_at),
            until: Some(until),
            known_until,
            peaks: peaks.collect(),
            tiers: tiers.collect(),
            emission_budget: budget.map(|aim| BudgetAim {
                from: aim.period.0,
                until: aim.period.1,
                left: aim.left,
                emissions: aim.emissions,
            }),
            storage,
        }
    }
}
