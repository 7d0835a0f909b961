//! Sites with converters, thermal loads and inflows.

use serde_json::{Value, json};

use super::{Dice, horizon, round, rounded};

/// How a case is made.
#[derive(Clone, Copy, PartialEq)]
pub enum Flavour {
    /// Most are feasible, and their prices are not negative.
    Plain,
    /// The same, in 96 steps.
    Day,
    /// Limits are tight, so that many are infeasible.
    Short,
    /// Prices are negative at times.
    Negative,
    /// A few steps, and converters with a commitment.
    Switched,
}

struct Site {
    dice: Dice,
    flavour: Flavour,
    steps: usize,
    hours: f64,
    agents: Vec<Value>,
    buses: Vec<&'static str>,
}

impl Site {
    fn number(&mut self, low: f64, high: f64) -> f64 {
        round(self.dice.between(low, high))
    }

    fn series(&mut self, low: f64, high: f64) -> Value {
        match self.dice.chance(0.3) {
            true => json!(self.number(low, high)),
            false => (0..self.steps).map(|_| self.number(low, high)).collect(),
        }
    }

    fn maybe(&mut self, chance: f64, low: f64, high: f64) -> Option<f64> {
        self.dice.chance(chance).then(|| self.number(low, high))
    }

    /// A limit of about this size, which is lower in the flavour `Short`.
    fn limit(&mut self, size: f64) -> f64 {
        if self.flavour == Flavour::Short {
            self.number(0.1 * size, size)
        } else {
            self.number(size, 2.0 * size)
        }
    }

    fn add(&mut self, bus: &'static str, mut agent: Value) {
        self.buses.extend((!self.buses.contains(&bus)).then_some(bus));
        agent["id"] = json!(format!("{}{}", agent["kind"].as_str().expect("a kind"), self.agents.len()));
        agent["bus"] = json!(bus);
        self.agents.push(agent);
    }

    fn converter(&mut self, bus: &str, size: f64, outputs: &[(&str, f64)]) -> Value {
        let outputs: Vec<_> = outputs
            .iter()
            .map(|(bus, most)| json!({"bus": bus, "efficiency": self.series(0.85 * most, *most)}))
            .collect();
        let most = self.limit(size);
        let mut converter = json!({"kind": "converter", "max_power": most, "outputs": outputs, "cost": self.maybe(0.3, 0.0, 0.02)});
        let switched = self.agents.iter().filter(|agent| agent["commitment"].is_object()).count();
        if self.flavour == Flavour::Switched && switched < 2 && self.dice.chance(0.7) {
            converter["min_power"] =
                json!(self.maybe(if bus == "dc" { 0.2 } else { 0.9 }, 0.2 * most, 0.6 * most));
            converter["commitment"] = json!({"start_cost": self.maybe(0.7, 0.0, 1.0), "initially_on": self.dice.chance(0.3),
                "min_up_minutes": self.maybe(0.5, 0.0, 150.0 * self.hours), "min_down_minutes": self.maybe(0.3, 0.0, 150.0 * self.hours)});
        } else if bus == "dc" {
            converter["min_power"] = if self.dice.chance(0.3) {
                (0..self.steps).map(|_| self.maybe(0.3, 0.0, 0.6 * most).unwrap_or(0.0)).collect()
            } else {
                json!(0)
            };
        } else {
            converter["min_power"] =
                json!(self.maybe(if self.flavour == Flavour::Short { 0.3 } else { 0.05 }, 0.0, 0.2 * most));
        }
        converter
    }

    fn storage(&mut self, capacity: f64) -> Value {
        json!({"kind": "storage", "capacity": capacity, "initial_energy": self.number(0.2 * capacity, 0.8 * capacity),
            "max_charge": self.number(0.2 * capacity, capacity), "max_discharge": self.number(0.2 * capacity, capacity),
            "charge_efficiency": self.maybe(0.7, 0.85, 1.0), "discharge_efficiency": self.maybe(0.7, 0.85, 1.0),
            "self_discharge": self.maybe(0.3, 0.0, 0.05), "min_energy": self.maybe(0.4, 0.0, 0.2 * capacity),
            "final_value": self.maybe(0.3, 0.0, 0.3), "reserve_minutes": self.maybe(0.3, 15.0, 60.0)})
    }

