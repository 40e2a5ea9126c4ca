//! What is checked and fetched before a lab is built.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{anyhow, ensure};
use meshbed_docker::Pull;
use meshbed_model::units::show_duration;
use meshbed_model::{Action, Impairment, Medium, Plan};

use crate::host::limits;
use crate::links::{Engine, MAX_JITTER, has_netem};
use crate::node::Docker;
use crate::radios::has_hwsim;
use crate::routing::installed_program;
use crate::sandbox::Sandbox;
use crate::vm;

pub(super) fn check_ipv6() -> anyhow::Result<()> {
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

pub(super) fn check_netem() -> anyhow::Result<()> {
    if has_netem() { Ok(()) } else { Err(lacking("netem", "-a sch_netem sch_ingress cls_u32 act_mirred")) }
}

pub(super) fn check_hwsim() -> anyhow::Result<()> {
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
    for program in from_host.filter_map(|node| installed_program(&node.routing)) {
        program.path()?;
    }
    let has_containers = plan.nodes.iter().any(|node| node.container.is_some());
    ensure!(
        !has_containers || !vm::is_guest(),
        "a guest has no Docker engine; leave out --vm, or use `runtime: netns`"
    );
    if plan.channels.iter().any(|channel| channel.medium != Medium::Builtin) {
        check_hwsim()?;
    }
    limits::check(plan)
}

/// Checks Docker's engine, and pulls the images that it lacks. `None` if the plan has no container.
pub fn prepare_docker(plan: &Plan, progress: impl FnMut(Pull<'_>)) -> anyhow::Result<Option<Docker>> {
    let in_our_image =
        plan.nodes.iter().filter(|node| node.container.as_ref().is_some_and(|own| own.image.is_none()));
    let daemons: BTreeSet<_> = in_our_image.filter_map(|node| installed_program(&node.routing)).collect();
    Docker::prepare(plan, &daemons, progress)
}
