//! A microgrid and the values of its series become a case.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use super::data::Data;
use super::microgrid::Microgrid;
use super::source::Source;
use super::usage::{Column, Usage};
use crate::time::{Time, View};
use ducagrid_import::SeriesSet;
use ducagrid_model::format::Meaning;
use ducagrid_model::wording::{figure, quote};
use ducagrid_model::{Case, Fault, Limits, Refusal, TimedSeries};

impl Microgrid {
    /// For each of its references, the values that `data` gives.
    pub fn columns(&self, view: &View, data: &Data) -> Vec<Column> {
        let none = TimedSeries::default();
        self.usages.iter().map(|usage| usage.column(data.of(usage).unwrap_or(&none), view)).collect()
    }

    /// The values of the fields, from those of the references: with each `offset` that is no constant added.
    fn with_addends<'a>(&self, view: &View, columns: &'a [Column]) -> Cow<'a, [Column]> {
        let mut columns = Cow::Borrowed(columns);
        for (index, usage) in self.usages.iter().enumerate().rev() {
            let addends = match &usage.addend {
                None => continue,
                Some(Source::Reference(_)) => columns[index + 1].values.clone(),
                Some(other) => other.values(view, &Data::new(), self.calendar),
            };
            usage.add(&addends, &mut columns.to_mut()[index]);
        }
        columns
    }

    /// The case of `view`, for as many steps as all `columns` have values. It still lacks the carried state.
    pub fn resolve(&self, view: &View, columns: &[Column], limits: &Limits) -> Result<Case, Refusal> {
        let usable = |column: &Column| column.values.iter().take_while(|value| !value.is_nan()).count();
        let (own, columns) = (columns, &*self.with_addends(view, columns));
        let pairs = || self.usages.iter().zip(columns);
        let is_to_blame =
            |own: &Column, sum: &Column| usable(own) == 0 || sum.misfits.iter().any(|misfit| misfit.0 == 0);
        let mut faults: Vec<_> = pairs()
            .zip(own)
            .filter(|((_, sum), own)| is_to_blame(own, sum))
            .map(|((usage, column), _)| self.lack(usage, column, view))
            .collect();
        if !faults.is_empty() {
            faults.sort_by(|a, b| a.message.cmp(&b.message));
            faults.dedup();
            return Err(Refusal::new(faults));
        }
        // A gap in an addend is one in the sum too, so the addend is named first.
        let shortest = pairs().min_by_key(|(usage, column)| (usable(column), !usage.is_addend()));
        let steps = shortest.map_or(view.steps, |(_, column)| usable(column));
        let mut case = self.case_of(view, 0..steps, columns, limits)?;

        if let Some((usage, column)) = shortest.filter(|_| steps < view.steps) {
            let end = view.time(steps);
            let why = match column.misfits.iter().find(|(step, _)| *step == steps) {
                Some((_, value)) => self.out_of_range(usage, *value, end),
                None => format!("series {} ends at {}", quote(&usage.series), self.calendar.show(end)),
            };
            case.warnings
                .push(format!("The horizon is shortened from {} steps to {steps}: {why}.", view.steps));
        }
        let change = |(usage, column): (&'_ Usage, &Column)| {
            Some((column.changes[..steps].iter().position(|changes| *changes)?, quote(&usage.series)))
        };
        if let Some((step, name)) = pairs().filter_map(change).min() {
            case.warnings.push(format!(
                "Series {name} changes a limit within a step, first in that from {}. The run keeps to the tightest \
                 value all through such a step. A run at the change, or shorter steps, would give up less.",
                self.calendar.show(view.time(step))
            ));
        }
        let raised =
            pairs().filter_map(|(usage, column)| Some(((&usage.series, usage.field()), column.raised?)));
        for ((name, field), step) in raised.filter(|(_, step)| *step < steps).collect::<BTreeMap<_, _>>() {
            let (name, first) = (quote(name), self.calendar.show(view.time(step)));
            case.warnings.push(format!(
                "Series {name} puts '{field}' slightly below 0, first at {first}. The run takes that as 0."
            ));
        }
        Ok(case)
    }

    /// A case for each unbroken stretch of `view` in which all `columns` have values, with its first step.
    pub fn stretches(&self, view: &View, columns: &[Column]) -> Result<Vec<(usize, Case)>, Refusal> {
        let columns = &*self.with_addends(view, columns);
        let is_whole = |step: &usize| columns.iter().all(|column| !column.values[*step].is_nan());
        let whole: Vec<usize> = (0..view.steps).filter(is_whole).collect();
        let case = |run: &[usize]| {
            Ok((run[0], self.case_of(view, run[0]..run[0] + run.len(), columns, &Limits::NONE)?))
        };
        whole.chunk_by(|step, next| step + 1 == *next).map(case).collect()
    }

    fn case_of(
        &self,
        view: &View,
        steps: std::ops::Range<usize>,
        columns: &[Column],
        limits: &Limits,
    ) -> Result<Case, Refusal> {
        let pairs = || self.usages.iter().zip(columns);
        let ceilings = pairs().filter(|(usage, _)| usage.meaning == Meaning::Ceiling);
        let ceilings: HashMap<_, _> =
            ceilings.map(|(usage, column)| (usage.pointer.as_str(), column)).collect();
        let mut json = self.template.clone();
        for (usage, column) in pairs().filter(|(usage, _)| !usage.is_addend()) {
            // A floor and its ceiling that change within a step may cross. The ceiling is the physical one.
            let above = usage.pointer.replace("/min_", "/max_").replace("/held_", "/max_");
            let ceiling = ceilings.get(above.as_str()).filter(|_| usage.meaning == Meaning::Floor);
            let value = |step: usize| match ceiling {
                Some(ceiling) if column.changes[step] || ceiling.changes[step] => {
                    column.values[step].min(ceiling.values[step])
                }
                _ => column.values[step],
            };
            if let Some(field) = json.pointer_mut(&usage.pointer) {
                *field = steps.clone().map(value).collect();
            }
        }
        json["horizon"]["step_minutes"] = view.step_minutes.into();
        json["horizon"]["steps"] = steps.len().into();
        // The lists are the run's own, so the limit on a user's bytes does not concern them.
        let mut limits = *limits;
        limits.max_bytes = usize::MAX;
        self.case(json, view.time(steps.start), &SeriesSet::default(), &limits)
    }

    /// Why a field has no value in the first step.
    fn lack(&self, usage: &Usage, column: &Column, view: &View) -> Fault {
        if let Some((_, value)) = column.misfits.iter().find(|(step, _)| *step == 0) {
            let what = self.out_of_range(usage, *value, view.ahead);
            return Fault::new("", format!("{what}; {}", usage.field_bounds().rule));
        }
        let cure = match (usage.forecast, usage.meter()) {
            (true, Some((agent, _))) => {
                let agent = quote(agent);
                format!(
                    "there is no past to forecast it from, so send a 'power' reading of {agent} or add data"
                )
            }
            (true, None) => "there is no past to forecast it from, so add data for it".into(),
            (false, _) => "add data for it, or let its reference say \"forecast\": true".into(),
        };
        let (from, until) = (self.calendar.show(view.ahead), self.calendar.show(view.time(1)));
        let name = quote(&usage.series);
        let what = format!("series {name} has no value at {from}, or none that lasts until {until}");
        Fault::new("", format!("{what}; {cure}"))
    }

    fn out_of_range(&self, usage: &Usage, value: f64, time: Time) -> String {
        let (name, value, time) = (quote(&usage.series), figure(value), self.calendar.show(time));
        let field = usage.field();
        format!("series {name} gives '{field}' the value {value} at {time}, which is out of its range")
    }

    /// A warning for each series in `data` with a value that a field cannot take.
    pub fn range_warnings(&self, data: &Data) -> Vec<String> {
        let mut warnings = BTreeMap::new();
        for usage in &self.usages {
            let Some(bad) = data.of(usage).and_then(|series| usage.first_misfit(series)) else {
                continue;
            };
            warnings.entry(&usage.series).or_insert_with(|| {
                let what = self.out_of_range(usage, usage.value(bad.value), bad.start);
                format!(
                    "The {what}. Runs take a slightly negative value as 0, and plan only up to a worse one."
                )
            });
        }
        warnings.into_values().collect()
    }
}
