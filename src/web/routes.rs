//! Every route, and the guard in front of them.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::request::Refusal;
use super::site::Site;
use super::{assets, calendar, campaigns, decoder, gallery, host, latest, live, metrics};

/// The last directive makes browsers refuse `innerHTML` and its kin, so text can only be text.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

pub(super) fn router(site: Arc<Site>) -> Router {
    Router::new()
        .route("/", get(assets::page))
        .route("/assets/{name}", get(assets::asset))
        .route("/decoder", get(decoder::add_slash))
        .route("/decoder/", get(decoder::page))
        .route("/decoder/{name}", get(decoder::file))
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
        .route("/latest.png", get(latest::picture))
        .route("/latest.json", get(latest::record))
        .route("/latest/{name}", get(latest::of_one))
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
    let policy = response
        .headers_mut()
        .entry(header::CONTENT_SECURITY_POLICY);
    policy.or_insert(HeaderValue::from_static(CONTENT_POLICY));
    for (name, value) in [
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
