//! Lost messages, dead processes and nonsense.

use std::sync::{Arc, OnceLock};

use ducagrid_testkit::rig::{Process, Site, until};
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::relay::{Message, Relay};
use crate::{NAMES, assert_followed, parties, substance};

const QUICK: [&str; 2] = ["--node-timeout-seconds", "2"];

/// Three nodes behind a relay, which follow the result of one untroubled dispatch.
struct Scene {
    site: Site,
    nodes: [Process; 3],
    relay: Relay,
    untroubled: Value,
}

impl Scene {
    fn new(config: &str) -> Self {
        let (site, relay) = (Site::new(&parties()), Relay::start(config));
        let nodes = NAMES.map(|name| site.node(name, &relay.far.url(), &[]));
        let untroubled = substance(site.solve(&relay.near.url(), &[]).result(0));
        Self { site, nodes, relay, untroubled }
    }

    fn solve(&self, flags: &[&str]) -> Process {
        self.site.solve(&self.relay.near.url(), flags)
    }

    /// A solve that is held in its tenth round until the relay is opened.
    fn midway(&self, flags: &[&str]) -> Process {
        let reached = self.relay.block(|message| message.number() == 10);
        let solve = self.solve(flags);
        reached();
        solve
    }

    #[track_caller]
    fn assert_unharmed(&self, solve: &mut Process) -> Value {
        let result = solve.result(0);
        assert_eq!(substance(result.clone()), self.untroubled);
        assert_followed(&self.site, &result);
        result
    }

    fn printed(&self) -> [usize; 3] {
        self.nodes.each_ref().map(|node| node.out().lines().count())
    }
}

#[test]
fn lost_late_and_repeated_pieces_change_nothing() {
    // With this payload most messages are in several pieces.
    let scene = Scene::new("max_payload: 96");
    let (mut dice, mut past) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), Vec::<Message>::new());
    scene.relay.set(move |message| {
        past.push(message.clone());
        let old = past[dice.random_range(0..past.len())].clone();
        match dice.random_range(0..100) {
            0..3 => vec![],
            3..20 => vec![message.clone(), message],
            20..40 => vec![old, message],
            _ => vec![message],
        }
    });
    let result = scene.assert_unharmed(&mut scene.solve(&[]));
    assert_eq!((&result["warnings"], scene.printed()), (&json!([]), [2; 3]));
    assert_eq!(scene.untroubled, Scene::new("").untroubled);
}

#[test]
fn a_whole_dispatch_heard_again_changes_nothing() {
    let scene = Scene::new("");
    let record = scene.relay.record();
    scene.solve(&[]).ends(0);
    let mut again: Vec<_> =
        record.lock().unwrap().iter().filter(|message| message.is_call()).cloned().collect();
    scene.relay.set(move |message| again.drain(..).chain([message]).collect());
    scene.assert_unharmed(&mut scene.solve(&[]));
    assert_eq!(scene.printed(), [3; 3]);
}

#[test]
fn the_solve_begins_again_when_a_node_restarts() {
    let mut scene = Scene::new("");
    let mut solve = scene.midway(&[]);
    scene.nodes[1].kill();
    scene.nodes[1] = scene.site.node("farm", &scene.relay.far.url(), &[]);
    scene.relay.open();
    let result = scene.assert_unharmed(&mut solve);
    assert_eq!(
        result["warnings"],
        json!(["Node 'farm' lost the dispatch midway, so the solve began again."])
    );
}

#[test]
fn the_solve_goes_on_when_the_server_restarts() {
    let mut scene = Scene::new("");
    let mut solve = scene.midway(&[]);
    scene.relay.near.restart();
    scene.relay.far.restart();
    scene.relay.open();
    assert_eq!(scene.assert_unharmed(&mut solve)["warnings"], json!([]));
}

#[test]
fn a_dead_node_fails_the_dispatch_by_name_and_nobody_acts() {
    let mut scene = Scene::new("");
    let mut solve = scene.midway(&QUICK);
    scene.nodes[2].kill();
    scene.relay.open();
    let log = solve.ends(1);
    assert!(log.starts_with("node 'campus' did not answer within 2 s") && log.lines().count() == 1, "{log}");
    assert_eq!((solve.out(), scene.printed()), (String::new(), [1; 3]));
}

