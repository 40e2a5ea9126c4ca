//! A lab leaves nothing behind, keeps out of other labs' way, and needs no root.

use std::fs;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::sys::statfs::{NSFS_MAGIC, statfs};
use nix::unistd::Pid;

use crate::support::{MARK, MESHBED, Run, as_nobody, eventually, shared_machine, signal, succeed, until};

/// Daemons, impaired and clean links, and a command that has escaped its parent and ignores SIGTERM.
const BUSY: &str = "
links: [{endpoints: [a, b], delay: 1ms}, [b, c]]
nodes: {a: , b: , c: {routing: babeld}}
events: [{at: 0s, node: a, run: 'trap \"\" TERM; setsid sleep 600 & touch started; sleep 600'}]
";

/// The run's processes: meshbed, init, the orchestrator, and then the rest.
pub(crate) fn processes(run: &Run) -> Vec<u32> {
    let mark = format!("{MARK}={}", run.folder.path().display());
    let pids =
        fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let environment = |pid| fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
    let mut pids: Vec<u32> =
        pids.filter(|pid| environment(*pid).split(|&b| b == 0).any(|v| v == mark.as_bytes())).collect();
    // Process ids wrap.
    pids.sort_by_key(|pid| pid.wrapping_sub(run.pid()));
    pids
}

/// What the host has that a lab could add to or take from.
fn host() -> [String; 5] {
    let read = |file| fs::read_to_string(file).unwrap();
    // Docker's own come and go with other tests. No lab names anything as it does.
    let without =
        |text: String, is_dockers: fn(&str) -> bool| text.lines().filter(|line| !is_dockers(line)).collect();
    let links = succeed(Command::new("ip").args(["-brief", "link"]));
    let devices = succeed(Command::new("stat").args(["--format=%F %i", "/dev/null"]));
    [
        devices,
        without(read("/proc/self/mountinfo"), |line| line.contains("/docker/")),
        read("/etc/hosts"),
        without(links, |line| line.starts_with("veth") || line.starts_with("br-")),
        succeed(Command::new("ip").arg("netns")),
    ]
}

/// Proves that namespaces are destroyed, and not merely unreachable: each gets one end of a veth pair,
/// and the end that we keep, in a namespace of our own, vanishes with it.
struct Witness(Child);

impl Witness {
    /// Watches the hub and the first `nodes` nodes.
    fn of(run: &Run, nodes: usize) -> Self {
        let orchestrator = eventually("the orchestrator ran", || processes(run).get(2).copied());
        let mut namespaces = eventually("the nodes existed", || {
            let entries = fs::read_dir(format!("/proc/{orchestrator}/root/run/netns")).ok()?;
            // The newest may not be mounted yet.
            let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
            paths.retain(|path| statfs(path).is_ok_and(|fs| fs.filesystem_type() == NSFS_MAGIC));
            (paths.len() >= nodes).then(|| paths[..nodes].to_vec())
        });
        namespaces.push(format!("/proc/{orchestrator}/ns/net").into());

        let witness =
            Self(Command::new("unshare").args(["--net", "cat"]).stdin(Stdio::piped()).spawn().unwrap());
        until("the witness was alone", || {
            fs::read_to_string(format!("/proc/{}/comm", witness.0.id())).unwrap() == "cat\n"
        });
        for (index, namespace) in namespaces.iter().enumerate() {
            let end = format!("witness{index}");
            succeed(
                witness
                    .ip()
                    .args(["link", "add", &end, "type", "veth", "peer", "witness", "netns"])
                    .arg(namespace),
            );
        }
        assert_eq!(witness.alive(), nodes + 1);
        witness
    }

