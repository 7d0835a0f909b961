//! Microgrids of every kind of agent and tariff, each with hourly data for a month or a season.

use std::f64::consts::PI;
use std::ops::Range;

use chrono::{Days, NaiveDate};
use serde_json::{Value, json};

use super::{Dice, round};

/// A microgrid in UTC, whose data begins on Monday, 1 June 2026.
pub struct Month {
    pub site: Value,
    /// The first day to replay, and the day after the last.
    pub from: NaiveDate,
    pub until: NaiveDate,
    pub series: Vec<(&'static str, Vec<f64>)>,
    /// What a unit of stored electricity is usually worth.
    pub energy_price: f64,
    /// Whether it puts a price on unserved demand, which may then be worth paying.
    pub prices_shortfalls: bool,
}

struct Builder {
    dice: Dice,
    /// The days to replay, counted from the data's first.
    days: Range<u64>,
    agents: Vec<Value>,
    /// The site's usual demand.
    size: f64,
    prices_shortfalls: bool,
    /// Unit commitment makes a replay far slower, so few sites have it.
    switches: bool,
}

/// The data goes on for so many days, for runs and outlooks to look at.
const DAYS_BEYOND: usize = 15;

fn date(day: u64) -> NaiveDate {
    NaiveDate::from_ymd_opt(2026, 6, 1).expect("a date") + Days::new(day)
}

/// June.
pub fn month(seed: u64) -> Month {
    generate(seed, 0..30)
}

/// July to September, with June as the past to learn from.
pub fn season(seed: u64) -> Month {
    generate(seed, 30..122)
}

fn generate(seed: u64, days: Range<u64>) -> Month {
    let (from, until, hours) = (date(days.start), date(days.end), 24.0 * (days.end - days.start) as f64);
    let mut dice = Dice::new("month", seed);
    let (size, prices_shortfalls, switches) =
        (dice.pick(&[3.0, 80.0, 900.0]), dice.chance(0.3), seed % 8 == 7);
    let mut builder = Builder { dice, days, agents: Vec::new(), size, prices_shortfalls, switches };
    let mut series = builder.series();
    let (is_island, step_minutes) = (builder.dice.chance(0.12), builder.dice.pick(&[60, 60, 60, 30]));
    let steps = builder.dice.pick(&[6, 12, 24, 24, 24, 24, 48]) * 60 / step_minutes;
    let mut site = json!({"timezone": "UTC", "horizon": {"step_minutes": step_minutes, "steps": steps}, "buses": ["ac"]});

    builder.loads();
    builder.supply(is_island, &mut site);
    if !is_island {
        builder.connection("grid");
        if builder.dice.chance(0.15) {
            builder.connection("second grid");
        }
    }
    if builder.dice.chance(0.2) {
        builder.heat(&mut site);
    }
    if builder.dice.chance(0.15) {
        let total = round(size * hours * builder.dice.between(0.3, 0.9));
        let budget =
            json!({"from": format!("{from}T00:00"), "until": format!("{until}T00:00"), "total": total});
        site["emission_cap"] = json!({"budgets": [budget]});
    }
    builder
        .agents
        .iter_mut()
        .filter(|agent| agent["bus"].is_null())
        .for_each(|agent| agent["bus"] = "ac".into());
    site["agents"] = builder.agents.into();
    series.retain(|(name, _)| {
        *name == "demand" || site.to_string().contains(&format!("\"series\":\"{name}\""))
    });
    Month { site, from, until, series, energy_price: if is_island { 0.35 } else { 0.15 }, prices_shortfalls }
}

fn weekday_hours(from: u32, until: u32, value: f64) -> Value {
    let [from, until] = [from, until].map(|hour| format!("{hour:02}:00"));
    json!({"from": from, "until": until, "days": ["mon", "tue", "wed", "thu", "fri"], "value": value})
}

impl Builder {
    fn series(&mut self) -> Vec<(&'static str, Vec<f64>)> {
        let (dice, size, count) = (&mut self.dice, self.size, self.days.end as usize + DAYS_BEYOND);
        let (working, evening, spread) =
            (dice.pick(&[0.0, 0.5, 1.2]), dice.pick(&[0.0, 0.6]), dice.pick(&[0.0, 0.05, 0.15]));
        let (noise, days, clouds) =
            (dice.drift(24 * count, spread), dice.drift(count, spread), dice.drift(count, 0.4));
        let (market, hour) = (dice.drift(24 * count, 0.2), |step: usize| (step % 24) as f64);
        let demand = |step: usize| {
            let works = step / 24 % 7 < 5 && (7..17).contains(&(step % 24));
            let shape =
                0.6 + working * f64::from(works) + evening * f64::from((17..22).contains(&(step % 24)));
            size * shape * noise[step] * days[step / 24]
        };
        let daylight =
            |step: usize| ((hour(step) - 5.5) / 13.0 * PI).sin().max(0.0) * f64::from(hour(step) > 5.0);
        let by_hour = |value: &dyn Fn(usize) -> f64| (0..24 * count).map(|step| round(value(step))).collect();
        vec![
            ("demand", by_hour(&demand)),
            ("sun", by_hour(&|step| size * daylight(step) * clouds[step / 24].min(1.2))),
            ("spot", by_hour(&|step| market[step] * (0.17 - 0.08 * daylight(step)))),
            ("outside", by_hour(&|step| 4.0 + 8.0 * daylight(step) + 4.0 * clouds[step / 24])),
        ]
    }

