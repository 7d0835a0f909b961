-- A microgrid inherits nothing from a deleted one of its name, and readers cannot plant objects.

-- A name's revisions go on counting after a deletion, so the first revision tells its holders apart.
-- A dispatch belongs to the microgrid of its name only if the two agree. An ad hoc one has 1.
alter table dispatches add column first_revision bigint not null default 1;
alter table microgrids add column first_revision bigint not null default 1;

-- Retention may have deleted the first revision, and then also every dispatch of it.
update microgrids m set first_revision = coalesce(
    (select max(revision) from microgrid_revisions r where r.microgrid = m.name and r.created_at <= m.created_at),
    (select min(revision) from microgrid_revisions r where r.microgrid = m.name));
update dispatches d set first_revision = m.first_revision
from microgrids m where m.name = d.microgrid and m.first_revision > 1 and d.revision >= m.first_revision;

drop index dispatches_one_per_slot, dispatches_idempotent;
create unique index dispatches_one_per_slot on dispatches (microgrid, slot, first_revision) where slot is not null;
create unique index dispatches_idempotent on dispatches (idempotency_scope, idempotency_key, first_revision)
    where idempotency_key is not null;

-- Triggers keep these rules, so that they also hold for an older process that is still running.
create function begin_microgrid() returns trigger language plpgsql as $$
begin
    new.first_revision = new.revision;
    return new;
end
$$;
create trigger begin_microgrid before insert on microgrids for each row execute function begin_microgrid();

create function join_microgrid() returns trigger language plpgsql as $$
begin
    new.first_revision = coalesce((select first_revision from microgrids where name = new.microgrid), 1);
    return new;
end
$$;
create trigger join_microgrid before insert on dispatches
for each row when (new.microgrid is not null) execute function join_microgrid();

create function revoke_keys() returns trigger language plpgsql as $$
begin
    update keys set revoked_at = now() where microgrid = old.name and revoked_at is null;
    return null;
end
$$;
create trigger revoke_keys after delete on microgrids for each row execute function revoke_keys();

-- The keys of microgrids that are deleted already. Where the name is in use again, a key may be
-- what its controller runs on, so it stays, and the service warns of it.
update keys set revoked_at = now()
where revoked_at is null
    and microgrid in (select microgrid from microgrid_revisions except select name from microgrids);

-- As before, but the last run is one of this microgrid, and `sql_timezone` is new. PostgreSQL reads
-- the four names that it replaces as abbreviations, without summer time.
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
    end as sql_timezone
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

-- Up to PostgreSQL 14, and in databases upgraded from it, everyone may create objects in `public`.
-- So the two functions that run with more rights than a reader's look for nothing there: they name
-- the schema of the tables.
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
                    select from %1$I.dispatches d
                    where d.microgrid = plan.microgrid and d.finished_at is null and d.trigger = 'scheduled'
                        and d.created_at > plan.made_at and d.slot <= overdue);
        end
        $$
    $function$::text, current_schema());

    execute replace($function$
        -- Lets `reader` read the views, and nothing else. It makes the role if it is missing and the
        -- caller may, and returns whether the role exists. Running it again does no harm.
        create or replace function grant_reports(reader name default 'ducagrid_grafana') returns boolean
        language plpgsql set search_path = pg_catalog, pg_temp as $$
        declare
            home constant name := HOME_SCHEMA;
            service name := (
                select pg_get_userbyid(relowner) from pg_class where oid = format('%I.plans', home)::regclass);
        begin
            perform pg_advisory_xact_lock(hashtext('ducagrid reports'));
            -- Only the schema's owner or a superuser can take that right away.
            if has_schema_privilege('public', home, 'create')
                and pg_has_role((select nspowner from pg_namespace where nspname = home), 'usage')
            then
                execute format('grant create on schema %I to %I', home, service);
                execute format('revoke create on schema %I from public', home);
            end if;
            if not exists (select from pg_roles where rolname = reader) then
                begin
                    execute format('create role %I nologin', reader);
                exception
                    when insufficient_privilege then return false;
                    -- Roles belong to the cluster, and another of its databases was quicker.
                    when duplicate_object or unique_violation then null;
                end;
            end if;
            execute format('grant usage on schema reports to %I', reader);
            execute format('grant select on all tables in schema reports to %I', reader);
            execute format(
                'grant execute on function %1$I.plan_is_stale(%1$I.plans, timestamptz), '
                '%1$I.step_numbers(integer, integer) to %2$I', home, reader);
            begin
                -- A runaway dashboard must not hold up dispatching. Compiling never pays for these queries.
                execute format(
                    'alter role %I in database %I set statement_timeout = ''30s''', reader, current_database());
                execute format('alter role %I in database %I set jit = off', reader, current_database());
            exception when insufficient_privilege then
                null;
            end;
            return true;
        end
        $$
    $function$::text, 'HOME_SCHEMA'::text, quote_literal(current_schema()::text));
end
$outer$;

select grant_reports();
