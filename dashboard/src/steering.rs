//! The routes that reach into a running lab.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use serde::Deserialize;

use crate::site::{HttpError, Site, Source, Steering};

pub(crate) const CAPTURE: &str = "/api/v1/capture";
const MAX_ACTION_BYTES: usize = 64 << 10;
const CAPTURE_SECONDS: std::ops::RangeInclusive<f64> = 0.1..=60.0;

pub(crate) fn routes() -> Router<Arc<Site>> {
    Router::new()
        .route("/api/v1/actions", post(act).layer(DefaultBodyLimit::max(MAX_ACTION_BYTES)))
        .route("/api/v1/lab", get(lab))
        .route(CAPTURE, get(capture))
}

fn steer<T>(source: &Source, work: impl FnOnce(&dyn Steering) -> anyhow::Result<T>) -> Result<T, HttpError> {
    let absent =
        || HttpError(StatusCode::CONFLICT, "a replay, or a lab in a guest, can only be watched".into());
    work(source.steering.as_deref().ok_or_else(absent)?)
        .map_err(|error| HttpError(StatusCode::BAD_REQUEST, format!("{error:#}")))
}

async fn act(State(site): State<Arc<Site>>, action: String) -> Result<StatusCode, HttpError> {
    site.with_source(move |source| steer(source, |lab| lab.act(&action))).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn lab(State(site): State<Arc<Site>>) -> Result<Response, HttpError> {
    let text = site.with_source(|source| match (&source.steering, &source.folder) {
        (None, Some(folder)) => {
            let read = |name| std::fs::read_to_string(folder.join(name));
            let text = read("steered.yaml").or_else(|_| read("lab.yaml"));
            text.map_err(|error| {
                HttpError::not_found(format!("cannot read the recording's lab.yaml: {error}"))
            })
        }
        (None, None) => Err(HttpError::not_found("the lab file of a run in a guest is in its output folder")),
        (Some(_), _) => steer(source, |lab| lab.lab_file()),
    });
    Ok(([(CONTENT_TYPE, "application/yaml")], text.await?).into_response())
}

#[derive(Deserialize)]
struct Tap {
    node: String,
    interface: Option<String>,
    seconds: f64,
}

async fn capture(State(site): State<Arc<Site>>, Query(tap): Query<Tap>) -> Result<Response, HttpError> {
    if !CAPTURE_SECONDS.contains(&tap.seconds) {
        let (least, most) = CAPTURE_SECONDS.into_inner();
        return Err(HttpError(StatusCode::BAD_REQUEST, format!("`seconds` is from {least} to {most}")));
    }
    let length = Duration::from_secs_f64(tap.seconds);
    let take =
        move |source: &Source| steer(source, |lab| lab.capture(&tap.node, tap.interface.as_deref(), length));
    Ok(([(CONTENT_TYPE, "application/x-pcapng")], site.with_source(take).await?).into_response())
}
