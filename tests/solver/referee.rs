//! The reference and the judge themselves: right on cases worked by hand, and able to say no.

use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::conic::{Solved, solve_exactly};
use ducagrid_testkit::central::judge::judge;
use ducagrid_testkit::central::model::Model;
use ducagrid_testkit::central::reference::Reference;
use ducagrid_testkit::central::values::INF;
use serde_json::{Value, json};

use crate::trial::{Trial, assert_share, check_all, families};

fn hours(steps: usize, mut case: Value) -> Trial {
    case["horizon"] = json!({"start": "2026-01-05T00:00:00Z", "step_minutes": 60, "steps": steps});
    Trial::new("by-hand".into(), case)
}

/// Two thirds of the hydro plant's power and one third of the gas plant's take the direct line, so
/// its limit of 50 leaves each 60 and 30.
fn triangle() -> Trial {
    let case = json!({
        "buses": ["dam", "plant", "town"],
        "lines": [
            {"id": "direct", "from": "dam", "to": "town", "reactance": 1, "limit": 50},
            {"id": "upper", "from": "plant", "to": "dam", "reactance": 1},
            {"id": "lower", "from": "plant", "to": "town", "reactance": 1},
        ],
        "agents": [
            {"id": "hydro", "kind": "generator", "bus": "dam", "max_power": 200, "cost": {"linear": 1}},
            {"id": "gas", "kind": "generator", "bus": "plant", "max_power": 200, "cost": {"linear": 4}},
            {"id": "homes", "kind": "load", "bus": "town", "demand": 90},
        ],
    });
    hours(1, case)
}

#[test]
fn the_reference_follows_the_loop_law() {
    let cost = Reference::of(&triangle().spec).best().expect("a plan").cost;
    assert!((cost - 180.0).abs() < 1e-6, "{cost}");
}

#[test]
fn the_reference_sheds_load_last() {
    let case = json!({
        "reserve": 4, "emission_cap": {"total": 7},
        "agents": [
            {"id": "mill", "kind": "load", "demand": 15},
            {"id": "genset", "kind": "generator", "max_power": 10, "emissions": {"linear": 1}},
            {"id": "cell", "kind": "storage", "capacity": 9, "initial_energy": 9, "max_charge": 2, "max_discharge": 2},
        ],
    });
    let Reference::Nearest(nearest) = Reference::of(&hours(1, case).spec) else { panic!("it is infeasible") };
    assert!(
        nearest.amounts.iter().zip([3.0, 3.0, 2.0, 4.0]).all(|(a, b)| (a - b).abs() < 1e-4),
        "{nearest:?}"
    );
}

#[test]
fn branch_and_bound_agrees_with_enumeration() {
    let few_directions =
        |trial: &Trial| (1..=6).contains(&Model::strict(&trial.spec).program.exclusions.len());
    let convex = check_all(families(&["negative", "feedin"], 20).filter(few_directions), |trial| {
        let program = Model::strict(&trial.spec).program;
        let cost_of = |directions: usize| {
            let mut fixed = program.clone();
            for (i, exclusion) in program.exclusions.iter().enumerate() {
                fixed.columns[exclusion.columns[directions >> i & 1]].high = 0.0;
            }
            if let Solved::At(point) = solve_exactly(&fixed) { point.objective } else { INF }
        };
        let least = (0..1 << program.exclusions.len()).map(cost_of).fold(INF, f64::min);
        let reference = Reference::of(&trial.spec);
        let agrees =
            reference.best().map_or(least == INF, |best| (best.cost - least).abs() <= 1e-6 * best.turnover);
        anyhow::ensure!(agrees, "enumeration finds {least}, and the search {reference:?}");
        Ok(reference.best().is_none_or(|best| best.convex))
    });
    assert_share(&convex, 0.1, |&convex| !convex);
}

#[test]
fn the_judge_names_each_kind_of_wrong_answer() {
    let trial = triangle();
    let (right, reference) = trial.judged().expect("the solver is right");
    let plan = |hydro: f64, flows: [f64; 3], bound: f64| {
        let mut answer = right.clone();
        for (id, power, price) in [("hydro", hydro, 1.0), ("gas", 90.0 - hydro, 4.0)] {
            let agent = answer.agents.get_mut(id).expect("an agent");
            (agent.power, agent.cost) = (vec![power], price * power);
        }
        for (id, flow) in ["direct", "upper", "lower"].into_iter().zip(flows) {
            answer.lines.get_mut(id).expect("a line").flow = vec![flow];
        }
        Answer { cost: 360.0 - 3.0 * hydro, lower_bound: Some(bound), ..answer }
    };
    let dear = plan(30.0, [40.0, 10.0, 50.0], 180.0);
    for (wrong, fault) in [
        (plan(90.0, [60.0, -30.0, 30.0], 90.0), "the limit of 'direct'"),
        (plan(90.0, [50.0, -40.0, 40.0], 90.0), "the loop law"),
        (plan(60.0, [49.0, -10.0, 39.0], 180.0), "the balance"),
        (plan(30.0, [40.0, 10.0, 50.0], 270.0), "false bound"),
        (Answer { status: "feasible".into(), ..dear.clone() }, "too dear"),
        (Answer { cost: 180.0, ..dear.clone() }, "misreported cost"),
        (dear, "open gap"),
    ] {
        let said = judge(&trial.spec, &wrong, &reference).expect_err(fault).to_string();
        assert!(said.contains(fault), "'{said}' does not mention {fault}");
    }
}
