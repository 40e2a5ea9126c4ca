//! The daemon's main loop.

use std::net::IpAddr;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use meshbed_config::DaemonConfig;
use meshbed_protocols::{Incoming, Router};
use tokio::signal::unix::{SignalKind, signal};

use crate::data_plane::Plane;
use crate::interfaces::{Change, Interfaces};
use crate::kernel_routes::{self, KernelRoutes};
use crate::link_reports::LinkReports;
use crate::linux::sysctl;
use crate::owner::Owner;
use crate::privileges;
use crate::route_lock::RouteLock;
use crate::stations::Stations;
use crate::status::{NamedReport, Server};
use crate::timer::Timer;
use crate::udp::Udp;

/// How often the kernel's table is checked against ours.
const AUDIT_INTERVAL: Duration = Duration::from_secs(30);
/// The same in a large lab, give or take half, so that daemons which started together do not all do it at once.
const LARGE_LAB_AUDIT_INTERVAL: Duration = Duration::from_secs(300);
/// How many packets are read before what is due to be sent, signals and clients get their turn.
const BATCH: usize = 16;
/// How many routes are written before hellos get their turn. On a busy host, a whole table can take longer
/// than neighbours wait.
const ROUTES_AT_ONCE: usize = 32;
/// Timers wait for the socket to be empty, but not for more packets than this.
const MAX_BACKLOG: usize = 1024;

struct Driver {
    router: Box<dyn Router>,
    start: Instant,
    udp: Udp,
    routes: KernelRoutes,
    route_lock: Option<RouteLock>,
    interfaces: Interfaces,
    stations: Stations,
    reports: LinkReports,
    plane: Option<Plane>,
    audit_interval: Duration,
    audit_at: Duration,
    /// The packets read since the timers last had their turn.
    backlog: usize,
}

pub(crate) async fn run(
    mut router: Box<dyn Router>,
    config: &DaemonConfig,
    addresses: &[IpAddr],
    large_lab: Option<&Path>,
) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hang_up = signal(SignalKind::hangup())?;
    // The port comes first: whoever holds it is the only daemon here, and owns the routes and the socket.
    let udp = Udp::bind(router.transport())?;
    let routes = KernelRoutes::claim(Owner::of(&config.routing), addresses)?;
    kernel_routes::assign(addresses)?;
    let mut server = Server::bind(config.socket.as_deref())?;
    let interfaces = Interfaces::watch(config.interfaces.clone(), large_lab.is_some())?;
    let route_lock = large_lab.map(RouteLock::open).transpose().context("cannot open the route lock")?;
    let plane = match router.data_plane() {
        Some(queues) => Some(Plane::open(queues.own()).context("cannot start backpressure")?),
        None => None,
    };
    if let Err(error) = privileges::reduce() {
        tracing::warn!("cannot drop the privileges that are no longer needed: {error}");
    }
    let status = router.status(false);
    tracing::info!(protocol = status.protocol, router_id = status.router_id, "started");
    sysctl::warn_unless_forwarding();

    let share =
        large_lab.and_then(|_| getrandom::u32().ok()).map(|draw| f64::from(draw) / f64::from(u32::MAX));
    let audit_interval = share.map_or(AUDIT_INTERVAL, |share| LARGE_LAB_AUDIT_INTERVAL.mul_f64(0.5 + share));
    let mut driver = Driver {
        router,
        start: Instant::now(),
        udp,
        routes,
        route_lock,
        interfaces,
        stations: Stations::new(),
        reports: LinkReports::default(),
        plane,
        audit_interval,
        audit_at: audit_interval,
        backlog: 0,
    };
    // In a task of its own, which is not polled with every packet.
    let mut stop = tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = hang_up.recv() => {}
        }
    });
    let outcome = async {
        let mut timer = Timer::new(driver.start)?;
        driver.handle_interface_changes()?;
        driver.interfaces.warn_about_absent();
        loop {
            driver.apply_output();
            if driver.backlog > 0 {
                // Under a flood the socket is always ready, and the runtime would look at nothing else.
                tokio::task::yield_now().await;
            }
            let retry_at = driver.route_lock.as_ref().and_then(|route_lock| route_lock.retry_at);
            let timeout =
                retry_at.into_iter().chain(driver.router.latest_timeout()).fold(driver.audit_at, Ord::min);
            tokio::select! {
                _ = &mut stop => return Ok(()),
                ready = driver.udp.readable() => ready.map(|()| driver.receive())?,
                // Hellos that wait in the socket must not be counted as missed.
                due = timer.until(timeout) => due.map(|()| driver.receive())?,
                () = Plane::readable(driver.plane.as_ref()) => {}
                () = driver.interfaces.changed() => driver.handle_interface_changes()?,
                reports = driver.stations.reports() => driver.handle_link_reports(reports),
                request = server.request() => {
                    driver.handle_link_reports(server.answer(request, &*driver.router, &driver.reports));
                }
            }
        }
    };
    let outcome = outcome.await;

    tracing::info!("withdrawing all routes");
    driver.route_lock = None;
    driver.router.shut_down(driver.now());
    driver.apply_output();
    driver.close_plane();
    outcome
}

