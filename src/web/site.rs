//! The state that the request handlers share.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::{Semaphore, watch};

use crate::archive::Catalogue;
use crate::stack::Campaign;
use crate::station::{Live, Status};

const MOST_DOWNLOADS: usize = 3;

pub(super) struct Site {
    pub live: Live,
    /// The station's position, in words.
    pub place: Option<String>,
    pub allowed_hosts: Vec<String>,
    pub archive: PathBuf,
    /// The browser decoder's folder, if it is installed.
    pub decoder: Option<PathBuf>,
    pub catalogue: Mutex<Catalogue>,
    pub campaigns: Campaigns,
    pub callsign: watch::Receiver<Option<String>>,
}

impl Site {
    pub fn status(&self) -> Arc<Status> {
        self.live.status.borrow().clone()
    }
}

pub(super) struct Campaigns {
    /// Locked while listing or packing, which so never take more than one of the workers.
    pub listing: Arc<tokio::sync::Mutex<Option<Listing>>>,
    pub downloads: Arc<Semaphore>,
}

pub(super) struct Listing {
    pub campaigns: Vec<Campaign>,
    pub archive_revision: u64,
    pub made: Instant,
}

impl Default for Campaigns {
    fn default() -> Self {
        Self {
            listing: Arc::default(),
            downloads: Arc::new(Semaphore::new(MOST_DOWNLOADS)),
        }
    }
}
