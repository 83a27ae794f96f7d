//! What the pipeline tells the command that runs it.

use blocks::{Level, WaterfallRow};
use chrono::{DateTime, Utc};
use image::RgbImage;
use sstv::Mode;

/// What a channel tells its watcher.
pub enum Progress {
    Level(Level),
    Waterfall(WaterfallRow),
    /// A beacon seems to carry SSTV.
    LikeSstv,
    PictureStarted {
        mode: Mode,
        start: DateTime<Utc>,
    },
    /// It may come just after the picture has ended.
    Preview {
        rows_received: u32,
        image: Option<RgbImage>,
    },
    PictureEnded,
    /// A picture is on its way to the disk. How far off its carrier was, if it had one.
    Rendered {
        frequency_error_hz: Option<f64>,
    },
    RenderFailed,
    /// The input has ended, or the flowgraph has failed.
    Finished(Result<(), String>),
    /// The last of all: every picture is with the writer.
    Drained,
}

/// The flowgraph and each render task hold it, so it is dropped when they are all done.
pub(super) struct Watcher(pub Box<dyn Fn(Progress) + Send + Sync>);

impl Watcher {
    pub fn tell(&self, progress: Progress) {
        self.0(progress);
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.tell(Progress::Drained);
    }
}
