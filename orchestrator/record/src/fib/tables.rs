//! Policy rules and routing tables, looked up as Linux does.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use meshbed_model::LinkId;

use crate::NextHop;

/// The number of the table that routes go into unless they name another.
pub const MAIN_TABLE: u32 = 254;
/// That of the table with the node's own addresses.
pub const LOCAL_TABLE: u32 = 255;
const DEFAULT_TABLE: u32 = 253;

/// All that decides where one node sends packets. Each array has IPv4's part and then IPv6's.
#[derive(Clone, Debug, Default)]
pub struct Tables {
    /// In the order in which they are tried.
    pub rules: [Vec<Rule>; 2],
    /// Of every table, in the kernel's order.
    pub routes: Vec<TableRoute>,
    /// The links whose packets the node does not forward.
    pub not_forwarding: [Vec<LinkId>; 2],
}

/// An entry of any routing table.
#[derive(Clone, Debug, PartialEq)]
pub struct TableRoute {
    /// The table's number.
    pub table: u32,
    /// The destination.
    pub prefix: IpNet,
    /// The only sources that it is for. Linux has this in IPv6 alone.
    pub source: Option<IpNet>,
    /// The metric: the lowest wins.
    pub priority: u32,
    /// Among IPv6 routes of one metric, the highest wins (RFC 4191).
    pub preference: i8,
    /// What it does.
    pub kind: RouteKind,
}

/// What a route does with a packet.
#[derive(Clone, Debug, PartialEq)]
pub enum RouteKind {
    /// Sends it to one of its next hops that are alive. With none, the route is passed over.
    Forward(Vec<NextHop>),
    /// Drops it, as `blackhole`, `unreachable` and `prohibit` do, or keeps it, as `local` does.
    Reject,
    /// Leaves it to the next rule.
    Throw,
}

/// A policy rule.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// Its place, and what a `goto` calls it.
    pub priority: u32,
    /// `from`.
    pub source: Option<IpNet>,
    /// `to`.
    pub destination: Option<IpNet>,
    /// The links that packets must come by. `None` among them stands for the node's own packets.
    pub ingress: Option<Vec<Option<LinkId>>>,
    /// A selector that differs between the packets of one pair, such as `fwmark`.
    pub unknown_selector: Option<&'static str>,
    /// `not`.
    pub is_inverted: bool,
    /// What it does with a packet that matches.
    pub action: RuleAction,
}

/// What a rule does with a packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RuleAction {
    /// Looks it up in a table, and passes over a route whose prefix is no longer than the second value.
    Lookup(u32, Option<u8>),
    /// Goes on at the rule of this priority.
    Goto(u32),
    /// Drops it.
    Reject,
    /// Nothing.
    Nop,
    /// Something that depends on this, which the observer does not follow.
    Unknown(&'static str),
}

impl Rule {
    /// A rule that looks every packet up in `table`.
    pub fn lookup(priority: u32, table: u32) -> Self {
        Self {
            priority,
            source: None,
            destination: None,
            ingress: None,
            unknown_selector: None,
            is_inverted: false,
            action: RuleAction::Lookup(table, None),
        }
    }

    pub(super) fn takes_from(&self, ingress: Option<LinkId>) -> bool {
        self.ingress.as_ref().is_none_or(|links| links.contains(&ingress))
    }

    /// The error is the selector that it depends on.
    fn matches(&self, packet: Packet) -> Result<bool, &'static str> {
        let holds = |prefix: Option<IpNet>, address| prefix.is_none_or(|prefix| prefix.contains(&address));
        let fits = holds(self.source, packet.source)
            && holds(self.destination, packet.destination)
            && self.takes_from(packet.ingress);
        self.unknown_selector.filter(|_| fits).map_or(Ok(fits != self.is_inverted), Err)
    }
}

/// Whether rules do no more than those that a namespace starts with.
pub(super) fn are_default(rules: &[Rule]) -> bool {
    let usual = [LOCAL_TABLE, MAIN_TABLE, DEFAULT_TABLE];
    (2..=3).contains(&rules.len())
        && rules.iter().zip(usual).all(|(rule, table)| *rule == Rule::lookup(rule.priority, table))
}

#[derive(Clone, Copy)]
pub(super) struct Packet {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// `None` at its source.
    pub ingress: Option<LinkId>,
}

/// Why the observer cannot tell where a packet goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Doubt {
    /// The rule of this priority depends on this.
    Rule(u32, &'static str),
    /// A route leads elsewhere than to a link of the lab.
    NextHop,
}

/// A packet's next hops, in order and without repeats.
pub(super) type Decision = Result<Vec<NextHop>, Doubt>;

/// [`Tables`], arranged for looking packets up.
pub(super) struct Lookup {
    pub rules: [Vec<Rule>; 2],
    pub not_forwarding: [Vec<LinkId>; 2],
    /// Every prefix that a rule or a route tells sources apart by.
    pub sources: BTreeSet<IpNet>,
    routes: BTreeMap<(u32, IpNet), Vec<TableRoute>>,
    lengths: BTreeSet<u8>,
}

impl Lookup {
    pub(super) fn new(Tables { rules, routes: mut all, not_forwarding }: Tables) -> Self {
        // Until a rule is changed, IPv4's local and main tables are one.
        if are_default(&rules[0]) {
            all.sort_by_key(|route| route.table != LOCAL_TABLE);
            let local =
                all.iter_mut().filter(|route| route.table == LOCAL_TABLE && route.prefix.addr().is_ipv4());
            local.for_each(|route| route.table = MAIN_TABLE);
        }
        let sources =
            rules.iter().flatten().map(|rule| rule.source).chain(all.iter().map(|route| route.source));
        let sources = sources.flatten().collect();
        let lengths = all.iter().map(|route| route.prefix.prefix_len()).collect();
        let mut routes = BTreeMap::<_, Vec<_>>::new();
        all.into_iter().for_each(|route| routes.entry((route.table, route.prefix)).or_default().push(route));
        Self { rules, not_forwarding, sources, routes, lengths }
    }

