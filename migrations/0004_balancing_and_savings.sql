-- Setpoints with their balancing, the mean powers that meters show, and the savings worked out from them.

-- A plan's setpoints, in periods: its steps, cut where a session begins or ends. All four are null
-- for a plan from before this migration. A plan that is cut short loses the periods after its end.
alter table plans
    -- When each period ends, in seconds from the dispatch's horizon_start.
    add column period_ends float8[],
    -- Period after period, each agent's power by its position in dispatch_agents.
    add column period_powers float8[],
    -- By period, its balancing and its limited agents, as JSON.
    add column period_rules text[],
    -- The buses of each connected part of the network, as JSON.
    add column network_parts text;

do $$
begin
    execute 'alter table plans alter period_powers set compression lz4, alter period_rules set compression lz4';
exception when feature_not_supported or syntax_error then
    null;
end
$$;

-- When the flexible loads of a run are there, if a session begins or ends within a step.
create table dispatch_presence (
    dispatch_id uuid primary key references dispatches on delete cascade,
    presence text not null
);

-- Each agent's mean power in each step, worked out from `measurements`. Forecasts read these.
create table metered_steps (
    microgrid text not null references microgrids on delete cascade,
    agent text not null,
    valid_from timestamptz not null,
    valid_until timestamptz not null,
    power float8 not null,
    -- The share of the step that readings stand for.
    covered float8 not null,
    -- The agent was curtailed or shed, so the power is a lower bound.
    held_back boolean not null,
    primary key (microgrid, agent, valid_until)
);

create index metered_steps_by_time on metered_steps (microgrid, valid_until);

-- The hours with readings that metered_steps does not reflect yet.
create table unread_hours (
    microgrid text not null references microgrids on delete cascade,
    hour timestamptz not null,
    primary key (microgrid, hour)
);

insert into unread_hours select distinct microgrid, date_trunc('hour', time, 'UTC') from measurements;

-- From when on `savings` is out of date.
create table unbilled (
    microgrid text primary key references microgrids on delete cascade,
    since timestamptz not null
);

-- One local day, as metered and under the two baselines. Costs include what the day added to the
-- month's peak charges.
create table savings (
    microgrid text not null references microgrids on delete cascade,
    day date not null,
    valid_from timestamptz not null,
    valid_until timestamptz not null,
    -- The time that the figures cover.
    hours float8 not null,
    cost float8 not null,
    emissions float8 not null,
    idle_cost float8 not null,
    idle_emissions float8 not null,
    rule_cost float8 not null,
    rule_emissions float8 not null,
    -- The baselines' state at the day's end, as JSON.
    carried text not null,
    primary key (microgrid, day)
);

create view reports.savings as
select s.microgrid, s.day, s.valid_from as time, s.valid_until as until, s.hours,
    s.cost, s.idle_cost, s.rule_cost, s.rule_cost - s.cost as saving,
    s.emissions, s.idle_emissions, s.rule_emissions
from savings s;

-- The same columns as before, now with the rounded powers of each period. `offset 0` has a plan's
-- arrays unpacked once for a period, and not once for each agent.
create or replace view reports.setpoints as
select s.microgrid, greatest(s.time, part.time) as time, least(s.until, part.until) as until, a.agent, a.kind, a.bus,
    coalesce(part.powers[a.position + 1], a.power[s.element]) as power, a.energy[s.element] as energy, s.step_end,
    a.shed[s.element] as shed, a.curtailed[s.element] as curtailed,
    s.power_unit, s.dispatch_id as dispatch, s.plan_from, s.plan_until
from steps_in_force s
left join lateral (
    select start + p.period_ends[period - 1] * interval '1 second' as time,
        start + p.period_ends[period] * interval '1 second' as until,
        p.period_powers[(period - 1) * agents + 1 : period * agents] as powers
    from plans p,
        lateral (
            select s.step_end - s.element * s.hours * interval '1 hour' as start,
                cardinality(p.period_powers) / cardinality(p.period_ends) as agents
            offset 0) sizes,
        step_numbers(
            width_bucket(date_part('epoch', s.time - start), p.period_ends) + 1,
            width_bucket(date_part('epoch', s.until - start) - 5e-7, p.period_ends) + 1) period
    where p.dispatch_id = s.dispatch_id
    offset 0
) part on true
join dispatch_agents a using (dispatch_id);

-- Whoever could read the other views may read the new one.
do $$
declare
    reader name;
begin
    for reader in
        select distinct r.rolname from pg_class c, aclexplode(c.relacl) acl join pg_roles r on r.oid = acl.grantee
        where c.oid = 'reports.totals'::regclass and acl.privilege_type = 'SELECT'
    loop
        execute format('grant select on reports.savings to %I', reader);
    end loop;
end
$$;
