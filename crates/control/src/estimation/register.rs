//! What a demand meter has recorded for one peak charge. Runs, savings and replays all keep their peaks in these.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::estimation::state::State;
use crate::site::{Billing, Data, Microgrid, Month, Source, Tally};
use crate::time::{Time, View, hours};

/// A year's peaks are kept without a ratchet too, for one that is added later.
const MONTHS_KEPT: i32 = 12;
/// No month is longer.
const MONTH: TimeDelta = TimeDelta::days(31);

/// A tie's mean power in one step, or in a part of it.
#[derive(Clone, Copy)]
pub struct Import {
    /// That step alone.
    pub step: View,
    pub from: Time,
    pub until: Time,
    pub power: f64,
    /// The share of the time of which a plan or a reading tells.
    pub known: f64,
}

impl Import {
    pub fn of_step(view: &View, step: usize, power: f64) -> Self {
        let (from, until) = (view.time(step), view.time(step + 1));
        Self { step: View::between(from, until, view.step_minutes), from, until, power, known: 1.0 }
    }
}

/// It is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Register {
    /// Those of its charge.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    measure: u32,
    /// The charge's `already_reached` when it was last counted.
    declared: f64,
    /// When it was last above 0, and what it was. That is kept apart until another follows, which may correct it.
    #[serde(skip_serializing_if = "Option::is_none")]
    declared_peak: Option<(Time, f64)>,
    own: Record,
    /// For a ratchet with a window of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    for_ratchet: Option<Record>,
}

/// The imports within one window.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Record {
    /// The energy of the present interval, and the hours of it that are known.
    drawn: Tally,
    known: Tally,
    /// When an interval began, and its mean: the highest of each month in which the window was open. Recent months also
    /// have each day's highest that no later day has passed, so that a month may be made to begin on another day.
    peaks: Vec<(Time, f64)>,
}

impl Record {
    fn peak(&self, month: Month) -> Option<(Time, f64)> {
        self.peaks.iter().copied().filter(|(time, _)| month.holds(*time)).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn raise(&mut self, charge: &Billing, time: Time, power: f64) {
        let date = |time| charge.calendar.date(time);
        if self.peaks.last().is_some_and(|last| last.1 >= power && date(last.0) == date(time)) {
            return;
        }
        let (month, is_new_day) =
            (charge.month(time), self.peaks.last().is_some_and(|last| date(last.0) != date(time)));
        self.peaks.retain(|own| !month.holds(own.0) || own.1 > power);
        self.peaks.push((time, power));
        if is_new_day {
            let needed = charge.fields.ratchet.as_ref().map_or(0, |ratchet| ratchet.months as i32);
            let (oldest, all) = (time - MONTH * (needed.max(MONTHS_KEPT) + 1), self.clone());
            let is_highest = |own: &(Time, f64)| all.peak(charge.month(own.0)) == Some(*own);
            self.peaks.retain(|own| own.0 + MONTH * 2 > time || (own.0 > oldest && is_highest(own)));
        }
    }

    /// An interval's mean only rises as it goes on, so the peak need not wait for its end.
    fn count(&mut self, charge: &Billing, window: Option<&Source>, import: Import, data: &Data) {
        let (counts, mut time) = (charge.counted(window, &import.step, data)[0], import.from);
        while time < import.until.min(import.step.end()) {
            let (from, until) = charge.interval(time, &import.step);
            let length = hours(time, until.min(import.until));
            self.known.add(from, time, import.known * length);
            if counts {
                self.drawn.add(from, time, import.power.max(0.0) * length);
                self.raise(charge, from, self.drawn.since(from) / hours(from, until));
            }
            time = until;
        }
    }
}

impl Register {
    /// One for each of `charges`, taken from `stored` by its name, or else by what it measures.
    pub fn for_charges(stored: &[Self], charges: &[Billing]) -> Vec<Self> {
        let own = |(index, charge): (usize, &Billing)| {
            let name = &charge.fields.name;
            let named = stored.iter().find(|own| name.is_some() && own.name == *name);
            let alike =
                || stored.get(index).into_iter().chain(stored).find(|own| own.measure == charge.measure);
            Self {
                name: name.clone(),
                measure: charge.measure,
                ..named.or_else(alike).cloned().unwrap_or_default()
            }
        };
        charges.iter().enumerate().map(own).collect()
    }

