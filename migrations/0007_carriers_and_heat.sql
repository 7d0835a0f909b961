-- Carriers, the outputs of converters, temperatures, and what stores spill. A null carrier is electricity.

-- The views also get `is_on` here.

-- An edge of the band has a single element if it is the same in every step.
alter table dispatch_agents add column carrier text, add column spilled float8[], add column temperature float8[],
    add column min_temperature float8[], add column max_temperature float8[];
alter table dispatch_buses add column carrier text;
alter table dispatch_nodes add column carrier text;
alter table measurements add column temperature float8;

create table dispatch_outputs (
    dispatch_id uuid not null references dispatches on delete cascade,
    position integer not null,
    agent text not null,
    bus text not null,
    carrier text,
    power float8[] not null,
    primary key (dispatch_id, position)
);

create view reports.outputs as
select s.microgrid, s.time, s.until, o.agent, o.bus, coalesce(o.carrier, 'electricity') as carrier,
    o.power[s.element] as power, s.power_unit, s.dispatch_id as dispatch, s.plan_from, s.plan_until
from steps_in_force s
join dispatch_outputs o using (dispatch_id);

create or replace view reports.measurements as
select m.microgrid, m.time, m.agent, m.power, m.energy, m.is_on, m.temperature
from measurements m;

create or replace view reports.nodes as
select s.microgrid, s.time, s.until, n.node, n.bus, n.power[s.element] as power,
    s.power_unit, s.dispatch_id as dispatch, s.plan_from, s.plan_until, coalesce(n.carrier, 'electricity') as carrier
from steps_in_force s
join dispatch_nodes n using (dispatch_id)
where n.bus is not null;

create or replace view reports.prices as
select s.microgrid, s.time, s.until, b.bus, b.price[s.element] as price,
    s.power_unit, s.dispatch_id as dispatch, s.plan_from, s.plan_until, coalesce(b.carrier, 'electricity') as carrier
from steps_in_force s
join dispatch_buses b using (dispatch_id);

-- A flexible load whose session covers only a part of a step is off in the rest.
create or replace view reports.setpoints as
select s.microgrid, greatest(s.time, part.time) as time, least(s.until, part.until) as until, a.agent, a.kind, a.bus,
    coalesce(part.powers[a.position + 1], a.power[s.element]) as power, a.energy[s.element] as energy, s.step_end,
    a.shed[s.element] as shed, a.curtailed[s.element] as curtailed,
    s.power_unit, s.dispatch_id as dispatch, s.plan_from, s.plan_until,
    a.is_on[s.element] and (a.kind <> 'flexible_load' or part.powers[a.position + 1] is distinct from 0
        or a.power[s.element] = 0) as is_on,
    coalesce(a.carrier, 'electricity') as carrier, a.spilled[s.element] as spilled, a.temperature[s.element] as temperature,
    coalesce(a.min_temperature[s.element], a.min_temperature[1]) as min_temperature,
    coalesce(a.max_temperature[s.element], a.max_temperature[1]) as max_temperature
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

select grant_reports();
