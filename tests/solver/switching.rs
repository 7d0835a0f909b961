//! Unit commitment, against trying every pattern, and storage that provides reserve.

use anyhow::{Context, Result, ensure};
use ducagrid::dispatch::Options;
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::audit::Slack;
use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::generate::edit::with_forecast_error;
use ducagrid_testkit::central::generate::realistic::island;
use ducagrid_testkit::central::generate::switching::{depot, diesel, small};
use ducagrid_testkit::central::judge::{honest, judge, money};
use ducagrid_testkit::central::reference::Reference;
use ducagrid_testkit::central::spec::Spec;
use ducagrid_testkit::central::switching::{as_answered, enumerate};
use serde_json::{Value, json};

use crate::trial::{Trial, assert_share, check_all, judge_all, seeded};

/// The best schedule of all patterns. None if there is none, and `Unsure` if Clarabel gave up on any.
fn cheapest(case: &Value) -> Option<Reference> {
    let all: Vec<_> =
        enumerate(case, true).iter().filter_map(|case| Reference::if_feasible(&Spec::new(case))).collect();
    let cost = |reference: &&Reference| reference.best().map_or(f64::NEG_INFINITY, |best| best.cost);
    all.iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).cloned()
}

/// Returns the status.
pub fn against_every_pattern(trial: &Trial) -> Result<String> {
    let answer = trial.answer()?;
    let spec = as_answered(&trial.json, &answer)?;
    match cheapest(&trial.json) {
        Some(Reference::Best(best)) => judge(&spec, &answer, &Reference::Best(best.non_convex()))?,
        Some(_) => drop(honest(&spec, &answer)?),
        None => {
            let unserved = honest(&spec, &answer)?.amounts[Slack::Balance as usize];
            ensure!(answer.status == "infeasible", "{}, but no pattern has a plan", answer.status);
            // Demand comes before minimum up times and starts.
            let least = |case: &Value| Reference::least_unserved(&Spec::new(case));
            let least = enumerate(&trial.json, false).iter().filter_map(least).fold(f64::INFINITY, f64::min);
            ensure!(unserved <= 1.01 * least + 1e-3, "leaves {unserved} unserved where {least} will do");
        }
    }
    Ok(answer.status)
}

#[test]
fn small_cases_are_proven_and_never_falsely() {
    let statuses = check_all(seeded("switching", 150, small), against_every_pattern);
    assert_share(&statuses, 0.5, |status| status == "optimal");
    assert_share(&statuses, 0.1, |status| status == "infeasible");
    assert_share(&statuses, 0.95, |status| status != "feasible");
}

/// A large case has no branch and bound, so its bound is the merit order's alone. Returns the status.
pub fn against_its_padded_self(trial: &Trial) -> Result<String> {
    // Loads that can never run make a case large, and change nothing.
    let idle = |index: usize| {
        json!({"id": format!("idle{index}"), "kind": "flexible_load", "bus": trial.json["buses"][0], "energy": 0,
               "max_power": 0, "commitment": {}})
    };
    let mut long = trial.json.clone();
    long["agents"].as_array_mut().unwrap().extend((0..80).map(idle));
    let (exact, answer) = (trial.answer()?, Trial::new(trial.name.clone(), long).answer()?);
    ensure!(answer.status != "infeasible" || exact.status == "infeasible", "false infeasible");
    if let Some(bound) = answer.lower_bound.filter(|_| exact.status == "optimal") {
        let money = money(&trial.spec, exact.cost.abs() + 10.0);
        ensure!(bound <= exact.cost + money, "false bound: {bound} is above a plan's cost of {}", exact.cost);
    }
    Ok(answer.status)
}

#[test]
fn the_merit_orders_bound_is_below_the_optimum() {
    let statuses = check_all(seeded("switching-large", 150, small), against_its_padded_self);
    assert_share(&statuses, 0.9, |status| status != "not_converged");
}

#[test]
fn over_links_the_gap_is_true() {
    let linked = |seed: u64| {
        let mut case = small(seed);
        let ids: Vec<Value> =
            case["agents"].as_array().unwrap().iter().map(|agent| agent["id"].clone()).collect();
        case["links"] = ids.windows(2).map(|pair| json!(pair)).collect();
        case
    };
    let on_links = check_all(seeded("switching-links", 40, linked), |trial| {
        let (answer, exact) =
            (trial.answer()?, Trial::new(String::new(), Value::Object(without_links(trial))).answer()?);
        honest(&as_answered(&trial.json, &answer)?, &answer)?;
        ensure!(
            (answer.status == "infeasible") == (exact.status == "infeasible"),
            "{} for {}",
            answer.status,
            exact.status
        );
        if exact.status == "optimal" {
            let (bound, money) =
                (answer.lower_bound.context("no bound")?, money(&trial.spec, exact.cost.abs() + 10.0));
            ensure!(
                bound <= exact.cost + money && exact.cost <= answer.cost + 10.0 * money,
                "{bound}, {}",
                answer.cost
            );
        }
        Ok(answer.warnings.iter().all(|warning| !warning.contains("without the links")))
    });
    assert_share(&on_links, 0.4, |on_links| *on_links);
}

