//! `/api/v1`, described in `docs/dashboard.md`.

use std::sync::Arc;

use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use meshbed_record::Family;
use serde::Deserialize;
use serde_json::json;

use crate::feed::Feed;

pub(crate) fn routes(feed: Arc<Feed>) -> Router {
    Router::new()
        .route("/api/v1/state", get(state))
        .route("/api/v1/path", get(path))
        .route("/api/v1/events", get(events))
        .with_state(feed)
}

async fn state(State(feed): State<Arc<Feed>>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], axum::body::Bytes::from(feed.subscribe().await.0.json))
}

#[derive(Deserialize)]
struct Ends {
    from: String,
    to: String,
}

async fn path(State(feed): State<Arc<Feed>>, Query(ends): Query<Ends>) -> Response {
    let traces = feed.read(|state| {
        let find = |name: &str| {
            state
                .lab
                .nodes
                .iter()
                .position(|node| node.name == name)
                .ok_or(format!("no node is named `{name}`"))
        };
        let (from, to) = (find(&ends.from)?, find(&ends.to)?);
        Ok(json!({"ipv4": state.trace(from, to, Family::V4), "ipv6": state.trace(from, to, Family::V6)}))
    });
    traces.await.map(Json).map_err(|error: String| (StatusCode::NOT_FOUND, error)).into_response()
}

async fn events(State(feed): State<Arc<Feed>>, upgrade: WebSocketUpgrade) -> Response {
    // Clients have nothing to say.
    upgrade.max_message_size(1024).on_upgrade(async move |socket| drop(stream(socket, &feed).await))
}

/// Sends a snapshot and then each event. A client that falls behind starts over with a snapshot.
async fn stream(mut socket: WebSocket, feed: &Feed) -> Result<(), axum::Error> {
    let (mut next, mut events) = feed.subscribe().await;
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
            Err(_) => feed.subscribe().await,
        };
    }
}
