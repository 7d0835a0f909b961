//! A meter reading.

use crate::time::Time;

/// One agent as metered at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub time: Time,
    pub agent: String,
    pub energy: Option<f64>,
    pub power: Option<f64>,
    pub on: Option<bool>,
    pub temperature: Option<f64>,
}

impl Reading {
    /// Its values, each with the name of its field. `on` is 1 or 0.
    pub fn values(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let fields = [
            ("energy", self.energy),
            ("power", self.power),
            ("on", self.on.map(f64::from)),
            ("temperature", self.temperature),
        ];
        fields.into_iter().filter_map(|(field, value)| Some((field, value?)))
    }
}