    fn part(&mut self, low: f64, high: f64) -> f64 {
        round(self.size * self.dice.between(low, high))
    }

    /// A price on unserved energy, at some of the sites.
    fn penalty(&mut self) -> Option<f64> {
        self.prices_shortfalls.then(|| self.dice.pick(&[1.0, 2.0, 5.0]))
    }

    fn loads(&mut self) {
        let shed_cost = self.penalty().map(|linear| json!({"linear": linear}));
        self.agents.push(
            json!({"id": "load", "kind": "load", "demand": {"series": "demand"}, "shed_cost": shed_cost}),
        );
        if self.dice.chance(0.4) {
            let (power, (from, until)) =
                (self.part(0.3, 1.5), self.dice.pick(&[("08:00", "18:00"), ("18:00", "06:00")]));
            let window =
                json!({"from": from, "until": until, "energy": round(power * self.dice.between(1.0, 7.0))});
            let mut vans = json!({"id": "vans", "kind": "flexible_load", "max_power": power, "windows": [window], "shortfall_cost": self.penalty()});
            if self.switches && self.dice.chance(0.4) {
                (vans["min_power"], vans["commitment"]) =
                    (round(0.5 * power).into(), json!({"min_up_minutes": 60}));
            }
            self.agents.push(vans);
        }
        if self.dice.chance(0.2) {
            let (power, days) = (self.part(0.3, 1.5), self.days.clone());
            let session = |day: u64| {
                let (from, hours) = (self.dice.count(5..14), self.dice.count(2..10));
                let [from, until] = [from, from + hours].map(|hour| format!("{}T{hour:02}:20", date(day)));
                let energy = round(power * hours as f64 * self.dice.between(0.2, 0.9));
                self.dice.chance(0.6).then(|| json!({"from": from, "until": until, "energy": energy}))
            };
            let sessions: Vec<Value> = days.filter_map(session).collect();
            let cost = self.penalty();
            self.agents.push(json!({"id": "charger", "kind": "flexible_load", "max_power": power, "sessions": sessions, "shortfall_cost": cost}));
        }
        if self.dice.chance(0.2) {
            let power = self.part(0.4, 1.0);
            self.agents.push(json!({"id": "rooms", "kind": "thermal_load", "max_power": power, "efficiency": 3, "loss": round(0.08 * power),
                "heat_capacity": round(power * self.dice.between(1.0, 6.0)), "ambient": {"series": "outside"},
                "initial_temperature": 20.5, "min_temperature": 20, "max_temperature": 23}));
        }
    }

