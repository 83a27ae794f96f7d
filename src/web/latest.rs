//! Fixed addresses for the newest picture, of all or of one satellite or watch.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};

use super::files;
use super::gallery::{Entry, with_catalogue};
use super::request::{Refusal, on_worker};
use super::site::Site;
use crate::archive::{Catalogue, Picture};

/// In case the very newest cannot be read.
const TRIED: usize = 8;
const NONE_YET: &str = "there is no such picture yet";

pub(super) async fn picture(
    State(site): State<Arc<Site>>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    png(site, None, headers).await
}

pub(super) async fn record(State(site): State<Arc<Site>>) -> Result<Response, Refusal> {
    json(site, None).await
}

pub(super) async fn of_one(
    State(site): State<Arc<Site>>,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    match name.rsplit_once('.') {
        Some((id, "png")) => png(site, Some(id.to_owned()), headers).await,
        Some((id, "json")) => json(site, Some(id.to_owned())).await,
        _ => Err(Refusal::not_found(
            "write /latest/ID.png or /latest/ID.json",
        )),
    }
}

async fn png(site: Arc<Site>, id: Option<String>, headers: HeaderMap) -> Result<Response, Refusal> {
    let path = newest(site.clone(), id).await?.path;
    let respond = move || files::respond(&site.archive, path.to_str()?, &headers);
    on_worker(respond)
        .await?
        .ok_or(Refusal::not_found(NONE_YET))
}

async fn json(site: Arc<Site>, id: Option<String>) -> Result<Response, Refusal> {
    let Picture { path, record } = newest(site, id).await?;
    Ok(Json(Entry::new(&path, record)).into_response())
}

async fn newest(site: Arc<Site>, id: Option<String>) -> Result<Picture, Refusal> {
    let list = move |catalogue: &mut Catalogue| catalogue.pictures(id.as_deref(), 0, TRIED);
    let newest = with_catalogue(site, list).await?.items.into_iter().next();
    newest.ok_or(Refusal::not_found(NONE_YET))
}
