//! Demand registers: the billing peaks recorded for one demand charge. Runs, savings and replays all use them.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::site::{Accumulator, BillingMonth, DemandTariff, FieldSource, SiteData, counted};
use crate::time::{Time, hours, one_step};

/// A year's peaks are kept without a ratchet too, for one that is added later.
const MONTHS_KEPT: i32 = 12;
/// No month is longer.
const MONTH: TimeDelta = TimeDelta::days(31);

/// A grid connection's mean power in one step, or in a part of it.
#[derive(Clone, Copy)]
pub struct GridImport {
    /// That step's start and end.
    pub step: (Time, Time),
    pub from: Time,
    pub until: Time,
    pub power: f64,
    /// The share of the time that a plan or a reading covers.
    pub known: f64,
}

/// What a demand meter has recorded for one charge. It is stored in checkpoints.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DemandRegister {
    /// The name and the fingerprint of its charge.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    #[serde(rename = "measure")]
    fingerprint: u32,
    /// The charge's `already_reached` when it was last counted.
    declared: f64,
    /// When it was last above 0, and what it was. That is kept apart until another follows, which may correct it.
    #[serde(skip_serializing_if = "Option::is_none")]
    declared_peak: Option<(Time, f64)>,
    /// The imports within the charge's window.
    #[serde(rename = "own")]
    billed: PeakRecord,
    /// For a ratchet with a window of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    for_ratchet: Option<PeakRecord>,
}

/// The imports within one window.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct PeakRecord {
    /// The energy of the present demand interval, and the hours of it that are known.
    drawn: Accumulator,
    known: Accumulator,
    /// When an interval began, and its mean: the highest of each month in which the window was open. Recent months also
    /// have each day's highest that no later day has exceeded, so that a month may be made to begin on another day.
    peaks: Vec<(Time, f64)>,
}

