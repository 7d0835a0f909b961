//! Buses, lines, and the links between agents.

use std::collections::HashSet;

use crate::format::{Context, Declared, IdIndex, Object, Place, values};
use crate::json::Json;
use crate::wording::{quote, some_of};
use crate::{Line, UnionFind, edges_in_loops};

pub(super) fn buses<'a>(case: &Object<'a>) -> Option<IdIndex<'a>> {
    if !case.has("buses") {
        return Some(IdIndex::only("bus", "main"));
    }
    if case.list("buses", |json, place| values::id(json, &place).map(drop))?.is_empty() {
        return case.place.key("buses").refuse("the list is empty; name a bus, or leave the field out");
    }
    Some(IdIndex::collect(case, "buses", None, "bus"))
}

pub(super) fn lines(case: &Object, context: &Context) -> Option<Vec<Line>> {
    IdIndex::collect(case, "lines", Some("id"), "line");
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

pub(super) fn links(case: &Object, agents: &IdIndex) -> Option<Vec<(usize, usize)>> {
    let mut links = case.list("links", |json, place| {
        let find = |json: &Json, place: &Place| agents.find(json, place);
        match values::pair(json, &place, "[\"agent\", \"other agent\"]", find)? {
            (from, to) if from == to => place.refuse("this links an agent to itself; name two agents"),
            pair => Some(pair),
        }
    })?;
    let mut seen = HashSet::new();
    links.retain(|&(from, to)| seen.insert((from.min(to), from.max(to))));
    let mut components = UnionFind::new(agents.len());
    for &(from, to) in &links {
        components.join(from, to);
    }
    let apart = agents.ids().enumerate().filter(|&(agent, _)| components.root(agent) != components.root(0));
    let apart: Vec<_> = apart.map(|(_, id)| id).collect();
    if let (Some(first), [_, ..]) = (agents.ids().next(), &apart[..]) {
        let fault = format!("no path leads from {} to {}", quote(first), some_of(apart));
        let cure = "add links until every agent is joined";
        return case.place.key("links").refuse(format_args!("the links are not connected: {fault}; {cure}"));
    }
    Some(links)
}
