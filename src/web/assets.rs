//! The page's files, built into the binary.

use axum::extract::Path;
use axum::http::header::CONTENT_TYPE;
use axum::response::{Html, IntoResponse};

use super::request::Refusal;

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("assets/", $name)))),*]
    };
}

const ASSETS: &[(&str, &str)] = embed![
    "address.js",
    "api.js",
    "campaign.js",
    "dom.js",
    "filter.js",
    "format.js",
    "gallery.js",
    "hearing.js",
    "icon.svg",
    "live.js",
    "main.js",
    "now.js",
    "passes.js",
    "plots.js",
    "style.css",
    "tiles.js",
    "viewer.js",
];

pub(super) async fn page() -> Html<&'static str> {
    Html(include_str!("assets/index.html"))
}

pub(super) async fn asset(Path(name): Path<String>) -> Result<impl IntoResponse, Refusal> {
    let found = ASSETS.iter().find(|(known, _)| *known == name);
    let (_, content) = found.ok_or(Refusal::not_found("there is no such asset"))?;
    let content_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    Ok(([(CONTENT_TYPE, content_type)], *content))
}
