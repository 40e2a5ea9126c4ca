//! The data that rides on updates.

use ipnet::IpNet;

use super::line;
use super::network::{Network, id, prefixes};
use crate::Router;
use crate::hsls::{Config, Name};

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

fn naming(names: &[&str]) -> Config {
    Config { names: names.iter().map(|name| name.parse().unwrap()).collect(), ..Config::default() }
}

/// Where each router's packets for a prefix end up.
fn exits(network: &Network, prefix: &str) -> Vec<usize> {
    (0..network.routers.len()).map(|from| network.follow(from, net(prefix)).pop().unwrap()).collect()
}

#[test]
fn each_router_takes_the_nearest_gateway_of_each_family_and_fails_over() {
    let mut network = Network::new(&Config::default(), &line(6), 1);
    network.start(0, &Config::default(), &[net("0.0.0.0/0"), net("::/0")]);
    network.start(5, &Config::default(), &[net("0.0.0.0/0")]);
    network.run(20.0);
    assert_eq!([exits(&network, "0.0.0.0/0"), exits(&network, "::/0")], [[0, 0, 0, 5, 5, 5], [0; 6]]);
    network.kill(0);
    network.run(5.0);
    assert_eq!(
        [exits(&network, "0.0.0.0/0"), exits(&network, "::/0")],
        [[0, 5, 5, 5, 5, 5], [0, 1, 2, 3, 4, 5]]
    );
}

#[test]
fn a_gateway_s_own_cost_counts_and_so_does_a_change_along_the_way() {
    let mut network = Network::new(&Config::default(), &line(6), 1);
    let both = [net("::/0"), net("192.0.2.0/24")];
    network.start(0, &Config { gateway_cost: 512, ..Config::default() }, &both);
    network.start(5, &Config::default(), &both);
    network.run(20.0);
    assert_eq!(
        [exits(&network, "::/0"), exits(&network, "192.0.2.0/24")],
        [[0, 0, 5, 5, 5, 5], [0, 0, 0, 5, 5, 5]]
    );
    network.links[4].loss = 0.6;
    network
        .time_until(|network| ["::/0", "192.0.2.0/24"].iter().all(|prefix| exits(network, prefix)[3] == 0));
}

#[test]
fn a_name_is_known_everywhere_while_its_publisher_is_in_reach() {
    let mut network = Network::new(&Config::default(), &line(5), 1);
    network.start(4, &naming(&["café", "printer=192.0.2.9"]), &[]);
    network.start(1, &naming(&["printer=192.0.2.1"]), &[]);
    network.run(20.0);
    let names = |network: &Network, router| {
        serde_json::to_string(&network.router(router).status(true).names).unwrap()
    };
    assert_eq!(names(&network, 0), r#"{"café":["10.0.0.5","fd00::5"],"printer":["192.0.2.1","192.0.2.9"]}"#);
    assert_eq!(names(&network, 4), r#"{"café":["10.0.0.5","fd00::5"],"printer":["192.0.2.9","192.0.2.1"]}"#);
    network.kill(4);
    network.run(5.0);
    assert_eq!(names(&network, 0), r#"{"printer":["192.0.2.1"]}"#);
}

#[test]
fn a_name_is_one_word_of_bounded_length() {
    for bad in ["", "two words", "a\u{1b}[2J", "a=b", "=10.0.0.1", &"x".repeat(129)] {
        assert!(bad.parse::<Name>().is_err(), "{bad}");
    }
}

#[test]
fn an_update_larger_than_the_mtu_travels_in_parts_and_shrinks_again() {
    let many: Vec<_> = (0..400).map(|n| net(&format!("fd01:{n:x}::/32"))).collect();
    let mut network = Network::new(&Config::default(), &line(4), 1);
    network.links.iter_mut().for_each(|link| link.loss = 0.2);
    network.start(0, &Config::default(), &many);
    let routed =
        |network: &Network| many.iter().filter(|&&prefix| network.follow(3, prefix).len() == 4).count();
    assert!(network.time_until(|network| routed(network) == 400) < 30.0);
    assert!(
        network.sent.iter().flat_map(|sent| sent.updates()).any(|u| u.key.origin == id(0) && u.parts == 8)
    );

    network.start(0, &Config::default(), &many[..10]);
    let done =
        |network: &Network| network.is_converged() && network.tables[3].len() == 10 + 3 * prefixes(0).len();
    assert!(network.time_until(done) < 30.0);
    assert_eq!(routed(&network), 10);
}