    /// That of a charge on the highest step of all hours, from such a `peak`.
    pub fn of_all_steps(peak: Tally, declared: f64) -> Self {
        Self {
            declared,
            own: Record { peaks: peak.last().into_iter().collect(), ..Record::default() },
            ..Self::default()
        }
    }

    /// Counts the charge's `already_reached` in the month of `time`, if it is new.
    pub fn declare(&mut self, charge: &Billing, time: Time) {
        let declared = charge.fields.already_reached;
        if std::mem::replace(&mut self.declared, declared) == declared || declared == 0.0 {
            return;
        }
        let earlier = self.declared_peak.replace((time, declared));
        if let Some((at, peak)) = earlier.filter(|(at, _)| !charge.month(time).holds(*at)) {
            let records = [&mut self.own].into_iter().chain(&mut self.for_ratchet);
            records.for_each(|record| record.raise(charge, at, peak));
        }
    }

    fn declared_in(&self, month: Month) -> Option<(Time, f64)> {
        self.declared_peak.filter(|(at, _)| month.holds(*at))
    }

    /// The higher of a record's peak and the declared one.
    fn highest(&self, record: &Record, month: Month) -> Option<(Time, f64)> {
        record.peak(month).into_iter().chain(self.declared_in(month)).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Counts an import, and returns the money that it adds to its month's bill.
    pub fn count(&mut self, charge: &Billing, import: Import, data: &Data) -> f64 {
        let month = charge.month(import.from);
        // A ratchet's floor is billed once the window has opened.
        let billed = |own: &Self| match own.own.peak(month) {
            Some(_) => own.paid_for(charge, month),
            None => own.declared_in(month).map_or(0.0, |(_, declared)| declared),
        };
        let before = billed(self);
        if let Some(window) = &charge.ratchet_window {
            let record = self.for_ratchet.get_or_insert_with(|| self.own.clone());
            record.count(charge, Some(window), import, data);
        } else {
            self.for_ratchet = None;
        }
        self.own.count(charge, charge.window.as_ref(), import, data);
        charge.fields.price * (billed(self) - before)
    }

    /// When the month's highest interval began, and its mean. None if the window has not been open.
    pub fn peak(&self, month: Month) -> Option<(Time, f64)> {
        self.highest(&self.own, month)
    }

    /// The least peak that the ratchet bills for a month.
    pub fn floor(&self, charge: &Billing, month: Month) -> f64 {
        let Some(((past, given), ratchet)) = charge.look_back(month).zip(charge.fields.ratchet.as_ref())
        else {
            return 0.0;
        };
        let metered = self.highest(self.for_ratchet.as_ref().unwrap_or(&self.own), past);
        ratchet.share * metered.map_or(given, |(_, peak)| peak.max(given))
    }

    /// The peak up to which the month's bill does not rise.
    pub fn paid_for(&self, charge: &Billing, month: Month) -> f64 {
        self.peak(month).map_or(0.0, |(_, peak)| peak).max(self.floor(charge, month))
    }

    /// The energy that the interval of the first step of `view` has drawn, and the hours of it that are known.
    pub fn drawn(&self, charge: &Billing, view: &View) -> (f64, f64) {
        let middle = view.start + (view.time(1) - view.start) / 2;
        let (from, _) = charge.interval(middle, &View { steps: 1, ..*view });
        (self.own.drawn.since(from), self.own.known.since(from))
    }
}

/// How a peak charge stands in its present billing month.
#[derive(Debug)]
pub struct PeakSoFar {
    pub agent: String,
    pub label: String,
    pub price: f64,
    /// When the month began.
    pub since: Time,
    /// When the highest interval began, and its mean. None if the window has not been open.
    pub peak: Option<(Time, f64)>,
    /// That of the ratchet.
    pub floor: f64,
}

impl Microgrid {
    /// Each peak charge in the month of `now`, as far as `state` has got.
    pub fn peaks_so_far(&self, state: &State, now: Time) -> Vec<PeakSoFar> {
        let mut all = Vec::new();
        for (id, charges) in &self.billing {
            let registers = state.agents.get(id).cloned().unwrap_or_default().take_registers(charges);
            for (index, (charge, mut register)) in charges.iter().zip(registers).enumerate() {
                let month = charge.month(now);
                register.declare(charge, now);
                all.push(PeakSoFar {
                    agent: id.clone(),
                    label: charge.label(index),
                    price: charge.fields.price,
                    since: month.from,
                    peak: register.peak(month),
                    floor: register.floor(charge, month),
                });
            }
        }
        all
    }
}
