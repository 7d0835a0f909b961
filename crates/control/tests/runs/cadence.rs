//! The slots of a job.

use ducagrid_control::mpc::Cadence;
use ducagrid_control::time::Time;
use ducagrid_model::{Calendar, Zone};

fn berlin() -> Calendar {
    Calendar(Zone::stored("Europe/Berlin"))
}

fn time(text: &str) -> Time {
    text.parse().unwrap()
}

fn slots(cadence: &Cadence, from: &str, until: &str) -> Vec<Time> {
    std::iter::successors(Some(time(from)), |slot| cadence.after(*slot, berlin()))
        .take_while(|slot| *slot < time(until))
        .collect()
}

#[test]
fn cron_and_every_minutes_agree_across_both_clock_changes() {
    let days = [
        ("2025-03-30T00:00:00+01:00", "2025-03-31T00:00:00+02:00", 92),
        ("2025-10-26T00:00:00+02:00", "2025-10-27T00:00:00+01:00", 100),
    ];
    for (from, until, count) in days {
        let every = slots(&Cadence::Every(15), from, until);
        assert_eq!(every.len(), count);
        assert_eq!(slots(&Cadence::cron("*/15 * * * *").unwrap(), from, until), every);
        // The day's start, and one run at a time that the clock skips or repeats.
        assert_eq!(slots(&Cadence::cron("30 2 * * *").unwrap(), from, until).len(), 2);
    }
}

#[test]
fn a_run_at_a_time_of_day_is_neither_lost_nor_doubled_by_a_clock_change() {
    let night = |pattern: &str, date: &str| {
        // From 01:45 until 03:45 in spring, and from 02:00 until 03:45 in autumn.
        let (from, until) =
            if date == "2026-03-29" { ("29T00:45", "29T01:45") } else { ("24T23:59", "25T02:45") };
        let [from, until] = [from, until].map(|end| format!("{}{end}:00Z", &date[..8]));
        let found = slots(&Cadence::cron(pattern).unwrap(), &from, &until);
        found[1..].iter().map(|slot| berlin().show(*slot)[11..].to_owned()).collect::<Vec<_>>().join(", ")
    };
    for (pattern, spring, autumn) in [
        ("30 2,14 * * *", "03:00 CEST", "02:30 CEST"),
        ("30 2-14/12 * * *", "03:00 CEST", "02:30 CEST"),
        ("30 2-4 * * *", "03:00 CEST, 03:30 CEST", "02:30 CEST, 03:30 CET"),
        ("0 */2 * * *", "03:00 CEST", "02:00 CEST"),
        ("*/30 2 * * *", "03:00 CEST", "02:00 CEST, 02:30 CEST, 02:00 CET, 02:30 CET"),
        ("30 * * * *", "03:30 CEST", "02:30 CEST, 02:30 CET, 03:30 CET"),
        ("30 0-23 * * *", "03:30 CEST", "02:30 CEST, 02:30 CET, 03:30 CET"),
    ] {
        assert_eq!(night(pattern, "2026-03-29"), spring, "{pattern}");
        assert_eq!(night(pattern, "2026-10-25"), autumn, "{pattern}");
    }
}

#[test]
fn after_downtime_only_the_present_is_dispatched() {
    let due = time("2025-06-01T10:00:00Z");
    let turn = Cadence::Every(15).turn(due, time("2025-06-01T11:07:00Z"), berlin());
    assert_eq!(turn.slot, time("2025-06-01T11:00:00Z"));
    assert_eq!(turn.next, Some(time("2025-06-01T11:15:00Z")));
    assert_eq!(turn.missed, Some((due, time("2025-06-01T10:45:00Z"), 4)));

    let late = Cadence::Every(15).turn(due, time("2025-06-01T10:14:59Z"), berlin());
    assert_eq!((late.slot, late.missed), (due, None));
}
