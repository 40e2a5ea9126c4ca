//! Impairments act on each packet of a GSO buffer, whether a node sends it or forwards it.
//!
//! Here the tests run on the builtin engine, and in the guest on netem.

use std::io::{self, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};

use nix::errno::Errno;
use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::socket::{setsockopt, sockopt};
use nix::unistd::Pid;

use super::chain::{Chain, FAR_END};
use super::namespaces::Namespace;
use crate::support::{guest, shared_machine, until};

const DATAGRAM: usize = 1000;
const PER_BUFFER: usize = 60;
const DATAGRAMS: usize = 5 * PER_BUFFER;

/// Both links start clean.
fn chain() -> Chain {
    Chain::start(if guest::is_inside() { "netem" } else { "builtin" }, "")
}

/// Five standard deviations, which chance exceeds about once in a million times.
#[track_caller]
fn assert_binomial(what: &str, count: u64, trials: u64, chance: f64) {
    let mean = trials as f64 * chance;
    let spread = 5.0 * (mean * (1.0 - chance)).sqrt();
    assert!(
        (count as f64 - mean).abs() <= spread,
        "{what}: {count} of {trials}, not {mean:.0} ± {spread:.0}"
    );
}

#[test]
fn tcp_loses_single_segments() {
    let _machine = shared_machine();
    let chain = chain();
    chain.set("--loss 2%");
    for (sender, address) in [&chain.a, &chain.b].into_iter().flat_map(|node| FAR_END.map(|to| (node, to))) {
        let listener = chain.c.within(|| TcpListener::bind((address, 0)).unwrap());
        let mut stream = sender.within(|| TcpStream::connect(listener.local_addr().unwrap()).unwrap());
        std::thread::scope(|scope| {
            scope.spawn(move || stream.write_all(&vec![0; 2_000_000]).unwrap());
            assert_eq!(io::copy(&mut listener.accept().unwrap().0, &mut io::sink()).unwrap(), 2_000_000);
        });
    }
    let (sent, arrived) = chain.tcp_segments();
    let (missing, (_, drops)) = (sent.saturating_sub(arrived), chain.reported(arrived));
    println!("{missing} of {sent} segments are missing, and the link dropped {drops} packets");
    assert_binomial("missing", missing, sent, 0.02);
    // The counts are not of the same instant. Drops of whole buffers would be a fraction of what is missing.
    assert!(missing.abs_diff(drops) <= 15);
}

/// Sends numbered datagrams to `c` in GSO buffers, and returns the numbers in the order they arrived.
///
/// An empty datagram ends the wait, once `at_least` of the others have come.
fn send_buffers(chain: &Chain, sender: &Namespace, address: &str, at_least: usize) -> io::Result<Vec<usize>> {
    let inbox = chain.c.within(|| UdpSocket::bind((address, 0)))?;
    setsockopt(&inbox, sockopt::RcvBufForce, &(8 << 20))?;
    inbox.set_nonblocking(true)?;
    sender.within(|| exchange(&inbox, at_least))
}

fn exchange(inbox: &UdpSocket, at_least: usize) -> io::Result<Vec<usize>> {
    // Each CPU has its own backlog, so a sender that moved to another could overtake its own packets.
    let mut here = CpuSet::new();
    here.set(sched_getcpu()?)?;
    sched_setaffinity(Pid::from_raw(0), &here)?;
    let to = inbox.local_addr()?;
    let any = if to.is_ipv6() { "[::]:0" } else { "0.0.0.0:0" };
    let outbox = UdpSocket::bind(any)?;
    setsockopt(&outbox, sockopt::UdpGsoSegment, &(DATAGRAM as i32))?;
    let payload: Vec<_> = (0..DATAGRAMS as u16).flat_map(|n| n.to_be_bytes().repeat(DATAGRAM / 2)).collect();
    for buffer in payload.chunks(PER_BUFFER * DATAGRAM) {
        outbox.send_to(buffer, to)?;
    }
    setsockopt(&outbox, sockopt::UdpGsoSegment, &0)?;
    let (mut numbers, mut ended, mut datagram) = (Vec::new(), false, [0; 2 * DATAGRAM]);
    until("the datagrams came", || {
        outbox.send_to(&[], to).unwrap();
        while let Ok(length) = inbox.recv(&mut datagram) {
            ended |= length == 0;
            if length == DATAGRAM {
                numbers.push(u16::from_be_bytes([datagram[0], datagram[1]]).into());
            }
        }
        ended && numbers.len() >= at_least
    });
    Ok(numbers)
}

/// Checks how often one datagram was `hit` and the next not, or the reverse. A draw for each buffer gives 4 at most.
#[track_caller]
fn assert_alternates(what: &str, chance: f64, hit: impl Fn(usize) -> bool) {
    let changes = (1..DATAGRAMS).filter(|&number| hit(number - 1) != hit(number)).count();
    assert_binomial(what, changes as u64, DATAGRAMS as u64 - 1, chance);
}

#[test]
fn each_datagram_of_a_gso_buffer_has_its_own_fate() {
    let _machine = shared_machine();
    let chain = chain();
    let clean = "--loss 0% --burst none --duplicate 0% --corrupt 0% --reorder 0% --delay 0 --rate none";
    let clean: Vec<_> = clean.split(' ').collect();
    for (sender, address) in [(&chain.a, FAR_END[0]), (&chain.a, FAR_END[1]), (&chain.b, FAR_END[0])] {
        let send = |flags: &str, at_least| {
            let others = clean.chunks(2).filter(|flag| !flags.contains(flag[0])).map(|flag| flag.join(" "));
            chain.set(&format!("{flags} {}", others.collect::<Vec<_>>().join(" ")));
            send_buffers(&chain, sender, address, at_least)
        };
        let arrived = match send("--loss 50%", 0) {
            // Older kernels let a node send UDP GSO only through an interface with checksum offload.
            Err(error)
                if std::ptr::eq(sender, &chain.b) && error.raw_os_error() == Some(Errno::EIO as i32) =>
            {
                println!("this kernel refuses UDP GSO from the link's own node");
                continue;
            }
            arrived => arrived.unwrap(),
        };
        assert_alternates("lost", 0.5, |number| !arrived.contains(&number));

        let arrived = send("--loss 50% --burst 5", 0).unwrap();
        assert_alternates("lost in bursts", 0.2, |number| !arrived.contains(&number));

        let arrived = send("--duplicate 50%", DATAGRAMS).unwrap();
        assert_alternates("duplicated", 0.5, |number| arrived.iter().filter(|&&n| n == number).count() > 1);

        let bad_checksums = || chain.c.count("UdpInCsumErrors Udp6InCsumErrors");
        let (before, arrived) = (bad_checksums(), send("--corrupt 50%", 0).unwrap());
        assert_alternates("corrupted", 0.5, |number| !arrived.contains(&number));
        // Most of a frame is payload, where only UDP's checksum notices.
        assert!(bad_checksums() - before > (DATAGRAMS - arrived.len()) as u64 * 3 / 4);

        let arrived = send("--delay 300ms --reorder 50%", DATAGRAMS).unwrap();
        let overtook = |number| arrived.iter().skip_while(|&&n| n != number).any(|&later| later < number);
        assert_alternates("early", 0.5, overtook);

        // One is being sent and five wait. A sender that stalls finds room for a few more.
        let arrived = send("--rate 100kbit --queue 5", 0).unwrap();
        assert!((3..PER_BUFFER / 2).contains(&arrived.len()), "{arrived:?}");
    }
}
