//! The page's files, built into the binary.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{Html, IntoResponse};

use super::request::Refusal;
use super::site::Site;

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
    "palette.js",
    "passes.js",
    "plots.js",
    "style.css",
    "tiles.js",
    "viewer.js",
];

pub(super) async fn page(State(site): State<Arc<Site>>) -> Html<String> {
    let page = include_str!("assets/index.html");
    Html(match site.decoder {
        Some(_) => page.replace(r#"href="decoder/" hidden"#, r#"href="decoder/""#),
        None => page.into(),
    })
}

pub(super) async fn asset(Path(name): Path<String>) -> Result<impl IntoResponse, Refusal> {
    let found = ASSETS.iter().find(|(known, _)| *known == name);
    let found = found.zip(content_type(&name));
    let ((_, content), content_type) = found.ok_or(Refusal::not_found("there is no such asset"))?;
    Ok(([(CONTENT_TYPE, content_type)], *content))
}

pub(super) fn content_type(name: &str) -> Option<&'static str> {
    Some(match name.rsplit_once('.')?.1 {
        "css" => "text/css; charset=utf-8",
        "html" => "text/html; charset=utf-8",
        "js" => "text/javascript; charset=utf-8",
        "json" => "application/json",
        "svg" => "image/svg+xml",
        "txt" => "text/plain; charset=utf-8",
        "wasm" => "application/wasm",
        _ => return None,
    })
}
