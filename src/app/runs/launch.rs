//! Building a run's case from what is stored, and queueing it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use sqlx::{Connection, PgConnection};

use crate::app::forecasts::of_run;
use crate::app::{App, readings};
use crate::store::dispatches::Trigger;
use crate::store::insert::{self, Enqueued, Idempotency, Origin, StoredCase};
use crate::store::is_outage;
use crate::store::microgrids::forecasts::{self, StoredForecast};
use crate::store::microgrids::orders::{self, StoredOrder};
use crate::store::microgrids::outlooks::{self, StoredOutlook};
use crate::store::microgrids::{metered, past, plans, series};
use ducagrid_control::estimation::{Metered, SiteHistory};
use ducagrid_control::forecast::{LOOK_BACK, SESSION_MEMORY};
use ducagrid_control::mpc::{PreparedRun, RunInputs, RunTrigger};
use ducagrid_control::orders::next_edge;
use ducagrid_control::publish;
use ducagrid_control::site::{Microgrid, SiteData};
use ducagrid_control::time::Time;
use ducagrid_model::{Case, Refusal};

/// A run to make. Its transaction holds the microgrid's lock.
pub(crate) struct Launch<'a> {
    pub name: &'a str,
    pub revision: i64,
    pub microgrid: Arc<Microgrid>,
    pub trigger: RunTrigger,
    pub idempotency: Option<Idempotency>,
}

/// A case that is ready to solve, with its JSON.
pub(crate) struct Ready {
    pub prepared: PreparedRun,
    /// The case on its published grid, if the run has cut its steps.
    pub published: Option<Case>,
    stored: StoredCase,
    forecasts: Vec<StoredForecast>,
    /// The uploads that a new outlook has seen.
    uploads: i64,
}

/// Launches a run that no one waits for. Any fault but an outage is stored as a failed run, and holds up no other.
pub(crate) async fn launch_unattended(
    app: &App,
    db: &mut PgConnection,
    (name, revision): (&str, i64),
    microgrid: Result<Microgrid, String>,
    trigger: RunTrigger,
) -> sqlx::Result<()> {
    let error = match microgrid {
        Err(error) => error,
        Ok(microgrid) => {
            let run = Launch { name, revision, microgrid: Arc::new(microgrid), trigger, idempotency: None };
            let mut savepoint = db.begin().await?;
            match run.launch(app, &mut savepoint).await {
                Ok(_) => return savepoint.commit().await,
                Err(error) if is_outage(&error) => return Err(error),
                Err(error) => {
                    savepoint.rollback().await.map(|()| format!("the run cannot be prepared: {error}"))?
                }
            }
        }
    };
    fail(db, &origin(name, revision, trigger), trigger, &error).await.map(drop)
}

/// Reads a stored microgrid for such a run.
pub(crate) fn read_definition(definition: &str) -> Result<Microgrid, String> {
    Microgrid::from_stored(definition).map_err(|refusal| format!("the microgrid cannot be read: {refusal}"))
}

fn origin(name: &str, revision: i64, trigger: RunTrigger) -> Origin {
    let (kind, slot) = match trigger {
        RunTrigger::Slot { slot, .. } => (Trigger::Scheduled, Some(slot)),
        RunTrigger::Now(_) | RunTrigger::Edge { .. } => (Trigger::Manual, None),
        RunTrigger::WhatIf(_) => (Trigger::WhatIf, None),
    };
    Origin { trigger: kind, microgrid: Some(name.into()), revision: Some(revision), slot, idempotency: None }
}

/// Stores a run that has no case. The plans that it should have replaced are stale from now on.
async fn fail(
    db: &mut PgConnection,
    origin: &Origin,
    trigger: RunTrigger,
    error: &str,
) -> sqlx::Result<Enqueued> {
    let enqueued = insert::record_failure(db, origin, error).await?;
    if let (Enqueued::New(id), Some(name)) = (enqueued, &origin.microgrid) {
        tracing::warn!(dispatch_id = %id, microgrid = name, reason = error, "the run failed");
        if let Some(now) = trigger.now() {
            plans::mark_stale(db, name, now, now).await?;
        }
    }
    Ok(enqueued)
}

