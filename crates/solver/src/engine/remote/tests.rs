//! Split cases against whole ones and against a central solver, with no server in between.

use serde_json::{Value, json};

use super::{Host, NodeReply, NodeRequest, Transport};
use crate::dispatch::{Options, solve};
use crate::engine::Result;
use crate::outcome::{Outcome, Status};
use central::answer::Answer;
use central::generate::nasty::{FAMILIES, nasty};
use central::generate::realistic::{Tariff, feeder, island};
use central::generate::switching::{depot, diesel, small};
use central::judge::{honest, judge, money};
use central::reference::Reference;
use central::spec::Spec;
use central::switching::as_answered;
use ducagrid_model::Case;
use ducagrid_testkit::{central, split};

type NodeOf = fn(usize, &Value) -> Option<usize>;

const GRID_KEPT: NodeOf = |index, agent| (agent["kind"] != "grid").then_some(index / 3 % 3);
const NONE_KEPT: NodeOf = |index, _| Some(index % 3);
const SOME_KEPT: NodeOf = |index, _| Some(index % 4).filter(|node| *node < 3);

struct Direct<'a> {
    hosts: Vec<Host<'a>>,
    replies: Vec<NodeReply>,
    spoil: fn(&mut NodeReply),
}

impl Transport for Direct<'_> {
    fn send(&mut self, requests: Vec<NodeRequest>) -> Result<()> {
        let asked = self.hosts.iter_mut().zip(&requests);
        self.replies = asked.map(|(host, request)| host.answer(request).unwrap()).collect();
        self.replies.last_mut().map(self.spoil);
        Ok(())
    }

    fn receive(&mut self) -> Result<Vec<NodeReply>> {
        Ok(std::mem::take(&mut self.replies))
    }
}

fn read(case: &Value) -> Case {
    Case::from_json(&case.to_string()).unwrap()
}

/// The result, with the nodes' own schedules put among its agents.
fn solve_split(
    whole: &Value,
    owner: NodeOf,
    warm_start: Option<&Outcome>,
    spoil: fn(&mut NodeReply),
) -> Result<Outcome> {
    let (case, nodes) = split::split(whole, &["a", "b", "c"], owner);
    let node_case = |(_, agents): &(String, Vec<Value>)| {
        let mut case = whole.clone();
        (case["agents"], case["holds"]) = (json!(agents), Value::Null);
        read(&case)
    };
    let cases: Vec<Case> = nodes.iter().map(node_case).collect();
    let hosts = cases.iter().map(|case| Host::new(case, warm_start)).collect();
    let mut direct = Direct { hosts, replies: Vec::new(), spoil };
    let options = Options { transport: Some(&mut direct), warm_start, ..Options::default() };
    let mut outcome = solve(&read(&case), options)?;
    outcome.agents.extend(direct.hosts.iter_mut().flat_map(|host| host.take_schedule().unwrap().agents));
    Ok(outcome)
}

fn edited(mut case: Value, edit: impl Fn(&mut serde_json::Map<String, Value>)) -> Value {
    case["agents"].as_array_mut().unwrap().iter_mut().for_each(|agent| edit(agent.as_object_mut().unwrap()));
    case
}

