-- Overrides and sessions, the runs that their edges call for, the latest readings, and who speaks to an MQTT broker.

-- What operators have ordered for a time.
create table orders (
    id uuid primary key,
    microgrid text not null references microgrids on delete cascade,
    kind text not null check (kind in ('override', 'session')),
    agent text,
    line text,
    -- An override without a power takes its target out of service.
    power float8,
    energy float8,
    -- One that was ended early has that time as its end, or its start if it had not begun.
    valid_from timestamptz not null,
    valid_until timestamptz not null,
    reason text,
    created_at timestamptz not null,
    -- The key's label, its id if it has none, or MQTT. Null while the service had no keys.
    created_by text,
    ended_at timestamptz,
    ended_by text,
    check ((agent is null) <> (line is null)),
    check ((kind = 'session') = (energy is not null)),
    check (valid_from <= valid_until)
);

create index orders_by_end on orders (microgrid, valid_until);

-- The next moment at which an order calls for a new plan, whether or not the microgrid has a job.
create table next_edges (
    microgrid text primary key references microgrids on delete cascade,
    time timestamptz not null
);

create index next_edges_by_time on next_edges (time);

-- When the plan of a run for such a moment is to take over.
alter table dispatch_presence add column takes_over timestamptz;

-- The newest value of each thing that is metered. A reading that was sent ahead of its time is not here.
create table latest_readings (
    microgrid text not null references microgrids on delete cascade,
    agent text not null,
    quantity text not null check (quantity in ('energy', 'power', 'on', 'temperature')),
    time timestamptz not null,
    value float8 not null,
    primary key (microgrid, agent, quantity)
);

insert into latest_readings
select distinct on (microgrid, agent, quantity) microgrid, agent, quantity, time, value
from microgrids g,
    lateral (select max(time) as newest from measurements where microgrid = g.name and time <= now()) bounds,
    lateral (select * from measurements where microgrid = g.name and time between newest - interval '1 day' and newest) m,
    lateral (
        values ('energy', energy), ('power', power), ('on', is_on::integer), ('temperature', temperature)
    ) given (quantity, value)
where value is not null
order by microgrid, agent, quantity, time desc;

-- A foreign key is checked row by row, which is slow for readings in bulk. Whoever stores
-- them locks the microgrid's row, and this trigger deletes them with it.
alter table measurements drop constraint measurements_microgrid_fkey;

create function delete_measurements() returns trigger language plpgsql set search_path from current as $$
begin
    delete from measurements where microgrid = old.name;
    return null;
end
$$;
create trigger delete_measurements after delete on microgrids for each row execute function delete_measurements();

-- Of the processes that have one broker, only the holder connects to it.
create table mqtt_brokers (
    broker text primary key,
    -- Each holder connects under this id, so that the broker drops the one before and keeps what it had not read.
    client_id text not null,
    holder uuid not null,
    held_until timestamptz not null
);

-- What a broker may be retaining for us, so that it can be cleared once it no longer holds.
create table mqtt_topics (
    broker text not null references mqtt_brokers on delete cascade,
    topic text not null,
    primary key (broker, topic)
);

create view reports.overrides as
select o.microgrid, o.id as override, o.valid_from as time, o.valid_until as until, o.agent, o.line, o.power,
    o.reason, o.created_at, o.created_by, o.ended_at, o.ended_by
from orders o
where o.kind = 'override' and o.valid_from < o.valid_until;

create view reports.sessions as
select o.microgrid, o.id as session, o.valid_from as time, o.valid_until as until, o.agent, o.energy,
    o.reason, o.created_at, o.created_by, o.ended_at, o.ended_by
from orders o
where o.kind = 'session' and o.valid_from < o.valid_until;

-- As before, with `last_reading_at` as its last column.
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
    r.definition ->> 'currency' as currency,
    (select max(l.time) from latest_readings l where l.microgrid = m.name) as last_reading_at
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

-- As before, but a plan is also stale while the one for an order's edge is overdue.
do $outer$
begin
    execute format($function$
        create or replace function plan_is_stale(plan plans, moment timestamptz) returns boolean
        language plpgsql stable security definer set search_path = pg_catalog, pg_temp as $$
        declare
            overdue timestamptz := least(moment, now() - interval '5 seconds');
        begin
            return coalesce(plan.stale_from <= moment, false)
                or exists (
                    select from %1$I.microgrid_jobs j
                    where j.microgrid = plan.microgrid and j.next_slot <= overdue and j.next_slot > plan.made_at)
                or exists (
                    select from %1$I.next_edges e
                    where e.microgrid = plan.microgrid and e.time <= overdue and e.time > plan.made_at)
                or exists (
                    select from %1$I.dispatches d
                    where d.microgrid = plan.microgrid and d.finished_at is null
                        and d.trigger in ('scheduled', 'manual') and d.created_at > plan.made_at
                        and coalesce(d.slot, (select takes_over from %1$I.dispatch_presence where dispatch_id = d.id))
                            <= overdue);
        end
        $$
    $function$::text, current_schema());
end
$outer$;

-- Whoever could read the other views may read the new ones.
do $$
declare
    reader name;
begin
    for reader in
        select distinct r.rolname from pg_class c, aclexplode(c.relacl) acl join pg_roles r on r.oid = acl.grantee
        where c.oid = 'reports.totals'::regclass and acl.privilege_type = 'SELECT'
    loop
        execute format('grant select on reports.overrides, reports.sessions to %I', reader);
    end loop;
end
$$;
