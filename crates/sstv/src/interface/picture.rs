//! A received picture: its pixels, its figures, and the measurements behind them.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, SubsecRound, Utc};
use image::RgbImage;

use super::SstvError;
use crate::stacking::chosen::{self, Refusal};
use crate::stored::{Origin, PictureRecord, Rendering, measured};
use crate::{Capture, Denoise, Effort, Measurements, Mode};

/// A received picture.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Picture {
    /// It also gives the size.
    pub mode: Mode,
    /// Rows from the top, three bytes to a pixel. Rows that never came are grey.
    pub rgb: Vec<u8>,
    /// When row 0 began, from the first sample; negative if that was before it.
    pub offset_s: f64,
    /// The callsign sent after it.
    pub fsk_id: Option<String>,
    /// How many of the mode's rows came.
    pub rows_received: u32,
    /// Whether all of them did.
    pub complete: bool,
    /// The carrier's power over the noise in 15 kHz. `None` from audio.
    pub cnr_db: Option<f64>,
    /// How far the carrier was above the middle of the range that was searched. `None` from audio.
    pub frequency_error_hz: Option<f64>,
    /// The peak deviation, for a 1900 Hz tone. `None` from audio.
    pub deviation_hz: Option<f64>,
    /// How much too high the tones were.
    pub tone_offset_hz: f64,
    /// Positive if the rows took longer than the mode's.
    pub clock_error_ppm: f64,
    /// When row 0 began. A decoder has no clock, so set this yourself if it is to be stored.
    pub start: Option<DateTime<Utc>>,
    /// The sender's ID, such as `iss`, likewise. `sstvd stack` merges only copies from one sender.
    pub satellite: Option<String>,
    stored: Arc<Stored>,
}

#[derive(PartialEq)]
struct Stored {
    record: PictureRecord,
    measurements: Measurements,
}

impl fmt::Debug for Stored {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("..")
    }
}

#[doc(hidden)]
impl From<Capture> for Picture {
    fn from(capture: Capture) -> Self {
        Self::of(capture, Effort::Full, Denoise::Auto)
    }
}

impl Picture {
    /// One cleaner picture from separate receptions of a slide. Its time and its signal's figures
    /// are those of the best copy.
    ///
    /// Give the receptions themselves: an earlier result would make its own copies count twice.
    pub fn merge(copies: &[Self]) -> Result<Self, SstvError> {
        let layers = copies.iter().map(|copy| {
            let stored = &*copy.stored;
            (&stored.measurements, stored.record.placement)
        });
        let merged = chosen::merge(&Vec::from_iter(layers));
        let (best, measurements) = merged.map_err(|refusal| match refusal {
            Refusal::DifferentSlides => SstvError::DifferentSlides,
            Refusal::TooFew => SstvError::NothingToMerge,
        })?;
        let mut record = copies[best].record();
        record.rows_received = measurements.planes[0].rows_received() as u32;
        record.complete = record.rows_received == record.height;
        let image = measurements.render_thoroughly(record.colour_range, record.denoise);
        Ok(Self::new(record, measurements, image))
    }

    /// The bytes of sstvd's `.measured` file: each pixel's level and weight before denoising.
    pub fn to_measured(&self) -> Vec<u8> {
        measured::encode(&self.record(), &self.stored.measurements)
            .expect("a record is valid JSON, and is written to memory")
    }

    /// Draws a picture anew from such bytes. A preview comes back denoised, if its decoder denoises.
    pub fn from_measured(bytes: &[u8]) -> Result<Self, SstvError> {
        let (record, measurements) =
            measured::decode(bytes).map_err(|error| SstvError::Unreadable(format!("{error:#}")))?;
        let image = measurements.render(record.colour_range, record.denoise);
        Ok(Self::new(record, measurements, image))
    }

    /// The text of its `.json` file. `sstvd stack` takes a PNG that has both files beside it.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(&self.record()).expect("a record is valid JSON")
    }

    pub(super) fn of(capture: Capture, effort: Effort, denoise: Denoise) -> Self {
        let reception = capture.measure(effort);
        // Its minutes of signal need not stay in memory while the picture is denoised.
        drop(capture);
        let rendering = Rendering {
            colour_range: None,
            denoise,
        };
        let record = PictureRecord::new(&reception, &Origin::default(), rendering);
        let image = match effort {
            Effort::Full => reception.measurements.render(record.colour_range, denoise),
            Effort::Quick => reception
                .measurements
                .render_quickly(record.colour_range, denoise),
        };
        Self {
            offset_s: reception.offset_s,
            ..Self::new(record, reception.measurements, image)
        }
    }

    fn new(record: PictureRecord, measurements: Measurements, image: RgbImage) -> Self {
        Self {
            mode: record.mode,
            rgb: image.into_raw(),
            offset_s: record.offset_s,
            fsk_id: record.fsk_id.clone(),
            rows_received: record.rows_received,
            complete: record.complete,
            cnr_db: record.cnr_db,
            frequency_error_hz: record.frequency_error_hz,
            deviation_hz: record.deviation_hz,
            tone_offset_hz: record.tone_offset_hz,
            clock_error_ppm: record.clock_error_ppm,
            start: record.start,
            satellite: record.satellite.clone(),
            stored: Arc::new(Stored {
                record,
                measurements,
            }),
        }
    }

    /// With what the caller has added.
    fn record(&self) -> PictureRecord {
        let mut record = self.stored.record.clone();
        record.start = self.start.map(|time| time.trunc_subsecs(3));
        if record.satellite != self.satellite {
            record.satellite = self.satellite.clone();
            (record.satellite_name, record.watch) = (self.satellite.clone(), false);
        }
        record
    }
}
