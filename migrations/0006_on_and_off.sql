-- Whether an agent that switches is on, in plans and in readings. Null for every other agent.

alter table dispatch_agents add column is_on boolean[];
alter table measurements add column is_on boolean;

create or replace view reports.measurements as
select m.microgrid, m.time, m.agent, m.power, m.energy, m.is_on
from measurements m;

-- A flexible load whose session covers only a part of a step is off in the rest.
create or replace view reports.setpoints as
select s.microgrid, greatest(s.time, part.time) as time, least(s.until, part.until) as until, a.agent, a.kind, a.bus,
    coalesce(part.powers[a.position + 1], a.power[s.element]) as power, a.energy[s.element] as energy, s.step_end,
    a.shed[s.element] as shed, a.curtailed[s.element] as curtailed,
    s.power_unit, s.dispatch_id as dispatch, s.plan_from, s.plan_until,
    a.is_on[s.element] and (a.kind <> 'flexible_load' or part.powers[a.position + 1] is distinct from 0
        or a.power[s.element] = 0) as is_on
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
