-- Steps that differ in length, and runs that cut the steps of their microgrid's grid.
--
-- A dispatch, its case and the arrays of its result are on the published grid, which clients see. A run may solve on
-- an exact grid, which begins when its plan takes over and is cut where a session or an override begins or ends.

-- Both are null for a horizon without blocks, whose steps all last step_minutes.
alter table dispatches
    -- As in the result's horizon.
    add column blocks jsonb,
    -- The seconds from horizon_start to each step's beginning, and to the end.
    add column step_edges float8[];

-- The case that is solved, if that is not `body`.
alter table dispatch_cases add column exact_body text;

-- The result of that case, as JSON.
alter table dispatch_results add column exact_result text;

-- When the exact grid begins. Null if its steps are those of the dispatch, and equal. Otherwise they are the plan's
-- periods, and `period_rules` has each agent's planned values in them.
alter table plans add column exact_start timestamptz;

do $$
begin
    execute 'alter table dispatch_cases alter exact_body set compression lz4';
    execute 'alter table dispatch_results alter exact_result set compression lz4';
exception when feature_not_supported or syntax_error then
    null;
end
$$;

-- As before, with each step's own length, and with `horizon_start` as its last column. `hours` is the part of the step
-- that the run has planned, which its cost and emissions are for.
create or replace view steps_in_force as
select p.microgrid, p.dispatch_id, p.valid_from as plan_from, p.valid_until as plan_until,
    d.status, d.power_unit,
    (step.ends - greatest(step.begins, date_part('epoch', p.exact_start - d.horizon_start))) / 3600 as hours, element,
    greatest(p.valid_from, d.horizon_start + step.begins * interval '1 second') as time,
    least(p.valid_until, d.horizon_start + step.ends * interval '1 second') as until,
    d.horizon_start + step.ends * interval '1 second' as step_end,
    p.step_cost[element] as cost, d.horizon_start
from plans p
join dispatches d on d.id = p.dispatch_id
cross join step_numbers(
    coalesce(
        width_bucket(date_part('epoch', p.valid_from - d.horizon_start), d.step_edges),
        floor(date_part('epoch', p.valid_from - d.horizon_start) / 60 / d.step_minutes)::integer + 1),
    coalesce(
        width_bucket(date_part('epoch', p.valid_until - d.horizon_start) - 5e-7, d.step_edges),
        ceil(date_part('epoch', p.valid_until - d.horizon_start) / 60 / d.step_minutes)::integer)
) as element
cross join lateral (
    select coalesce(d.step_edges[element], 60::float8 * d.step_minutes * (element - 1)) as begins,
        coalesce(d.step_edges[element + 1], 60::float8 * d.step_minutes * element) as ends) step;

-- As before, but `is_on` is that of the period. `offset 0` has a plan's arrays unpacked once for a period, and not
-- once for each agent.
create or replace view reports.setpoints as
select s.microgrid, greatest(s.time, part.time) as time, least(s.until, part.until) as until, a.agent, a.kind, a.bus,
    coalesce(part.powers[a.position + 1], a.power[s.element]) as power, a.energy[s.element] as energy, s.step_end,
    a.shed[s.element] as shed, a.curtailed[s.element] as curtailed,
    s.power_unit, s.dispatch_id as dispatch, s.plan_from, s.plan_until,
    case when a.is_on is not null then coalesce(
        (part.rules::json -> 'on')::jsonb @> jsonb_build_array(jsonb_build_array(a.position, true)), a.is_on[s.element])
    end as is_on,
    coalesce(a.carrier, 'electricity') as carrier, a.spilled[s.element] as spilled, a.temperature[s.element] as temperature,
    coalesce(a.min_temperature[s.element], a.min_temperature[1]) as min_temperature,
    coalesce(a.max_temperature[s.element], a.max_temperature[1]) as max_temperature
from steps_in_force s
left join lateral (
    select s.horizon_start + p.period_ends[period - 1] * interval '1 second' as time,
        s.horizon_start + p.period_ends[period] * interval '1 second' as until,
        p.period_powers[(period - 1) * agents + 1 : period * agents] as powers,
        p.period_rules[period] as rules
    from plans p,
        lateral (select cardinality(p.period_powers) / cardinality(p.period_ends) as agents offset 0) sizes,
        step_numbers(
            width_bucket(date_part('epoch', s.time - s.horizon_start), p.period_ends) + 1,
            width_bucket(date_part('epoch', s.until - s.horizon_start) - 5e-7, p.period_ends) + 1) period
    where p.dispatch_id = s.dispatch_id
    offset 0
) part on true
join dispatch_agents a using (dispatch_id);

-- As before, with `blocks` as its last column.
create or replace view reports.dispatches as
select d.id as dispatch, d.microgrid, d.revision, d.name, d.trigger, d.slot, d.state,
    d.created_at, d.started_at, d.finished_at, d.error,
    d.horizon_start, d.horizon_end, d.step_minutes, d.steps, d.power_unit,
    d.status, d.cost, d.lower_bound, d.gap, d.emissions, d.violation_count, d.iterations, d.solve_seconds,
    d.currency, d.blocks
from dispatches d;

create or replace view reports.violations as
select d.id as dispatch, d.microgrid,
    d.horizon_start + coalesce(d.step_edges[v.step + 1], 60::float8 * d.step_minutes * v.step)
        * interval '1 second' as time,
    d.horizon_start + coalesce(d.step_edges[v.step + 2], 60::float8 * d.step_minutes * (v.step + 1))
        * interval '1 second' as until,
    v.kind, v.id, v.amount, v.message
from dispatches d
join dispatch_results r on r.dispatch_id = d.id
cross join jsonb_to_recordset(r.violations) as v(kind text, id text, step integer, amount float8, message text)
where d.violation_count > 0;

create or replace view reports.emission_budgets as
select d.id as dispatch, d.microgrid,
    d.horizon_start + coalesce(d.step_edges[b.first_step + 1], 60::float8 * d.step_minutes * b.first_step)
        * interval '1 second' as time,
    d.horizon_start
        + coalesce(d.step_edges[b.first_step + b.steps + 1], 60::float8 * d.step_minutes * (b.first_step + b.steps))
        * interval '1 second' as until,
    b.total as budget,
    (select sum(kg) from unnest(r.emissions[b.first_step + 1 : b.first_step + b.steps]) as kg) as emissions
from dispatches d
join dispatch_results r on r.dispatch_id = d.id
cross join jsonb_to_recordset(r.emission_budgets) as b(first_step integer, steps integer, total float8);
