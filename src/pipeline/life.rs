//! A picture's life, which has one owner at a time and cannot end untold.
//!
//! ```text
//! Started → Confirmed → Ended → Rendered → Saved
//!    ╰──────────┴→ Dropped ╰────────┴────→ Lost
//! ```

use std::sync::Arc;

use chrono::{DateTime, Utc};
use image::RgbImage;
use sstv::Mode;

use super::source::{Source, error_ppm};
use crate::archive::{CheckpointName, Picture, PictureRecord};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PictureId(pub u64);

#[derive(Clone, Debug)]
pub enum Stage {
    /// The decoder has found a rhythm, which may come to nothing.
    Started,
    /// It would be a picture even if it ended now. Told again as it grows, and drawn for a viewer.
    Confirmed(Option<Arc<RgbImage>>),
    /// It is a picture, and it is settled whose.
    Ended,
    /// It is with the writer, and waits only for room on the disk.
    Rendered,
    Saved(Arc<Picture>),
    /// It was no picture, or is saved from another channel.
    Dropped,
    /// With the cause, as a sentence.
    Lost(String),
}

impl Stage {
    pub fn is_arriving(&self) -> bool {
        matches!(self, Self::Started | Self::Confirmed(_))
    }

    pub fn is_last(&self) -> bool {
        matches!(self, Self::Saved(_) | Self::Dropped | Self::Lost(_))
    }
}

/// All that anybody is told of a picture.
#[derive(Clone, Debug)]
pub struct PictureState {
    pub id: PictureId,
    pub source: Arc<Source>,
    pub mode: Mode,
    pub start: DateTime<Utc>,
    pub rows_received: u32,
    pub stage: Stage,
    /// It may not be from the satellite that it is put down to.
    pub has_doubtful_sender: bool,
    /// The machine was too slow to make the most of it.
    pub is_hurried: bool,
}

impl PictureState {
    pub fn new(id: PictureId, source: Arc<Source>, mode: Mode, start: DateTime<Utc>) -> Self {
        Self {
            id,
            source,
            mode,
            start,
            rows_received: 0,
            stage: Stage::Started,
            has_doubtful_sender: false,
            is_hurried: false,
        }
    }

    /// What its carrier shows of the receiver's crystal, if it is sure which transmitter sent it.
    pub fn crystal_error_ppm(&self, record: &PictureRecord) -> Option<f64> {
        let is_sure = !self.has_doubtful_sender && !self.source.is_beacon;
        let offset_hz = record.frequency_error_hz.filter(|_| is_sure)?;
        Some(error_ppm(offset_hz, record.frequency_hz? as f64))
    }
}

/// Called on the pipeline's threads, so it must not block.
pub type OnPicture = Arc<dyn Fn(PictureState) + Send + Sync>;

pub struct Life {
    pub state: PictureState,
    pub checkpoint: CheckpointName,
    on_picture: OnPicture,
}

impl Life {
    pub fn start(state: PictureState, on_picture: OnPicture) -> Self {
        on_picture(state.clone());
        Self {
            checkpoint: CheckpointName::new(&state.source.origin, state.id.0),
            state,
            on_picture,
        }
    }

    pub fn reach(&mut self, stage: Stage) {
        self.state.stage = stage;
        (self.on_picture)(self.state.clone());
    }
}

impl Drop for Life {
    fn drop(&mut self) {
        if !self.state.stage.is_last() {
            self.reach(Stage::Lost(
                "sstvd stopped, or failed, before it had saved a picture.".into(),
            ));
        }
    }
}
