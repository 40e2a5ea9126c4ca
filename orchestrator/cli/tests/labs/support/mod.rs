//! Running meshbed as a user would, and waiting for things to happen.

pub(crate) mod api;
pub(crate) mod browser;
#[path = "../../../../../node/protocols/src/testing/corpus.rs"]
pub(crate) mod corpus;
pub(crate) mod docker;
pub(crate) mod guest;
mod machine;

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub(crate) use self::machine::{quiet_machine, shared_machine, whole_machine};

pub(crate) const MESHBED: &str = env!("CARGO_BIN_EXE_meshbed");
pub(crate) const TOPOLOGIES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../topologies");
/// Marks every process of a run, with the path of its folder.
pub(crate) const MARK: &str = "MESHBED_TEST_RUN";
const TIMEOUT: Duration = Duration::from_secs(240);

#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(
            (start.elapsed() / 10).clamp(Duration::from_millis(1), Duration::from_millis(200)),
        );
    }
}

#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid.cast_signed()), signal).unwrap();
}

pub(crate) fn example(name: &str) -> String {
    fs::read_to_string(format!("{TOPOLOGIES}/{name}.yaml")).unwrap()
}

/// By how many seconds the host delayed a run's frames at each link, by that run's own measure.
pub(crate) fn lateness(report: &Value) -> f64 {
    report["timing"]["lateness_p99_s"].as_f64().unwrap_or(0.0)
}

pub(crate) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

/// What a command that must succeed prints.
#[track_caller]
pub(crate) fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; run scripts/test"));
    assert!(output.status.success(), "{command:?}: {}{}", text(&output.stdout), text(&output.stderr));
    text(&output.stdout)
}

/// Makes commands that run meshbed as an ordinary user.
pub(crate) fn as_nobody() -> impl Fn() -> Command + Send + Sync {
    const NOBODY: u32 = 65534;
    // The build folder may be closed to other users.
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    succeed(Command::new("install").arg(MESHBED).arg(folder.path().join("meshbed")));
    move || {
        let mut command = Command::new(folder.path().join("meshbed"));
        command.uid(NOBODY).gid(NOBODY).env("PATH", "/usr/bin:/bin");
        command
    }
}

/// Checks that a command exits with `code`, and says this on standard error.
#[track_caller]
pub(crate) fn refuses(command: &mut Command, code: i32, message: &str) {
    let output = command.output().unwrap();
    let said = text(&output.stderr);
    assert!(
        output.status.code() == Some(code) && said.contains(message),
        "{command:?}: {}: {said}",
        output.status
    );
}

/// A running `meshbed run`, in a folder of its own.
pub(crate) struct Run {
    child: Child,
    pub folder: TempDir,
    program: Box<dyn Fn() -> Command + Send + Sync>,
}

pub(crate) struct Finished {
    pub code: Option<i32>,
    pub output: String,
    pub report: Value,
}

impl Finished {
    #[track_caller]
    pub(crate) fn passed(self) -> Value {
        assert_eq!((self.code, &self.report["passed"]), (Some(0), &Value::Bool(true)), "{}", self.output);
        self.report
    }
}

impl Run {
    pub(crate) fn lab(lab: &str) -> Self {
        Self::start(lab, &["run", "lab.yaml", "--no-dashboard"], || Command::new(MESHBED))
    }

    pub(crate) fn on_engine(lab: &str, engine: &str) -> Self {
        Self::start(lab, &["run", "lab.yaml", "--no-dashboard", "--engine", engine], || Command::new(MESHBED))
    }

    pub(crate) fn simulation(lab: &str, flags: &[&str]) -> Self {
        Self::start(lab, &[&["sim", "lab.yaml"], flags].concat(), || Command::new(MESHBED))
    }

    pub(crate) fn file(path: &Path, flags: &[&str]) -> Self {
        Self::start("", &[&["run", path.to_str().unwrap()], flags].concat(), || Command::new(MESHBED))
    }

