//! Time and bytes for each iteration of one feeder, dealt out to 2, 10 and 50 node processes on loopback.
//!
//! `cargo bench --bench nodes [-- BUSES]`

use std::time::Duration;

use ducagrid_testkit::central::generate::realistic::{Tariff, feeder};
use ducagrid_testkit::rig::{Server, Site};
use ducagrid_testkit::split::split;
use futures_util::StreamExt;
use serde_json::Value;

const RUNS: usize = 5;
/// The round trip of the link whose effect is worked out, and the interval that a solve must fit.
const LINK_SECONDS: f64 = 0.020;
const INTERVAL_SECONDS: f64 = 900.0;
/// The rounds beside the iterations: open, prepare, conclude, report and confirm.
const OTHER_ROUNDS: f64 = 5.0;

/// The iterations, and the median of the seconds.
fn measure(mut solve: impl FnMut() -> Value) -> (f64, f64) {
    let mut runs = [(); RUNS].map(|()| {
        let result = solve();
        assert_eq!(result["status"], "optimal");
        let number = |name: &str| result["solver"][name].as_f64().unwrap();
        (number("iterations"), number("seconds"))
    });
    runs.sort_by(|a, b| a.1.total_cmp(&b.1));
    runs[RUNS / 2]
}

/// The payload bytes to and from all nodes in one more solve, which a listener would slow down.
#[tokio::main(flavor = "current_thread")]
async fn traffic(site: &Site, url: &str) -> [f64; 2] {
    let client = async_nats::connect(url).await.unwrap();
    let mut all = client.subscribe("ducagrid.>").await.unwrap();
    client.publish("ducagrid.listening", "".into()).await.unwrap();
    all.next().await;
    let (mut solve, mut bytes) = (site.solve(url, &[]), [0.0; 2]);
    while let Ok(Some(message)) = tokio::time::timeout(Duration::from_secs(2), all.next()).await {
        bytes[usize::from(message.subject.starts_with("ducagrid.from."))] += message.payload.len() as f64;
    }
    solve.ends(0);
    bytes
}

fn main() {
    let buses = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(101);
    let whole = feeder(1, buses, 96, Tariff::Spot);
    let ids = whole["buses"].as_array().unwrap();
    println!(
        "A feeder of {buses} buses, {} agents and 96 steps.\n",
        whole["agents"].as_array().unwrap().len()
    );
    println!(
        "| Nodes | Iterations | Solve, ms | ms per iteration | kB per iteration, out | back | kB per node \
         | With a 20 ms link, s | Share of 15 minutes |\n|{}",
        "---:|".repeat(9)
    );
    for count in [0, 2, 10, 50] {
        let names: Vec<_> = (0..count).map(|index| format!("n{index}")).collect();
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        // Each node has a run of buses, and the coordinator keeps the first with its grid connection.
        let owner = |_, agent: &Value| {
            let bus = ids.iter().position(|id| *id == agent["bus"])?.checked_sub(1)?;
            (count > 0).then_some(bus * count / (buses - 1))
        };
        let files = split(&whole, &names, owner);
        let site = Site::new(&files);
        if count == 0 {
            let (iterations, seconds) = measure(|| site.solve_alone(&whole));
            println!(
                "| none | {iterations} | {:.1} | {:.3} | | | | | |",
                1e3 * seconds,
                1e3 * seconds / iterations
            );
            continue;
        }
        let server = Server::start("");
        let nodes: Vec<_> = files.1.iter().map(|(name, _)| site.node(name, &server.url(), &[])).collect();
        let (iterations, seconds) = measure(|| site.solve(&server.url(), &[]).result(0));
        let [out, back] = traffic(&site, &server.url()).map(|bytes| bytes / iterations / 1e3);
        let far = seconds + (iterations + OTHER_ROUNDS) * LINK_SECONDS;
        println!(
            "| {} | {iterations} | {:.1} | {:.3} | {out:.1} | {back:.1} | {:.1} | {far:.1} | {:.1}% |",
            nodes.len(),
            1e3 * seconds,
            1e3 * seconds / iterations,
            (out + back) / nodes.len() as f64,
            100.0 * far / INTERVAL_SECONDS,
        );
    }
}
