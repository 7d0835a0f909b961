//! A tie's peak charges in one run: a charge for each billing month that the horizon touches.

use crate::estimation::AgentState;
use crate::site::{Billing, Month};
use crate::time::{View, hours};
use ducagrid_model::format::LARGEST;
use ducagrid_model::{Grid, Horizon, PeakCharge, Series};

/// Which of the microgrid's charges one in the case is, and for which month.
#[derive(Clone, Copy)]
pub(super) struct Due {
    pub charge: usize,
    pub month: Month,
}

/// Starts each charge of `tie` from what its month has reached, and adds those of later months. `states` are the
/// tie's at the first step's start, and when the plan takes over. Returns what each charge now stands for.
pub(super) fn resume(tie: &mut Grid, rules: &[Billing], states: [&AgentState; 2], view: &View) -> Vec<Due> {
    let (mut dues, mut later) = (Vec::new(), Vec::new());
    let registers = states[0].registers.iter().zip(&states[1].registers);
    for (index, ((charge, rule), (at_start, now))) in tie.charges_mut().zip(rules).zip(registers).enumerate()
    {
        let whole = PeakCharge { ratchet: None, ..charge.clone() };
        let first = rule.month(view.start);
        let mut month = first;
        while month.until <= view.time(view.steps - 1) {
            month = rule.month(month.until);
            let name = whole.name.as_ref().map(|name| format!("{name}, from {}", rule.first_day(month)));
            let own = PeakCharge { name, ..within(&whole, month, view, at_start.paid_for(rule, month)) };
            if (0..view.steps).any(|step| own.counts(step)) {
                later.push((own, Due { charge: index, month }));
            }
        }
        *charge = within(&whole, first, view, at_start.paid_for(rule, first));
        dues.push(Due { charge: index, month: first });

        // Time of which nothing is known is taken to have imported as the first step does.
        let over =
            60.0 * (charge.interval_minutes.steps_before() * view.dt() + hours(view.start, view.ahead));
        if over > 0.0 {
            let (energy, known) = now.drawn(rule, view);
            (charge.already_drawn, charge.drawn_minutes) = (Some(energy), Some(over.min(60.0 * known)));
        }
    }
    for (charge, due) in later {
        tie.peak_charges.push(charge);
        dues.push(due);
    }
    dues
}

/// `charge` for the steps that begin in one month.
fn within(charge: &PeakCharge, month: Month, view: &View, already_reached: f64) -> PeakCharge {
    let mut own = PeakCharge { already_reached, ..charge.clone() };
    let kept: Vec<bool> = (0..view.steps).map(|step| month.holds(view.time(step))).collect();
    if kept.contains(&false) {
        own.window.get_or_insert(Series::Constant(1.0)).keep_where(&kept);
    }
    own
}

/// A plan takes its first step as a whole one, so a store seems to save a whole step's energy by resting for what is left
/// of it. The meter sees only that rest, which would make a new peak look cheap beside another charge that the energy could
/// lower. So the part of the step that is over is charged too, for imports above those that raise no peak or go on as so far.
pub(super) fn price_the_time_that_is_over(tie: &mut Grid, horizon: &Horizon) {
    let for_time_over = |charge: &PeakCharge| {
        let (minutes, metering) = (charge.drawn_minutes.filter(|own| *own > 0.0)?, charge.metering(horizon));
        let whole = PeakCharge { drawn_minutes: None, ..charge.clone() }.metering(horizon).shares[0];
        let left = metering.around(0).filter(|interval| interval.len() == 1).map(|_| metering.shares[0])?;
        let free =
            ((charge.already_reached - metering.drawn) / left).max(60.0 * charge.already_drawn? / minutes);
        (left < whole && free <= LARGEST).then(|| PeakCharge {
            name: charge.name.as_ref().map(|name| format!("{name}, for the time that is over")),
            price: charge.price * (whole - left),
            already_reached: free,
            window: Some(Series::Steps((0..horizon.steps).map(|step| f64::from(step == 0)).collect())),
            interval_minutes: Default::default(),
            already_drawn: None,
            drawn_minutes: None,
            ratchet: None,
        })
    };
    if tie.charges().count() > 1 {
        let more: Vec<_> = tie.charges().filter_map(for_time_over).collect();
        tie.peak_charges.extend(more);
    }
}
