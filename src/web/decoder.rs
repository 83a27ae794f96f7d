//! Serves the browser decoder, which is a folder that is installed with the program or not at all.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::extract::{self, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, LOCATION};
use axum::response::{IntoResponse, Response};

use super::assets::content_type;
use super::request::Refusal;
use super::site::Site;

/// From the program's folder: in an unpacked archive, and in the package.
const PLACES: [&str; 2] = ["decoder", "../share/sstvd/decoder"];
const PAGE: &str = "index.html";
/// The page narrows this itself. Its workers take theirs from here.
const CONTENT_POLICY: &str =
    "default-src 'self' blob:; script-src 'self' 'wasm-unsafe-eval'; frame-ancestors 'none'";

pub(super) fn locate(program: &Path) -> Option<PathBuf> {
    let mut folders = PLACES.iter().map(|place| program.with_file_name(place));
    folders.find(|folder| folder.join("decoder.wasm").is_file())
}

/// Relative, so that it also holds behind a proxy.
pub(super) async fn add_slash() -> impl IntoResponse {
    (StatusCode::PERMANENT_REDIRECT, [(LOCATION, "decoder/")])
}

pub(super) async fn page(site: State<Arc<Site>>) -> Result<Response, Refusal> {
    file(site, extract::Path(PAGE.into())).await
}

pub(super) async fn file(
    State(site): State<Arc<Site>>,
    extract::Path(name): extract::Path<String>,
) -> Result<Response, Refusal> {
    let folder = site.decoder.as_ref().ok_or(Refusal::not_found(
        "the browser decoder is not installed; see \"On your station\" in docs/phone.md",
    ))?;
    let missing = || Refusal::not_found("the decoder has no such file");
    let is_plain = !name.starts_with('.') && !name.contains('/');
    let content_type = content_type(&name)
        .filter(|_| is_plain)
        .ok_or_else(missing)?;
    let bytes = tokio::fs::read(folder.join(name))
        .await
        .map_err(|_| missing())?;
    let headers = [
        (CONTENT_TYPE, content_type),
        (CONTENT_SECURITY_POLICY, CONTENT_POLICY),
    ];
    Ok((headers, bytes).into_response())
}
