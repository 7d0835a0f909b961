//! A series file is refused, or else gives finite values in order.

#![no_main]

use ducagrid::case::{self, DateOrder, FileOptions, Format, Limits, SeriesSet, Stamps};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut limits = Limits::default();
    limits.max_bytes = 1 << 20;
    // The length picks the options, so that a sample stays an ordinary file.
    let pick = bytes.len();
    let mut options = FileOptions::default();
    options.stamps = (pick % 5 == 0).then_some(Stamps::End);
    options.date_order = (pick % 7 == 0).then_some(DateOrder::Mdy);
    options.interval_minutes = (pick as u32 % 11).saturating_sub(9).saturating_mul(u32::MAX).try_into().ok();
    let zone = ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"][pick % 3].parse().ok();
    let mut set = SeriesSet::default();
    if set.add_file("file", bytes, &options, &limits).is_err() {
        return;
    }
    for series in set.names().take(4).filter_map(|name| set.get(name, zone).ok().flatten()) {
        let intervals = series.intervals();
        assert!(
            intervals.iter().all(|interval| interval.start < interval.end && interval.value.abs() <= 1e15)
        );
        assert!(intervals.windows(2).all(|pair| pair[0].end <= pair[1].start));
    }
    // A reference converts the first series, or reads it as a counter.
    let Some(name) = set.names().next().filter(|name| name.chars().all(|own| own >= ' ' && own != '"' && own != '\\'))
    else {
        return;
    };
    let counter = pick % 2 == 0;
    let case = format!(
        r#"{{"timezone": "Europe/Berlin", "horizon": {{"start": "2026-06-16T00:00", "step_minutes": 60, "steps": 4}},
            "agents": [{{"id": "hall", "kind": "load", "demand": {{"series": "{name}", "counter": {counter}}}}}]}}"#
    );
    _ = case::read(case.as_bytes(), Format::Json, &set, &limits);
});
