//! The command line, and the configuration that it amounts to.

use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use ipnet::IpNet;
use meshbed_config::{DaemonConfig, Override, Protocol};
use meshbed_protocols::Router;

use crate::linux::sysctl;
use crate::status::{self, Query};
use crate::{driver, log};

/// A mesh routing daemon. It runs in the foreground, logs to standard error, and withdraws its routes
/// on SIGTERM.
#[derive(Debug, clap::Parser)]
#[command(name = "meshbed-node", version)]
pub struct Args {
    /// Interfaces to route on, present or not; a final * matches any ending
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// The routing protocol [default: babel]
    #[arg(long, value_name = "P")]
    protocol: Option<String>,
    /// A prefix to originate; may be repeated
    #[arg(long, value_name = "PREFIX", value_parser = DaemonConfig::prefix)]
    announce: Vec<IpNet>,
    /// An address to put on `lo`, to originate and to send from; may be repeated
    #[arg(long, value_name = "ADDRESS")]
    address: Vec<IpAddr>,
    /// A YAML file of settings, which the flags add to
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Overrides one setting, as in routing.hello-interval=1s
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
    /// The status socket [default: /run/meshbed-node.sock]
    #[arg(long, value_name = "PATH", env = status::SOCKET_VARIABLE)]
    socket: Option<PathBuf>,
    /// Prints a running daemon's neighbours, routes and counters as JSON, and exits
    #[arg(long, group = "query")]
    status: bool,
    /// Prints a running daemon's topology and routes as NetJSON, and exits
    #[arg(long, group = "query")]
    netjson: bool,
    /// Prints the addresses behind a name that an HSLS router publishes; exits 1 if there are none
    #[arg(long, value_name = "NAME", group = "query")]
    lookup: Option<String>,
    /// For one of hundreds on a host: writes routes only while it has FILE locked, and reads the interfaces again
    /// on SIGURG instead of listening for the kernel's word of them
    #[arg(long, alias = "crowded", value_name = "FILE", hide = true)]
    large_lab: Option<PathBuf>,
    /// error, warn, info, debug (each route) or trace (each message)
    #[arg(long, value_name = "LEVEL", env = "MESHBED_LOG", default_value = "info")]
    log: tracing::Level,
}

impl Args {
    /// Runs the daemon until it is told to stop. Exits 2 on bad input, and 3 if it cannot run.
    pub fn run(self) -> ExitCode {
        let fail = |status: u8, error: anyhow::Error| {
            eprintln!("error: {error:#}");
            ExitCode::from(status)
        };
        let config = match self.config() {
            Ok(config) => config,
            Err(error) => return fail(2, error),
        };
        self.serve(config).unwrap_or_else(|error| fail(3, error))
    }

    fn query(&self) -> Option<Query> {
        let lookup = self.lookup.clone().map(Query::Lookup);
        lookup.or(self.netjson.then_some(Query::NetJson)).or(self.status.then_some(Query::Status))
    }

    fn config(&self) -> anyhow::Result<DaemonConfig> {
        let protocol =
            self.protocol.iter().map(|p| Override::new(format!("--protocol {p}"), "routing.protocol", p));
        let overrides: Vec<_> = protocol.chain(self.set.iter().cloned()).collect();
        let mut config = DaemonConfig::load(self.config.as_deref(), &overrides)?;
        config.interfaces.extend_from_slice(&self.interfaces);
        config.announce.splice(..0, self.address.iter().map(|&address| IpNet::from(address)));
        config.announce.extend(&self.announce);
        config.socket = self.socket.clone().or(config.socket);
        if config.interfaces.is_empty() && self.query().is_none() {
            bail!("name at least one interface, on the command line or under `interfaces` in --config");
        }
        Ok(config)
    }

    fn serve(&self, config: DaemonConfig) -> anyhow::Result<ExitCode> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().max_io_events_per_tick(16).build()?;
        if let Some(query) = self.query() {
            let found = runtime.block_on(status::print(config.socket.as_deref(), &query))?;
            return Ok(if found { ExitCode::SUCCESS } else { ExitCode::FAILURE });
        }
        log::start(self.log);
        runtime
            .block_on(driver::run(router(&config)?, &config, &self.address, self.large_lab.as_deref()))
            .map(|()| ExitCode::SUCCESS)
    }
}

fn router(config: &DaemonConfig) -> anyhow::Result<Box<dyn Router>> {
    let seed =
        config.seed.map_or_else(getrandom::u64, Ok).ok().context("the kernel gave no random numbers")?;
    let mut routing = config.routing.clone();
    if let Protocol::Babel(babel) = &mut routing
        && !sysctl::has_ipv4_via_ipv6()
    {
        tracing::warn!(
            "Linux before 5.2 has no IPv6 next hops for IPv4, so IPv4 needs addresses on the links"
        );
        babel.ipv4_via_ipv6 = false;
    }
    Ok(routing.router(&config.announce, seed))
}
