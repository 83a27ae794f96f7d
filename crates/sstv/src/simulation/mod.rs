//! A satellite's pass as IQ: slides over FM, with Doppler and noise. Seeded, so always alike.

#[cfg(test)]
mod tests;

use num_complex::Complex32;

use crate::{ColourRange, EncoderOptions, Mode, ToneEncoder};
use dsp::simulation::{FmModulator, Noise, Transmitter};
use dsp::{CNR_BANDWIDTH_HZ, Cu8, Mixer};

/// Doppler and signal strength are held for this long.
const STEP_S: f64 = 0.005;
/// The noise's amplitude, as a share of full scale: about ten steps of a dongle's converter.
const NOISE_LEVEL: f64 = 0.08;

/// What the satellite sends. Between slides its carrier is off.
#[derive(Clone, Copy, Debug)]
pub struct Programme {
    pub mode: Mode,
    pub slides: u32,
    /// The silence before the first slide.
    pub lead_s: f64,
    pub pause_s: f64,
}

impl Programme {
    /// When the slide of this index, from 0, goes on the air. Its header comes first.
    pub fn start_s(&self, index: u32) -> f64 {
        let slide_s = self.encoder(index, 8_000.0).first_row_s() + self.mode.duration_s();
        self.lead_s + f64::from(index) * (slide_s + self.pause_s)
    }

    /// Up to the end of the pause after the last slide.
    pub fn duration_s(&self) -> f64 {
        self.start_s(self.slides)
    }

    fn encoder(&self, index: u32, rate_hz: f64) -> ToneEncoder {
        let slide = crate::test_slide(self.mode.width(), self.mode.height(), index + 1);
        let options = EncoderOptions {
            colour_range: ColourRange::Studio,
            fsk_id: None,
            lead_in: true,
        };
        ToneEncoder::new(self.mode, &slide, rate_hz, &options)
    }
}

/// A function of the seconds since the first sample.
pub type Course = Box<dyn Fn(f64) -> f64 + Send>;

pub struct Scene {
    pub programme: Programme,
    pub rate_hz: f64,
    /// The carrier's place in the IQ: its offset from the centre, plus Doppler.
    pub carrier_hz: Course,
    /// Carrier over the noise in 15 kHz.
    pub cnr_db: Course,
    pub seed: u64,
}

/// Gives samples for as long as it is asked; after the programme they are noise.
pub struct SimulatedPass {
    scene: Scene,
    slides_begun: u32,
    next_start_s: f64,
    slide: Option<ToneEncoder>,
    modulator: FmModulator,
    mixer: Mixer,
    noise: Noise,
    samples_made: u64,
    unread: Vec<Complex32>,
}

impl SimulatedPass {
    pub fn new(scene: Scene) -> Self {
        Self {
            slides_begun: 0,
            next_start_s: scene.programme.lead_s,
            slide: None,
            modulator: FmModulator::new(scene.rate_hz, Transmitter::default()),
            mixer: Mixer::new(scene.rate_hz),
            noise: Noise::new(scene.seed, scene.rate_hz),
            samples_made: 0,
            unread: Vec::new(),
            scene,
        }
    }

    /// The next `count` samples, as a dongle delivers them.
    pub fn read(&mut self, count: usize) -> Vec<Cu8> {
        while self.unread.len() < count {
            self.make_step();
        }
        let byte = |value: f32| (127.9 + 128.0 * value) as u8;
        self.unread
            .drain(..count)
            .map(|iq| [byte(iq.re), byte(iq.im)])
            .collect()
    }

    fn make_step(&mut self) {
        let Scene {
            programme, rate_hz, ..
        } = self.scene;
        let time_s = self.samples_made as f64 / rate_hz;
        if time_s >= self.next_start_s && self.slides_begun < programme.slides {
            self.slide = Some(programme.encoder(self.slides_begun, rate_hz));
            self.slides_begun += 1;
            self.next_start_s = programme.start_s(self.slides_begun);
        }

        let count = (STEP_S * rate_hz).ceil() as usize;
        let start = self.unread.len();
        let audio = self.slide.iter_mut().flatten().take(count);
        self.unread
            .extend(audio.map(|audio| self.modulator.next(audio)));
        if self.unread.len() < start + count {
            self.slide = None;
            self.unread.resize(start + count, Complex32::ZERO);
        }

        let middle_s = time_s + STEP_S / 2.0;
        let step = &mut self.unread[start..];
        self.mixer.shift(step, (self.scene.carrier_hz)(middle_s));
        let amplitude = 10_f64.powf((self.scene.cnr_db)(middle_s) / 20.0) as f32;
        let gain = (NOISE_LEVEL * (CNR_BANDWIDTH_HZ / rate_hz).sqrt()) as f32;
        for sample in step {
            *sample = gain * (amplitude * *sample + self.noise.sample());
        }
        self.samples_made += count as u64;
    }
}
