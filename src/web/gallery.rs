//! Routes for what is in the archive.

use std::path::PathBuf;
use std::sync::{Arc, PoisonError};

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

use super::files;
use super::request::{Filter, Paging, Refusal, on_worker};
use super::site::Site;
use crate::archive::{
    self, Catalogue, Pass, PassRecord, Picture, PictureRecord, STACKS_FOLDER, StackRecord, layout,
};

/// A record as it is on disk, with the place of what it describes.
#[derive(Serialize)]
pub(super) struct Entry<R> {
    /// Relative to the archive.
    path: String,
    url: String,
    #[serde(flatten)]
    record: R,
}

impl<R> Entry<R> {
    pub fn new(path: &std::path::Path, record: R) -> Self {
        let path = path.to_string_lossy().into_owned();
        let url = files::url(&path);
        Self { path, url, record }
    }
}

#[derive(Serialize)]
struct RecordedPass {
    #[serde(flatten)]
    pass: Entry<PassRecord>,
    /// The records of the files that `pictures` names.
    received: Vec<Entry<PictureRecord>>,
}

impl RecordedPass {
    fn new(pass: Pass, pictures: Vec<Picture>) -> Self {
        Self {
            pass: Entry::new(&pass.folder, pass.record),
            received: entries(pictures),
        }
    }
}

#[derive(Serialize)]
struct FoundPicture {
    #[serde(flatten)]
    picture: Entry<PictureRecord>,
    newer: Option<PathBuf>,
    older: Option<PathBuf>,
}

#[derive(Serialize)]
struct FoundStack {
    #[serde(flatten)]
    stack: Entry<StackRecord>,
    /// Those of its sources that are gone.
    deleted: Vec<PathBuf>,
    /// As its newest campaign lists it.
    slide: Option<crate::stack::Slide>,
}

fn entries(pictures: Vec<Picture>) -> Vec<Entry<PictureRecord>> {
    let entry = |picture: Picture| Entry::new(&picture.path, picture.record);
    pictures.into_iter().map(entry).collect()
}

pub(super) async fn with_catalogue<T: Send + 'static>(
    site: Arc<Site>,
    read: impl FnOnce(&mut Catalogue) -> T + Send + 'static,
) -> Result<T, Refusal> {
    on_worker(move || {
        read(
            &mut site
                .catalogue
                .lock()
                .unwrap_or_else(PoisonError::into_inner),
        )
    })
    .await
}

pub(super) async fn pictures(
    State(site): State<Arc<Site>>,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Response, Refusal> {
    let list = move |catalogue: &mut Catalogue| {
        let page = catalogue.pictures(filter.selection(), paging.offset, paging.limit());
        paging.reply(page.total, entries(page.items))
    };
    with_catalogue(site, list).await
}

pub(super) async fn picture(
    State(site): State<Arc<Site>>,
    Path(path): Path<String>,
    Query(filter): Query<Filter>,
) -> Result<Response, Refusal> {
    let find = move |catalogue: &mut Catalogue| catalogue.picture(filter.selection(), &path);
    let found = with_catalogue(site, find).await?;
    let found = found.ok_or(Refusal::not_found("this picture is not in the archive"))?;
    let reply = FoundPicture {
        picture: Entry::new(&found.picture.path, found.picture.record),
        newer: found.newer,
        older: found.older,
    };
    Ok(Json(reply).into_response())
}

/// Those with a pass or a picture in the archive, whether or not they are still configured.
pub(super) async fn satellites(
    State(site): State<Arc<Site>>,
    Query(paging): Query<Paging>,
) -> Result<Response, Refusal> {
    let names = with_catalogue(site, Catalogue::satellites).await?;
    let entry = |(id, name)| json!({ "id": id, "name": name });
    Ok(paging.reply_from(names.iter().map(entry)))
}

pub(super) async fn history(
    State(site): State<Arc<Site>>,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Response, Refusal> {
    let list = move |catalogue: &mut Catalogue| {
        let page = catalogue.passes(filter.selection(), paging.offset, paging.limit());
        let summarise = |mut pass: Pass| {
            // The curves are most of a record, and a list does not show them.
            pass.record.signal.clear();
            for beacon in &mut pass.record.beacons {
                beacon.signal.clear();
            }
            let pictures = catalogue.pictures_of(&pass);
            RecordedPass::new(pass, pictures)
        };
        let passes: Vec<_> = page.items.into_iter().map(summarise).collect();
        paging.reply(page.total, passes)
    };
    with_catalogue(site, list).await
}

pub(super) async fn pass(
    State(site): State<Arc<Site>>,
    Path((satellite, name)): Path<(String, String)>,
) -> Result<Response, Refusal> {
    let found = with_catalogue(site, move |catalogue| catalogue.pass(&satellite, &name)).await?;
    let (pass, pictures) = found.ok_or(Refusal::not_found("this pass is not in the archive"))?;
    Ok(Json(RecordedPass::new(pass, pictures)).into_response())
}

pub(super) async fn stacks(
    State(site): State<Arc<Site>>,
    Query(paging): Query<Paging>,
) -> Result<Response, Refusal> {
    let list = move || {
        let page = archive::stacks(&site.archive, paging.offset, paging.limit());
        let entry = |stack: archive::Stack| Entry::new(&stack.path, stack.record);
        paging.reply(
            page.total,
            page.items.into_iter().map(entry).collect::<Vec<_>>(),
        )
    };
    on_worker(list).await
}

pub(super) async fn stack(
    State(site): State<Arc<Site>>,
    Path(name): Path<String>,
) -> Result<Response, Refusal> {
    let find = move || {
        let names = layout::files(&site.archive.join(STACKS_FOLDER));
        let name = layout::pictures(&names).find(|known| **known == name)?;
        let path = PathBuf::from(STACKS_FOLDER).join(name);
        let record = archive::read_json(&site.archive.join(&path).with_extension("json"));
        let stack = Entry::<StackRecord>::new(&path, record.ok()?);
        let sources = stack.record.sources.iter().map(|source| &source.path);
        let deleted =
            sources.filter(|path| path.is_relative() && !site.archive.join(path).exists());
        let deleted = deleted.cloned().collect();
        let campaigns = crate::stack::campaigns(&site.archive).unwrap_or_default();
        let mut slides = campaigns.into_iter().flat_map(|campaign| campaign.slides);
        let slide = slides.find(|slide| slide.stack.as_ref() == Some(&path));
        Some(FoundStack {
            stack,
            deleted,
            slide,
        })
    };
    let found = on_worker(find).await?;
    let stack = found.ok_or(Refusal::not_found("this stack is not in the archive"))?;
    Ok(Json(stack).into_response())
}

pub(super) async fn file(
    State(site): State<Arc<Site>>,
    Path(relative): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    let found = on_worker(move || files::respond(&site.archive, &relative, &headers)).await?;
    found.ok_or(Refusal::not_found("this file is not in the archive"))
}
