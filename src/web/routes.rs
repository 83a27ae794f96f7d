//! Every route, and what all of them have in common.

use std::ops::Range;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Site, assets, calendar, campaigns, gallery, host, live, metrics};
use crate::station::status::Pass;

const DEFAULT_PAGE_LENGTH: usize = 24;
const MAX_PAGE_LENGTH: usize = 50;

/// The last directive makes browsers refuse `innerHTML` and its kin, so text can only be text.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

pub(super) fn router(site: Arc<Site>) -> Router {
    Router::new()
        .route("/", get(assets::page))
        .route("/assets/{name}", get(assets::asset))
        .route("/api/v1/status", get(live::status))
        .route("/api/v1/passes", get(live::passes))
        .route("/api/v1/channels/{id}/picture.jpg", get(live::picture))
        .route("/api/v1/channels/{id}/waterfall", get(live::waterfall))
        .route("/api/v1/pictures", get(gallery::pictures))
        .route("/api/v1/pictures/{*path}", get(gallery::picture))
        .route("/api/v1/satellites", get(gallery::satellites))
        .route("/api/v1/stacks", get(gallery::stacks))
        .route("/api/v1/stacks/{name}", get(gallery::stack))
        .route("/api/v1/campaigns", get(campaigns::list))
        .route("/api/v1/campaigns/{id}/slides", get(campaigns::slides))
        .route("/api/v1/campaigns/{id}/award.zip", get(campaigns::award))
        .route("/api/v1/history", get(gallery::history))
        .route("/api/v1/history/{satellite}/{pass}", get(gallery::pass))
        .route("/archive/{*path}", get(gallery::file))
        .route("/passes.ics", get(calendar::feed))
        .route("/metrics", get(metrics::metrics))
        .route("/healthz", get(metrics::health))
        .fallback(async || Refusal::not_found("there is no such page"))
        .layer(middleware::from_fn_with_state(site.clone(), guard))
        .with_state(site)
}

async fn guard(State(site): State<Arc<Site>>, request: Request, next: Next) -> Response {
    let mut response = match check(&request, &site.allowed_hosts) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-cache"),
        (header::ALLOW, "GET, HEAD"),
    ] {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}

fn check(request: &Request, allowed_hosts: &[String]) -> Result<(), Refusal> {
    let hosts: Vec<_> = request.headers().get_all(header::HOST).iter().collect();
    let is_allowed = |name| host::is_allowed(name, allowed_hosts);
    if !matches!(hosts[..], [only] if only.to_str().is_ok_and(is_allowed)) {
        return Err(Refusal::new(
            StatusCode::MISDIRECTED_REQUEST,
            "sstvd does not answer to this host name; use the station's IP address, \
             or add the name to `allowed_hosts` under [web] in sstvd.toml",
        ));
    }
    match *request.method() {
        Method::GET | Method::HEAD => Ok(()),
        _ => Err(Refusal::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "this server is read-only",
        )),
    }
}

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
