//! The end of a run: its last commands and packets, its verdicts, and tearing it down.

use std::pin::pin;
use std::time::Duration;

use meshbed_model::units::seconds;
use meshbed_record::{Conclusion, Ending, Kind, PingResult, Recorder};
use nix::sys::signal::Signal;
use tokio::time::{Instant, sleep};

use super::{Live, Message};
use crate::node::{self, Process};
use crate::observe::check_with_pings;
use crate::run::stop::StopRequests;

/// How often to see whether the flows' last packets have arrived.
const POLL: Duration = Duration::from_millis(10);
/// A longer wait is announced.
const QUIET_WAIT: Duration = Duration::from_secs(2);

fn announce_wait(due: &mut Option<Instant>, recorder: &mut Recorder) {
    if due.take_if(|due| *due <= Instant::now()).is_some() {
        recorder.emit(Duration::ZERO, Kind::Draining);
    }
}

impl Live {
    pub(super) async fn end(
        mut self,
        mut ending: anyhow::Result<Ending>,
        stop: &mut StopRequests,
    ) -> Conclusion {
        self.recorder.end_flows(self.now());
        if ending.is_ok() {
            let sample = self.sample().await;
            ending = self.handle_message(Message::Sample(sample)).await.and(ending);
        }
        if let Ok(Ending::Finished) = ending {
            ending = self.finish_commands(stop).await;
        }
        let ended_at = self.now();
        if let Ok(so_far) = ending {
            ending = Ok(tokio::select! {
                () = stop.next() => Ending::Interrupted,
                () = self.conclude(so_far) => so_far,
            });
        }
        self.tear_down(ended_at, ending).await
    }

    /// Starts the commands that wait for the end, and lets those of all expectations finish.
    async fn finish_commands(&mut self, stop: &mut StopRequests) -> anyhow::Result<Ending> {
        let steps = self.recorder.reach_the_end(self.now());
        self.apply_steps(steps).await?;
        while self.recorder.is_waiting_for_commands() {
            tokio::select! {
                () = stop.next() => return Ok(Ending::Interrupted),
                Some(messages) = self.messages.recv() => self.handle_message(messages).await?,
            }
        }
        Ok(Ending::Finished)
    }

    /// Learns the fate of the flows' last packets, and gives the last verdicts of a run that has finished.
    async fn conclude(&mut self, ending: Ending) {
        self.flows.halt_all();
        let mut notice = Some(Instant::now() + QUIET_WAIT);
        while self.recorder.packets_awaited_until().is_some_and(|until| until > self.now()) {
            announce_wait(&mut notice, &mut self.recorder);
            sleep(POLL).await;
        }
        self.recorder.settle_flows();
        if ending == Ending::Finished {
            let pings = self.check_routes(notice).await.unwrap_or_else(|error| {
                let text = format!("the routes could not be checked with packets: {error:#}");
                self.recorder.emit(Duration::ZERO, Kind::Warning { text });
                Vec::new()
            });
            self.recorder.conclude(&pings);
        }
    }

    /// Gives nothing if a route changes meanwhile, as the packets then tell nothing of those that were judged.
    async fn check_routes(&mut self, mut notice: Option<Instant>) -> anyhow::Result<Vec<PingResult>> {
        let mut pings = pin!(check_with_pings(&self.plan, &self.namespaces, self.recorder.packet_check()));
        loop {
            tokio::select! {
                biased;
                changed = self.route_monitor.changed() => return changed.map(|()| Vec::new()),
                pings = &mut pings => return pings,
                () = sleep(POLL) => announce_wait(&mut notice, &mut self.recorder),
            }
        }
    }

    async fn tear_down(self, ended_at: Duration, ending: anyhow::Result<Ending>) -> Conclusion {
        let began = Instant::now();
        let Self { mut recorder, mut tasks, commands, .. } = self;
        tasks.shutdown().await;
        let flows = self.flows.stop();
        commands.iter().for_each(|command| command.signal(Signal::SIGTERM));
        futures_util::future::join_all(commands.iter().map(Process::ended)).await;
        self.daemons.end_all().await;
        let (wires, radios) = (self.links.stop(), self.radios.stop());
        let health = wires.and_then(|wires| Ok(wires.and(radios?)));
        drop(self.route_monitor);
        node::release_all(self.namespaces);
        let removed = match self.containers {
            Some(containers) => containers.remove().await,
            None => Ok(()),
        };

        let lateness = health.as_ref().ok().and_then(|health| health.lateness_p99());
        for text in health.iter().flat_map(|health| health.warnings()).chain(flows.iter().flatten().cloned())
        {
            recorder.emit(ended_at, Kind::Warning { text });
        }
        let (ending, error) = match (health.and(flows).and(removed).and(ending), self.first_crash) {
            (Err(error), _) => (Ending::Broken, Some(format!("{error:#}"))),
            (Ok(_), Some(crash)) => (Ending::Broken, Some(crash)),
            (Ok(ending), None) => (ending, None),
        };
        let teardown_s = began.elapsed().as_micros() as f64 / 1e6;
        recorder.finish(
            ended_at,
            Kind::End { ending, error, teardown_s, lateness_p99_s: lateness.map(seconds::of) },
        )
    }
}
