//! What a flexible load has received of each energy requirement. Runs, savings and replays all count it here.

use crate::site::DatedQuota;
use crate::time::{Time, hours};
use ducagrid_model::Interval;

#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub quota: DatedQuota,
    pub received: f64,
}

impl Delivery {
    pub fn left(&self) -> f64 {
        (self.quota.amount - self.received).max(0.0)
    }
}

/// One load's requirements, in order.
#[derive(Clone, Debug, Default)]
pub struct Deliveries(pub Vec<Delivery>);

impl Deliveries {
    pub fn of(quotas: Vec<DatedQuota>) -> Self {
        Self(quotas.into_iter().map(|quota| Delivery { quota, received: 0.0 }).collect())
    }

    /// The indices of those that are open at some time in `from..until`.
    pub fn open(&self, from: Time, until: Time) -> std::ops::Range<usize> {
        let first = self.0.partition_point(|delivery| delivery.quota.until <= from);
        first..first + self.0[first..].partition_point(|delivery| delivery.quota.from < until)
    }

    /// The one that a reading at `time` tells of. If one closes then and the next opens, that is the first.
    pub fn read_at(&self, time: Time) -> Option<usize> {
        let index = self.0.partition_point(|delivery| delivery.quota.until < time);
        (self.0.get(index)?.quota.from <= time).then_some(index)
    }

    /// Counts an interval with the load's mean power. The energy goes to the requirements that are open in it, in
    /// order: to each what `max_power` brings in its part, and to all but the last no more than they lack.
    pub fn count(&mut self, Interval { start, end, value: power }: Interval, max_power: f64) {
        let (open, mut energy) = (self.open(start, end), (-power * hours(start, end)).max(0.0));
        for index in open.clone() {
            let delivery = &mut self.0[index];
            let most = max_power.max(-power) * delivery.quota.hours_within(start, end);
            let taken = energy.min(if index + 1 < open.end { most.min(delivery.left()) } else { most });
            (delivery.received, energy) = (delivery.received + taken, energy - taken);
        }
    }
}
