//! What this host can do, and how to get what it cannot.

use std::path::Path;

use anyhow::Context;
use meshbed_daemon::linux::sysctl;
use meshbed_model::{LinkState, Plan};

use super::preflight::{check_hwsim, check_ipv6, check_netem};
use crate::host::limits::{NEIGHBOUR_LIMITS, raise_file_limit};
use crate::links::{Engine, Hub, Links};
use crate::node::Namespace;
use crate::routing;
use crate::sandbox::{Sandbox, mounts};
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

/// Tries everything that a lab needs, by building a small one. Call this before starting any thread.
pub fn examine() -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut note = |subject, essential, outcome| findings.push(Finding { subject, essential, outcome });
    note("IPv6", true, check_ipv6().map(|()| "enabled".into()));
    let ipv4 = sysctl::has_ipv4_via_ipv6().then(|| "supported".into());
    note("IPv4 over IPv6 next hops", true, ipv4.context("this needs Linux 5.2 or later"));
    note(
        "open files",
        true,
        raise_file_limit().map(|limit| format!("{limit}, enough for about {} nodes", limit / 8)),
    );
    if let Some(limit) = sysctl::get(NEIGHBOUR_LIMITS[1]) {
        note("neighbour table", true, Ok(format!("{limit} entries, enough for {} links", limit / 4)));
    }
    for program in routing::installed_programs() {
        note(program.name(), false, program.path().map(|path| path.display().to_string()));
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
