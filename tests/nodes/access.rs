//! Credentials, TLS and the example's subject permissions.

use std::process::Command;
use std::time::Duration;

use async_nats::{ConnectOptions, Event};
use ducagrid_testkit::rig::{Process, Server, Site};
use futures_util::{FutureExt, StreamExt};

use crate::{NAMES, assert_followed, parties};

#[test]
fn permissions_keep_a_node_to_its_own_subjects() {
    let users = NAMES.into_iter().chain(["coordinator"]);
    let passwords: String =
        users.map(|name| format!("{}_PASSWORD: secret-{name}\n", name.to_uppercase())).collect();
    let server = Server::start(&(passwords + include_str!("../../examples/three-parties/nats.conf")));
    let url = |name: &str| format!("nats://{name}:secret-{name}@127.0.0.1:{}", server.port);
    let site = Site::new(&parties());
    let mut nodes = NAMES.map(|name| site.node(name, &url(name), &[]));

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let _inside = runtime.enter();
    let (report, reports) = std::sync::mpsc::channel();
    let farm = ConnectOptions::with_user_and_password("farm".into(), "secret-farm".into()).event_callback(
        move |event| {
            if let Event::ServerError(error) = event {
                _ = report.send(error.to_string().to_lowercase());
            }
            async {}
        },
    );
    let farm = runtime.block_on(farm.connect(server.url())).unwrap();
    let is_denied = |subject: &str| {
        let error = reports.recv_timeout(Duration::from_secs(60)).unwrap();
        assert!(error.contains("permissions violation") && error.contains(subject), "{error}");
    };
    let mut inbox = runtime.block_on(farm.subscribe("ducagrid.to.farm.*")).unwrap();
    let others =
        ["ducagrid.to.hospital.*", "ducagrid.from.hospital.*", "ducagrid.from.*.*", "ducagrid.>", ">"];
    let mut others = others.map(|subject| {
        let subscriber = runtime.block_on(farm.subscribe(subject)).unwrap();
        is_denied(subject);
        subscriber
    });
    for subject in ["ducagrid.from.hospital.1", "ducagrid.to.hospital.1", "ducagrid.to.farm.1"] {
        runtime.block_on(farm.publish(subject, "forged".into())).unwrap();
        is_denied(subject);
    }
    assert_followed(&site, &site.solve(&url("coordinator"), &[]).result(0));
    assert!(runtime.block_on(inbox.next()).is_some_and(|message| message.payload != "forged"));
    assert!(others.iter_mut().all(|subscriber| subscriber.next().now_or_never().is_none()));

    // Nor can the program itself stand in for another node.
    nodes[0].kill();
    site.node("hospital", &url("farm"), &[]).await_log("ermissions");
}

#[test]
fn passwords_and_tokens_sign_in_and_stay_out_of_messages() {
    let site = Site::new(&parties());
    for (config, right) in
        [(r#"user: u, password: "se/cr@t,""#, "u:se%2Fcr%40t%2C"), ("token: secret", "secret")]
    {
        let server = Server::start(&format!("authorization {{ {config} }}"));
        let url = |user: &str| format!("nats://{user}@127.0.0.1:{}", server.port);
        let _nodes = NAMES.map(|name| site.node(name, &url(right), &[]));
        site.solve(&url(right), &[]).ends(0);
        for mut wrong in [site.solve(&url("u:hidden"), &[]), site.spawn_node("farm", &url("hidden"), &[])] {
            let log = wrong.ends(1);
            assert!(log.contains("authorization") && !log.contains("hidden"), "{log}");
        }
        let log = site.solve(&format!("{}x", url("u:hidden")), &[]).ends(1);
        assert!(log.starts_with("--nats is not a URL") && !log.contains("hidden"), "{log}");
    }
}

#[test]
fn tls_with_client_certificates_and_an_nkey() {
    let site = Site::new(&parties());
    let file = |name: &str| site.folder().join(name).to_str().unwrap().to_owned();
    let signed =
        "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for (name, more) in [("ca", ""), ("other", ""), ("leaf", signed)] {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key \
             -out {name}.pem {more}"
        );
        Process::start(Command::new("openssl").current_dir(site.folder()).args(arguments.split_whitespace()))
            .ends(0);
    }
    let [ca, other, cert, key, seed] = ["ca.pem", "other.pem", "leaf.pem", "leaf.key", "user.nk"].map(file);
    let user = nkeys::KeyPair::new_user();
    std::fs::write(&seed, user.seed().unwrap()).unwrap();
    let server = Server::start(&format!(
        "tls {{ cert_file: {cert:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true }}\n\
         authorization {{ users: [{{ nkey: {} }}] }}",
        user.public_key()
    ));
    let url = server.url().replace("nats:", "tls:");
    let mut flags = ["--nats-ca", &ca, "--nats-cert", &cert, "--nats-key", &key, "--nats-credentials", &seed];
    let _nodes = NAMES.map(|name| site.node(name, &url, &flags));
    assert_followed(&site, &site.solve(&url, &flags).result(0));

    assert!(site.solve(&url, &flags[..6]).ends(1).contains("authorization"));
    // A server without TLS is refused, and so is one that the given authority has not signed.
    let plain = Server::start("");
    assert!(site.solve(&plain.url(), &flags).ends(1).starts_with("cannot connect"));
    flags[1] = &other;
    assert!(site.solve(&url, &flags).ends(1).contains("certificate"));
}
