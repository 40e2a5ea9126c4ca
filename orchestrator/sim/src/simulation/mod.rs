//! The simulation's main loop.

mod data;
mod radios;

use std::net::Ipv6Addr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use meshbed_medium::{Air, Destination};
use meshbed_model::{Family, FlowId, LinkId, LinkState, NodeCommand, NodeId, Plan, Purpose};
use meshbed_protocols::{Incoming, InterfaceId};
use meshbed_record::{Conclusion, Ending, Kind, Meters, NodeState, OBSERVE_DELAY, Recorder, Step};

use self::data::Datagram;
use crate::event_queue::EventQueue;
use crate::links::Link;
use crate::nodes::{Node, interface, link_local, radio_of};

/// How often to see whether packets are still awaited.
const DRAIN_STEP: Duration = Duration::from_millis(100);

enum Event {
    Start(NodeId),
    Timer(NodeId),
    /// A packet reaches the end `side` of a link.
    Arrival(LinkId, usize, Packet),
    Send(FlowId),
    Sample,
}

#[derive(Clone)]
enum Packet {
    Control(Rc<Vec<u8>>),
    Data(Datagram),
}

pub(crate) struct Simulation {
    plan: Arc<Plan>,
    recorder: Recorder,
    meters: Meters,
    now: Duration,
    event_queue: EventQueue<Event>,
    nodes: Vec<Node>,
    links: Vec<Link>,
    air: Air<Packet>,
    senders: Vec<Box<dyn Iterator<Item = Duration>>>,
    /// When the recorder is next due.
    review_at: Duration,
    last_sample: Duration,
}

impl Simulation {
    pub(crate) fn new(plan: Arc<Plan>, recorder: Recorder) -> Self {
        let senders = plan.flows.iter().enumerate().map(|(id, flow)| {
            Box::new(meshbed_medium::send_times(flow, plan.seed_for(Purpose::Flow(id))))
                as Box<dyn Iterator<Item = _>>
        });
        let mut simulation = Self {
            meters: recorder.meters(),
            recorder,
            now: Duration::ZERO,
            event_queue: EventQueue::new(),
            nodes: plan.ports().into_iter().enumerate().map(|(id, ports)| Node::new(id, ports)).collect(),
            air: Air::new(&plan),
            links: (0..plan.wires().len()).map(|id| Link::new(&plan, id)).collect(),
            senders: senders.collect(),
            review_at: Duration::ZERO,
            last_sample: Duration::ZERO,
            plan,
        };
        simulation
            .plan
            .static_routes()
            .into_iter()
            .for_each(|route| simulation.nodes[route.node].static_routes.push(route));
        simulation
            .plan
            .starts()
            .into_iter()
            .for_each(|(at, node)| simulation.event_queue.add(at, Event::Start(node)));
        (0..simulation.senders.len()).for_each(|flow| simulation.plan_next_packet(flow));
        simulation.event_queue.add(simulation.recorder.sample_interval(), Event::Sample);
        simulation
    }

    pub(crate) fn run(mut self, end: Duration) -> Conclusion {
        let error = loop {
            while self.step() {}
            self.now = self.review_at;
            self.recorder.commit_routes(self.now);
            let steps = self.recorder.advance(self.now);
            self.review_at = self.recorder.next_deadline().unwrap_or(end);
            steps.into_iter().for_each(|step| self.apply_step(step));
            match self.recorder.flush() {
                Err(error) => break Some(format!("cannot write events.jsonl: {error}")),
                Ok(()) if self.now >= end => break None,
                Ok(()) => {}
            }
        };
        self.sample();
        let ended = self.now;
        self.recorder.reach_the_end(ended);
        self.await_packets();
        self.recorder.settle_flows();
        self.recorder.conclude(&[]);
        let ending = if error.is_some() { Ending::Broken } else { Ending::Finished };
        self.recorder.finish(ended, Kind::End { ending, error, teardown_s: 0.0, lateness_p99_s: None })
    }

    /// Goes on, unrecorded and with no new traffic, until the flows' last packets have arrived or cannot.
    fn await_packets(&mut self) {
        self.event_queue.retain(|event| !matches!(event, Event::Send(_) | Event::Sample));
        while let Some(until) = self.recorder.packets_awaited_until().filter(|&until| until > self.now) {
            self.review_at = until.min(self.now + DRAIN_STEP);
            while self.step() {}
            self.now = self.review_at;
        }
    }

    /// Does the next thing that is due before the recorder is, and returns whether there was one.
    fn step(&mut self) -> bool {
        let on_air = self.air.poll_timeout().map(|at| at.max(self.now)).filter(|&at| at < self.review_at);
        if let Some((at, event)) = self.event_queue.next_before(on_air.unwrap_or(self.review_at)) {
            self.now = at;
            self.handle(event);
        } else if let Some(at) = on_air {
            self.now = at;
            self.deliver_frames();
        } else {
            return false;
        }
        true
    }

    fn handle(&mut self, event: Event) {
        let now = self.now;
        match event {
            Event::Start(node) => self.start(node),
            Event::Timer(node) if self.nodes[node].timer.take_if(|at| *at == now).is_some() => {
                self.nodes[node].router.iter_mut().for_each(|router| router.handle_timeout(now));
                self.drain(node);
            }
            Event::Timer(_) => {}
            Event::Arrival(link, ..) if self.links[link].state == LinkState::Down => {}
            Event::Arrival(link, side, packet) => {
                let (interface, source) = (InterfaceId(link as u32), link_local(link, 1 - side));
                self.receive(self.plan.links[link].ends[side], interface, source, packet);
            }
            Event::Send(flow) => self.originate(flow),
            Event::Sample => {
                self.sample();
                self.event_queue.add(now + self.recorder.sample_interval(), Event::Sample);
            }
        }
    }