    fn supply(&mut self, is_island: bool, site: &mut Value) {
        let bus = if self.dice.chance(0.2) { "dc" } else { "ac" };
        if bus == "dc" {
            let power = self.part(1.0, 2.5);
            site["buses"].as_array_mut().expect("a list").push(bus.into());
            self.agents.push(json!({"id": "inverter", "kind": "converter", "bus": bus, "max_power": power,
                "outputs": [{"bus": "ac", "efficiency": 0.97}], "reverse": {"max_power": power, "efficiency": 0.96}}));
        }
        if self.dice.chance(0.6) {
            let available = json!({"series": "sun", "scale": self.dice.pick(&[0.5, 1.5, 3.0])});
            self.agents.push(json!({"id": "roof", "kind": "renewable", "bus": bus, "available": available}));
        }
        for (id, chance, hours, efficiency) in
            [("battery", 0.7, (1.0, 5.0), 0.95), ("reservoir", 0.15, (30.0, 150.0), 0.8)]
        {
            if self.dice.chance(chance) {
                let power = self.part(0.2, 1.2);
                let capacity = round(power * self.dice.between(hours.0, hours.1));
                self.agents.push(json!({"id": id, "kind": "storage", "bus": bus, "capacity": capacity, "max_charge": power, "max_discharge": power,
                    "initial_energy": round(capacity * self.dice.between(0.1, 0.9)), "cycle_cost": self.dice.pick(&[0.0, 0.0, 0.02]),
                    "charge_efficiency": efficiency, "discharge_efficiency": efficiency}));
            }
        }
        if is_island || self.switches || self.dice.chance(0.5) {
            let power = if is_island { 9.0 * self.size } else { self.part(0.3, 2.0) };
            let mut diesel = json!({"id": "diesel", "kind": "generator", "max_power": power,
                "cost": {"linear": round(self.dice.between(0.22, 0.6))}, "emissions": {"linear": 0.7}});
            if self.switches {
                diesel["min_power"] = round(0.3 * power.min(self.size)).into();
                diesel["cost"]["constant"] = self.part(0.0, 0.05).into();
                diesel["commitment"] =
                    json!({"start_cost": self.part(0.0, 0.1), "min_up_minutes": self.dice.pick(&[0, 120])});
            }
            self.agents.push(diesel);
        }
    }

    fn connection(&mut self, id: &str) {
        let by_time = json!({"default": 0.1, "periods": [weekday_hours(12, 20, 0.24)]});
        let prices = [json!(0.14), by_time, json!({"series": "spot"})];
        let mut grid = json!({"id": id, "kind": "grid", "import_price": prices[self.dice.count(0..3)],
            "export_price": self.dice.chance(0.6).then_some(0.0), "emissions": {"linear": 0.3},
            "import_limit": self.dice.chance(0.15).then(|| self.part(2.0, 4.0))});
        let charges = (0..self.dice.pick(&[0, 1, 1, 1, 2, 3])).map(|rank| self.demand_charge(rank));
        grid["peak_charges"] = charges.collect();
        grid["tiers"] = (0..self.dice.pick(&[0, 0, 0, 1, 1, 2])).map(|_| self.tier()).collect();
        self.agents.push(grid);
    }

    fn demand_charge(&mut self, rank: usize) -> Value {
        let price = self.dice.pick(&[2.0, 8.0, 15.0, 30.0]);
        let window = [None, Some((12, 20)), Some((7, 12))][rank]
            .map(|(from, until)| json!({"default": 0, "periods": [weekday_hours(from, until, 1.0)]}));
        let tier = json!({"above": self.part(0.5, 1.5), "price": price * self.dice.pick(&[-0.6, 0.5])});
        json!({"price": price, "window": window, "interval_minutes": self.dice.chance(0.2).then_some(60),
            "tiers": self.dice.chance(0.15).then_some([tier]),
            "ratchet": self.dice.chance(0.15).then(|| json!({"share": 0.8, "months": 11}))})
    }

    fn tier(&mut self) -> Value {
        let (per, hours) = self.dice.pick(&[("day", 24.0), ("month", 720.0), ("month", 720.0)]);
        let window =
            self.dice.chance(0.25).then(|| json!({"default": 1, "periods": [weekday_hours(12, 20, 0.0)]}));
        json!({"above": round(hours * self.part(0.2, 1.0)), "price": self.dice.pick(&[0.05, 0.3, 0.3, -0.03]), "per": per, "window": window})
    }

    /// A heat demand that a heat pump and a gas boiler can each serve, with a tank.
    fn heat(&mut self, site: &mut Value) {
        site["buses"].as_array_mut().expect("a list").extend(["heat".into(), "gas".into()]);
        site["carriers"] = json!({"heat": "heat", "gas": "gas"});
        let (demand, capacity) = (self.part(0.5, 2.0), self.part(2.0, 8.0));
        self.agents.extend([
            json!({"id": "radiators", "kind": "load", "bus": "heat", "demand": demand}),
            json!({"id": "heat pump", "kind": "converter", "max_power": demand, "outputs": [{"bus": "heat", "efficiency": 3}]}),
            json!({"id": "boiler", "kind": "converter", "bus": "gas", "max_power": 2.0 * demand, "outputs": [{"bus": "heat", "efficiency": 0.9}]}),
            json!({"id": "gas", "kind": "grid", "bus": "gas", "import_price": round(self.dice.between(0.04, 0.1))}),
            json!({"id": "tank", "kind": "storage", "bus": "heat", "capacity": capacity, "initial_energy": 0.5 * capacity,
                "max_charge": demand, "max_discharge": demand, "self_discharge": 0.002}),
        ]);
    }
}