    /// Whether the link that a packet came by can decide between routes.
    pub(super) fn has_ipv6_alternatives(&self) -> bool {
        self.routes.iter().any(|((_, prefix), routes)| prefix.addr().is_ipv6() && routes.len() > 1)
    }

    pub(super) fn decide(&self, packet: Packet) -> Decision {
        let (family, dropped) = (usize::from(packet.destination.is_ipv6()), || Ok(vec![NextHop::Drop]));
        if packet.ingress.is_some_and(|link| self.not_forwarding[family].contains(&link)) {
            return dropped();
        }
        // What follows from starting at each rule. A rule that may or may not match needs both outcomes.
        let rules = &self.rules[family];
        let mut from = vec![dropped(); rules.len() + 1];
        for (index, rule) in rules.iter().enumerate().rev() {
            let next = from[index + 1].clone();
            let if_matched = || match rule.action {
                RuleAction::Lookup(table, suppressed) => self.look_up(table, suppressed, packet),
                RuleAction::Goto(target) => {
                    let ahead = rules[index + 1..].iter().position(|rule| rule.priority == target)?;
                    Some(from[index + 1 + ahead].clone())
                }
                RuleAction::Reject => Some(dropped()),
                RuleAction::Nop => None,
                RuleAction::Unknown(what) => Some(Err(Doubt::Rule(rule.priority, what))),
            };
            let decision = match rule.matches(packet) {
                Ok(true) => if_matched().unwrap_or(next),
                Ok(false) => next,
                Err(_) if if_matched().is_none_or(|decision| decision == next) => next,
                Err(selector) => Err(Doubt::Rule(rule.priority, selector)),
            };
            from[index] = decision;
        }
        from.swap_remove(0)
    }

    /// `None` leaves the packet to the next rule.
    fn look_up(&self, table: u32, suppressed: Option<u8>, packet: Packet) -> Option<Decision> {
        let (route, equals) = self.best_route(table, packet)?;
        let mut hops = match &route.kind {
            RouteKind::Throw => return None,
            RouteKind::Reject => vec![NextHop::Drop],
            RouteKind::Forward(_) if suppressed >= Some(route.prefix.prefix_len()) => return None,
            RouteKind::Forward(hops) => hops.clone(),
        };
        // A node's own IPv4 packets move between its equal default routes as their gateways come and go.
        if route.prefix == IpNet::default() && packet.ingress.is_none() && route.kind != RouteKind::Reject {
            for other in equals.iter().filter(|other| other.priority == route.priority) {
                if let RouteKind::Forward(more) = &other.kind {
                    hops.extend(more);
                }
            }
        }
        hops.sort();
        hops.dedup();
        Some(if hops.contains(&NextHop::Unknown) { Err(Doubt::NextHop) } else { Ok(hops) })
    }

    /// The route that a table gives, and all that it has for the same prefix.
    fn best_route(&self, table: u32, packet: Packet) -> Option<(&TableRoute, &[TableRoute])> {
        let prefixes =
            self.lengths.iter().rev().filter_map(|&length| IpNet::new(packet.destination, length).ok());
        let mut is_backtracking = false;
        for routes in prefixes.filter_map(|prefix| self.routes.get(&(table, prefix.trunc()))) {
            // The longest first, and then none.
            let mut sources: Vec<_> = routes.iter().map(|route| route.source).collect();
            let has_sources = sources.iter().any(Option::is_some);
            sources.retain(|source| source.is_none_or(|only| only.contains(&packet.source)));
            sources.sort_by_key(|source| Reverse(source.map(|only| only.prefix_len())));
            // On its way down the tree, Linux passes over a prefix that has routes for other sources, and none for
            // this one. That hides the prefix's routes for all sources, unless they are default routes.
            let is_hidden =
                has_sources && sources.iter().all(Option::is_none) && routes[0].prefix.prefix_len() > 0;
            if is_hidden && !is_backtracking {
                continue;
            }
            let for_source =
                |source| choose(routes.iter().filter(move |route| route.source == source), packet);
            match sources.into_iter().find_map(for_source) {
                Some(route) => return Some((route, routes)),
                None => is_backtracking = true,
            }
        }
        None
    }
}

/// The one that a packet takes among routes for the same destination and sources.
fn choose<'a>(
    routes: impl Iterator<Item = &'a TableRoute> + Clone,
    packet: Packet,
) -> Option<&'a TableRoute> {
    let lowest = routes.clone().map(|route| route.priority).min()?;
    let alive = routes.filter(|route| !matches!(&route.kind, RouteKind::Forward(hops) if hops.is_empty()));
    if packet.destination.is_ipv4() {
        return alive.min_by_key(|route| route.priority);
    }
    // IPv6 scores the routes of the lowest metric, or if those are dead all the rest at once. One that leads back
    // the way the packet came scores higher.
    let rank = |route: &&TableRoute| {
        let leads_back =
            |link| matches!(&route.kind, RouteKind::Forward(hops) if hops.contains(&NextHop::Link(link)));
        (
            route.priority != lowest,
            Reverse((route.preference, packet.ingress.is_some_and(leads_back))),
            route.priority,
        )
    };
    alive.min_by_key(rank)
}