#[test]
fn a_split_case_ends_like_the_whole_in_about_as_many_iterations() {
    let mut faults = Vec::new();
    for seed in 0..3 {
        let unlimited = edited(feeder(seed, 8, 48, Tariff::Spot), |agent| {
            agent.retain(|key, _| !["import_limit", "export_limit"].contains(&key.as_str()))
        });
        let mut short = edited(island(seed, 6, 24), |agent| drop(agent.remove("shed_cost")));
        short["reserve"] = json!(1e3);
        for (name, whole, status) in [
            ("feeder", feeder(seed, 12, 96, Tariff::Spot), Some(Status::Optimal)),
            ("peak", feeder(seed, 8, 48, Tariff::Peak), Some(Status::Optimal)),
            ("unlimited", unlimited, Some(Status::Optimal)),
            ("island", island(seed, 8, 96), Some(Status::Optimal)),
            ("short", short, Some(Status::Infeasible)),
            ("negative", feeder(seed, 5, 64, Tariff::Negative), None),
        ] {
            let (unsplit, spec) = (solve(&read(&whole), Options::default()).unwrap(), Spec::new(&whole));
            for owner in [GRID_KEPT, NONE_KEPT] {
                let split = solve_split(&whole, owner, None, |_| {}).unwrap();
                let audit = honest(&spec, &Answer::of(&split).unwrap()).unwrap();
                let allowed = match split.status {
                    Status::Optimal => 10.0 * money(&spec, audit.turnover),
                    _ => 0.01 * audit.turnover,
                };
                let counts = (split.solver.iterations, unsplit.solver.iterations);
                let (cost, wanted) = (split.cost, unsplit.cost);
                let line = format!("{name} {seed}: {:?} {cost} for {wanted}, {counts:?}", split.status);
                eprintln!("{line}");
                let is_right =
                    status.map_or(split.status != Status::NotConverged, |status| status == split.status);
                if !is_right || (split.cost - unsplit.cost).abs() > allowed || 2 * counts.0 > 3 * counts.1 {
                    faults.push(line);
                }
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn awkward_split_cases_agree_with_a_central_solver() {
    let mut faults = Vec::new();
    for (family, seed) in FAMILIES.into_iter().flat_map(|family| (0..8).map(move |seed| (family, seed))) {
        let whole = nasty(family, seed);
        let (spec, owner) = (Spec::new(&whole), [NONE_KEPT, SOME_KEPT][seed as usize % 2]);
        let answer = Answer::of(&solve_split(&whole, owner, None, |_| {}).unwrap()).unwrap();
        let reference = Reference::of(&spec);
        let is_convex = match &reference {
            Reference::Best(best) => best.convex,
            Reference::Nearest(nearest) => nearest.convex,
            _ => false,
        };
        // Nodes round their modes without a search. Such a schedule may be worse, but never mislabelled.
        let excuses = ["too dear", "no bound", "needless non-convex"];
        let is_excused = |fault: &String| !is_convex && excuses.iter().any(|text| fault.starts_with(text));
        let fault = judge(&spec, &answer, &reference).err().map(|fault| fault.to_string());
        faults.extend(fault.filter(|fault| !is_excused(fault)).map(|why| format!("{family} {seed}: {why}")));
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn nodes_that_start_from_their_last_schedules_need_fewer_iterations() {
    let whole = feeder(0, 8, 48, Tariff::Spot);
    let cold = solve_split(&whole, GRID_KEPT, None, |_| {}).unwrap();
    let warm = solve_split(&whole, GRID_KEPT, Some(&cold), |_| {}).unwrap();
    assert_eq!(warm.status, Status::Optimal);
    let iterations = (warm.solver.iterations, cold.solver.iterations);
    assert!(2 * iterations.0 < iterations.1, "{iterations:?}");
}

#[test]
fn a_node_drops_its_held_energy_for_demand_and_lets_a_hold_have_what_is_left() {
    let horizon = json!({"start": "2026-04-20T00:00:00Z", "blocks": [{"step_minutes": 30, "steps": 1}, {"step_minutes": 60, "steps": 1}]});
    let mut whole = json!({"horizon": horizon, "agents": [
        {"id": "grid", "kind": "grid", "import_price": 0.2, "export_price": 0, "import_limit": 6},
        {"id": "hall", "kind": "load", "demand": [10, 2], "shed_cost": {"linear": 50}},
        {"id": "battery", "kind": "storage", "capacity": 4, "initial_energy": 4, "held_energy": 4, "max_charge": 9, "max_discharge": 9}]});
    let outcome = solve_split(&whole, GRID_KEPT, None, |_| {}).unwrap();
    assert!(
        outcome.status == Status::Optimal && outcome.warnings[0].contains("holds none back"),
        "{outcome:?}"
    );
    assert!(outcome.agents["hall"].power[0] < -9.999, "{outcome:?}");

    whole["holds"] = json!([{"agent": "grid", "from": "2026-04-20T00:30:00Z", "until": "2026-04-20T02:00:00Z", "power": 6}]);
    whole["agents"][2]["max_charge"] = json!(3);
    let outcome = solve_split(&whole, GRID_KEPT, None, |_| {}).unwrap();
    assert!(
        (outcome.agents["grid"].power[1] - 5.0).abs() < 1e-2 && outcome.violations.is_empty(),
        "{outcome:?}"
    );
}

#[test]
fn a_reply_that_does_not_fit_fails_the_solve_by_name() {
    let spoilers: [fn(&mut NodeReply); 5] = [
        |reply| {
            if let NodeReply::Opened(connections) = reply {
                connections[0].bus = 999
            }
        },
        |reply| {
            if let NodeReply::Prepared(_, sums) = reply {
                sums.weights[0] = -1.0
            }
        },
        |reply| {
            if let NodeReply::Stepped(sums, _) = reply {
                sums.terms[0] = f64::NAN
            }
        },
        |reply| {
            if let NodeReply::Stepped(_, measures) = reply {
                *measures = None
            }
        },
        |reply| {
            if let NodeReply::Reported(account) = reply {
                account.power[0].clear()
            }
        },
    ];
    for spoil in spoilers {
        let error = solve_split(&feeder(0, 5, 8, Tariff::Spot), NONE_KEPT, None, spoil).unwrap_err();
        assert!(error.to_string().starts_with("node 'c' sent"), "{error}");
    }
}

#[test]
fn a_report_that_differs_from_the_iterate_is_not_called_optimal() {
    let spoil = |reply: &mut NodeReply| {
        if let NodeReply::Reported(account) = reply {
            account.power[0][0] += 1.0
        }
    };
    let outcome = solve_split(&feeder(0, 5, 8, Tariff::Spot), NONE_KEPT, None, spoil).unwrap();
    assert_eq!(outcome.status, Status::NotConverged);
}

#[test]
fn agents_on_nodes_switch_for_themselves_and_the_gap_is_true() {
    let days = [diesel(1, 1, 96), diesel(2, 2, 96), diesel(3, 3, 96), depot(1, 9)];
    let (mut possible, mut planned) = (0, 0);
    for (index, whole) in days.into_iter().chain((0..40).map(small)).enumerate() {
        let best = solve(&read(&whole), Options::default()).unwrap();
        let outcome = solve_split(&whole, SOME_KEPT, None, |_| {}).unwrap();
        let answer = Answer::of(&outcome).unwrap();
        let spec = as_answered(&whole, &answer).unwrap();
        let audit = honest(&spec, &answer).unwrap_or_else(|fault| panic!("case {index}: {fault}"));
        if [Status::Optimal, Status::Feasible].contains(&best.status) {
            let highest = best.cost + money(&spec, audit.turnover);
            assert!(outcome.status != Status::Infeasible, "case {index} has a plan");
            let is_true_bound = outcome.lower_bound.is_none_or(|bound| bound <= highest);
            assert!(is_true_bound, "case {index} has a false bound");
            assert!(index >= 4 || outcome.cost <= 1.15 * best.cost, "{} for {}", outcome.cost, best.cost);
            possible += 1;
            planned += usize::from(outcome.status != Status::NotConverged);
        }
    }
    assert!(10 * planned >= 9 * possible, "{planned} plans for {possible} cases");
}
