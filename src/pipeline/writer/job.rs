//! What the writer is asked to do, and what it reports.

use std::any::{Any, TypeId};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use blocks::{Level, WaterfallRow};
use dsp::{BeaconEvent, Interference};
use num_complex::Complex32;

use crate::archive::{
    Absence, Checkpoint, CheckpointName, Evidence, PassId, PassRecord, Rendered, WatchRecord,
};
use crate::pipeline::life::Life;
use crate::pipeline::source::Source;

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

pub(super) fn kind_of(state: &dyn StateFile) -> TypeId {
    (state as &dyn Any).type_id()
}

pub struct Unsaved {
    pub life: Life,
    pub picture: Rendered,
    /// Its clones are the pictures that wait for the disk.
    pub _counted: Arc<()>,
}

pub enum Job {
    Open(PassId, PassRecord),
    /// From now on this ID is a watch's, which has pictures and checkpoints but no notes and no end.
    Watch(PassId, WatchRecord),
    Note(PassId, Note),
    /// Without one, the picture's checkpoint is deleted.
    Checkpoint(PassId, CheckpointName, Option<Checkpoint>),
    Save(Box<Unsaved>),
    /// A picture will not be saved, for this cause. Its checkpoint may yet give one.
    Lost(PassId, CheckpointName, &'static str),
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
    /// The last: what cannot be saved now is lost.
    Stop,
}

impl Job {
    /// Whether an `old` job need not be done if this one is.
    pub(super) fn outdates(&self, old: &Self) -> bool {
        match (self, old) {
            (Self::Checkpoint(_, new, _), Self::Checkpoint(_, old, _)) => new == old,
            (Self::Save(new), Self::Checkpoint(_, old, _)) => new.life.checkpoint == *old,
            (Self::State(new), Self::State(old)) => kind_of(&**new) == kind_of(&**old),
            (Self::Status(_), Self::Status(_))
            | (Self::Flush, Self::Flush)
            | (Self::Inspect, Self::Inspect) => true,
            _ => false,
        }
    }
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
    /// The frequencies of the satellite's other transmitters.
    pub others_hz: Vec<f64>,
}

pub enum Report {
    /// How many pictures an open pass has on disk, from any run of the daemon.
    Pictures(PassId, usize),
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
