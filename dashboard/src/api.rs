//! The routes that only read. `docs/api.md` describes them.

use std::sync::Arc;

use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use meshbed_model::LinkId;
use meshbed_record::Family;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::feed::Published;
use crate::site::{HttpError, Moment, Site, find_node};
use crate::{metrics, node};

pub(crate) fn routes() -> Router<Arc<Site>> {
    Router::new()
        .route("/api/v1/state", get(state))
        .route("/api/v1/path", get(path))
        .route("/api/v1/faults", get(faults))
        .route("/api/v1/node", get(node::inspect))
        .route("/api/v1/series", get(series))
        .route("/api/v1/events", get(events))
        .route("/metrics", get(metrics::scrape))
}

async fn state(State(site): State<Arc<Site>>, Query(moment): Query<Moment>) -> Result<Response, HttpError> {
    let snapshot = site.with_state_at(moment.at, site.snapshots().await).await?;
    Ok(([(CONTENT_TYPE, "application/json")], snapshot).into_response())
}

#[derive(Deserialize)]
struct Ends {
    from: String,
    to: String,
}

async fn path(
    State(site): State<Arc<Site>>,
    Query(ends): Query<Ends>,
    Query(moment): Query<Moment>,
) -> Result<Json<Value>, HttpError> {
    site.with_state_at(moment.at, move |state| {
        let (from, to) = (find_node(state, &ends.from)?, find_node(state, &ends.to)?);
        let [ipv4, ipv6] = Family::BOTH.map(|family| state.trace(from, to, family));
        Ok(Json(json!({"ipv4": ipv4, "ipv6": ipv6})))
    })
    .await?
}

async fn faults(State(site): State<Arc<Site>>, Query(moment): Query<Moment>) -> Result<Response, HttpError> {
    site.with_state_at(moment.at, |state| Json(state.faults()).into_response()).await
}

#[derive(Deserialize)]
struct Subject {
    link: Option<LinkId>,
}

async fn series(
    State(site): State<Arc<Site>>,
    Query(subject): Query<Subject>,
) -> Result<Json<Value>, HttpError> {
    let Some(link) = subject.link else {
        return Ok(Json(site.feed.read(|run| run.charts.to_json()).await));
    };
    let (settings, now) = site.feed.read(|run| (run.state.lab.links.get(link).cloned(), run.state.t)).await;
    let settings = settings.ok_or_else(|| HttpError::not_found(format!("there is no link {link}")))?;
    site.with_archive(move |archive| archive.link_charts(link, &settings, now)).await.map(Json)
}

async fn events(State(site): State<Arc<Site>>, upgrade: WebSocketUpgrade) -> Response {
    // Clients have nothing to say.
    upgrade.max_message_size(1024).on_upgrade(async move |socket| drop(stream(socket, &site).await))
}

/// Sends a snapshot and then each event. A client that falls behind starts over with a snapshot.
async fn stream(mut socket: WebSocket, site: &Site) -> Result<(), axum::Error> {
    let subscribe = async || {
        let snapshot = site.snapshots().await;
        let is_replay = site.is_replay;
        let publish = move |state: &meshbed_record::State| Published {
            json: snapshot(state).into(),
            last: state.end.is_some() && !is_replay,
        };
        site.feed.subscribe(publish).await
    };
    let (mut next, mut events) = subscribe().await;
    loop {
        socket.send(Message::Text(next.json)).await?;
        if next.last {
            return socket.send(Message::Close(None)).await;
        }
        let event = loop {
            tokio::select! {
                event = events.recv() => break event,
                heard = socket.recv() => if heard.transpose()?.is_none() { return Ok(()) },
            }
        };
        (next, events) = match event {
            Ok(event) => (event, events),
            Err(_) => subscribe().await,
        };
    }
}
