-- The label that goes with money. Both views are as before, with `currency` as their last column.

alter table dispatches add column currency text;

create or replace view reports.dispatches as
select d.id as dispatch, d.microgrid, d.revision, d.name, d.trigger, d.slot, d.state,
    d.created_at, d.started_at, d.finished_at, d.error,
    d.horizon_start, d.horizon_end, d.step_minutes, d.steps, d.power_unit,
    d.status, d.cost, d.lower_bound, d.gap, d.emissions, d.violation_count, d.iterations, d.solve_seconds,
    d.currency
from dispatches d;

create or replace view reports.microgrids as
select m.name as microgrid, m.revision, m.timezone, m.power_unit,
    (r.definition -> 'emission_cap' ->> 'daily')::float8 as daily_emission_cap,
    coalesce(j.enabled, false) as job_enabled, j.next_run_at,
    plan.dispatch_id as dispatch, plan.status,
    -- Without a plan in force, only a microgrid whose job owes it one is stale.
    coalesce(plan.stale, j.enabled and (last.slot <= now() or j.next_slot < now() - interval '5 seconds'), false)
        as stale,
    (select max(p.valid_until) from plans p where p.microgrid = m.name) as planned_until,
    last.id as last_dispatch, last.finished_at as last_run_at,
    coalesce(last.status, last.state) as last_outcome, last.error as last_error,
    case m.timezone
        when 'CET' then 'Europe/Brussels' when 'MET' then 'Europe/Brussels'
        when 'EET' then 'Europe/Athens' when 'WET' then 'Europe/Lisbon'
        else m.timezone
    end as sql_timezone,
    r.definition ->> 'currency' as currency
from microgrids m
join microgrid_revisions r on (r.microgrid, r.revision) = (m.name, m.revision)
left join microgrid_jobs j on j.microgrid = m.name
left join lateral (
    select p.dispatch_id, p.valid_from, plan_is_stale(p, now()) as stale,
        (select d.status from dispatches d where d.id = p.dispatch_id) as status
    from plans p
    where p.microgrid = m.name and p.valid_until > now()
    order by p.valid_until
    limit 1
) plan on plan.valid_from <= now()
left join lateral (
    select d.id, d.finished_at, d.status, d.state, d.error, coalesce(d.slot, d.created_at) as slot
    from dispatches d
    where d.microgrid = m.name and d.first_revision = m.first_revision
        and d.trigger in ('scheduled', 'manual') and d.finished_at is not null
    order by d.created_at desc, d.id desc
    limit 1
) last on true;
