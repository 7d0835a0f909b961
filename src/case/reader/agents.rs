//! The six kinds of agent.

use std::ops::Range;

use super::network::Names;
use super::object::Object;
use super::place::Place;
use super::timeline::Timeline;
use super::{points, values};
use crate::case::format::{KINDS, SESSION};
use crate::case::json::Json;
use crate::case::wording::{figure, quote, some_of};
use crate::case::{
    Agent, Curve, FlexibleLoad, Generator, GeneratorCost, Grid, Kind, Load, PeakCharge, Renewable, Series,
    Session, Storage,
};

pub(super) fn agent(json: &Json, place: Place, buses: Option<&Names>, timeline: &Timeline) -> Option<Agent> {
    let place = place.owned_by("agent", json.get("id").and_then(Json::text));
    if !matches!(json, Json::Object(_)) {
        return place.refuse(format_args!("found {}; give an object with 'id' and 'kind'", json.describe()));
    }
    let kinds = KINDS.map(|(name, _)| name);
    let Some(kind) = json.get("kind") else {
        return place
            .key("kind")
            .refuse(format_args!("this field is missing; give one of {}", some_of(kinds)));
    };
    let kind = values::text(kind, &place.key("kind"))?;
    let Some((_, table)) = KINDS.iter().find(|(name, _)| *name == kind) else {
        return place.key("kind").unknown("kind", kind, kinds);
    };
    let object = Object::open(json, table, place)?;
    let id = object.text("id");
    let bus = buses.and_then(|buses| match object.get("bus") {
        Some(bus) => buses.find(bus, &place.key("bus")),
        None if buses.len() == 1 => Some(0),
        None => place.key("bus").refuse("the case has several buses; say which one the agent is at"),
    });
    let kind = match kind {
        "generator" => generator(&object, timeline).map(Kind::Generator),
        "renewable" => renewable(&object, timeline).map(Kind::Renewable),
        "load" => load(&object, timeline).map(Kind::Load),
        "flexible_load" => flexible_load(&object, timeline).map(Kind::FlexibleLoad),
        "storage" => storage(&object, timeline).map(Kind::Storage),
        _ => grid(&object, timeline).map(Kind::Grid),
    };
    Some(Agent { id: id?.into(), bus: bus?, kind: kind? })
}

fn curve(object: &Object, timeline: &Timeline) -> Option<Curve> {
    let (linear, quadratic) = (timeline.series(object, "linear"), object.number("quadratic"));
    Some(Curve { linear: linear?, quadratic: quadratic? })
}

fn generator_cost(generator: &Object, timeline: &Timeline) -> Option<GeneratorCost> {
    if !generator.has("cost") {
        let curve = Curve { linear: Series::Constant(0.0), quadratic: 0.0 };
        return Some(GeneratorCost::Polynomial { constant: 0.0, curve });
    }
    let cost = generator.object("cost")?;
    if !cost.has("points") {
        let (constant, curve) = (cost.number("constant"), curve(&cost, timeline));
        return Some(GeneratorCost::Polynomial { constant: constant?, curve: curve? });
    }
    for term in ["constant", "linear", "quadratic"] {
        // A zero is the default, which generated clients spell out.
        if cost.get(term).is_some_and(|json| !matches!(json, Json::Number(0.0))) {
            cost.fault(term, "'points' is given too; describe the whole cost in one of the two ways");
        }
    }
    points::read(&cost).map(GeneratorCost::Points)
}

fn generator(object: &Object, timeline: &Timeline) -> Option<Generator> {
    let [max_power, mut min_power, online] =
        ["max_power", "min_power", "online"].map(|name| timeline.series(object, name));
    if online.is_some() {
        timeline.check_order(
            object,
            ("min_power", &mut min_power),
            ("max_power", &max_power),
            online.as_ref(),
        );
    }
    let cost = generator_cost(object, timeline);
    Some(Generator {
        emissions: object.object("emissions").and_then(|emissions| curve(&emissions, timeline)),
        ramp_up: object.number("ramp_up"),
        ramp_down: object.number("ramp_down"),
        initial_power: object.number("initial_power"),
        max_power: max_power?,
        min_power: min_power?,
        online: online?,
        cost: cost?,
    })
}

fn renewable(object: &Object, timeline: &Timeline) -> Option<Renewable> {
    let [available, cost] = ["available", "cost"].map(|name| timeline.series(object, name));
    Some(Renewable { curtailable: object.flag("curtailable")?, available: available?, cost: cost? })
}

fn load(object: &Object, timeline: &Timeline) -> Option<Load> {
    let demand = timeline.series(object, "demand");
    let shed_cost = object.object("shed_cost").and_then(|cost| curve(&cost, timeline));
    Some(Load { demand: demand?, shed_cost })
}

