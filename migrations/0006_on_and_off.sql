-- Whether an agent that switches is on, in plans and in readings. Null for every other agent.

alter table dispatch_agents add column is_on boolean[];
alter table measurements add column is_on boolean;