    fn thermal_load(&mut self, most_efficient: f64) -> Value {
        let (is_cooling, capacity) =
            (self.dice.chance(0.3), round(10_f64.powf(self.dice.between(-1.0, 1.3))));
        let (ambient, sign) =
            if is_cooling { (self.series(25.0, 35.0), -1.0) } else { (self.series(0.0, 14.0), 1.0) };
        let edge = (0..self.steps).map(|_| 20.0 - sign * self.number(0.0, 1.5)).collect::<Vec<_>>();
        let other = self.maybe(0.8, 1.0, 8.0).map(|room| 20.0 + sign * room);
        let mut load = json!({"kind": "thermal_load", "heat_capacity": capacity, "loss": self.maybe(0.9, 0.05, 0.3).unwrap_or(0.0),
            "ambient": ambient, "initial_temperature": 20.0 + sign * self.number(-0.2, 1.0), "max_power": self.limit(8.0 / most_efficient),
            "efficiency": self.series(0.7 * most_efficient, most_efficient), "gains": self.series(-0.5, 0.5),
            "mode": if is_cooling { "cooling" } else { "heating" }, "discomfort_cost": self.maybe(0.35, 0.0, 0.3),
            "final_hours": self.maybe(0.3, 0.0, 10.0)});
        let [first, second] = if is_cooling {
            ["max_temperature", "min_temperature"]
        } else {
            ["min_temperature", "max_temperature"]
        };
        (load[first], load[second]) = (rounded(edge), json!(other));
        load
    }

    fn mains(&mut self) {
        let least = if self.flavour == Flavour::Negative { -0.15 } else { 0.1 };
        let (demand, price) = (self.series(1.0, 10.0), self.series(least, 0.4));
        self.add("mains", json!({"kind": "load", "demand": demand}));
        if self.dice.chance(0.8) {
            let limit = (self.flavour == Flavour::Short || self.dice.chance(0.3)).then(|| self.limit(25.0));
            let (export, peak) = (
                self.maybe(0.6, least - 0.1, least),
                self.maybe(0.2, 0.0, 1.0).map(|price| json!({"price": price})),
            );
            self.add(
                "mains",
                json!({"kind": "grid", "import_price": price, "export_price": export, "import_limit": limit,
                "emissions": {"linear": 0.3}, "peak_charge": peak}),
            );
        } else {
            let most = self.limit(30.0);
            self.add("mains", json!({"kind": "generator", "max_power": most, "cost": {"linear": price}}));
        }
    }

    fn inverter(&mut self) {
        let (mut inverter, sun) = (self.converter("dc", 5.0, &[("mains", 0.98)]), self.series(0.0, 15.0));
        inverter["reverse"] =
            json!({"max_power": self.series(0.0, 8.0), "efficiency": self.series(0.9, 1.0)});
        let battery = self.storage(15.0);
        [inverter, battery, json!({"kind": "renewable", "available": sun})]
            .into_iter()
            .for_each(|agent| self.add("dc", agent));
    }

    fn heat(&mut self) {
        let user = if self.dice.chance(0.5) {
            self.thermal_load(1.0)
        } else {
            json!({"kind": "load", "demand": self.series(2.0, 14.0)})
        };
        self.add("heat", user);
        let pump = self.converter("mains", 4.0, &[("heat", 4.0)]);
        self.add("mains", pump);
        if self.dice.chance(0.6) {
            let tank = self.storage(30.0);
            self.add("heat", tank);
        }
        if self.dice.chance(0.6) {
            let (price, chp) =
                (self.series(0.05, 0.12), self.converter("gas", 12.0, &[("mains", 0.38), ("heat", 0.52)]));
            let boiler = self.converter("gas", 8.0, &[("heat", 0.95)]);
            let gas = json!({"kind": "grid", "import_price": price, "emissions": {"linear": 0.2}});
            [gas, chp, boiler].into_iter().for_each(|agent| self.add("gas", agent));
        } else if self.dice.chance(0.4) {
            self.add("heat", json!({"kind": "generator", "max_power": 20, "cost": {"linear": 0.15}}));
        }
    }

    fn inflow(&mut self) {
        let (mut storage, flow) = (self.storage(40.0), 20.0 / (self.hours * self.steps as f64));
        if self.dice.chance(0.6) {
            let least = self.dice.pick(&[0.0, 0.0, -0.3 * flow]);
            (storage["inflow"], storage["max_charge"]) =
                (self.series(least, 6.0 * flow), json!(self.dice.pick(&[0, 0, 5])));
        } else {
            let away = self.dice.count(0..self.steps)..self.dice.count(0..self.steps) + 3;
            let by_step = |at_home: f64, gone: f64| {
                rounded((0..self.steps).map(|t| if away.contains(&t) { gone } else { at_home }))
            };
            (storage["inflow"], storage["max_charge"], storage["max_discharge"]) =
                (by_step(0.0, -0.35 * flow), by_step(11.0, 0.0), by_step(7.0, 0.0));
        }
        self.add("mains", storage);
    }
}

