//! Tone slices in half the space or less, since minutes of them are kept.

use super::slices::{IQ_PER_SLICE, TONE_PER_SLICE, ToneSlice};

/// A tone that came with weak IQ is kept in bytes of this step, which add far less noise than it has.
const COARSE_STEP: i16 = 160;

/// Consecutive slices.
pub struct Packed(Vec<Stretch>);

/// Slices that differ only in what `parts` holds.
struct Stretch {
    shared: ToneSlice,
    parts: Parts,
}

enum Parts {
    Silence(usize),
    Tones(Vec<Tone>),
    Weak(Vec<Weak>),
}

struct Tone {
    tone: [[i16; 2]; TONE_PER_SLICE],
    phase_noise: f32,
    amplitude_bits: u16,
}

struct Weak {
    tone: [[i8; 2]; TONE_PER_SLICE],
    phase_noise: f32,
    amplitude_bits: u16,
    iq: [[i8; 2]; IQ_PER_SLICE],
    amplitude: f32,
}

impl Packed {
    pub fn new(slices: &[ToneSlice]) -> Self {
        let kind = |slice: &ToneSlice| {
            let parts = (slice.weak_amplitude > 0.0, slice.phase_noise > 0.0);
            (slice.signal, slice.modulation, parts)
        };
        let stretches = slices.chunk_by(|a, b| kind(a) == kind(b));
        Self(stretches.map(Stretch::new).collect())
    }

    pub fn is_silent(&self) -> bool {
        (self.0.iter()).all(|stretch| matches!(stretch.parts, Parts::Silence(_)))
    }

    /// Appends something `of` each of up to `count` slices, after the first `skip`.
    pub fn unpack<T: Clone>(
        &self,
        mut skip: usize,
        mut count: usize,
        of: impl Fn(&ToneSlice) -> T,
        output: &mut Vec<T>,
    ) {
        for Stretch { shared, parts } in &self.0 {
            let length = match parts {
                Parts::Silence(length) => *length,
                Parts::Tones(tones) => tones.len(),
                Parts::Weak(weak) => weak.len(),
            };
            let wanted = skip.min(length)..(skip + count).min(length);
            (skip, count) = (skip - wanted.start, count - wanted.len());
            match parts {
                Parts::Silence(_) => output.resize(output.len() + wanted.len(), of(shared)),
                Parts::Tones(tones) => {
                    output.extend(tones[wanted].iter().map(|tone| of(&tone.with(shared))))
                }
                Parts::Weak(weak) => {
                    output.extend(weak[wanted].iter().map(|weak| of(&weak.with(shared))))
                }
            }
        }
    }
}

impl Stretch {
    fn new(slices: &[ToneSlice]) -> Self {
        let shared = slices[0];
        let parts = if shared.weak_amplitude > 0.0 {
            Parts::Weak(slices.iter().map(Weak::of).collect())
        } else if shared.phase_noise > 0.0 {
            Parts::Tones(slices.iter().map(Tone::of).collect())
        } else {
            Parts::Silence(slices.len())
        };
        Self { shared, parts }
    }
}

impl Tone {
    fn of(slice: &ToneSlice) -> Self {
        Self {
            tone: slice.tone,
            phase_noise: slice.phase_noise,
            amplitude_bits: slice.amplitude_bits,
        }
    }

    #[inline]
    fn with(&self, shared: &ToneSlice) -> ToneSlice {
        ToneSlice {
            tone: self.tone,
            phase_noise: self.phase_noise,
            amplitude_bits: self.amplitude_bits,
            ..*shared
        }
    }
}

impl Weak {
    fn of(slice: &ToneSlice) -> Self {
        let coarse = |fine: i16| {
            let steps =
                (i32::from(fine) + i32::from(COARSE_STEP / 2)).div_euclid(COARSE_STEP.into());
            steps.clamp(-127, 127) as i8
        };
        Self {
            tone: slice.tone.map(|[re, im]| [coarse(re), coarse(im)]),
            phase_noise: slice.phase_noise,
            amplitude_bits: slice.amplitude_bits,
            iq: slice.weak_iq,
            amplitude: slice.weak_amplitude,
        }
    }

    #[inline]
    fn with(&self, shared: &ToneSlice) -> ToneSlice {
        let mut tone = [[0; 2]; TONE_PER_SLICE];
        for (fine, coarse) in tone
            .as_flattened_mut()
            .iter_mut()
            .zip(self.tone.as_flattened())
        {
            *fine = i16::from(*coarse) * COARSE_STEP;
        }
        ToneSlice {
            tone,
            phase_noise: self.phase_noise,
            amplitude_bits: self.amplitude_bits,
            weak_iq: self.iq,
            weak_amplitude: self.amplitude,
            ..*shared
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::Signal;

    #[test]
    fn any_part_comes_back_whole_but_for_the_last_bits_of_a_weak_tone() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut slices = Vec::new();
        for stretch in 0..60 {
            let (kind, signal) = (
                random.u8(0..3),
                Signal {
                    cnr_db: stretch as f32,
                    offset_hz: 1.0,
                },
            );
            for _ in 0..random.usize(1..9) {
                let z = Complex32::from_polar(2.0 * random.f32(), 7.0 * random.f32());
                let mut slice = match kind {
                    0 => ToneSlice::default(),
                    _ => ToneSlice::new(&[z, -z, z.conj(), z], 0.1 + random.f32()),
                };
                if kind > 0 {
                    slice = slice.with_amplitude(random.f32());
                }
                if kind == 2 {
                    slice.keep_weak_iq(&[z; IQ_PER_SLICE], 0.1 + random.f32());
                }
                slice.signal = (stretch % 4 > 1).then_some(signal);
                slices.push(slice);
            }
        }
        let packed = Packed::new(&slices);
        for _ in 0..200 {
            let (skip, count, mut unpacked) =
                (random.usize(..slices.len()), random.usize(..60), Vec::new());
            packed.unpack(skip, count, |slice| *slice, &mut unpacked);
            assert_eq!(unpacked.len(), count.min(slices.len() - skip));
            for (got, sent) in unpacked.iter().zip(&slices[skip..]) {
                let slack = if sent.weak_amplitude > 0.0 {
                    0.014
                } else {
                    0.0
                };
                assert!(
                    got.tone()
                        .iter()
                        .zip(sent.tone())
                        .all(|(got, sent)| (got - sent).norm() <= slack)
                );
                assert_eq!(
                    ToneSlice {
                        tone: sent.tone,
                        ..*got
                    },
                    *sent
                );
            }
        }
    }
}
