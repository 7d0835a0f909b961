-- Each microgrid's latest outlook: the plan to the month's end that its runs follow.
--
-- It holds nothing that cannot be worked out again. A run makes a new one if there is none for its revision and uploads.
create table outlooks (
    microgrid text primary key references microgrids on delete cascade,
    -- Counts the uploads that bear on it. They take no lock against a run, so a flag could be lost.
    uploads bigint not null default 0,
    -- As JSON, with the revision and the count that it was made from. Null until a run has made one.
    outlook text,
    revision bigint,
    uploads_seen bigint
);
