//! Headless Chromium, driven through ChromeDriver.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use ducagrid_testkit::harness::eventually;
use serde_json::{Value, json};

const INSTALL: &str = "these tests need `chromedriver` on PATH, or named by CHROMEDRIVER. \
    On Debian, install chromium and chromium-driver";

/// Ends the process when it is dropped.
struct Driver(Child);

impl Drop for Driver {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Browser {
    agent: ureq::Agent,
    session: String,
    /// Where the service is.
    pub site: String,
    _driver: Driver,
}

impl Browser {
    pub fn start(site: &str) -> Self {
        let program = std::env::var("CHROMEDRIVER").unwrap_or_else(|_| "chromedriver".into());
        let mut driver =
            Driver(Command::new(program).arg("--port=0").stdout(Stdio::piped()).spawn().expect(INSTALL));
        let mut lines = BufReader::new(driver.0.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port = lines.find_map(|line| {
            line.split_once("successfully on port ")?.1.trim_end_matches('.').parse::<u16>().ok()
        });
        std::thread::spawn(move || lines.count());

        let mut arguments = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--no-proxy-server",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        if nix::unistd::geteuid().is_root() {
            arguments.push("--no-sandbox");
        }
        let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
        let session = format!("http://127.0.0.1:{}/session", port.expect("ChromeDriver did not start"));
        let mut browser = Self { agent, session, site: site.into(), _driver: driver };
        let wanted =
            json!({"goog:chromeOptions": {"args": arguments}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let made = browser.command("", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/{}", made["sessionId"].as_str().unwrap());
        browser.resize(1280, 900);
        browser
    }

    fn attempt(&self, path: &str, body: Value) -> Result<Value, Value> {
        let mut response = self.agent.post(format!("{}{path}", self.session)).send_json(body).unwrap();
        let value = response.body_mut().read_json::<Value>().unwrap()["value"].take();
        if response.status().is_success() { Ok(value) } else { Err(value["message"].clone()) }
    }

    fn command(&self, path: &str, body: Value) -> Value {
        self.attempt(path, body).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    pub fn resize(&self, width: u32, height: u32) {
        let metrics =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600});
        self.command(
            "/goog/cdp/execute",
            json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": metrics}),
        );
    }

    pub fn open(&self, path: &str) {
        self.command("/url", json!({"url": format!("{}{path}", self.site)}));
    }

    /// The result of a function's body, in which `all(selector)` is an array of elements.
    pub fn script(&self, body: &str) -> Value {
        let script = format!("const all = (selector) => [...document.querySelectorAll(selector)]; {body}");
        self.command("/execute/sync", json!({"script": script, "args": []}))
    }

    /// The text of each element that matches and is rendered.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let shown = format!(
            "return all({}).filter(e => e.checkVisibility()).map(e => e.textContent.trim())",
            json!(selector)
        );
        serde_json::from_value(self.script(&shown)).unwrap()
    }

    /// Waits until an element that matches holds `text`.
    pub fn wait_for(&self, selector: &str, text: &str) {
        let script = format!(
            "return [...document.querySelectorAll({})].some(e => e.textContent.includes({}))",
            json!(selector),
            json!(text)
        );
        eventually(&format!("{text:?} in {selector}"), || {
            self.attempt("/execute/sync", json!({"script": script, "args": []}))
                .ok()
                .filter(|found| *found == true)
        });
    }

    /// Tries again if the page renews its content between finding the element and using it.
    fn act(&self, selector: &str, action: &str, body: Value) {
        eventually(&format!("{action} on {selector}"), || {
            let found = self.attempt("/element", json!({"using": "css selector", "value": selector})).ok()?;
            let element = found.as_object()?.values().next()?.as_str()?;
            self.attempt(&format!("/element/{element}/{action}"), body.clone()).ok()
        });
    }

    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    /// Types into a field, or gives a file field its path.
    pub fn type_in(&self, selector: &str, text: &str) {
        self.act(selector, "value", json!({"text": text}));
    }

    /// Types in place of what a field holds.
    pub fn replace_in(&self, selector: &str, text: &str) {
        self.act(selector, "clear", json!({}));
        self.type_in(selector, text);
    }

    /// The errors in the console since the last call: of scripts, of the policy, and failed loads.
    pub fn errors(&self) -> Vec<String> {
        let log = self.command("/se/log", json!({"type": "browser"}));
        log.as_array().unwrap().iter().map(|entry| entry["message"].to_string()).collect()
    }

    /// Asserts that on a desktop and on a phone nothing sticks out sideways, and that the charts'
    /// labels are on the screen, large enough and apart.
    pub fn assert_readable(&self) {
        for (width, height) in [(360, 740), (1280, 900)] {
            self.resize(width, height);
            let faults = self.script(&format!(
                "const faults = [];
                if (document.documentElement.scrollWidth > {width}) faults.push('the page is too wide');
                for (const chart of all('.plot')) {{
                    const labels = [...chart.querySelectorAll('text:not(.now *)')]
                        .map(label => [label.textContent, label.getBoundingClientRect()]).filter(([, box]) => box.width);
                    if (labels.length < 4) faults.push('a chart has too few labels');
                    labels.forEach(([text, a], index) => {{
                        if (a.left < 0 || a.right > {width} || a.height < 11) faults.push(text + ' is cut off or small');
                        const meets = ([, b]) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
                        if (labels.slice(0, index).some(meets)) faults.push(text + ' overlaps another label');
                    }});
                }}
                return faults"
            ));
            assert_eq!(faults, json!([]), "at a width of {width}");
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.session).call();
    }
}
