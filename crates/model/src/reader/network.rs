//! Buses, lines, and the links between agents.

use std::collections::HashSet;

use crate::Line;
use crate::format::{Context, Declared, Names, Object, values};
use crate::json::Json;
use crate::partition::{Partition, edges_in_loops};
use crate::wording::{quote, some_of};

pub(super) fn buses<'a>(case: &Object<'a>) -> Option<Names<'a>> {
    if !case.has("buses") {
        return Some(Names::only("bus", "main"));
    }
    if case.list("buses", |json, place| values::id(json, &place).map(drop))?.is_empty() {
        return case.place.key("buses").refuse("the list is empty; name a bus, or leave the field out");
    }
    Some(Names::collect(case, "buses", None, "bus"))
}

pub(super) fn lines(case: &Object, context: &Context) -> Option<Vec<Line>> {
    Names::collect(case, "lines", Some("id"), "line");
    let mut lack_reactance = Vec::new();
    let lines = case.list("lines", |json, place| {
        let place = place.owned_by("line", json.get("id").and_then(Json::text));
        lack_reactance.push(json.get("reactance").is_none());
        Some(Line::read_object(Some(json), place, context))
    })?;
    if lack_reactance.contains(&true) {
        let sound = || lines.iter().enumerate().filter(|(_, line)| line.is_sound());
        let ends: Vec<_> = sound().map(|(_, line)| (line.from, line.to)).collect();
        let place = case.place.key("lines");
        for ((index, line), in_loop) in sound().zip(edges_in_loops(context.buses?.len(), &ends)) {
            if in_loop && lack_reactance[index] {
                (place.index(index).owned_by("line", Some(&line.id)).key("reactance"))
                    .fault("the line is in a loop, where reactances decide the flows; add its reactance");
            }
        }
    }
    Some(lines)
}

pub(super) fn links(case: &Object, agents: &Names) -> Option<Vec<(usize, usize)>> {
    let mut links = case.list("links", |json, place| {
        match values::pair(json, &place, "[\"agent\", \"other agent\"]", |json, place| {
            agents.find(json, place)
        })? {
            (one, other) if one == other => place.refuse("this links an agent to itself; name two agents"),
            pair => Some(pair),
        }
    })?;
    let mut seen = HashSet::new();
    links.retain(|&(one, other)| seen.insert((one.min(other), one.max(other))));
    let mut parts = Partition::new(agents.len());
    for &(one, other) in &links {
        parts.join(one, other);
    }
    let apart = agents.ids().enumerate().filter(|&(agent, _)| parts.root(agent) != parts.root(0));
    let apart: Vec<_> = apart.map(|(_, id)| id).collect();
    if let Some(first) = agents.ids().next().filter(|_| !apart.is_empty()) {
        return case.place.key("links").refuse(format_args!(
            "the links are not connected: no path leads from {} to {}; add links until every agent is joined",
            quote(first),
            some_of(apart)
        ));
    }
    Some(links)
}