    /// Runs `program` with `arguments`, where `lab.yaml` holds `lab`.
    pub(crate) fn start(
        lab: &str,
        arguments: &[&str],
        program: impl Fn() -> Command + Send + Sync + 'static,
    ) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
        fs::write(folder.path().join("lab.yaml"), lab).unwrap();
        let output = File::create(folder.path().join("output")).unwrap();
        let mut command = program();
        command
            .args(arguments)
            .args(["--out", "out"])
            .current_dir(&folder)
            .env(MARK, folder.path())
            .process_group(0);
        let child =
            command.stdin(Stdio::null()).stdout(output.try_clone().unwrap()).stderr(output).spawn().unwrap();
        Self { child, folder, program: Box::new(program) }
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub(crate) fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap_or_default()
    }

    /// Waits for something that must happen before the run ends.
    #[track_caller]
    fn expect<T>(&self, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
        eventually(what, || {
            let stat = fs::read_to_string(format!("/proc/{}/stat", self.pid())).unwrap_or_default();
            let found = probe();
            assert!(
                found.is_some() || !stat.contains(") Z "),
                "meshbed ended before {what}:\n{}",
                self.read("output")
            );
            found
        })
    }

    /// The first word that meshbed printed after `heading`.
    pub(crate) fn printed(&self, heading: &str) -> String {
        self.expect(heading, || {
            let output = self.read("output");
            let (line, _) = output.split_once(heading)?.1.split_once('\n')?;
            line.split_whitespace().next().map(String::from)
        })
    }

    pub(crate) fn name(&self) -> String {
        self.printed("meshbed exec ")
    }

    /// Waits for an event of this type that passes `test`.
    #[track_caller]
    pub(crate) fn event(&self, kind: &str, test: impl Fn(&Value) -> bool) -> Value {
        let needle = format!(r#""type":"{kind}""#);
        self.expect(&format!("a `{kind}` event came"), || {
            let lines = self.read("out/events.jsonl");
            let of_kind = lines.lines().filter(|line| line.contains(&needle));
            of_kind.filter_map(|line| serde_json::from_str(line).ok()).find(&test)
        })
    }

    #[track_caller]
    pub(crate) fn converged(self) -> Self {
        self.event("reachability", |event| event["delivered"] == event["pairs"] && event["loops"] == 0);
        self
    }

    /// A `meshbed` command about this lab: its name goes after the first of the `words`.
    pub(crate) fn about(&self, words: &str) -> Command {
        let (mut command, mut words) = ((self.program)(), words.split_whitespace());
        command.args(words.next()).arg(self.name()).args(words);
        command.current_dir(&self.folder).env(MARK, self.folder.path());
        command
    }

    pub(crate) fn command(&self, node: &str, script: &str) -> Command {
        let mut command = self.about("exec");
        command.args([node, "--", "sh", "-c", script]);
        command
    }

    pub(crate) fn exec(&self, node: &str, script: &str) -> Output {
        self.command(node, script).output().unwrap()
    }

    /// What a script that must succeed prints in a node.
    #[track_caller]
    pub(crate) fn sh(&self, node: &str, script: &str) -> String {
        succeed(&mut self.command(node, script))
    }

    pub(crate) fn json(&self, node: &str, script: &str) -> Value {
        serde_json::from_str(&self.sh(node, script)).unwrap()
    }

    #[track_caller]
    pub(crate) fn until(&self, node: &str, script: &str) {
        self.expect(script, || self.exec(node, script).status.success().then_some(()));
    }

    pub(crate) fn wait(&mut self) -> Finished {
        let code = eventually("meshbed ended", || self.child.try_wait().unwrap()).code();
        let report = serde_json::from_str(&self.read("out/report.json")).unwrap_or_default();
        Finished { code, output: self.read("output"), report }
    }

    /// Ends the run as soon as every expectation has its verdict.
    pub(crate) fn decided(&mut self) -> Finished {
        let expectations = self.event("start", |_| true)["lab"]["expectations"].as_array().unwrap().len();
        until("every expectation was decided", || {
            let verdicts = self.read("out/events.jsonl").matches(r#""type":"verdict""#).count();
            verdicts == expectations || self.child.try_wait().unwrap().is_some()
        });
        if self.child.try_wait().unwrap().is_some() { self.wait() } else { self.interrupt() }
    }

    pub(crate) fn interrupt(&mut self) -> Finished {
        signal(self.pid(), Signal::SIGINT);
        self.wait()
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("meshbed printed:\n{}", self.read("output"));
        }
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