impl Launch<'_> {
    /// Stores the run as a dispatch: queued, or failed if its data does not allow a case.
    pub async fn launch(&self, app: &App, db: &mut PgConnection) -> sqlx::Result<Enqueued> {
        let orders = self.load_orders(db).await?;
        match self.prepare(app, db, &orders).await? {
            Ok(ready) => self.enqueue(app, db, &ready).await,
            Err(refusal) => fail(db, &self.origin(), self.trigger, &refusal.to_string()).await,
        }
    }

    fn origin(&self) -> Origin {
        Origin { idempotency: self.idempotency.clone(), ..origin(self.name, self.revision, self.trigger) }
    }

    /// The overrides and sessions that may bear on the run. Notes when they call for the next one.
    async fn load_orders(&self, db: &mut PgConnection) -> sqlx::Result<Vec<StoredOrder>> {
        let frame = self.trigger.frame(&self.microgrid);
        let orders = orders::between(db, self.name, frame.start - SESSION_MEMORY, None).await?;
        let has_edges = !orders.is_empty() || matches!(self.trigger, RunTrigger::Edge { .. });
        if has_edges && let Some(now) = self.trigger.now() {
            let (overrides, sessions) = StoredOrder::by_kind(&orders);
            let next = next_edge(&overrides, &sessions, frame.ahead);
            orders::pass_edges(db, self.name, (now, frame.ahead), next).await?;
        }
        Ok(orders)
    }

    pub async fn prepare(
        &self,
        app: &App,
        db: &mut PgConnection,
        orders: &[StoredOrder],
    ) -> sqlx::Result<Result<Ready, Refusal>> {
        let (mut microgrid, trigger, limits) = (self.microgrid.clone(), self.trigger, app.limits);
        let frame = trigger.frame(&microgrid);
        let (overrides, sessions) = StoredOrder::by_kind(orders);
        if !sessions.is_empty() {
            microgrid = app
                .cpu(move || {
                    Arc::make_mut(&mut microgrid).add_sessions(&sessions);
                    microgrid
                })
                .await;
        }
        let StoredOutlook { outlook, uploads, is_current } = match microgrid.may_need_outlook() {
            true => outlooks::load(db, self.name, self.revision).await?,
            false => StoredOutlook::default(),
        };
        let outlook = outlook.filter(|_| is_current);
        let due = microgrid.outlook_due(&frame, outlook.as_ref(), &overrides);
        let until = due.into_iter().fold(trigger.data_until(&microgrid), Time::max);
        let (mut data, metered) = self.load_data(app, db, until, due.is_some()).await?;
        // Runs that lack data leave no checkpoint, so their past would grow for as long as they fail.
        let past = if microgrid.can_start(&frame, &data) {
            past::load(db, self.name, frame.start, trigger.read_until(&microgrid).max(frame.ahead)).await?
        } else {
            SiteHistory::default()
        };
        // Whether an import counts towards a billing peak may be told by a series, for all the time since the checkpoint.
        let windows = microgrid.window_series();
        if !windows.is_empty() {
            let since =
                microgrid.step_around(past.begins().unwrap_or(frame.start)).0.min(frame.start - LOOK_BACK);
            let raw_data = series::load_for(db, (self.name, &microgrid), &windows, (since, until)).await?;
            data.extend(microgrid.convert_series(&raw_data));
        }
        let label = self.name.to_owned();
        let prepare = move || {
            let known = RunInputs {
                data: &data,
                metered: &metered,
                past: &past,
                overrides: &overrides,
                outlook: outlook.as_ref(),
            };
            let mut prepared = ducagrid_control::mpc::prepare(&microgrid, known, trigger, &limits)?;
            prepared.case.name.get_or_insert(label);
            let is_cut = prepared.published != prepared.case.horizon;
            let published = is_cut.then(|| publish::case(&prepared.case, &prepared.published)).transpose()?;
            Ok(Ready {
                stored: StoredCase::new(&prepared.case, published.as_ref()),
                forecasts: of_run(&microgrid, known, trigger, &prepared),
                prepared,
                published,
                uploads,
            })
        };
        let bug = |_| Err(Refusal::at("", "preparing this run broke down, which is a bug in ducagrid"));
        Ok(app.cpu(move || catch_unwind(AssertUnwindSafe(prepare)).unwrap_or_else(bug)).await)
    }

    /// The series up to `until`, and the past of those series and meters that the run learns from.
    async fn load_data(
        &self,
        app: &App,
        db: &mut PgConnection,
        until: Time,
        makes_outlook: bool,
    ) -> sqlx::Result<(SiteData, Metered)> {
        let (name, microgrid) = (self.name, &self.microgrid);
        let frame = self.trigger.frame(microgrid);
        let (with_past, meters) = microgrid.needs_history(makes_outlook);
        let names = microgrid.series.iter().map(String::as_str);
        let others: Vec<_> = names.filter(|series| with_past.binary_search(series).is_err()).collect();
        let mut data = series::load_for(db, (name, microgrid), &others, (frame.start, until)).await?;
        if with_past.is_empty() {
            return Ok((microgrid.convert_series(&data), Metered::new()));
        }
        let since = frame.start - LOOK_BACK;
        data.extend(series::load_for(db, (name, microgrid), &with_past, (since, until)).await?);
        for series in with_past {
            if !data.contains_key(series) {
                data.insert(series.into(), series::last_before(db, name, series, since).await?);
            }
        }
        readings::update_metered_steps(app, db, name, microgrid).await?;
        Ok((microgrid.convert_series(&data), metered::load(db, name, &meters, (since, frame.ahead)).await?))
    }

    pub async fn enqueue(
        &self,
        app: &App,
        db: &mut PgConnection,
        Ready { prepared, stored, forecasts, uploads, .. }: &Ready,
    ) -> sqlx::Result<Enqueued> {
        let origin = self.origin();
        let may_be_refused = matches!(self.trigger, RunTrigger::Now(_) | RunTrigger::WhatIf(_));
        let max_queued = may_be_refused.then_some(app.settings.max_queued);
        let enqueued = insert::enqueue(db, &origin, stored, max_queued).await?;
        if let (Enqueued::New(id), false) = (enqueued, origin.trigger == Trigger::WhatIf) {
            plans::save_orders(db, id, &prepared.orders).await?;
            past::save(db, self.name, &prepared.state).await?;
            forecasts::save(db, self.name, forecasts).await?;
            if let Some(outlook) = &prepared.outlook {
                outlooks::save(db, self.name, (self.revision, *uploads), outlook).await?;
            }
        }
        Ok(enqueued)
    }
}
