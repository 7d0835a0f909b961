-- What a reference needs to convert a stored value. Values from before have none of it, and stand as they are.

alter table series_values
    add column unit text,
    -- The interval that the value was given for, where newer data has since replaced a part of it.
    add column whole_from timestamptz,
    add column whole_until timestamptz,
    -- Whether its file named the interval's end, which is then when a counter was read.
    add column stamped_at_end boolean not null default false;