    fn receive(&mut self, node: NodeId, interface: InterfaceId, source: Ipv6Addr, packet: Packet) {
        match packet {
            Packet::Data(datagram) => self.forward(node, datagram),
            Packet::Control(payload) => {
                let packet =
                    Incoming { interface, source: source.into(), arrived: self.now, payload: &payload };
                self.nodes[node].router.iter_mut().for_each(|router| router.handle_packet(self.now, packet));
                self.drain(node);
            }
        }
    }

    fn apply_step(&mut self, step: Step) {
        match step {
            Step::Link(link) => self.update_link(link),
            Step::Air(links) => self.update_paths(&links),
            Step::Node(node, command) => {
                if command == NodeCommand::Stop {
                    self.nodes[node].router.iter_mut().for_each(|router| router.shut_down(self.now));
                    self.drain(node);
                }
                self.nodes[node].router = None;
                self.plan
                    .wires_among(&self.nodes[node].ports)
                    .into_iter()
                    .for_each(|link| self.update_link(link));
                self.switch_radios(node, self.recorder.state().nodes[node].state.is_on());
                self.start(node);
            }
            // `simulate` refuses plans that have commands.
            Step::Run { .. } => {}
        }
    }

    /// Starts the node's router if it should be running and is not.
    fn start(&mut self, id: NodeId) {
        let (node, planned) = (&mut self.nodes[id], &self.plan.nodes[id]);
        if node.router.is_some() || self.recorder.state().nodes[id].state != NodeState::Running {
            return;
        }
        node.clear_routes(&mut self.recorder);
        let seed = self.plan.seed_for(Purpose::Daemon(id, node.starts));
        node.router = planned.routing.own().map(|protocol| protocol.router(&planned.prefixes(), seed));
        node.starts += 1;
        self.plan.wires_among(&node.ports).into_iter().for_each(|link| self.report_carrier(id, link));
        self.report_radios(id);
        self.review_soon();
    }

    fn update_link(&mut self, id: LinkId) {
        let (state, ends) = (self.recorder.state(), self.plan.links[id].ends);
        let in_effect = state.effective_link_state(id, |node| self.nodes[node].router.is_some());
        self.links[id].set(in_effect, state.links[id].impairments());
        ends.into_iter().for_each(|node| self.report_carrier(node, id));
    }

    fn report_carrier(&mut self, node: NodeId, link: LinkId) {
        let (interface, down) =
            (interface(&self.plan, link, self.side(link, node)), self.links[link].state == LinkState::Down);
        let impairments = self.recorder.state().links[link].impairments();
        let (id, report) = (interface.id, meshbed_model::Link::report(&impairments, self.side(link, node)));
        match &mut self.nodes[node].router {
            Some(router) if down => router.interface_down(self.now, interface.id),
            Some(router) => {
                router.interface_up(self.now, interface);
                router.link_report(self.now, id, report);
            }
            None => {}
        }
        self.drain(node);
    }

    fn side(&self, link: LinkId, node: NodeId) -> usize {
        self.recorder.state().side(node, link)
    }

    fn review_soon(&mut self) {
        self.review_at = self.review_at.min(self.now + OBSERVE_DELAY);
    }

    /// Does what a node's router asks.
    fn drain(&mut self, id: NodeId) {
        if self.nodes[id].install_routes(&self.plan, &mut self.recorder) {
            self.review_soon();
        }
        while let Some(transmit) =
            self.nodes[id].router.as_mut().and_then(|router| router.poll_transmit(self.now))
        {
            let length = transmit.payload.len() + Family::V6.headers();
            let packet = Packet::Control(transmit.payload.into());
            match radio_of(&self.plan, transmit.interface) {
                Some(radio) => self.send_from(radio, transmit.destination, length, packet),
                None => self.send(id, transmit.interface.0 as LinkId, length, packet),
            }
        }
        self.serve_queues(id);
        let node = &mut self.nodes[id];
        let due = node.router.as_ref().and_then(|router| router.poll_timeout()).map(|at| at.max(self.now));
        // Waking early does no harm, so a later deadline leaves the entry that is there.
        if let Some(due) = due.filter(|&due| node.timer.is_none_or(|at| due < at)) {
            node.timer = Some(due);
            self.event_queue.add(due, Event::Timer(id));
        }
    }

    fn send(&mut self, from: NodeId, link: LinkId, length: usize, packet: Packet) {
        let side = self.side(link, from);
        if let Some(radios) = self.plan.links[link].pair.map(|pair| pair.radios) {
            self.queue(radios[side], Destination::Radio(radios[1 - side]), length, packet);
        } else if let Some((at, copies)) = self.links[link].send(self.now, side, length) {
            std::iter::repeat_n(packet, copies)
                .for_each(|copy| self.event_queue.add(at, Event::Arrival(link, 1 - side, copy)));
        }
    }

    fn sample(&mut self) {
        let elapsed = self.now - std::mem::replace(&mut self.last_sample, self.now);
        let links = self.links.iter_mut().enumerate().map(|(id, link)| link.sample(id, elapsed));
        let links = links.chain(self.recorder.measure_air(&self.air.take_tallies(), elapsed)).collect();
        self.recorder.sample(self.now, links, self.nodes.iter().filter_map(|node| node.status(&self.plan)));
    }
}
