//! The running station as the web page and the notifier see it.

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use image::RgbImage;
use tokio::sync::{broadcast, watch};

use super::status::{Pass, Problem, Status};
use crate::archive::Picture;

/// Notices that a slow listener may fall behind by.
const NOTICE_BACKLOG: usize = 64;
const VIEWER_GONE: Duration = Duration::from_secs(10);

/// A read-only view of the station. No reader can delay reception, as long as it clones what it
/// borrows and lets go. The channels close when the station has stopped.
#[derive(Clone)]
pub struct Live {
    pub status: watch::Receiver<Arc<Status>>,
    /// Current and coming passes, by rise time.
    pub passes: watch::Receiver<Arc<Vec<Pass>>>,
    /// By `ChannelStatus::id`.
    pub waterfalls: watch::Receiver<BTreeMap<u64, Waterfall>>,
    /// The pictures that are arriving, by `ChannelStatus::id`.
    pub pictures: watch::Receiver<BTreeMap<u64, Arc<RgbImage>>>,
    /// Goes up whenever the archive has changed.
    pub archive_revision: watch::Receiver<u64>,
    notices: broadcast::WeakSender<Notice>,
    last_viewed: watch::Sender<Option<Instant>>,
}

impl Live {
    /// Pictures in progress are drawn only while someone keeps calling this.
    pub fn note_viewer(&self) {
        self.last_viewed.send_replace(Some(Instant::now()));
    }

    /// Every notice from now on.
    pub fn notices(&self) -> broadcast::Receiver<Notice> {
        match self.notices.upgrade() {
            Some(sender) => sender.subscribe(),
            None => broadcast::channel(1).1,
        }
    }
}

/// The latest spectra of one downlink, centred on its Doppler-corrected frequency.
#[derive(Clone, Debug, Default)]
pub struct Waterfall {
    pub span_hz: f64,
    /// Rows so far, including those no longer in `rows`.
    pub rows_total: u64,
    /// Oldest first, lowest frequency first. 0 is just under the noise, 255 is strong.
    pub rows: VecDeque<Arc<[u8]>>,
}

/// Something worth telling the operator.
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    Picture(NewPicture),
    /// The satellite's first picture in days. Its own notice follows.
    Campaign(NewPicture),
    Trouble(Problem),
    /// The problem as it last stood.
    Recovery(Problem),
}

/// A picture that is now on disk.
#[derive(Clone, Debug, PartialEq)]
pub struct NewPicture {
    /// The PNG; its JSON has the same stem.
    pub path: PathBuf,
    /// The satellite's ID.
    pub satellite: String,
    pub name: String,
    /// The mode's ID.
    pub mode: String,
    pub start: DateTime<Utc>,
    pub frequency_hz: f64,
    pub complete: bool,
    pub cnr_db: Option<f64>,
}

impl From<&Picture> for NewPicture {
    fn from(Picture { path, record }: &Picture) -> Self {
        Self {
            path: path.clone(),
            satellite: record.satellite.clone().unwrap_or_default(),
            name: record.satellite_name.clone().unwrap_or_default(),
            mode: record.mode.id().to_owned(),
            start: record.start.unwrap_or_default(),
            frequency_hz: record.frequency_hz.unwrap_or_default() as f64,
            complete: record.complete,
            cnr_db: record.cnr_db,
        }
    }
}

/// The station's end of [`Live`].
pub struct Publisher {
    pub status: watch::Sender<Arc<Status>>,
    pub passes: watch::Sender<Arc<Vec<Pass>>>,
    pub waterfalls: watch::Sender<BTreeMap<u64, Waterfall>>,
    pub pictures: watch::Sender<BTreeMap<u64, Arc<RgbImage>>>,
    pub archive_revision: watch::Sender<u64>,
    pub notices: broadcast::Sender<Notice>,
    last_viewed: watch::Sender<Option<Instant>>,
}

impl Default for Publisher {
    fn default() -> Self {
        Self {
            status: watch::Sender::default(),
            passes: watch::Sender::default(),
            waterfalls: watch::Sender::default(),
            pictures: watch::Sender::default(),
            archive_revision: watch::Sender::default(),
            notices: broadcast::Sender::new(NOTICE_BACKLOG),
            last_viewed: watch::Sender::default(),
        }
    }
}

impl Publisher {
    pub fn has_viewer(&self) -> bool {
        self.last_viewed
            .borrow()
            .is_some_and(|time| time.elapsed() < VIEWER_GONE)
    }

    pub fn live(&self) -> Live {
        Live {
            status: self.status.subscribe(),
            passes: self.passes.subscribe(),
            waterfalls: self.waterfalls.subscribe(),
            pictures: self.pictures.subscribe(),
            archive_revision: self.archive_revision.subscribe(),
            notices: self.notices.downgrade(),
            last_viewed: self.last_viewed.clone(),
        }
    }
}