pub fn whole_site(flavour: Flavour, seed: u64) -> Value {
    let mut dice = Dice::new("whole site", seed);
    let steps = match flavour {
        Flavour::Day => 96,
        Flavour::Switched => dice.count(2..5),
        Flavour::Negative => dice.count(1..7),
        Flavour::Plain | Flavour::Short => dice.pick(&[1, 3, 8, 24, 48]),
    };
    let minutes = dice.pick(&[15, 30, 60]);
    let mut site =
        Site { dice, flavour, steps, hours: minutes as f64 / 60.0, agents: Vec::new(), buses: Vec::new() };
    site.mains();
    let additions: [fn(&mut Site); 4] = [Site::inverter, Site::heat, Site::inflow, |site| {
        let rooms = site.thermal_load(3.5);
        site.add("mains", rooms);
    }];
    let certain = seed as usize % if flavour == Flavour::Switched { 2 } else { additions.len() };
    for (index, add) in additions.into_iter().enumerate() {
        if index == certain || site.dice.chance(0.3) {
            add(&mut site);
        }
    }

    let mut case = json!({"horizon": horizon(minutes, steps), "carriers": {}, "lines": []});
    // Some agents move behind a line, so that a converter's ports lie in different zones.
    if site.dice.chance(0.3) {
        site.buses.push("shed");
        case["lines"] = json!([{"id": "cable", "from": "mains", "to": "shed", "limit": site.limit(8.0)}]);
        site.agents
            .iter_mut()
            .skip(2)
            .filter(|agent| agent["bus"] == "mains")
            .for_each(|agent| agent["bus"] = json!("shed"));
    }
    site.buses
        .iter()
        .filter(|bus| ["heat", "gas"].contains(bus))
        .for_each(|bus| case["carriers"][bus] = json!(bus));
    let holds_reserve = |agent: &Value| agent["kind"] == "generator" || agent["reserve_minutes"].is_number();
    if site.agents.iter().any(holds_reserve) {
        case["reserve"] = json!(site.maybe(0.4, 0.0, 3.0));
    }
    if site.dice.chance(0.2) {
        case["emission_cap"] = json!({"total": site.limit(3.0) * site.hours * steps as f64});
    }
    (case["buses"], case["agents"]) = (json!(site.buses), json!(site.agents));
    case
}

/// An off-grid house whose generator can charge the battery only through an inverter. With `oddities`,
/// the inverter and the agents on both its sides vary more.
pub fn off_grid(seed: u64, steps: usize, oddities: bool) -> Value {
    let (dice, flavour) = (Dice::new("off grid", seed), Flavour::Plain);
    let mut site = Site { dice, flavour, steps, hours: 1.0, agents: Vec::new(), buses: Vec::new() };
    let battery = |id: &str, bus: &str, capacity: f64, share: f64| {
        json!({"id": id, "kind": "storage", "bus": bus, "capacity": capacity, "initial_energy": round(share * capacity),
            "max_charge": 6, "max_discharge": 6, "charge_efficiency": 0.95, "discharge_efficiency": 0.95})
    };
    let mut agents = vec![
        json!({"id": "inverter", "kind": "converter", "bus": "dc", "max_power": 5,
            "outputs": [{"bus": "ac", "efficiency": 0.95}], "reverse": {"max_power": 3, "efficiency": 0.92}}),
        json!({"id": "house", "kind": "load", "bus": "ac", "demand": site.series(0.3, 3.0)}),
        json!({"id": "roof", "kind": "renewable", "bus": "dc", "available": site.series(0.0, 1.5)}),
        battery("battery", "dc", 15.0, site.number(0.1, 0.9)),
        json!({"id": "set", "kind": "generator", "bus": "ac", "min_power": site.number(2.0, 3.3), "max_power": 6,
            "cost": {"constant": 0.8, "linear": 0.4}, "commitment": {"start_cost": 0.5, "min_up_minutes": 120}}),
    ];
    let odd = |site: &mut Site| oddities && site.dice.chance(0.25);
    if odd(&mut site) {
        (agents[0]["bus"], agents[0]["outputs"][0]["bus"]) = (json!("ac"), json!("dc"));
    }
    if odd(&mut site) {
        agents[0]["cost"] = site.series(-0.05, 0.1);
    }
    if odd(&mut site) {
        agents[0]["reverse"] = Value::Null;
    }
    if odd(&mut site) {
        agents.push(json!({"id": "fridge", "kind": "load", "bus": "dc", "demand": site.series(0.0, 1.0)}));
    }
    if odd(&mut site) {
        agents.push(battery("car", "ac", 4.0, 0.5));
    }
    if odd(&mut site) {
        let price = site.series(-0.2, 0.8);
        agents.push(
            json!({"id": "tie", "kind": "grid", "bus": "ac", "import_price": price, "import_limit": 2}),
        );
    }
    json!({"horizon": horizon(60, steps), "buses": ["ac", "dc"], "agents": agents})
}
