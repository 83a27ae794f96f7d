//! Routes for what the station is doing now, and will do next.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::{DateTime, Utc};
use image::codecs::jpeg::JpegEncoder;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::metrics;
use super::request::{Filter, Paging, Refusal, on_worker};
use super::site::Site;
use crate::station::Status;

/// The live picture is sent every second, and as JPEG takes a tenth of the room.
const JPEG_QUALITY: u8 = 88;

#[derive(Serialize)]
struct StatusReply<'a> {
    #[serde(flatten)]
    status: &'a Status,
    healthy: bool,
    /// Countdowns follow this clock, as a phone's may differ.
    now: DateTime<Utc>,
    place: Option<&'a str>,
    archive_revision: u64,
}

pub(super) async fn status(State(site): State<Arc<Site>>) -> Response {
    let (status, now) = (site.status(), Utc::now());
    let archive_revision = *site.live.archive_revision.borrow();
    let reply = StatusReply {
        status: &status,
        healthy: metrics::is_healthy(&status, now),
        now,
        place: site.place.as_deref(),
        archive_revision,
    };
    Json(reply).into_response()
}

pub(super) async fn passes(
    State(site): State<Arc<Site>>,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Response {
    let all = site.live.passes.borrow().clone();
    paging.reply_from(all.iter().filter(|pass| filter.admits(pass)))
}

pub(super) async fn picture(
    State(site): State<Arc<Site>>,
    Path(channel): Path<u64>,
) -> Result<impl IntoResponse, Refusal> {
    site.live.note_viewer();
    let picture = site.live.pictures.borrow().get(&channel).cloned();
    let picture = picture.ok_or(Refusal::not_found("no picture is arriving on this channel"))?;
    let encoded = on_worker(move || {
        let mut jpeg = Vec::new();
        let encoder = JpegEncoder::new_with_quality(&mut jpeg, JPEG_QUALITY);
        picture.write_with_encoder(encoder).map(|()| jpeg)
    });
    let jpeg = encoded.await?.map_err(Refusal::internal)?;
    Ok(([(CONTENT_TYPE, "image/jpeg")], jpeg))
}

#[derive(Deserialize)]
pub(super) struct RowsKnown {
    #[serde(default)]
    after: u64,
}

pub(super) async fn waterfall(
    State(site): State<Arc<Site>>,
    Path(channel): Path<u64>,
    Query(known): Query<RowsKnown>,
) -> Result<impl IntoResponse, Refusal> {
    site.live.note_viewer();
    let waterfall = site.live.waterfalls.borrow().get(&channel).cloned();
    let waterfall = waterfall.ok_or(Refusal::not_found("this channel has no waterfall"))?;
    let unseen = waterfall.rows_total.saturating_sub(known.after);
    let seen = (waterfall.rows.len() as u64).saturating_sub(unseen);
    let rows = waterfall.rows.iter().skip(seen as usize);
    Ok(Json(json!({
        "span_hz": waterfall.span_hz,
        "rows_total": waterfall.rows_total,
        "rows": rows.map(|row| BASE64_STANDARD.encode(row)).collect::<Vec<_>>(),
    })))
}