impl PeakRecord {
    fn peak(&self, month: BillingMonth) -> Option<(Time, f64)> {
        self.peaks
            .iter()
            .copied()
            .filter(|(time, _)| month.contains(*time))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn raise(&mut self, charge: &DemandTariff, time: Time, power: f64) {
        let date = |time| charge.calendar.date(time);
        if self.peaks.last().is_some_and(|last| last.1 >= power && date(last.0) == date(time)) {
            return;
        }
        let (month, is_new_day) =
            (charge.month(time), self.peaks.last().is_some_and(|last| date(last.0) != date(time)));
        self.peaks.retain(|(at, peak)| !month.contains(*at) || *peak > power);
        self.peaks.push((time, power));
        if is_new_day {
            let needed = charge.fields.ratchet.as_ref().map_or(0, |ratchet| ratchet.months as i32);
            let (oldest, before) = (time - MONTH * (needed.max(MONTHS_KEPT) + 1), self.clone());
            let is_highest = |peak: &(Time, f64)| before.peak(charge.month(peak.0)) == Some(*peak);
            self.peaks.retain(|peak| peak.0 + MONTH * 2 > time || (peak.0 > oldest && is_highest(peak)));
        }
    }

    /// An interval's mean only rises as it goes on, so the peak need not wait for its end.
    fn count(
        &mut self,
        charge: &DemandTariff,
        window: Option<&FieldSource>,
        import: GridImport,
        data: &SiteData,
    ) {
        let (counts, mut time) =
            (counted(window, &one_step(import.step.0, import.step.1), data, charge.calendar)[0], import.from);
        while time < import.until.min(import.step.1) {
            let (from, until) = charge.interval(time, import.step);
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

impl DemandRegister {
    /// One for each of `charges`, taken from `stored` by its name, or else by what it measures.
    pub fn for_charges(stored: &[Self], charges: &[DemandTariff]) -> Vec<Self> {
        let register = |(index, charge): (usize, &DemandTariff)| {
            let (name, fingerprint) = (&charge.fields.name, charge.fingerprint);
            let named = stored.iter().find(|old| name.is_some() && old.name == *name);
            let alike =
                || stored.get(index).into_iter().chain(stored).find(|old| old.fingerprint == fingerprint);
            Self { name: name.clone(), fingerprint, ..named.or_else(alike).cloned().unwrap_or_default() }
        };
        charges.iter().enumerate().map(register).collect()
    }

    /// The register of a charge without a window or an interval, whose `peak` is that of all steps.
    pub fn of_all_steps(peak: Accumulator, declared: f64) -> Self {
        let billed = PeakRecord { peaks: peak.last().into_iter().collect(), ..PeakRecord::default() };
        Self { declared, billed, ..Self::default() }
    }

    /// Counts the charge's `already_reached` in the month of `time`, if it is new.
    pub fn declare(&mut self, charge: &DemandTariff, time: Time) {
        let declared = charge.fields.already_reached;
        if std::mem::replace(&mut self.declared, declared) == declared || declared == 0.0 {
            return;
        }
        let earlier = self.declared_peak.replace((time, declared));
        if let Some((at, peak)) = earlier.filter(|(at, _)| !charge.month(time).contains(*at)) {
            let records = [&mut self.billed].into_iter().chain(&mut self.for_ratchet);
            records.for_each(|record| record.raise(charge, at, peak));
        }
    }

    fn declared_in(&self, month: BillingMonth) -> Option<(Time, f64)> {
        self.declared_peak.filter(|(at, _)| month.contains(*at))
    }

    /// The higher of a record's peak and the declared one.
    fn highest(&self, record: &PeakRecord, month: BillingMonth) -> Option<(Time, f64)> {
        record.peak(month).into_iter().chain(self.declared_in(month)).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Counts an import, and returns the money that it adds to its month's bill.
    pub fn count(&mut self, charge: &DemandTariff, import: GridImport, data: &SiteData) -> f64 {
        let month = charge.month(import.from);
        // A ratchet's floor is billed once the window has opened.
        let billing_peak = |register: &Self| match register.billed.peak(month) {
            Some(_) => register.paid_for(charge, month),
            None => register.declared_in(month).map_or(0.0, |(_, declared)| declared),
        };
        let before = billing_peak(self);
        if let Some(window) = &charge.ratchet_window {
            let record = self.for_ratchet.get_or_insert_with(|| self.billed.clone());
            record.count(charge, Some(window), import, data);
        } else {
            self.for_ratchet = None;
        }
        self.billed.count(charge, charge.window.as_ref(), import, data);
        charge.fields.bill(billing_peak(self)) - charge.fields.bill(before)
    }

    /// When the month's highest interval began, and its mean. None if the window has not been open.
    pub fn peak(&self, month: BillingMonth) -> Option<(Time, f64)> {
        self.highest(&self.billed, month)
    }

    /// The highest peak of `period` that the ratchet looks at, whether it was metered or stated.
    pub fn for_ratchet(&self, charge: &DemandTariff, period: BillingMonth) -> Option<f64> {
        let metered = self.highest(self.for_ratchet.as_ref().unwrap_or(&self.billed), period);
        metered.map(|(_, peak)| peak).into_iter().chain(charge.stated_peak(period)).reduce(f64::max)
    }

    /// The least peak that the ratchet bills for a month.
    pub fn floor(&self, charge: &DemandTariff, month: BillingMonth) -> f64 {
        let highest = charge.look_back(month).and_then(|past| self.for_ratchet(charge, past));
        highest.zip(charge.fields.ratchet.as_ref()).map_or(0.0, |(peak, ratchet)| ratchet.share * peak)
    }

    /// The peak up to which the month's bill does not rise.
    pub fn paid_for(&self, charge: &DemandTariff, month: BillingMonth) -> f64 {
        self.peak(month).map_or(0.0, |(_, peak)| peak).max(self.floor(charge, month))
    }

    /// The energy that the interval of the present `step` has drawn, and the hours of it that are known.
    pub fn drawn(&self, charge: &DemandTariff, step: (Time, Time)) -> (f64, f64) {
        let (from, _) = charge.interval(step.0 + (step.1 - step.0) / 2, step);
        (self.billed.drawn.since(from), self.billed.known.since(from))
    }
}
