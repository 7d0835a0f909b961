//! A flexible load's sessions, laid over the steps of a horizon.

use super::{EnergyNeed, FlexibleLoad, Series};

/// Energy to take between two moments, which are counted in steps from the horizon's start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Session {
    pub from: f64,
    pub until: f64,
    pub energy: f64,
}

impl Session {
    /// The share of `step` that lies within the session.
    pub fn share(&self, step: usize) -> f64 {
        (self.until.min(step as f64 + 1.0) - self.from.max(step as f64)).max(0.0)
    }

    /// The steps that it touches.
    pub fn steps(&self) -> std::ops::Range<usize> {
        self.from.floor() as usize..self.until.ceil() as usize
    }
}

/// What became of sessions that share a step.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sharing {
    /// Each part of a session that lies in another's step: the session, the step and its mean power.
    pub guests: Vec<(usize, usize, f64)>,
    /// The energy that does not fit into sessions that have no step of their own.
    pub unmet: f64,
}

impl FlexibleLoad {
    /// Replaces the needs by `sessions`, which are in order, do not overlap, and lie within the
    /// `steps` of `dt` hours. In a step that a session covers in part, the limits on power shrink to
    /// that part, since power is the mean over a step.
    ///
    /// A step serves one need. Where sessions share a step, the one with the longest part plans it
    /// freely, and the others take in it only what does not fit into their own steps.
    pub fn set_sessions(&mut self, sessions: &[Session], steps: usize, dt: f64) -> Sharing {
        let mut owners = vec![None::<usize>; steps];
        for (index, session) in sessions.iter().enumerate() {
            for step in session.steps() {
                if owners[step].is_none_or(|owner| session.share(step) > sessions[owner].share(step)) {
                    owners[step] = Some(index);
                }
            }
        }

        let mut energies: Vec<f64> = sessions.iter().map(|session| session.energy).collect();
        let (mut least, mut most) = (self.min_power.to_vec(steps), self.max_power.to_vec(steps));
        let (mut fixed, mut sharing) = (vec![0.0; steps], Sharing::default());
        for (index, session) in sessions.iter().enumerate() {
            let room = |step: &usize| session.share(*step) * self.max_power.at(*step);
            let (own, shared): (Vec<usize>, Vec<usize>) =
                session.steps().partition(|step| owners[*step] == Some(index));
            for &step in &own {
                least[step] *= session.share(step);
                most[step] *= session.share(step);
            }
            let mut overflow = session.energy / dt - own.iter().map(room).sum::<f64>();
            for step in shared {
                let power = overflow.min(room(&step)).max(session.share(step) * self.min_power.at(step));
                overflow -= power;
                fixed[step] += power;
                sharing.guests.push((index, step, power));
                energies[index] -= power * dt;
                owners[step].into_iter().for_each(|owner| energies[owner] += power * dt);
            }
        }
        for (step, fixed) in fixed.iter().enumerate() {
            least[step] += fixed;
            most[step] += fixed;
        }
        for (limit, values) in [(&mut self.min_power, least), (&mut self.max_power, most)] {
            if values.iter().enumerate().any(|(step, value)| *value != limit.at(step)) {
                *limit = Series::Steps(values);
            }
        }

        self.needs.clear();
        for (index, session) in sessions.iter().enumerate() {
            let mut owned = session.steps().filter(|step| owners[*step] == Some(index));
            if let Some(first) = owned.next() {
                let steps = first..owned.next_back().unwrap_or(first) + 1;
                self.needs.push(EnergyNeed { steps, energy: energies[index].max(0.0) });
            } else if energies[index] > 1e-9 * session.energy {
                sharing.unmet += energies[index];
            }
        }
        if self.needs.is_empty() {
            self.needs.push(EnergyNeed { steps: 0..steps, energy: 0.0 });
            self.min_power = Series::Constant(0.0);
        }
        sharing
    }
}