fn without_links(trial: &Trial) -> serde_json::Map<String, Value> {
    let mut case = trial.json.as_object().unwrap().clone();
    case.remove("links");
    case
}

#[test]
fn storage_in_the_reserve() {
    let unswitched = |seed: u64| {
        let mut case = small(seed);
        for agent in
            case["agents"].as_array_mut().unwrap().iter_mut().filter(|agent| agent["commitment"].is_object())
        {
            (agent["commitment"], agent["min_power"]) = (Value::Null, json!(0));
        }
        case["reserve"] = json!(5 + seed % 40);
        case
    };
    let on_an_island = |seed: u64| {
        let mut case = island(seed, 10, 48);
        case["reserve"] = json!(case["reserve"].as_f64().unwrap() * 4.0);
        for storage in
            case["agents"].as_array_mut().unwrap().iter_mut().filter(|agent| agent["kind"] == "storage")
        {
            storage["reserve_minutes"] = json!(30 + 45 * (seed % 2));
        }
        case
    };
    let all = judge_all(seeded("held", 150, unswitched).chain(seeded("held-island", 6, on_an_island)));
    assert_share(&all, 0.4, |reference| reference.best().is_some());
}

fn two_generators(demand: Value, first: Value) -> Value {
    json!({"horizon": {"start": "2026-06-01T17:00:00Z", "step_minutes": 30, "steps": 4}, "agents": [
        {"id": "village", "kind": "load", "demand": demand},
        {"id": "set", "kind": "generator", "min_power": 20, "max_power": 60, "cost": {"linear": 0.3}, "commitment": first},
        {"id": "small", "kind": "generator", "max_power": 10, "cost": {"linear": 0.5}, "commitment": {}}]})
}

#[test]
fn an_infeasible_case_names_the_down_time_and_breaks_an_up_time_before_it_cuts() {
    let resting = two_generators(json!(30), json!({"min_down_minutes": 120, "initial_minutes": 30}));
    let answer = Trial::new(String::new(), resting).answer().unwrap();
    assert_eq!((answer.status.as_str(), answer.violations.len()), ("infeasible", 3));
    assert!(answer.violations[0].message.contains("'set' must rest until 18:30"), "{:?}", answer.violations);

    for (demand, rules, words) in [
        (
            json!([30, 5, 5, 5]),
            json!({"min_up_minutes": 60}),
            "'set' is off before its min_up_minutes are over",
        ),
        (
            json!([30, 5, 30, 5]),
            json!({"max_starts": 1}),
            "'set' starts more often than its max_starts allows",
        ),
    ] {
        let answer = Trial::new(String::new(), two_generators(demand, rules)).answer().unwrap();
        assert_eq!((answer.status.as_str(), answer.violations.len()), ("infeasible", 1));
        assert!(answer.violations[0].message.contains(words), "{:?}", answer.violations);
    }
}

fn days() -> impl Iterator<Item = Trial> {
    seeded("diesel", 6, |seed| diesel(seed, 1 + seed as usize % 4, 96))
        .chain(seeded("depot", 2, |seed| depot(seed, 12)))
}

#[test]
fn a_day_gets_a_small_gap_and_the_same_plan_on_any_threads() {
    check_all(days(), |trial| {
        let on = |threads| {
            let mut options = Options::default();
            options.threads = Some(threads);
            trial.solve(options)
        };
        let (outcome, other) = (on(1)?, on(3)?);
        ensure!(outcome.agents == other.agents, "the threads change the plan");
        let answer = Answer::of(&outcome)?;
        let turnover = honest(&as_answered(&trial.json, &answer)?, &answer)?.turnover;
        let gap = (answer.cost - answer.lower_bound.context(answer.status)?) / turnover;
        ensure!(gap <= 0.02, "a gap of {gap}");
        Ok(())
    });
}

