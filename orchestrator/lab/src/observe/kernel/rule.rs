//! Policy rules, as netlink carries them.

use meshbed_daemon::linux::netlink::{address, attributes, number};
use meshbed_daemon::linux::route::{FRA_PRIORITY, HEADER, prefix};
use meshbed_model::LinkId;
use meshbed_record::{Rule, RuleAction};

// From linux/fib_rules.h.
const FRA_DST: u16 = 1;
const FRA_SRC: u16 = 2;
const FRA_IIFNAME: u16 = 3;
const FRA_GOTO: u16 = 4;
const FRA_FWMARK: u16 = 10;
const FRA_FLOW: u16 = 11;
const FRA_SUPPRESS_IFGROUP: u16 = 13;
const FRA_SUPPRESS_PREFIXLEN: u16 = 14;
const FRA_TABLE: u16 = 15;
const FRA_FWMASK: u16 = 16;
const FRA_OIFNAME: u16 = 17;
const FRA_PAD: u16 = 18;
const FRA_L3MDEV: u16 = 19;
const FRA_UID_RANGE: u16 = 20;
const FRA_PROTOCOL: u16 = 21;
const FRA_IP_PROTO: u16 = 22;
const FRA_SPORT_RANGE: u16 = 23;
const FRA_DPORT_RANGE: u16 = 24;
const FR_ACT_TO_TBL: u8 = 1;
const FR_ACT_GOTO: u8 = 2;
const FR_ACT_NOP: u8 = 3;
const FIB_RULE_INVERT: u32 = 2;

/// `links_of` gives the links on an interface, by its name.
pub(super) fn parse(body: &[u8], links_of: impl Fn(&[u8]) -> Vec<LinkId>) -> Option<Rule> {
    let (header, rest) = body.split_first_chunk::<HEADER>()?;
    let &[family, length, source_length, tos, table, _, _, action, ..] = header;
    let mut rule = Rule::lookup(0, 0);
    rule.is_inverted = number(&header[8..])? & FIB_RULE_INVERT != 0;
    rule.unknown_selector = (tos != 0).then_some("tos");
    let (mut table, mut target, mut suppressed, mut unknown_action, mut has_oif) =
        (table.into(), 0, None, None, false);
    for (kind, value) in attributes(rest) {
        let mut depends_on = |selector| _ = rule.unknown_selector.get_or_insert(selector);
        match kind {
            FRA_DST => rule.destination = prefix(family, address(value), length),
            FRA_SRC => rule.source = prefix(family, address(value), source_length),
            FRA_IIFNAME => {
                rule.ingress = Some(match value.strip_suffix(&[0]).unwrap_or(value) {
                    b"lo" => vec![None],
                    name => links_of(name).into_iter().map(Some).collect(),
                });
            }
            FRA_OIFNAME => has_oif = true,
            FRA_GOTO => target = number(value)?,
            FRA_PRIORITY => rule.priority = number(value)?,
            FRA_TABLE => table = number(value)?,
            // Without one it is -1.
            FRA_SUPPRESS_PREFIXLEN => suppressed = number(value)?.try_into().ok(),
            FRA_SUPPRESS_IFGROUP if number(value)? != u32::MAX => unknown_action = Some("suppress_ifgroup"),
            FRA_L3MDEV => unknown_action = Some("l3mdev"),
            FRA_FWMARK | FRA_FWMASK => depends_on("fwmark"),
            FRA_UID_RANGE => depends_on("uidrange"),
            FRA_IP_PROTO => depends_on("ipproto"),
            FRA_SPORT_RANGE => depends_on("sport"),
            FRA_DPORT_RANGE => depends_on("dport"),
            FRA_FLOW | FRA_PAD | FRA_PROTOCOL | FRA_SUPPRESS_IFGROUP => {}
            _ => depends_on("another selector"),
        }
    }
    if has_oif {
        // That is for sockets which are bound to a device, and no packet between two nodes' own addresses matches.
        rule.ingress = Some(Vec::new());
    }
    rule.action = match (action, unknown_action) {
        (_, Some(what)) => RuleAction::Unknown(what),
        (FR_ACT_TO_TBL, _) => RuleAction::Lookup(table, suppressed),
        (FR_ACT_GOTO, _) => RuleAction::Goto(target),
        (FR_ACT_NOP, _) => RuleAction::Nop,
        _ => RuleAction::Reject,
    };
    Some(rule)
}
