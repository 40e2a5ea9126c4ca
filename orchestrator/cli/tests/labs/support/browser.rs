//! Headless Chromium, driven over WebDriver.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{eventually, until};

pub(crate) struct Browser {
    driver: Child,
    session: String,
    profile: TempDir,
    /// What the page logged while it loaded.
    load_errors: Vec<Value>,
}

pub(crate) fn http() -> ureq::Agent {
    ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into()
}

impl Browser {
    pub(crate) fn open(url: &str) -> Self {
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new("chromedriver");
        command
            .arg("--port=0")
            .env("TMPDIR", profile.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .process_group(0);
        let mut driver = command.spawn().expect("chromedriver is missing; run scripts/test");
        let mut lines = BufReader::new(driver.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let port = lines
            .find_map(|line| Some(line.split_once("successfully on port ")?.1.replace('.', "")))
            .unwrap();
        let mut browser = Self {
            driver,
            session: format!("http://127.0.0.1:{port}/session"),
            profile,
            load_errors: Vec::new(),
        };

        let args = [
            "--headless",
            "--no-sandbox",
            "--window-size=1400,900",
            "--no-proxy-server",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let chrome = json!({"args": args, "prefs": {"download.default_directory": browser.profile.path()}});
        let options = json!({
            "goog:chromeOptions": chrome, "goog:loggingPrefs": {"browser": "SEVERE"}, "timeouts": {"script": 240_000},
        });
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": options}}));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        // Chromium gives up every request when the host gains an address, as it does with other tests' Docker networks.
        browser.load_errors = eventually("the page had loaded undisturbed", || {
            browser.post("/url", json!({"url": url}));
            let errors = browser.errors();
            errors.as_array().cloned().filter(|_| !errors.to_string().contains("ERR_NETWORK_CHANGED"))
        });
        browser
    }

    fn post(&self, route: &str, body: Value) -> Value {
        let mut response = http().post(format!("{}{route}", self.session)).send_json(body).unwrap();
        let answer: Value = response.body_mut().read_json().unwrap();
        assert!(response.status().is_success(), "{route}: {answer}");
        answer["value"].clone()
    }

    fn script(&self, script: &str, selector: &str) -> Value {
        let script = format!("const all = [...document.querySelectorAll(arguments[0])]; {script}");
        self.post("/execute/sync", json!({"script": script, "args": [selector]}))
    }

    pub(crate) fn count(&self, selector: &str) -> u64 {
        self.script("return all.length", selector).as_u64().unwrap()
    }

    pub(crate) fn text(&self, selector: &str) -> String {
        self.script("return all.map((e) => e.innerText ?? e.textContent).join('|')", selector)
            .as_str()
            .unwrap()
            .into()
    }

    #[track_caller]
    pub(crate) fn wait_for(&self, selector: &str, text: &str) {
        until(&format!("{selector} said `{text}`"), || self.text(selector) == text);
    }

    /// What the body of an async function returns. It sees the dashboard's `map`.
    pub(crate) fn eval(&self, body: &str) -> Value {
        let script = format!("return import('/page/main.js').then(async ({{map}}) => {{ {body} }})");
        self.post("/execute/sync", json!({"script": script, "args": []}))
    }

    /// Presses the mouse at the first of these pixels, and lets go at the last.
    pub(crate) fn mouse(&self, way: &[[f64; 2]]) {
        let to =
            |[x, y]: &[f64; 2]| json!({"type": "pointerMove", "x": x.round() as i64, "y": y.round() as i64});
        let mut actions: Vec<_> = way.iter().map(to).collect();
        actions.insert(1, json!({"type": "pointerDown", "button": 0}));
        actions.push(json!({"type": "pointerUp", "button": 0}));
        self.post("/actions", json!({"actions": [{"type": "pointer", "id": "mouse", "actions": actions}]}));
    }

    /// Waits for an element, and clicks its middle with the mouse: again, if it has moved away meanwhile.
    pub(crate) fn click(&self, selector: &str) {
        let aim = "
            window.hit = false;
            window.onclick = (event) => { window.hit ||= event.composedPath().includes(all[0]) };
            all[0]?.scrollIntoView({block: 'nearest'});
            const b = all[0]?.getBoundingClientRect();
            return b && [b.x + b.width / 2, b.y + b.height / 2]";
        eventually(&format!("{selector} was clicked"), || {
            self.mouse(&[serde_json::from_value(self.script(aim, selector)).ok()?]);
            (self.script("return window.hit", selector) == true).then_some(())
        });
    }

    /// Presses keys, where a newline is Enter.
    pub(crate) fn keys(&self, text: &str) {
        let keys = text.chars().map(|key| if key == '\n' { '\u{e007}' } else { key });
        let actions: Value = keys
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})))
            .collect();
        self.post("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": actions}]}));
    }

    /// Waits until a file of this name has been downloaded.
    pub(crate) fn download(&self, name: &str) -> PathBuf {
        let path = self.profile.path().join(name);
        until(&format!("{name} was downloaded"), || path.metadata().is_ok_and(|file| file.len() > 0));
        path
    }

    /// The answer to a command of Chromium's DevTools protocol.
    pub(crate) fn devtools(&self, command: &str) -> Value {
        self.post("/goog/cdp/execute", json!({"cmd": command, "params": {}}))
    }

    /// What the page logged as errors.
    pub(crate) fn errors(&self) -> Value {
        let later = self.post("/se/log", json!({"type": "browser"}));
        self.load_errors.iter().chain(later.as_array().unwrap()).cloned().collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = http().post(format!("{}/se/log", self.session)).send_json(json!({"type": "browser"}));
            let log = log.and_then(|mut response| response.body_mut().read_to_string());
            eprintln!("the page logged: {:?} {log:?}", self.load_errors);
        }
        http().delete(&self.session).call().ok();
        killpg(Pid::from_raw(self.driver.id().cast_signed()), Signal::SIGKILL).ok();
        self.driver.wait().ok();
    }
}
