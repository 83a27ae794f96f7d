//! What passes between the demodulator's stages: half a millisecond of signal at a time.

use num_complex::Complex32;

/// The rate of the FM channel's IQ, and of demodulated audio.
pub const CHANNEL_RATE_HZ: f64 = 16_000.0;
/// CNR is carrier power over the noise in this bandwidth.
pub const CNR_BANDWIDTH_HZ: f64 = 15_000.0;
pub const SLICE_RATE_HZ: f64 = 2000.0;
pub const TONE_RATE_HZ: f64 = 8000.0;
pub const IQ_PER_SLICE: usize = 8;
pub const TONE_PER_SLICE: usize = 4;
/// The audio frequency that lies at 0 Hz in a tone: one turn per slice.
pub const TONE_CENTRE_HZ: f32 = 2000.0;

pub(super) type Iq = [Complex32; IQ_PER_SLICE];

/// A carrier that is being heard.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Signal {
    pub cnr_db: f32,
    /// From the centre of the carrier search's input.
    pub offset_hz: f32,
}

/// FM centred on its carrier, scaled so that the noise in each sample has a power of one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ChannelSlice {
    pub(super) iq: Iq,
    /// The share of the carrier's power that is left after a burst has been weighted down.
    pub(super) weight: f32,
    /// Changes when the search turns to another transmitter.
    pub(super) carrier: u8,
    /// Something stronger shares the channel.
    pub(super) is_drowned: bool,
    pub(super) signal: Option<Signal>,
}

impl ChannelSlice {
    /// None while no carrier is heard.
    pub fn signal(&self) -> Option<Signal> {
        self.signal
    }
}

/// How a transmitter turns a tone into frequency shift.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Modulation {
    /// Peak deviation for a 1900 Hz tone.
    pub deviation_hz: f32,
    /// Deviation grows as the tone's frequency to this power: 0 is flat, 1 full pre-emphasis.
    pub emphasis: f32,
}

impl Modulation {
    pub(super) fn with_other_emphasis(self) -> Self {
        Self {
            emphasis: 1.0 - self.emphasis.round(),
            ..self
        }
    }

    /// Peak phase swing in radians.
    pub fn index(self, tone_hz: f32) -> f32 {
        self.deviation_hz * (tone_hz / 1900.0).powf(self.emphasis) / tone_hz
    }
}

/// The demodulated SSTV tone. Minutes of these are kept, hence the small number formats.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ToneSlice {
    pub(super) tone: [[i16; 2]; TONE_PER_SLICE],
    /// Power of the tone's phase noise per hertz, in rad². Zero where nothing was received.
    pub(super) phase_noise: f32,
    /// What the audio was divided by: the upper bits of an `f32`, less its sign.
    pub(super) amplitude_bits: u16,
    pub(super) signal: Option<Signal>,
    pub(super) modulation: Modulation,
    /// Weak FM is kept as it came, for a second search once the rows around it are known.
    pub(super) weak_iq: [[i8; 2]; IQ_PER_SLICE],
    /// The carrier's amplitude in `weak_iq`; zero if there is none.
    pub(super) weak_amplitude: f32,
}

/// Marks a slice that a click has spoilt; no steady noise measures so high.
pub(super) const CLICK_PHASE_NOISE: f32 = 0.01;
/// Marks a slice in which nothing was sent, or the samples stuck. Its tone is kept, as an echo can do the same.
pub(super) const DROPOUT_PHASE_NOISE: f32 = 1.0;
/// Carrier over noise power above which a discriminator hardly clicks (10 dB).
pub(super) const CLICK_FREE_CNR: f32 = 10.0;
/// Below this (-9 dB) many sync pulses go unseen.
pub(super) const FAINT_CNR: f32 = 0.12;
const TONE_SCALE: f32 = 8192.0;
const WEAK_IQ_SCALE: f32 = 16.0;
/// Stronger IQ is scaled down to this, which with its noise still fits a byte.
const MOST_KEPT_AMPLITUDE: f32 = 5.5;

impl ToneSlice {
    pub(super) fn new(tone: &[Complex32; TONE_PER_SLICE], phase_noise: f32) -> Self {
        let tone = tone.map(|z| [(z.re * TONE_SCALE) as i16, (z.im * TONE_SCALE) as i16]);
        Self {
            tone,
            phase_noise,
            ..Self::default()
        }
    }

    /// The audio as a complex tone around `TONE_CENTRE_HZ`, with a power of about one.
    #[inline]
    pub fn tone(&self) -> [Complex32; TONE_PER_SLICE] {
        let mut tone = [Complex32::ZERO; TONE_PER_SLICE];
        for (sample, [re, im]) in tone.iter_mut().zip(self.tone) {
            *sample = Complex32::new(re.into(), im.into()) * (1.0 / TONE_SCALE);
        }
        tone
    }

    pub(super) fn with_amplitude(self, amplitude: f32) -> Self {
        Self {
            amplitude_bits: (amplitude.to_bits() >> 15) as u16,
            ..self
        }
    }

    /// Times `tone`, the audio as it came.
    pub(super) fn amplitude(&self) -> f32 {
        f32::from_bits(u32::from(self.amplitude_bits) << 15)
    }

    /// The tone's frequency, if there is one that stands out of the noise.
    pub fn tone_hz(&self) -> Option<f32> {
        let tone = self.tone();
        let turn: Complex32 = tone.windows(2).map(|pair| pair[1] * pair[0].conj()).sum();
        let hz = TONE_CENTRE_HZ + turn.arg() * TONE_RATE_HZ as f32 / std::f32::consts::TAU;
        (self.phase_noise > 0.0 && self.phase_noise < 1.5e-4).then_some(hz)
    }

    /// Whether a carrier is heard that is too weak for a missing sync pulse to mean much.
    pub fn is_faint(&self) -> bool {
        self.weak_amplitude > 0.0 && self.weak_amplitude.powi(2) < FAINT_CNR
    }

    /// The FM carrier that it came on.
    pub fn signal(&self) -> Option<Signal> {
        self.signal
    }

    pub fn modulation(&self) -> Modulation {
        self.modulation
    }

    pub(super) fn keep_weak_iq(&mut self, iq: &Iq, amplitude: f32) {
        let scale = WEAK_IQ_SCALE / (amplitude / MOST_KEPT_AMPLITUDE).max(1.0);
        let byte = |x: f32| (x * scale + 0.5f32.copysign(x)) as i8;
        self.weak_iq = iq.map(|z| [byte(z.re), byte(z.im)]);
        self.weak_amplitude = amplitude;
    }

    pub(super) fn kept_iq(&self) -> Iq {
        let scale = (self.weak_amplitude / MOST_KEPT_AMPLITUDE).max(1.0) / WEAK_IQ_SCALE;
        self.weak_iq
            .map(|[i, q]| Complex32::new(i.into(), q.into()) * scale)
    }
}
