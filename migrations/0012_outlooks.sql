-- Each microgrid's latest outlook: the plan to the month's end that its runs follow.
--
-- It holds nothing that cannot be worked out again. A run makes a new one if the row is missing or of another revision.
create table outlooks (
    microgrid text primary key references microgrids on delete cascade,
    revision bigint not null,
    -- As JSON.
    outlook text not null
);
