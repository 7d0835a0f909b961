//! The rules of switching on and off, as an automaton that takes one step at a time.

use super::{Mode, Setup};
use ducagrid_model::Commitment;

/// What an agent must remember of its past to know what it may do next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Phase {
    pub on: bool,
    /// The steps for which it must still stay so.
    pub owed: u32,
    /// Within the present budget, where that can bind.
    pub starts: u32,
}

/// The result of one step.
#[derive(Clone, Copy)]
pub struct Turn {
    pub phase: Phase,
    /// With the price of the breach.
    pub cost: f64,
    /// What it breaks of a run time, `must_run` or `max_starts`, in power times steps.
    pub breach: f64,
}

/// What loosened rules keep: run and rest times of up to `longest` steps, and perhaps the limits on `starts`.
#[derive(Clone, Copy)]
pub struct Minded {
    pub longest: u32,
    pub starts: bool,
}

impl Minded {
    pub const NOTHING: Self = Self { longest: 1, starts: false };
}

#[derive(Clone, Copy)]
struct Rule {
    /// Whether it may be off, and on.
    allows: [bool; 2],
    must_run: bool,
    /// The most starts in this step's budget, and whether the step is the budget's last.
    budget: Option<(u32, bool)>,
}

#[derive(Clone)]
pub struct Switch {
    pub first: Phase,
    /// The shortest rest and run, in steps, and the costs of a stop and a start.
    least: [u32; 2],
    costs: [f64; 2],
    final_value: f64,
    rules: Vec<Rule>,
    /// On a bad day, the price of a breach. A rest is never cut short.
    breach_price: Option<f64>,
    size: f64,
}

impl Switch {
    /// `may_run` tells the steps in which the agent's limits let it be on, and `size` is its largest power.
    pub(super) fn new(own: &Commitment, may_run: impl Fn(usize) -> bool, size: f64, setup: &Setup) -> Self {
        let (steps, money) = (setup.horizon.steps, setup.terms.money / setup.horizon.dt());
        let in_steps = |minutes: f64| {
            (minutes / f64::from(setup.horizon.step_minutes) - 1e-9).ceil().clamp(0.0, steps as f64) as u32
        };
        let (on, minutes) = (own.initially_on, [own.min_down_minutes, own.min_up_minutes]);
        let mut owed = own.initial_minutes.map_or(0, |so_far| in_steps(minutes[usize::from(on)] - so_far));
        if on {
            owed = (0..owed).take_while(|step| may_run(*step as usize)).count() as u32;
        }
        let least = minutes.map(|minutes| in_steps(minutes).max(1));
        let rule = |step: usize| Rule {
            allows: [setup.allows(step, Mode::Off), setup.allows(step, Mode::On) && may_run(step)],
            must_run: own.must_run.at(step) != 0.0 && may_run(step),
            budget: None,
        };
        let mut rules: Vec<Rule> = (0..steps).map(rule).collect();
        let cycle = if setup.terms.targets.is_none() { least[0] + least[1] } else { least[0] + 1 };
        for budget in
            own.budgets.iter().filter(|own| own.amount < own.steps.len().div_ceil(cycle as usize) as f64)
        {
            for step in budget.steps.clone() {
                rules[step].budget = Some((budget.amount as u32, step + 1 == budget.steps.end));
            }
        }
        Self {
            first: Phase { on, owed, starts: 0 },
            least,
            costs: [money * own.stop_cost, money * own.start_cost],
            final_value: money * own.final_value.unwrap_or(0.0),
            rules,
            breach_price: setup.terms.targets,
            size,
        }
    }

    pub fn steps(&self) -> usize {
        self.rules.len()
    }

    /// The most that one switch costs, breaches aside.
    pub(super) fn dearest(&self) -> f64 {
        self.costs[0].max(self.costs[1]) + self.final_value.abs()
    }

    /// Numbers the phases from 0. Also returns how many there can be.
    pub fn numbering(&self) -> (impl Fn(Phase) -> usize + use<>, usize) {
        let timers = self.least[0].max(self.least[1]).max(self.first.owed + 1) as usize;
        let starts = self.most_starts().unwrap_or(0) as usize;
        let number =
            move |own: Phase| (2 * own.starts as usize + usize::from(own.on)) * timers + own.owed as usize;
        (number, 2 * timers * (starts + 1))
    }

