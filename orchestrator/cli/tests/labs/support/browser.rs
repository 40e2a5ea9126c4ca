//! Headless Chromium, driven over WebDriver.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::until;

pub(crate) struct Browser {
    driver: Child,
    session: String,
    _profile: TempDir,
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
        let mut browser =
            Self { driver, session: format!("http://127.0.0.1:{port}/session"), _profile: profile };

        let args = [
            "--headless",
            "--no-sandbox",
            "--window-size=1400,900",
            "--no-proxy-server",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let options =
            json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": options}}));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser.post("/url", json!({"url": url}));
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

    /// Clicks the middle of an element with the mouse.
    pub(crate) fn click(&self, selector: &str) {
        let middle = "const b = all[0].getBoundingClientRect(); return [b.x + b.width / 2, b.y + b.height / 2].map(Math.round)";
        let at = self.script(middle, selector);
        let actions = json!([
            {"type": "pointerMove", "x": at[0], "y": at[1]},
            {"type": "pointerDown", "button": 0},
            {"type": "pointerUp", "button": 0},
        ]);
        self.post("/actions", json!({"actions": [{"type": "pointer", "id": "mouse", "actions": actions}]}));
    }

    /// What the page logged as errors.
    pub(crate) fn errors(&self) -> Value {
        self.post("/se/log", json!({"type": "browser"}))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        http().delete(&self.session).call().ok();
        killpg(Pid::from_raw(self.driver.id().cast_signed()), Signal::SIGKILL).ok();
        self.driver.wait().ok();
    }
}
