//! What needs a real kernel.

use meshbed_model::{Action, Check, Container, Plan, Routing, Traffic};

/// Takes TCP flows, commands, containers and foreign daemons out of a plan, and names each in its `skipped`.
pub fn remove_unsupported(plan: Plan) -> Plan {
    let mut rest = plan.clone();
    for node in rest.nodes.iter_mut().filter(|node| node.routing.is_foreign()) {
        rest.skipped.push(format!("the daemon `{}` on {}", node.routing.protocol(), node.name));
        node.routing = Routing::None;
    }
    let has_software = |container: &Container| container.image.is_some() || !container.command.is_empty();
    let running = plan.nodes.iter().filter(|node| node.container.as_ref().is_some_and(has_software));
    rest.skipped.extend(running.map(|node| format!("what the container of {} runs", node.name)));
    rest.nodes.iter_mut().for_each(|node| node.container = None);
    let streams = rest.flows.extract_if(.., |flow| flow.traffic == Traffic::Tcp);
    rest.skipped.extend(streams.map(|flow| format!("the TCP flow `{}`", flow.name)));
    let commands = rest.events.extract_if(.., |event| matches!(event.action, Action::Run(..)));
    rest.skipped.extend(commands.map(|event| format!("the event: {}", event.action.describe(&plan))));

    rest.expectations.retain_mut(|expectation| {
        let description = expectation.describe(&plan);
        let kept = match &mut expectation.check {
            Check::Run(..) => false,
            Check::Figures(Some(flow), _) => {
                let renumbered = rest.flows.iter().position(|kept| kept.name == plan.flows[*flow].name);
                renumbered.map(|number| *flow = number).is_some()
            }
            _ => true,
        };
        rest.skipped.extend((!kept).then(|| format!("the expectation: {description}")));
        kept
    });
    rest
}
