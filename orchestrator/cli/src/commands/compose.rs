//! `meshbed compose`

use std::collections::BTreeSet;
use std::hash::Hasher;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use meshbed_model::{LinkId, NodeId, Plan};
use serde_json::{Value, json};

use super::{Changes, image};
use crate::failure::{BAD_INPUT, Failure, Outcome};
use crate::progress;
use crate::terminal::{counted, plain, print, print_status};

/// Each link gets a /29 of 198.18.0.0/15, which is set aside for tests (RFC 2544).
const SUBNETS: usize = 1 << 14;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A lab file, or a topology that can be imported
    lab: PathBuf,
    /// The image of every service, as `meshbed image` makes it
    #[arg(long, value_name = "NAME", default_value = image::NAME)]
    image: String,
    #[command(flatten)]
    changes: Changes,
}

pub(crate) fn main(args: Args) -> Outcome {
    let plan = Plan::load(&args.lab, &args.changes.overrides())?;
    if plan.wires().len() > SUBNETS {
        return Err(Failure::new(BAD_INPUT, format!("a Compose file holds at most {SUBNETS} links")));
    }
    progress::notes(&plan);
    let services = (0..plan.nodes.len()).map(|id| (service_name(&plan, id), service(&plan, id, &args.image)));
    let networks = (0..plan.wires().len()).map(|id| (format!("link{}", id + 1), network(&plan, id)));
    let file = json!({"services": services.collect::<Value>(), "networks": networks.collect::<Value>()});
    // Compose would take a dollar sign for a variable.
    let yaml = serde_yaml::to_string(&file).map_err(anyhow::Error::from)?.replace('$', "$$");

    print(format_args!(
        "# The lab {}. Make its image with: meshbed image --tag {}",
        plain(&plan.name, 0),
        plain(&args.image, 0).replace('\n', " ")
    ));
    for loss in losses(&plan) {
        print(format_args!("# Not carried over: {loss}"));
        print_status(format_args!("note: not carried over: {loss}"));
    }
    print(yaml.trim_end());
    Ok(0.into())
}

/// Compose takes fewer names than a lab does. No node's starts with an underscore.
fn service_name(plan: &Plan, id: NodeId) -> String {
    let name = &plan.nodes[id].name;
    let is_fit =
        name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-_.".contains(&byte));
    if is_fit { name.clone() } else { format!("_node{}", id + 1) }
}

fn service(plan: &Plan, id: NodeId, image: &str) -> Value {
    let node = &plan.nodes[id];
    // Whatever else a node ran, it still has to route.
    let routing: Value = node.routing.entries().into_iter().filter(|_| node.routing.is_ours()).collect();
    let mut command = vec!["meshbed-node".into(), "--set".into(), format!("routing={routing}")];
    command.extend(node.addresses().flat_map(|address| ["--address".into(), address.to_string()]));
    command.extend(node.announce.iter().flat_map(|prefix| ["--announce".into(), prefix.to_string()]));
    command.push("eth*".into());
    let links = plan.wires().iter().enumerate().filter(|(_, link)| link.ends.contains(&id));
    let networks: Vec<_> = links.map(|(link, _)| format!("link{}", link + 1)).collect();
    let mut service = json!({
        "image": image,
        "command": command,
        "cap_drop": ["ALL"],
        "cap_add": ["NET_ADMIN", "NET_RAW", "NET_BIND_SERVICE"],
        "sysctls": meshbed_lab::sysctls(node).collect::<Value>(),
        "extra_hosts": meshbed_lab::extra_hosts(plan),
        "environment": {"MESHBED_NODE": node.name},
    });
    match networks.is_empty() {
        true => service["network_mode"] = "none".into(),
        false => service["networks"] = networks.into(),
    }
    if node.routing.has_backpressure() {
        service["devices"] = json!(["/dev/net/tun"]);
    }
    service
}

/// An `internal` network would drop every packet that is only passing through. So the bridge gets no
/// address, which keeps the host out just as well.
fn network(plan: &Plan, id: LinkId) -> Value {
    // Two labs of different names are unlikely to share a subnet.
    let mut hasher = fnv::FnvHasher::default();
    hasher.write(plan.name.as_bytes());
    let place = (hasher.finish() as usize % SUBNETS + id) % SUBNETS;
    let subnet = Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + 8 * place as u32);
    json!({
        "driver_opts": {
            "com.docker.network.bridge.inhibit_ipv4": "true",
            "com.docker.network.bridge.enable_ip_masquerade": "false",
            "com.docker.network.driver.mtu": plan.links[id].mtu.to_string(),
        },
        "ipam": {"config": [{"subnet": format!("{subnet}/29")}]},
    })
}

/// What the lab has and the Compose file cannot.
fn losses(plan: &Plan) -> Vec<String> {
    let impaired =
        plan.wires().iter().filter(|link| !link.impairments.iter().all(|way| way.is_clean())).count();
    let customised = plan
        .nodes
        .iter()
        .filter(|node| node.container.as_ref().is_some_and(|own| *own != Default::default()));
    let others: BTreeSet<_> = plan
        .nodes
        .iter()
        .filter(|node| !node.routing.is_ours())
        .map(|node| node.routing.protocol())
        .collect();
    let counts = [
        (impaired, "the delay, loss or rate of ", "link"),
        (plan.radios.len(), "", "radio"),
        (customised.count(), "the image and container settings of ", "node"),
        (plan.flows.len(), "", "flow"),
        (plan.events.len(), "", "event"),
        (plan.expectations.len(), "", "expectation"),
    ];
    let counts = counts
        .into_iter()
        .filter(|&(count, ..)| count > 0)
        .map(|(count, what, noun)| format!("{what}{}", counted(count, noun)));
    counts
        .chain(others.into_iter().map(|protocol| format!("routing `{protocol}`; those nodes run Babel")))
        .collect()
}
