//! What there is to know about one node: its routes, its log, and its daemon's map of the network.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Query, State};
use meshbed_model::NodeId;
use meshbed_record::{Family, Outcome};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::site::{HttpError, Moment, Site, find_node};

const LOG_BYTES: u64 = 32 << 10;

#[derive(Deserialize)]
pub(crate) struct Named {
    name: String,
}

pub(crate) async fn inspect(
    State(site): State<Arc<Site>>,
    Query(Named { name }): Query<Named>,
    Query(Moment { at }): Query<Moment>,
) -> Result<Json<Value>, HttpError> {
    let node = site.feed.read(|run| find_node(&run.state, &name)).await?;
    let routes = site.with_state_at(at, move |state| routes(state, node)).await?;
    site.with_source(move |source| {
        let log =
            source.folder.as_ref().and_then(|folder| tail(&folder.join(format!("logs/{name}.log"))).ok());
        let daemon = source.steering.as_ref().filter(|_| at.is_none());
        let topology = daemon.and_then(|steering| steering.topology(node));
        Ok(Json(json!({"routes": routes, "log": log, "topology": topology})))
    })
    .await
}

fn routes(state: &meshbed_record::State, from: NodeId) -> Vec<Value> {
    let routes = (0..state.nodes.len()).filter_map(|to| {
        let traces = Family::BOTH.map(|family| state.trace(from, to, family));
        let [ipv4, ipv6] = traces.each_ref().map(|trace| trace.links.first());
        let judged = || state.lab.families().iter().map(|&family| &traces[family as usize]);
        let (first, failed) = (judged().next()?, judged().find(|trace| trace.outcome != Outcome::Delivered));
        let (outcome, hops) =
            (failed.unwrap_or(first).outcome, failed.is_none().then_some(first.links.len()));
        ipv4.or(ipv6).map(|_| json!({"to": to, "ipv4": ipv4, "ipv6": ipv6, "outcome": outcome, "hops": hops}))
    });
    routes.collect()
}

/// The last whole lines of a file.
fn tail(path: &Path) -> io::Result<Vec<String>> {
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    let start = file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(LOG_BYTES)))?;
    file.take(LOG_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).lines().skip(usize::from(start > 0)).map(Into::into).collect())
}
