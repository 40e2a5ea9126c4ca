//! The daemon's main loop.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use meshbed_model::DaemonConfig;
use meshbed_protocols::{Incoming, Router};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep_until};

use crate::interfaces::{Change, Interfaces};
use crate::kernel::{self, KernelRoutes, Owner};
use crate::plane::Plane;
use crate::reports::Reports;
use crate::stations::Stations;
use crate::status::{NamedReport, Server};
use crate::udp::Udp;

/// How often the kernel's table is checked against ours.
const AUDIT_INTERVAL: Duration = Duration::from_secs(30);
/// How many packets are read before timers and signals get their turn.
const BATCH: usize = 64;

struct Driver {
    router: Box<dyn Router>,
    start: Instant,
    udp: Udp,
    routes: KernelRoutes,
    interfaces: Interfaces,
    stations: Stations,
    reports: Reports,
    plane: Option<Plane>,
}

pub(crate) async fn run(
    mut router: Box<dyn Router>,
    config: &DaemonConfig,
    addresses: &[IpAddr],
) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hang_up = signal(SignalKind::hangup())?;
    // The port comes first: whoever holds it is the only daemon here, and owns the routes and the socket.
    let udp = Udp::bind(router.transport())?;
    let routes = KernelRoutes::claim(Owner::of(&config.routing), addresses).await?;
    kernel::assign(addresses).await?;
    let mut server = Server::bind(config.socket.as_deref())?;
    let interfaces = Interfaces::watch(config.interfaces.clone())?;
    let plane = match router.data_plane() {
        Some(queues) => Some(Plane::open(queues.own()).await.context("cannot start backpressure")?),
        None => None,
    };
    let status = router.status(false);
    tracing::info!(protocol = status.protocol, router_id = status.router_id, "started");
    kernel::warn_unless_forwarding();

    let (stations, reports) = (Stations::new(), Reports::default());
    let mut driver =
        Driver { router, start: Instant::now(), udp, routes, interfaces, stations, reports, plane };
    let mut audit = interval_at(driver.start + AUDIT_INTERVAL, AUDIT_INTERVAL);
    audit.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let outcome = async {
        driver.follow_interfaces().await?;
        driver.interfaces.warn_about_absent();
        loop {
            driver.act().await;
            let timeout =
                driver.start + driver.router.poll_timeout().unwrap_or(driver.now() + AUDIT_INTERVAL);
            tokio::select! {
                _ = terminate.recv() => return Ok(()),
                _ = interrupt.recv() => return Ok(()),
                _ = hang_up.recv() => return Ok(()),
                ready = driver.udp.readable() => ready.map(|()| driver.receive())?,
                // Hellos that wait in the socket must not be counted as missed.
                () = sleep_until(timeout) => driver.receive(),
                () = Plane::readable(driver.plane.as_ref()) => {}
                () = driver.interfaces.changed() => driver.follow_interfaces().await?,
                _ = audit.tick() => driver.routes.audit().await,
                reports = driver.stations.reports() => driver.take_reports(reports),
                request = server.request() => driver.take_reports(request.answer(&*driver.router, &driver.reports)),
            }
        }
    };
    let outcome = outcome.await;

    tracing::info!("withdrawing all routes");
    driver.router.shut_down(driver.now());
    driver.act().await;
    driver.close_plane().await;
    outcome
}

impl Driver {
    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    /// Hands the router what has arrived, and then the timers that are due.
    fn receive(&mut self) {
        self.router.set_clock(self.now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        for _ in 0..BATCH {
            let Some(packet) = self.udp.receive() else { break };
            let now = self.start.elapsed();
            let (interface, source, payload) = (packet.interface, packet.source, packet.payload);
            self.plane
                .iter_mut()
                .filter(|_| !payload.is_empty())
                .for_each(|plane| plane.heard(interface, source));
            self.router.handle_packet(
                now,
                Incoming { interface, source, arrived: now.saturating_sub(packet.age), payload },
            );
        }
        let now = self.now();
        if self.router.poll_timeout().is_some_and(|at| at <= now) {
            self.router.handle_timeout(now);
        }
    }

    fn take_reports(&mut self, reports: Vec<NamedReport>) {
        for NamedReport { interface: name, report } in reports {
            if let Some(interface) = self.interfaces.iter().find(|interface| interface.name == name) {
                self.router.link_report(self.start.elapsed(), interface.id, report);
            }
            self.reports.set(name, report);
        }
    }

    /// Does what the router asks: routes first, so that nothing is announced before it works.
    async fn act(&mut self) {
        while let Some(change) = self.router.poll_route() {
            self.routes.apply(change).await;
            if let Some(plane) = &self.plane {
                plane.follow(change).await;
            }
        }
        while let Some(transmit) = self.router.poll_transmit(self.now()) {
            if let Some(interface) = self.interfaces.get(transmit.interface) {
                self.udp.send(interface, &transmit);
            }
        }
        if let Some((plane, queues)) = self.plane.as_mut().zip(self.router.data_plane()) {
            plane.resolve_neighbours().await;
            if let Err(error) = plane.pump(queues, || self.start.elapsed()) {
                tracing::error!("backpressure has stopped, and traffic follows the ordinary routes: {error}");
                queues.abandon();
                self.close_plane().await;
            }
        }
    }

    async fn close_plane(&mut self) {
        if let Some(plane) = self.plane.take() {
            plane.close().await;
        }
    }

    async fn follow_interfaces(&mut self) -> anyhow::Result<()> {
        let changes = self.interfaces.refresh().await.context("cannot read the interfaces")?;
        for change in &changes {
            match change {
                Change::Up(interface) => {
                    self.udp.join(interface);
                    self.router.interface_up(self.now(), interface.clone());
                    for report in self.reports.on(&interface.name) {
                        self.router.link_report(self.start.elapsed(), interface.id, report);
                    }
                }
                &Change::Down(id) => {
                    self.udp.leave(id);
                    self.router.interface_down(self.now(), id);
                }
            }
        }
        if !changes.is_empty() {
            self.stations.follow(self.interfaces.iter());
            if let Some((plane, mtu)) = self.plane.as_ref().zip(self.interfaces.iter().map(|i| i.mtu).min()) {
                plane.set_mtu(mtu).await;
            }
            // The kernel drops an interface's IPv4 routes with its last IPv4 address, and tells nobody.
            self.act().await;
            self.routes.audit().await;
        }
        Ok(())
    }
}
