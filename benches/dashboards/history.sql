-- Copies each microgrid's one dispatch to every earlier quarter-hour, as its job would have left
-- them, with a reading of every agent at each. The rows go in oldest first.

create temporary table copies as
select d.id as original, gen_random_uuid() as id, n * interval '15 minutes' as shift
from generate_series(:copies, 1, -1) as n, dispatches d
order by n desc;

insert into dispatches
select made.* from copies c
join dispatches d on d.id = c.original
cross join jsonb_populate_record(d, jsonb_build_object(
    'id', c.id, 'trigger', 'scheduled', 'slot', d.horizon_start - shift,
    'created_at', d.created_at - shift, 'started_at', d.started_at - shift, 'finished_at', d.finished_at - shift,
    'horizon_start', d.horizon_start - shift, 'horizon_end', d.horizon_end - shift)) as made
order by shift desc;

insert into plans
select made.* from copies c
join plans p on p.dispatch_id = c.original
join dispatches d on d.id = c.original
cross join jsonb_populate_record(p, jsonb_build_object(
    'dispatch_id', c.id, 'made_at', p.made_at - shift, 'exact_start', null,
    'valid_from', d.horizon_start - shift, 'valid_until', d.horizon_start - shift + interval '15 minutes')) as made
order by shift desc;

do $$
declare
    name text;
begin
    foreach name in array array['dispatch_results', 'dispatch_agents', 'dispatch_lines', 'dispatch_buses'] loop
        execute format(
            'insert into %1$I select made.* from copies c
             cross join lateral (select t from %1$I t where t.dispatch_id = c.original offset 0) as source
             cross join jsonb_populate_record(source.t, jsonb_build_object(''dispatch_id'', c.id, ''exact_result'', null)) as made', name);
    end loop;
end
$$;

insert into measurements (microgrid, time, agent, energy, power)
select microgrid, time, agent, energy, power from reports.setpoints where time < now() order by time;
