//! The page's files, which are part of the binary.

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::routing::get;

macro_rules! embed {
    ($name:literal, $kind:literal) => {
        (concat!("/page/", $name), $kind, include_str!(concat!("../page/", $name)))
    };
}

const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
    embed!("icon.svg", "image/svg+xml"),
    embed!("panels.css", "text/css"),
    embed!("style.css", "text/css"),
    embed!("api.js", "text/javascript"),
    embed!("chart.js", "text/javascript"),
    embed!("controls.js", "text/javascript"),
    embed!("dom.js", "text/javascript"),
    embed!("format.js", "text/javascript"),
    embed!("keys.js", "text/javascript"),
    embed!("link.js", "text/javascript"),
    embed!("main.js", "text/javascript"),
    embed!("map.js", "text/javascript"),
    embed!("measures.js", "text/javascript"),
    embed!("node.js", "text/javascript"),
    embed!("overview.js", "text/javascript"),
    embed!("paint.js", "text/javascript"),
    embed!("path.js", "text/javascript"),
    embed!("player.js", "text/javascript"),
    embed!("labels.js", "text/javascript"),
    embed!("scene.js", "text/javascript"),
    embed!("state.js", "text/javascript"),
    embed!("theme.js", "text/javascript"),
    embed!("timeline.js", "text/javascript"),
    embed!("viewport.js", "text/javascript"),
];

pub(crate) fn routes() -> Router {
    FILES.iter().fold(Router::new(), |router, &(path, kind, text)| {
        router.route(path, get(async move || ([(CONTENT_TYPE, kind), (CACHE_CONTROL, "no-cache")], text)))
    })
}
