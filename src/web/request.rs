//! What the handlers have in common: queries, lists and error replies.

use std::ops::Range;

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::station::status::Pass;

const DEFAULT_PAGE_LENGTH: usize = 24;
const MAX_PAGE_LENGTH: usize = 50;

/// An error reply.
pub(super) struct Refusal {
    status: StatusCode,
    cause: String,
}

impl Refusal {
    pub fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self { status, cause }
    }

    pub fn not_found(cause: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, cause)
    }

    pub fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::warn!("web page: {cause:#}");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "see the daemon's log")
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.status, Json(json!({ "error": self.cause }))).into_response()
    }
}

/// Runs what reads the disk or takes long beside the connections, not in their way.
pub(super) async fn on_worker<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(Refusal::internal)
}

/// The query that every list takes.
#[derive(Deserialize)]
pub(super) struct Paging {
    #[serde(default)]
    pub offset: usize,
    limit: Option<usize>,
}

impl Paging {
    pub fn limit(&self) -> usize {
        self.limit
            .unwrap_or(DEFAULT_PAGE_LENGTH)
            .min(MAX_PAGE_LENGTH)
    }

    /// The page of a list that is at hand in full.
    pub fn reply_from(&self, all: impl Iterator<Item = impl Serialize> + Clone) -> Response {
        let page = all.clone().skip(self.offset).take(self.limit());
        self.reply(all.count(), page.collect::<Vec<_>>())
    }

    pub fn reply(&self, total: usize, items: impl Serialize) -> Response {
        let list = List {
            total,
            offset: self.offset,
            limit: self.limit(),
            items,
        };
        Json(list).into_response()
    }
}

#[derive(Serialize)]
struct List<T> {
    total: usize,
    offset: usize,
    limit: usize,
    items: T,
}

/// The query that narrows a list to one satellite, and to what begins in a period.
#[derive(Deserialize)]
pub(super) struct Filter {
    satellite: Option<String>,
    from: Option<DateTime<Utc>>,
    until: Option<DateTime<Utc>>,
}

impl Filter {
    pub fn admits(&self, pass: &Pass) -> bool {
        let (satellite, period) = self.selection();
        satellite.is_none_or(|id| id == pass.satellite)
            && period.is_none_or(|period| period.contains(&pass.aos))
    }

    pub fn selection(&self) -> (Option<&str>, Option<Range<DateTime<Utc>>>) {
        let from = self.from.unwrap_or(DateTime::<Utc>::MIN_UTC);
        let until = self.until.unwrap_or(DateTime::<Utc>::MAX_UTC);
        let period = self.from.or(self.until).map(|_| from..until);
        (self.satellite.as_deref(), period)
    }
}
