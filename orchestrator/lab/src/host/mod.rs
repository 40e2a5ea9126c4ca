//! What this host can do, and how to get what it cannot.

mod room;

use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use meshbed_model::units::show_duration;
use meshbed_model::{Action, Impairment, LinkState, Medium, Plan};

use self::room::{NEIGHBOUR_LIMITS, raise_file_limit};
use crate::links::{Engine, Hub, Links, MAX_JITTER, has_hwsim, has_netem};
use crate::node::Namespace;
use crate::programs::daemon_path;
use crate::sandbox::{Sandbox, mounts};
use crate::sysctl::sysctl;
use crate::vm::{self, Kernel};

/// One thing that was tried.
pub struct Finding {
    /// What.
    pub subject: &'static str,
    /// Whether no lab runs without it.
    pub essential: bool,
    /// What was found, or what is wrong and how to mend it.
    pub outcome: anyhow::Result<String>,
}

fn check_ipv6() -> anyhow::Result<()> {
    ensure!(
        Path::new("/proc/sys/net/ipv6").exists(),
        "this kernel has IPv6 turned off; boot it without `ipv6.disable=1`"
    );
    Ok(())
}

/// What to say about a kernel that lacks something, which `modprobe` with these arguments would load.
fn lacking(what: &str, modprobe: &str) -> anyhow::Error {
    if vm::is_guest() {
        return anyhow!("the guest's kernel has no {what}; name another with --kernel");
    }
    anyhow!(
        "this kernel has no {what}: run `sudo modprobe {modprobe}`, or add --vm to use a stock kernel in QEMU"
    )
}

fn check_netem() -> anyhow::Result<()> {
    if has_netem() { Ok(()) } else { Err(lacking("netem", "-a sch_netem sch_ingress cls_u32 act_mirred")) }
}

fn check_hwsim() -> anyhow::Result<()> {
    if has_hwsim() { Ok(()) } else { Err(lacking("hwsim radios", "mac80211_hwsim radios=0")) }
}

/// The engine that is `wanted`, or without a wish netem if that can carry the plan here.
pub fn choose_engine(_: &Sandbox, plan: &Plan, wanted: Option<Engine>) -> anyhow::Result<Engine> {
    let changes = plan.events.iter().filter_map(|event| match &event.action {
        Action::Link { set, .. } => Some(set.map(|patch| patch.applied_to(&Impairment::default()))),
        _ => None,
    });
    let mut settings = plan.wires().iter().map(|link| link.impairments).chain(changes).flatten();
    if wanted == Some(Engine::Builtin) {
        return Ok(Engine::Builtin);
    }
    let netem = match settings.any(|settings| settings.jitter > MAX_JITTER) {
        true => {
            Err(anyhow!("netem has at most {} of jitter; use --engine builtin", show_duration(MAX_JITTER)))
        }
        false => check_netem(),
    };
    match netem {
        Err(_) if wanted.is_none() => Ok(Engine::Builtin),
        netem => netem.map(|()| Engine::Netem),
    }
}

/// Checks, before anything is built, that the host has the programs and the room that `plan` needs.
pub fn check(plan: &Plan) -> anyhow::Result<()> {
    check_ipv6()?;
    // A named image brings its own.
    let from_host =
        plan.nodes.iter().filter(|node| node.container.as_ref().is_none_or(|own| own.image.is_none()));
    for program in from_host.filter_map(|node| node.routing.program()) {
        daemon_path(program)?;
    }
    let has_containers = plan.nodes.iter().any(|node| node.container.is_some());
    ensure!(
        !has_containers || !vm::is_guest(),
        "a guest has no Docker engine; leave out --vm, or use `runtime: netns`"
    );
    if plan.channels.iter().any(|channel| channel.medium != Medium::Builtin) {
        check_hwsim()?;
    }
    room::check(plan)
}

/// Tries everything that a lab needs, by building a small one. Call this before starting any thread.
pub fn examine() -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut note = |subject, essential, outcome| findings.push(Finding { subject, essential, outcome });
    note("IPv6", true, check_ipv6().map(|()| "enabled".into()));
    let ipv4 = meshbed_daemon::has_ipv4_via_ipv6().then(|| "supported".into());
    note("IPv4 over IPv6 next hops", true, ipv4.context("this needs Linux 5.2 or later"));
    note(
        "open files",
        true,
        raise_file_limit().map(|limit| format!("{limit}, enough for about {} nodes", limit / 8)),
    );
    if let Some(limit) = sysctl(NEIGHBOUR_LIMITS[1]) {
        note("neighbour table", true, Ok(format!("{limit} entries, enough for {} links", limit / 4)));
    }
    for program in ["babeld", "bird", "olsrd2"] {
        note(program, false, daemon_path(program).map(|path| path.display().to_string()));
    }
    let version =
        meshbed_docker::block_on(async { meshbed_docker::Engine::connect().await?.version().await });
    note("Docker", false, version.map(|version| format!("engine {version}; wiring containers needs root")));
    let guest = vm::qemu().and_then(|_| Kernel::find());
    note("--vm", false, guest.map(|kernel| format!("QEMU, with {}", kernel.image().display())));
    match Sandbox::enter() {
        Err(error) => note("namespaces", true, Err(error)),
        Ok(sandbox) => {
            note(
                "namespaces",
                true,
                Ok(if sandbox.rootless { "without root, in a user namespace" } else { "as root" }.into()),
            );
            note("netem", false, check_netem().map(|()| "available".into()));
            note("hwsim", false, check_hwsim().map(|()| "available".into()));
            match try_links() {
                Err(error) => note("links", true, Err(error)),
                Ok(redirect) => {
                    note("impaired links", true, Ok("the builtin engine".into()));
                    let cure = "the builtin engine will carry them, more slowly; load sch_ingress, cls_u32 and act_mirred";
                    note(
                        "clean links",
                        false,
                        redirect.then(|| "carried by the kernel".into()).context(cure),
                    );
                }
            }
        }
    }
    findings
}

/// Builds an impaired link, and returns whether the kernel could also carry a clean one.
fn try_links() -> anyhow::Result<bool> {
    let plan = Plan::parse("links: [{endpoints: [a, b], delay: 1ms}, [a, b]]", Path::new("doctor"), &[])?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        mounts::replace_run(&[])?;
        let mut links = Links::new(plan.clone().into(), Hub::enter()?, Engine::Builtin)?;
        let namespaces =
            [Namespace::create(&plan.nodes[0], None).await?, Namespace::create(&plan.nodes[1], None).await?];
        links.add_wires(&namespaces).await.context("the kernel needs the modules veth and af_packet")?;
        links.set(0, LinkState::Down, plan.links[0].impairments, &namespaces).await?;
        Ok(links.is_carried_by_kernel(1))
    })
}