#[test]
fn a_search_that_is_cut_short_returns_its_best_plan() {
    let statuses = check_all(seeded("cut-short", 60, small), |trial| {
        let whole = trial.answer()?;
        let cut =
            trial.with_settings(json!({"max_iterations": 1 + whole.solver.iterations * 3 / 4})).answer()?;
        honest(&as_answered(&trial.json, &cut)?, &cut)?;
        if whole.status == "optimal" {
            let highest = whole.cost + money(&trial.spec, whole.cost.abs() + 10.0);
            ensure!(
                cut.status != "infeasible" && cut.lower_bound.is_none_or(|bound| bound <= highest),
                "false bound"
            );
        }
        Ok(cut.status)
    });
    assert_share(&statuses, 0.1, |status| status == "feasible");
}

#[test]
fn noise_in_a_forecast_leaves_the_pattern_of_the_last_plan() {
    let kept = check_all(seeded("noise", 8, |seed| diesel(seed, 2, 96)), |trial| {
        let earlier = trial.solve(Options::default())?;
        let noisy = with_forecast_error(&trial.json, &mut Dice::new(&trial.name, 0), 0.02);
        let keeps = |warm_start| {
            let mut options = Options::default();
            options.warm_start = warm_start;
            let outcome = Trial::new(String::new(), noisy.clone()).solve(options)?;
            let first_hours = |on: &Option<Vec<bool>>| on.as_ref().map(|on| on[..48].to_vec());
            let mut agents = outcome.agents.iter();
            anyhow::Ok(
                agents.all(|(id, agent)| first_hours(&agent.on) == first_hours(&earlier.agents[id].on)),
            )
        };
        Ok((keeps(Some(&earlier))?, keeps(None)?))
    });
    assert_share(&kept, 0.7, |(warm, _)| *warm);
    assert_share(&kept, 0.5, |(_, cold)| !*cold);
}

/// These are too large for branch and bound.
#[test]
fn a_day_that_only_the_rules_of_running_make_impossible_is_proven_so() {
    let in_steps = |within: &dyn Fn(usize) -> bool, [yes, no]: [f64; 2]| -> Value {
        (0..96).map(|step| if within(step) { yes } else { no }).collect()
    };
    let set = |max_starts: u32| {
        let demand = in_steps(&|step| step % 48 > 24, [30.0, 0.0]);
        json!([{"id": "village", "kind": "load", "demand": demand},
            {"id": "own", "kind": "generator", "min_power": 20, "max_power": 60, "commitment": {"max_starts": max_starts}}])
    };
    let pump = |energy: f64, commitment: Value| {
        let most = in_steps(&|step| step % 48 < 12, [2.0, 0.0]);
        json!([{"id": "utility", "kind": "grid", "import_price": 0.2},
            {"id": "own", "kind": "flexible_load", "energy": energy, "min_power": 2, "max_power": most, "commitment": commitment}])
    };
    for agents in
        [set(0), set(1), pump(10.0, json!({"max_starts": 1})), pump(1.0, json!({"min_up_minutes": 120}))]
    {
        let horizon = json!({"start": "2026-06-01T00:00:00Z", "step_minutes": 15, "steps": 96});
        let answer =
            Trial::new(String::new(), json!({"horizon": horizon, "agents": agents})).answer().unwrap();
        assert_eq!(answer.status, "infeasible", "{agents}");
        let violations = &answer.violations;
        assert!(violations.iter().all(|violation| violation.message.contains("'own'")), "{violations:?}");
    }
}

#[test]
fn a_generator_that_shaves_a_peak_gets_a_small_gap() {
    let demand: Vec<f64> = (0..192).map(|step| 40.0 + 25.0 * (f64::from(step) / 15.0).sin()).collect();
    let case = json!({"horizon": {"start": "2026-06-01T00:00:00Z", "step_minutes": 15, "steps": 192}, "agents": [
        {"id": "works", "kind": "load", "demand": demand},
        {"id": "utility", "kind": "grid", "import_price": 0.2, "import_limit": 1000, "peak_charge": {"price": 10}},
        {"id": "set", "kind": "generator", "min_power": 10, "max_power": 30, "cost": {"constant": 4, "linear": 0.33},
         "commitment": {"start_cost": 2, "min_up_minutes": 60, "min_down_minutes": 60}}]});
    let answer = Trial::new(String::new(), case.clone()).answer().unwrap();
    honest(&as_answered(&case, &answer).unwrap(), &answer).unwrap();
    assert!(
        answer.lower_bound.unwrap() >= 0.995 * answer.cost,
        "{:?} of {}",
        answer.lower_bound,
        answer.cost
    );
}