/// glibc keeps the pages that a burst of work has left free in the middle of its heap.
fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    #[expect(unsafe_code, reason = "no safe wrapper has this call")]
    // SAFETY: it takes no pointer, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

impl Driver {
    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    /// Hands the router what has arrived, and then the timers that are due.
    fn receive(&mut self) {
        self.router.set_clock(self.now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let mut count = 0;
        while count < BATCH
            && let Some(packet) = self.udp.receive()
        {
            count += 1;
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
        self.backlog += count;
        if count == BATCH && self.backlog < MAX_BACKLOG {
            return;
        }
        self.backlog = 0;
        let now = self.now();
        if self.router.poll_timeout().is_some_and(|at| at <= now) {
            self.router.handle_timeout(now);
        }
        if self.audit_at <= now {
            self.audit_at = now + self.audit_interval;
            self.routes.audit();
            release_free_memory();
        }
    }

    fn handle_link_reports(&mut self, reports: Vec<NamedReport>) {
        for NamedReport { interface: name, report } in reports {
            if let Some(interface) = self.interfaces.iter().find(|interface| interface.name == name) {
                self.router.link_report(self.start.elapsed(), interface.id, report);
            }
            self.reports.set(name, report);
        }
    }

    /// Does what the router asks: routes first, so that they work when they are announced.
    fn apply_output(&mut self) {
        let acquire = |route_lock: &mut RouteLock| {
            route_lock.acquire(self.start.elapsed(), self.router.max_route_delay())
        };
        if self.router.has_route_changes() && self.route_lock.as_mut().is_none_or(acquire) {
            self.write_routes();
            self.route_lock.iter().for_each(RouteLock::release);
        }
        self.transmit();
        if let Some((plane, queues)) = self.plane.as_mut().zip(self.router.data_plane()) {
            plane.resolve_neighbours();
            if let Err(error) = plane.pump(queues, || self.start.elapsed()) {
                tracing::error!("backpressure has stopped, and traffic follows the ordinary routes: {error}");
                queues.abandon();
                self.close_plane();
            }
        }
    }

    fn write_routes(&mut self) {
        loop {
            let changes: Vec<_> =
                std::iter::from_fn(|| self.router.poll_route()).take(ROUTES_AT_ONCE).collect();
            self.routes.apply(&changes);
            if let Some(plane) = &mut self.plane {
                for &change in &changes {
                    plane.apply_route_change(change);
                }
            }
            if !self.router.has_route_changes() {
                return;
            }
            self.transmit();
        }
    }

    fn transmit(&mut self) {
        while let Some(transmit) = self.router.poll_transmit(self.now()) {
            if let Some(interface) = self.interfaces.get(transmit.interface) {
                self.udp.send(interface, &transmit);
            }
        }
    }

    fn close_plane(&mut self) {
        if let Some(plane) = self.plane.take() {
            plane.close();
        }
    }

    fn handle_interface_changes(&mut self) -> anyhow::Result<()> {
        let changes = self.interfaces.refresh().context("cannot read the interfaces")?;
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
            self.stations.set_interfaces(self.interfaces.iter());
            if let Some((plane, mtu)) = self.plane.as_mut().zip(self.interfaces.iter().map(|i| i.mtu).min()) {
                plane.set_mtu(mtu);
            }
            self.apply_output();
        }
        // The kernel drops routes with an address or an interface, even one that was back before we looked.
        if !changes.is_empty() || self.interfaces.is_notified_by_signal() {
            self.routes.audit();
        }
        Ok(())
    }
}