    fn ip(&self) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.0.id().to_string(), "ip"]);
        command
    }

    fn alive(&self) -> usize {
        succeed(self.ip().args(["-brief", "link", "show", "type", "veth"])).lines().count()
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Starts `lab`, ends it with `end`, checks that nothing is left, and returns the exit status.
fn leaves_nothing(lab: &str, end: impl FnOnce(&Run) -> Option<Witness>) -> Option<i32> {
    let (_machine, before) = (shared_machine(), host());
    let mut run = Run::lab(lab);
    let witness = end(&run);
    let code = run.wait().code;
    until("every process was gone", || processes(&run).is_empty());
    until("every namespace was gone", || witness.as_ref().is_none_or(|witness| witness.alive() == 0));
    assert_eq!(host(), before);
    code
}

fn busy(run: &Run) -> Option<Witness> {
    until("the command ran", || run.path("started").exists());
    run.sh("b", "setsid sleep 600 >/dev/null 2>&1 &");
    until("everything ran", || processes(run).len() >= 9);
    Some(Witness::of(run, 3))
}

#[test]
fn nothing_is_left_after_a_normal_end() {
    let lab =
        format!("{BUSY}duration: 1s\nexpect: [{{node: a, run: 'until [ -e done ]; do sleep 0.1; done'}}]");
    assert_eq!(
        leaves_nothing(&lab, |run| busy(run).inspect(|_| fs::write(run.path("done"), "").unwrap())),
        Some(0)
    );
}

#[test]
fn nothing_is_left_after_ctrl_c() {
    let ctrl_c = |run: &Run| killpg(Pid::from_raw(run.pid().cast_signed()), Signal::SIGINT).unwrap();
    assert_eq!(leaves_nothing(BUSY, |run| busy(run).inspect(|_| ctrl_c(run))), Some(0));
}

#[test]
fn nothing_is_left_after_kill_9_of_any_of_its_processes() {
    for (process, expected) in [None, Some(3), Some(3)].into_iter().enumerate() {
        let code = leaves_nothing(BUSY, |run| {
            busy(run).inspect(|_| signal(processes(run)[process], Signal::SIGKILL))
        });
        assert_eq!(code, expected);
    }
}

#[test]
fn nothing_is_left_after_kill_9_while_it_starts() {
    for started in [0, 1, 2, 3].repeat(5) {
        leaves_nothing(BUSY, |run| {
            until("it forked", || processes(run).len() >= started);
            signal(run.pid(), Signal::SIGKILL);
            None
        });
    }
}

#[test]
fn nothing_is_left_after_a_signal_while_it_builds() {
    for (how, expected) in [(Signal::SIGKILL, None), (Signal::SIGINT, Some(3))] {
        let code = leaves_nothing("generate: {grid: [30, 30]}\nlink-defaults: {delay: 1ms}", |run| {
            let witness = Witness::of(run, 2);
            assert_eq!(run.read("out/events.jsonl"), "", "it was built too soon");
            signal(run.pid(), how);
            Some(witness)
        });
        assert_eq!(code, expected);
    }
}

#[test]
fn nothing_is_left_after_kill_9_while_it_tears_down() {
    let lab = "links: [[a, b]]\nevents: [{at: 0s, node: a, run: 'trap \"touch ending\" TERM; touch started; while :; do sleep 1; done'}]";
    let code = leaves_nothing(lab, |run| {
        until("the command ran", || run.path("started").exists());
        let witness = Witness::of(run, 2);
        signal(run.pid(), Signal::SIGINT);
        until("it was tearing down", || run.path("ending").exists());
        signal(run.pid(), Signal::SIGKILL);
        Some(witness)
    });
    assert_eq!(code, None);
}

#[test]
fn two_labs_from_one_file_run_side_by_side() {
    let _machine = shared_machine();
    let start = || Run::start("name: twin\nlinks: [[a, b]]", &["run", "lab.yaml"], || Command::new(MESHBED));
    let [mut first, mut second] = [start(), start()].map(Run::converged);
    assert_ne!(first.name(), second.name());
    assert_ne!(first.printed("http://")[..15], second.printed("http://")[..15]);
    first.sh("b", "ip link set eth1 down");
    second.sh("a", "ping -c1 b");
    first.interrupt().passed();
    second.sh("a", "ping -c1 b");
    second.interrupt().passed();
}

#[test]
fn a_lab_with_impaired_links_runs_without_root() {
    let (_machine, as_nobody) = (shared_machine(), as_nobody());
    assert!(succeed(as_nobody().arg("doctor")).contains("without root"));

    let lab = "links: [{endpoints: [a, b], delay: 50ms, loss: 1%, rate: 5mbit}, [b, c]]
flows: [{name: udp, from: a, to: c}, {name: ping, from: a, to: c, kind: ping}]";
    let mut run = Run::start(lab, &["run", "lab.yaml"], as_nobody).converged();
    run.until("a", "ping -4 -c1 c | grep 'time=1.. ms' && ping -6 -c1 c | grep 'time=1.. ms'");
    assert_eq!(run.json("a", "meshbed-node --status")["neighbours"][0]["interface"], "eth1");
    for flow in 0..2 {
        run.event("flow", |event| event["flow"] == flow && event["total"]["delay_s"].as_f64() >= Some(0.05));
    }
    let witness = Witness::of(&run, 3);
    run.interrupt().passed();
    until("every namespace was gone", || witness.alive() == 0);
}

#[test]
fn without_user_namespaces_it_says_what_to_do() {
    let forbid = "echo 0 > /proc/sys/user/max_user_namespaces && exec setpriv --bounding-set=-all \"$@\"";
    let mut run = Run::start("links: [[a, b]]", &["run", "lab.yaml"], move || {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "sh", "-c", forbid, "sh", MESHBED]);
        command
    });
    let finished = run.wait();
    assert_eq!(finished.code, Some(3));
    assert!(finished.output.contains("sudo sysctl -w user.max_user_namespaces="), "{}", finished.output);
    assert!(!run.path("out").exists());
}