fn flexible_load(object: &Object, timeline: &Timeline) -> Option<FlexibleLoad> {
    if !object.has("energy") && !object.has("sessions") {
        object.fault(
            "energy",
            "this field is missing; give the energy to take over the horizon, or 'sessions'",
        );
    }
    let id = quote(object.get("id").and_then(Json::text).unwrap_or(""));
    let ranges = timeline.amounts(object, "energy", ("sessions", &SESSION), &format!("session of {id}"));
    if object.get("sessions").and_then(Json::count) == Some(0) {
        object.fault("sessions", "the list is empty; add a session, or give \"energy\": 0");
    }
    let [max_power, mut min_power] = ["max_power", "min_power"].map(|name| timeline.series(object, name));
    timeline.check_order(object, ("min_power", &mut min_power), ("max_power", &max_power), None);
    let shortfall_cost = object.number("shortfall_cost");
    let mut load =
        FlexibleLoad { needs: Vec::new(), min_power: min_power?, max_power: max_power?, shortfall_cost };
    let session =
        |(range, energy): (Range<f64>, f64)| Session { from: range.start, until: range.end, energy };
    let (sessions, horizon): (Vec<_>, _) = (ranges?.into_iter().map(session).collect(), timeline.horizon?);
    let sharing = load.set_sessions(&sessions, horizon.steps, horizon.dt());
    if sharing.unmet > 0.0 {
        object.fault(
            "sessions",
            "a session that shares all its steps with others needs more than max_power can give; lower its \
             energy, or use shorter steps",
        );
    } else if !sharing.guests.is_empty() {
        timeline.warn(format!(
            "Sessions of {id} share a step. In it, all but the longest take only what fits nowhere else."
        ));
    }
    Some(load)
}

fn storage(object: &Object, timeline: &Timeline) -> Option<Storage> {
    let [capacity, initial_energy, charge_efficiency, discharge_efficiency, self_discharge, cycle_cost] = [
        "capacity",
        "initial_energy",
        "charge_efficiency",
        "discharge_efficiency",
        "self_discharge",
        "cycle_cost",
    ]
    .map(|name| object.number(name));
    let [max_charge, max_discharge, mut min_energy, mut max_energy] =
        ["max_charge", "max_discharge", "min_energy", "max_energy"].map(|name| timeline.series(object, name));
    if let Some((energy, capacity)) =
        initial_energy.zip(capacity).filter(|(energy, capacity)| values::exceeds(*energy, *capacity))
    {
        let (energy, capacity) = (figure(energy), figure(capacity));
        let message = format!("{energy} is above the capacity of {capacity}; give energy, not a percentage");
        object.fault("initial_energy", message);
    }
    let full = capacity.map(Series::Constant);
    timeline.check_order(object, ("max_energy", &mut max_energy), ("capacity", &full), None);
    let ceiling = if object.has("max_energy") {
        "max_energy"
    } else {
        max_energy = full;
        "capacity"
    };
    timeline.check_order(object, ("min_energy", &mut min_energy), (ceiling, &max_energy), None);
    let mut held_energy = timeline.series(object, "held_energy");
    timeline.check_order(object, ("held_energy", &mut held_energy), (ceiling, &max_energy), None);
    // A target that is truly above the ceiling is no fault of the format. It gives a bad day's plan.
    let last_ceiling = max_energy.as_ref().and_then(|ceiling| ceiling.values().last().copied());
    let denoise = |target: f64| match last_ceiling {
        Some(ceiling) if !values::exceeds(target, ceiling) => target.min(ceiling),
        _ => target,
    };
    Some(Storage {
        held_energy,
        final_energy: object.number("final_energy").map(denoise),
        final_value: object.number("final_value"),
        capacity: capacity?,
        initial_energy: initial_energy?.min(capacity?),
        max_charge: max_charge?,
        max_discharge: max_discharge?,
        charge_efficiency: charge_efficiency?,
        discharge_efficiency: discharge_efficiency?,
        self_discharge: self_discharge?,
        cycle_cost: cycle_cost?,
        min_energy: min_energy?,
        max_energy: max_energy?,
    })
}

fn grid(object: &Object, timeline: &Timeline) -> Option<Grid> {
    let [import_price, export_price, import_limit, export_limit] =
        ["import_price", "export_price", "import_limit", "export_limit"]
            .map(|name| timeline.series(object, name));
    let emissions = object.object("emissions").and_then(|emissions| timeline.series(&emissions, "linear"));
    let peak_charge = object.object("peak_charge").and_then(|charge| {
        let (price, already_reached) = (charge.number("price"), charge.number("already_reached"));
        Some(PeakCharge { price: price?, already_reached: already_reached? })
    });
    Some(Grid {
        import_price: import_price?,
        export_price,
        import_limit,
        export_limit,
        emissions,
        peak_charge,
    })
}
