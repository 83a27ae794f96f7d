//! A receive chain as data.

use dsp::Sideband;
use sstv::{Mode, Tones};

/// Blocks that are known to fit together, from a source to the picture sink.
#[derive(Clone, Debug, PartialEq)]
pub struct Chain {
    pub steps: Vec<Step>,
}

/// A block with its parameters. What is `None` comes from the branch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    IqSource,
    AudioSource,
    Downconvert {
        half_width_hz: Option<f64>,
    },
    Doppler,
    CarrierSearch {
        span_hz: Option<f64>,
    },
    FmDemodulator {
        weak_signal: bool,
        deviation_hz: Option<f64>,
    },
    SsbDemodulator {
        sideband: Sideband,
    },
    ToneFilter,
    SstvDecoder {
        mode: Option<Mode>,
        tones: Tones,
    },
    PictureSink,
}

impl Chain {
    pub fn takes_audio(&self) -> bool {
        self.steps.first() == Some(&Step::AudioSource)
    }
}
