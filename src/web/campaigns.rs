//! Routes for campaigns: their slides, and the files for the ARISS gallery.

use std::io::Cursor;
use std::path::Path as FilePath;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;

use super::files;
use super::request::{Paging, Refusal, on_worker};
use super::site::{Listing, Site};
use crate::stack::{self, Campaign, Entrant, Slide};

/// With the number of downloads at once, this bounds the memory that they take, at 800 kB a slide.
const MOST_SLIDES_PACKED: usize = 60;
/// Other programs write to the archive too, and its revision does not count that.
const LISTING_KEPT: Duration = Duration::from_secs(10);

async fn with_campaigns(
    site: Arc<Site>,
    reply: impl FnOnce(&Site, &[Campaign]) -> Result<Response, Refusal> + Send + 'static,
) -> Result<Response, Refusal> {
    let mut kept = site.campaigns.listing.clone().lock_owned().await;
    let work = move || {
        let archive_revision = *site.live.archive_revision.borrow();
        let is_fresh = |listing: &Listing| {
            listing.archive_revision == archive_revision
                && listing.made.elapsed() < LISTING_KEPT
                && (listing.campaigns.iter()).all(|campaign| campaign.is_intact(&site.archive))
        };
        let listing = match kept.take().filter(is_fresh) {
            Some(listing) => listing,
            None => Listing {
                campaigns: stack::campaigns(&site.archive).map_err(Refusal::internal)?,
                archive_revision,
                made: Instant::now(),
            },
        };
        reply(&site, &kept.insert(listing).campaigns)
    };
    on_worker(work).await?
}

fn find<'a>(campaigns: &'a [Campaign], id: &str) -> Result<&'a Campaign, Refusal> {
    let found = campaigns.iter().find(|campaign| campaign.id == id);
    found.ok_or(Refusal::not_found("this campaign is not in the archive"))
}

fn can_be_packed(campaign: &Campaign) -> bool {
    campaign.slides.len() <= MOST_SLIDES_PACKED
}

pub(super) async fn list(
    State(site): State<Arc<Site>>,
    Query(paging): Query<Paging>,
) -> Result<Response, Refusal> {
    with_campaigns(site, move |site, campaigns| {
        let callsign = site.callsign.borrow().clone();
        let summary = |campaign: &Campaign| {
            let award_url = format!("/api/v1/campaigns/{}/award.zip", campaign.id);
            json!({
                "id": campaign.id,
                "satellite": campaign.satellite,
                "satellite_name": campaign.satellite_name,
                "from": campaign.from,
                "until": campaign.until,
                "slides": campaign.slides.len(),
                "unsorted": campaign.unsorted,
                "wanting_more": campaign.slides.iter().filter(|slide| slide.wants_more).count(),
                "loop_length": campaign.loop_length,
                "left_out": campaign.left_out,
                "without_locator": campaign.slides.iter().filter_map(Slide::reception).filter(|(_, record)| Entrant::default().locator_of(record).is_none()).count(),
                "callsign": callsign,
                "award_url": can_be_packed(campaign).then_some(award_url),
            })
        };
        Ok(paging.reply_from(campaigns.iter().map(summary)))
    })
    .await
}

#[derive(Serialize)]
struct SlideEntry<'a> {
    #[serde(flatten)]
    slide: &'a Slide,
    stack_url: Option<String>,
    best_url: Option<String>,
}

pub(super) async fn slides(
    State(site): State<Arc<Site>>,
    Path(id): Path<String>,
    Query(paging): Query<Paging>,
) -> Result<Response, Refusal> {
    with_campaigns(site, move |_, campaigns| {
        let url = |path: &FilePath| files::url(&path.to_string_lossy());
        let entries = find(campaigns, &id)?.slides.iter().map(|slide| SlideEntry {
            slide,
            stack_url: slide.stack.as_deref().map(url),
            best_url: slide.best.as_deref().map(url),
        });
        Ok(paging.reply_from(entries))
    })
    .await
}

/// Counts as a download until its last byte has been sent.
struct Download {
    zip: Vec<u8>,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Download {
    fn as_ref(&self) -> &[u8] {
        &self.zip
    }
}

pub(super) async fn award(
    State(site): State<Arc<Site>>,
    Path(id): Path<String>,
) -> Result<Response, Refusal> {
    let permit = site.campaigns.downloads.clone().try_acquire_owned();
    let _permit = permit.map_err(|_| {
        let cause = "other downloads are under way; try again in a minute";
        Refusal::new(StatusCode::SERVICE_UNAVAILABLE, cause)
    })?;
    with_campaigns(site, move |site, campaigns| {
        let campaign = find(campaigns, &id)?;
        if !can_be_packed(campaign) {
            let cause = format!(
                "a download holds at most {MOST_SLIDES_PACKED} slides; use `sstvd export award`"
            );
            return Err(Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, cause));
        }
        let (callsign, mut zip) = (site.callsign.borrow().clone(), Vec::new());
        let out = Cursor::new(&mut zip);
        let entrant = Entrant {
            callsign: callsign.as_deref(),
            locator: None,
        };
        stack::write_award_zip(&site.archive, campaign, entrant, out).map_err(|error| {
            let cause = format!("{error:#}").replace(&*site.archive.to_string_lossy(), "");
            Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, cause)
        })?;
        let name = format!("attachment; filename=\"sstv-{}.zip\"", campaign.id);
        let headers = [
            (CONTENT_TYPE, "application/zip"),
            (CONTENT_DISPOSITION, &name),
        ];
        Ok((headers, Bytes::from_owner(Download { zip, _permit })).into_response())
    })
    .await
}
