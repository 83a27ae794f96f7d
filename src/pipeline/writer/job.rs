//! What the writer is asked to do, and what it reports.

use std::any::Any;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use blocks::{Level, WaterfallRow};
use dsp::{BeaconEvent, Interference};
use num_complex::Complex32;

use crate::archive::{Absence, Checkpoint, Evidence, PassRecord, Picture, Rendered};
use crate::pipeline::source::{PassId, Source};

/// Where the pictures go: an archive, or a plain folder.
pub trait Store: Send + 'static {
    fn handle(&mut self, job: Job);

    /// Does a little of what is not urgent, and says whether there is more of that.
    fn catch_up(&mut self) -> bool {
        false
    }
}

/// A file of the station's own in the archive at `root`.
pub trait StateFile: Any + Send + Sync {
    fn write(&self, root: &Path) -> anyhow::Result<()>;
}

pub enum Job {
    Open(PassId, PassRecord),
    Note(PassId, Note),
    Checkpoint(PassId, Checkpoint),
    Save(PassId, Rendered),
    Close(PassId, Evidence),
    Missed(PassRecord, Absence),
    /// Written as soon as can be. A later one replaces it.
    Status(Arc<dyn StateFile>),
    /// The same for each type, but only once every pass has its record, as it says which do.
    State(Arc<dyn StateFile>),
    /// Brings the records of open passes up to date, and tries again what has failed.
    Flush,
    /// Sees that the archive is still there, and measures its room.
    Inspect,
}

/// For the record of a pass.
pub enum Note {
    Warning(String),
    /// With the channel's frequency.
    Interference(Interference, u64),
    LostSeconds(f64),
    Level(Arc<Source>, Level),
    Spectrum {
        source: Arc<Source>,
        row: WaterfallRow,
        doppler_hz: f64,
        reach_hz: f64,
    },
    PictureStarted(Arc<Source>),
    /// With the sample rate.
    Iq(Arc<Source>, f64, Vec<Complex32>),
    Audio(Arc<Source>, f64, Vec<f32>),
    ChannelEnded(Arc<Source>),
    Beacon(Arc<BeaconSource>, Vec<BeaconEvent>),
}

pub struct BeaconSource {
    pub source: Source,
    pub name: Option<String>,
    /// Where its carrier may be, from its nominal frequency.
    pub search_hz: RangeInclusive<f64>,
}

pub enum Report {
    Saved(Box<Picture>),
    /// A pass has its final record.
    Recorded(Box<PassRecord>),
    /// Why something cannot be written, or `None` once all has been written after all.
    Fault(Option<String>),
    FreeBytes(u64),
    /// Another folder has taken the archive's place, and is written to from now on.
    Replaced,
    /// The same, but another daemon has that folder.
    Evicted(String),
}
