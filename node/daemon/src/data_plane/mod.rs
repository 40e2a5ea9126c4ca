//! Carrying data packets through a router's own queues.
//!
//! Each route gets a twin that is preferred to it and leads into a TUN device. On the way there the
//! kernel does all that forwarding requires: TTL, path MTU and ICMP errors. Should the device go, the
//! twins go with it, and the ordinary routes are there.

mod frames;
mod inbound;
mod offload;
mod tun;

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use meshbed_protocols::{DataPlane, Datagram, InterfaceId, Outlet, RouteChange};

use self::frames::FrameSender;
use self::inbound::EarlyDemuxOff;
use self::offload::GsoPacket;
pub use self::tun::NAME as DEVICE;
use self::tun::Tun;
use crate::kernel_routes::diversion;
use crate::linux::link;
use crate::linux::netlink::{Connection, REPLACE, Request};
use crate::linux::sysctl::is_off;

/// How many packets are read before control packets and timers get their turn.
const BATCH: usize = 128;

pub(crate) struct Plane {
    tun: Tun,
    frames: FrameSender,
    kernel: Connection,
    own: Vec<IpAddr>,
    demux: Option<EarlyDemuxOff>,
}

impl Plane {
    /// `own` are the addresses whose TCP is to pass through the queues too.
    pub(crate) fn open(own: Vec<IpAddr>) -> anyhow::Result<Self> {
        let mut plane = Self {
            tun: Tun::open()?,
            frames: FrameSender::open()?,
            kernel: Connection::open()?,
            own: Vec::new(),
            demux: None,
        };
        link::bring_up(&mut plane.kernel, plane.tun.index)?;
        if !["all", tun::NAME].iter().all(|scope| is_off(&format!("net.ipv4.conf.{scope}.rp_filter"))) {
            tracing::warn!(
                "rp_filter drops IPv4 under backpressure; turn it off for `all`, `default` and the mesh"
            );
        }
        if let Err(error) = plane.divert(own) {
            plane.close();
            return Err(error).context("cannot resequence TCP, which `resequence: off` does without");
        }
        Ok(plane)
    }

    fn divert(&mut self, own: Vec<IpAddr>) -> anyhow::Result<()> {
        self.demux = (!own.is_empty()).then(EarlyDemuxOff::start).transpose()?;
        for address in own {
            inbound::divert(&mut self.kernel, address, self.tun.index)?;
            self.own.push(address);
        }
        Ok(())
    }

    pub(crate) fn close(mut self) {
        for &address in &self.own {
            if let Err(error) = inbound::restore(&mut self.kernel, address) {
                tracing::warn!("cannot restore the policy rules: {error}");
            }
        }
    }

    /// A packet may leave by any interface, so it must fit the narrowest.
    pub(crate) fn set_mtu(&mut self, mtu: usize) {
        if let Err(error) = link::set_mtu(&mut self.kernel, self.tun.index, mtu.clamp(1280, 65_535) as u32) {
            tracing::warn!("cannot set the MTU of `{}`: {error}", tun::NAME);
        }
    }

    pub(crate) fn apply_route_change(&mut self, change: RouteChange) {
        let (kind, flags) =
            if change.forwarding.is_some() { (libc::RTM_NEWROUTE, REPLACE) } else { (libc::RTM_DELROUTE, 0) };
        if let Err(error) =
            self.kernel.request(Request::new(kind, flags, &diversion(change.prefix, self.tun.index)))
        {
            tracing::warn!(prefix = %change.prefix, "cannot change a route into `{}`: {error}", tun::NAME);
        }
    }

    pub(crate) fn heard(&mut self, interface: InterfaceId, source: IpAddr) {
        self.frames.heard((interface, source));
    }

    pub(crate) fn resolve_neighbours(&mut self) {
        self.frames.resolve(&mut self.kernel);
    }

    pub(crate) async fn readable(plane: Option<&Self>) {
        match plane {
            Some(plane) => plane.tun.readable().await,
            None => std::future::pending().await,
        }
    }

    /// Queues what the kernel has for us, and sends what may leave. It fails once the device is gone.
    pub(crate) fn pump(&mut self, queues: &mut dyn DataPlane, now: impl Fn() -> Duration) -> io::Result<()> {
        let (mut pending, mut datagrams, mut count) = (None, Vec::new(), 0);
        self.drain(queues, now(), &mut pending);
        while count < BATCH {
            let Some(frame) = self.tun.receive()? else { break };
            offload::split(frame, |packet| datagrams.extend(Datagram::parse(packet)));
            count += datagrams.len().max(1);
            let now = now();
            for datagram in datagrams.drain(..).filter(|d| !d.flow.destination.is_multicast()) {
                queues.enqueue(now, datagram);
                self.drain(queues, now, &mut pending);
            }
        }
        self.send(pending);
        Ok(())
    }

    /// Sends what may leave, but for the last of it, which the next packet may yet join.
    fn drain(
        &mut self,
        queues: &mut dyn DataPlane,
        now: Duration,
        pending: &mut Option<(Outlet, GsoPacket)>,
    ) {
        while let Some((outlet, Datagram { bytes, .. })) = queues.dequeue(now) {
            if !pending.as_mut().is_some_and(|(same, run)| *same == outlet && run.extend(&bytes)) {
                self.send(pending.replace((outlet, GsoPacket::new(bytes))));
            }
        }
    }

    fn send(&mut self, pending: Option<(Outlet, GsoPacket)>) {
        match pending {
            Some((Outlet::Neighbour { interface, next_hop }, run)) => {
                self.frames.send((interface, next_hop), run)
            }
            Some((Outlet::Local, run)) => self.tun.give_back(run),
            None => {}
        }
    }
}