    /// None if it may not be so in this step.
    #[inline]
    pub fn turn(&self, before: Phase, step: usize, on: bool) -> Option<Turn> {
        let rule = self.rules[step];
        if !rule.allows[usize::from(on)] || on && !before.on && before.owed > 0 {
            return None;
        }
        let mut phase = Phase { on, owed: before.owed.saturating_sub(1), starts: before.starts };
        let (mut cost, mut broken) = (0.0, u32::from(rule.must_run && !on));
        if on != before.on {
            (phase.owed, cost) = (self.least[usize::from(on)] - 1, self.costs[usize::from(on)]);
            broken += before.owed;
        }
        if let Some((most, is_last)) = rule.budget {
            let starts = before.starts + u32::from(on && !before.on);
            broken += u32::from(starts > most);
            phase.starts = if is_last { 0 } else { starts.min(most) };
        }
        if on && step + 1 == self.rules.len() {
            cost -= self.final_value;
        }
        let breach = f64::from(broken) * self.size;
        Some(Turn { phase, cost: if broken > 0 { cost + self.breach_price? * breach } else { cost }, breach })
    }

    /// The cost and the breach of a whole pattern, if that is allowed.
    pub fn follow(&self, pattern: &[bool]) -> Option<Turn> {
        let first = Turn { phase: self.first, cost: 0.0, breach: 0.0 };
        pattern.iter().enumerate().try_fold(first, |so_far, (step, on)| {
            let turn = self.turn(so_far.phase, step, *on)?;
            Some(Turn { cost: so_far.cost + turn.cost, breach: so_far.breach + turn.breach, ..turn })
        })
    }

    /// By step, what is known of every allowed pattern without a search: the given modes, and the time that
    /// the agent owes at the start or after a switch that they fix.
    pub fn modes(&self) -> Vec<Mode> {
        let is_firm = self.breach_price.is_none();
        let (mut last, mut owed) = (Some(self.first.on), self.first.owed);
        let mode = |rule: &Rule| {
            let is_held = |on: bool| owed > 0 && last == Some(on) && (is_firm || !on);
            let known = match rule.allows {
                [_, false] => Some(false),
                [false, true] => Some(true),
                _ if is_held(false) => Some(false),
                _ if is_firm && last == Some(false) && rule.budget.is_some_and(|own| own.0 == 0) => {
                    Some(false)
                }
                _ => (is_held(true) || is_firm && rule.must_run).then_some(true),
            };
            owed = match known {
                Some(on) if last == Some(!on) => self.least[usize::from(on)] - 1,
                _ => owed.saturating_sub(1),
            };
            last = known;
            known.map_or(Mode::Free, Mode::switched)
        };
        self.rules.iter().map(mode).collect()
    }

    /// The same rules, with starts and stops for nothing.
    pub(super) fn free_of_cost(&self) -> Self {
        Self { costs: [0.0; 2], final_value: 0.0, ..self.clone() }
    }

    /// Whether a limit on its starts can bind.
    pub fn counts_starts(&self) -> bool {
        self.most_starts().is_some()
    }

    fn most_starts(&self) -> Option<u32> {
        self.rules.iter().filter_map(|rule| rule.budget).map(|own| own.0).max()
    }

    /// Looser rules with fewer phases.
    pub fn loosened(&self, Minded { longest, starts }: Minded) -> Self {
        let mut loose = self.clone();
        loose.least = self.least.map(|least| least.min(longest));
        for (rule, mode) in loose.rules.iter_mut().zip(self.modes()) {
            rule.budget = rule.budget.filter(|_| starts);
            rule.allows = [rule.allows[0] && mode != Mode::On, rule.allows[1] && mode != Mode::Off];
        }
        loose.first.owed = 0;
        loose
    }

    /// The phase under these loosened rules that stands for one under the `strict` rules.
    pub fn nearest(&self, strict: &Self, phase: Phase, minded: Minded) -> Phase {
        let side = usize::from(phase.on);
        let owed = phase.owed.saturating_sub(strict.least[side] - self.least[side]).min(self.least[side] - 1);
        Phase { on: phase.on, owed, starts: if minded.starts { phase.starts } else { 0 } }
    }

    /// All its phases in order, if it owes nothing at the start.
    pub fn phases(&self) -> Vec<Phase> {
        let most = self.most_starts().unwrap_or(0);
        let timers = [false, true]
            .into_iter()
            .flat_map(|on| (0..self.least[usize::from(on)]).map(move |owed| (on, owed)));
        timers.flat_map(|(on, owed)| (0..=most).map(move |starts| Phase { on, owed, starts })).collect()
    }
}