#[test]
fn a_dead_server_fails_the_dispatch() {
    let mut scene = Scene::new("");
    let mut solve = scene.midway(&QUICK);
    scene.relay.near.process.kill();
    assert!(solve.ends(1).contains("the NATS server cannot be reached"), "{}", solve.log());
    assert!(scene.solve(&[]).ends(1).starts_with("cannot connect to the NATS server at 127.0.0.1:"));
}

#[test]
fn nonsense_fails_the_dispatch_by_name() {
    type Spoil = fn(&mut Vec<u8>);
    let scene = Scene::new("");
    let spoilers: [(Spoil, &str); 5] = [
        (|bytes| *bytes = b"hello".to_vec(), "sent a message that cannot be read"),
        (|bytes| bytes[22..].fill(0xff), "sent a message that cannot be read"),
        (|bytes| bytes[25..33].copy_from_slice(&f64::NAN.to_le_bytes()), "sent an answer that does not fit"),
        (|bytes| bytes[0] = 1, "speaks protocol version 1, and this program 3; upgrade the node"),
        (|bytes| bytes[0] = 4, "speaks protocol version 4, and this program 3; upgrade this program"),
    ];
    for (spoil, expected) in spoilers {
        scene.relay.set(move |mut message| {
            if message.is_from("farm") && message.number() == 5 {
                spoil(&mut message.bytes);
            }
            vec![message]
        });
        let log = scene.solve(&[]).ends(1);
        assert!(log.starts_with(&format!("node 'farm' {expected}")), "{log}");
    }
    assert_eq!(scene.printed(), [1; 3]);
}

#[test]
fn a_node_outlives_calls_that_are_nonsense() {
    let scene = Scene::new("");
    for (number, from) in [(0, 22), (0, 24), (1, 24), (1, 40), (4, 23), (4, 30)] {
        scene.relay.set(move |mut message| {
            if message.is_call() && message.number() == number {
                message.bytes[from..].fill(0xff);
            }
            vec![message]
        });
        let log = scene.solve(&[]).ends(1);
        assert!(log.contains("was sent something that it cannot use"), "{log}");
    }
    scene.relay.open();
    scene.assert_unharmed(&mut scene.solve(&[]));
}

#[test]
fn a_node_acts_only_on_the_final_word_and_is_told_until_it_confirms() {
    let scene = Scene::new("");
    let reached = scene.relay.block(Message::is_decision);
    let mut solve = scene.solve(&[]);
    reached();
    assert_eq!(scene.printed(), [1; 3]);
    scene.relay.open();
    scene.assert_unharmed(&mut solve);
    assert_eq!(scene.printed(), [2; 3]);

    _ = scene.relay.block(|message| message.is_decision() && message.subject.contains("farm"));
    let log = scene.solve(&QUICK).ends(1);
    assert!(log.starts_with("the schedule is final, but node 'farm' has not confirmed it"), "{log}");
    assert_eq!(scene.printed(), [3, 2, 3]);
}

#[test]
fn an_older_dispatch_that_ends_later_is_not_followed() {
    let scene = Scene::new("");
    let first = Arc::new(OnceLock::new());
    let held = first.clone();
    scene.relay.set(move |message| {
        let session = message.subject.rsplit('.').next().unwrap().to_owned();
        let is_held = message.number() == 10 && *held.get_or_init(|| session.clone()) == session;
        if is_held { vec![] } else { vec![message] }
    });
    let mut older = scene.solve(&[]);
    until("the older solve to be held", || first.get().is_some());
    scene.solve(&[]).ends(0);
    scene.relay.open();
    assert!(older.ends(1).contains("node 'farm' already follows a later dispatch"));
    assert_eq!(scene.printed(), [2; 3]);
}

#[test]
fn connections_that_die_without_a_word_are_replaced_during_a_solve() {
    let scene = Scene::new("");
    let ways = [&scene.relay.near, &scene.relay.far]
        .map(|server| ducagrid_testkit::harness::Relay::to_port(server.port.parse().unwrap()));
    let [near, far] = ways.each_ref().map(|way| format!("nats://127.0.0.1:{}", way.port));
    let Scene { site, nodes, relay, untroubled } = scene;
    drop(nodes);
    let nodes = NAMES.map(|name| site.node(name, &far, &[]));
    let scene = Scene { site, nodes, relay, untroubled };

    let reached = scene.relay.block(|message| message.number() == 10);
    let mut solve = scene.site.solve(&near, &["--node-timeout-seconds", "100"]);
    reached();
    assert_eq!(ways.each_ref().map(|way| way.freeze(|_| true)), [1, 3]);
    scene.relay.open();
    scene.assert_unharmed(&mut solve);
}
