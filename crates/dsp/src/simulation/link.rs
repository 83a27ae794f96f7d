//! Audio in, IQ out, through what real transmitters, paths and receivers do.

use num_complex::Complex32;

use super::{Fading, FmModulator, Noise, Transmitter};
use crate::phasor;

/// Levels in dB are over the noise in 15 kHz, and offsets are from the carrier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// CTCSS or hum, as a share of the full deviation.
    LowTone {
        hz: f64,
        share: f32,
    },
    /// Rician, this many times faster than a satellite's usual fading.
    Fading {
        speed: f64,
    },
    Drift {
        hz_per_s: f64,
    },
    /// Doppler that a tracker takes out in steps.
    Retuning {
        step_hz: f64,
        every_s: f64,
    },
    /// A millisecond of noise at each half cycle of the mains.
    Sparks {
        db: f32,
    },
    /// A keyed carrier, for 0.15 s in every 2.3 s.
    Sensor {
        offset_hz: f64,
        db: f32,
    },
    /// FM voice.
    Neighbour {
        offset_hz: f64,
        db: f32,
    },
    Carrier {
        offset_hz: f64,
        db: f32,
    },
    /// The receiver's gain, up and down every 1.3 s.
    GainSteps {
        db: f32,
    },
}

#[derive(Clone, Debug)]
pub struct Link {
    pub rate_hz: f64,
    pub transmitter: Transmitter,
    pub cnr_db: f32,
    pub offset_hz: f64,
    pub faults: Vec<Fault>,
    /// The noise depends on this alone, so it is the same with and without faults.
    pub seed: u64,
}

fn amplitude(db: f32) -> f32 {
    10f32.powf(db / 20.0)
}

impl Link {
    /// The carrier is off for `pause_s` before and after.
    pub fn receive(&self, audio: &[f32], pause_s: f64) -> Vec<Complex32> {
        let mut modulator = FmModulator::new(self.rate_hz, self.transmitter);
        let send = |(audio, time_s): (&f32, f64)| {
            let tones = self.faults.iter().map(|fault| match *fault {
                Fault::LowTone { hz, share } => share * phasor(hz * time_s).im,
                _ => 0.0,
            });
            modulator.next(audio + tones.sum::<f32>()) * amplitude(self.cnr_db)
        };
        let pause = vec![Complex32::ZERO; (pause_s * self.rate_hz) as usize];
        let sent: Vec<_> = audio.iter().zip(self.times_s()).map(send).collect();
        let mut iq = [&pause[..], &sent, &pause].concat();
        for &fault in &self.faults {
            self.distort(&mut iq, fault);
        }
        let mut noise = Noise::new(self.seed, self.rate_hz);
        self.each(&mut iq, |z, _| z + noise.sample());
        for &fault in &self.faults {
            self.interfere(&mut iq, fault);
        }
        for fault in &self.faults {
            if let Fault::GainSteps { db } = *fault {
                let gains = [1.0, amplitude(db)];
                self.each(&mut iq, |z, time_s| z * gains[(time_s / 1.3) as usize % 2]);
            }
        }
        self.each(&mut iq, |z, time_s| z * phasor(self.offset_hz * time_s));
        iq
    }

    fn times_s(&self) -> impl Iterator<Item = f64> {
        (0..).map(|n| f64::from(n) / self.rate_hz)
    }

    fn each(&self, iq: &mut [Complex32], mut change: impl FnMut(Complex32, f64) -> Complex32) {
        for (sample, time_s) in iq.iter_mut().zip(self.times_s()) {
            *sample = change(*sample, time_s);
        }
    }

    /// Changes the carrier.
    fn distort(&self, iq: &mut [Complex32], fault: Fault) {
        let middle_s = iq.len() as f64 / self.rate_hz / 2.0;
        match fault {
            Fault::Fading { speed } => {
                const HELD: usize = 16;
                let fading = Fading::new(self.seed);
                for (run, time_s) in iq.chunks_mut(HELD).zip(self.times_s().step_by(HELD)) {
                    let gain = fading.gain(speed * time_s);
                    run.iter_mut().for_each(|sample| *sample *= gain);
                }
            }
            Fault::Drift { hz_per_s } => self.each(iq, |z, time_s| {
                z * phasor(0.5 * hz_per_s * (time_s - middle_s).powi(2))
            }),
            Fault::Retuning { step_hz, every_s } => self.each(iq, |z, time_s| {
                let progress = (time_s / every_s).fract();
                z * phasor(0.5 * step_hz * every_s * progress * (1.0 - progress))
            }),
            _ => {}
        }
    }

    /// Adds to what the antenna receives.
    fn interfere(&self, iq: &mut [Complex32], fault: Fault) {
        match fault {
            Fault::Sparks { db } => {
                let mut noise = Noise::new(!self.seed, self.rate_hz);
                self.each(iq, |z, time_s| match (100.02 * time_s).fract() < 0.1 {
                    true => z + amplitude(db) * noise.sample(),
                    false => z,
                });
            }
            Fault::Sensor { offset_hz, db } => self.each(iq, |z, time_s| {
                let bit = || fastrand::Rng::with_seed((1000.0 * time_s) as u64).bool();
                match time_s % 2.3 < 0.15 && bit() {
                    true => z + amplitude(db) * phasor(offset_hz * time_s),
                    false => z,
                }
            }),
            Fault::Neighbour { offset_hz, db } => {
                let narrow = Transmitter {
                    deviation_hz: 2500.0,
                    ..Transmitter::default()
                };
                let (mut modulator, size) = (FmModulator::new(self.rate_hz, narrow), amplitude(db));
                self.each(iq, |z, time_s| {
                    let pitch_turns = 170.0 * time_s + 4.0 * f64::from(phasor(0.8 * time_s).re);
                    let formants = [2.0, 5.0, 11.0].map(|n| phasor(n * pitch_turns).re / 3.0);
                    let voice = formants.iter().sum::<f32>() * phasor(2.0 * time_s).re.powi(2);
                    z + size * modulator.next(voice) * phasor(offset_hz * time_s)
                });
            }
            Fault::Carrier { offset_hz, db } => {
                let size = amplitude(db);
                self.each(iq, |z, time_s| z + size * phasor(offset_hz * time_s));
            }
            _ => {}
        }
    }
}
