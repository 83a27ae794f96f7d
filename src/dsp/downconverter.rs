//! From a receiver's full bandwidth down to the band around one signal.

use std::marker::PhantomData;

use num_complex::Complex32;

use super::Stage;
use super::filter::LowPass;
use super::mixer::{Mixer, phasor};
use super::vector::{sane, vectorised};

/// One sample as an RTL-SDR delivers it: unsigned I and Q.
pub(crate) type Cu8 = [u8; 2];

/// As bytes, a complex sample is moved in one piece rather than part by part.
type Packed = [u8; 8];

/// Samples worked on at a time: few enough for the first-level cache.
const BLOCK: usize = 1024;
/// The least output rate, as a multiple of the half width: it leaves the last filter room to fall.
const LEAST_RATE_PER_HALF_WIDTH: f64 = 2.4;

pub(crate) trait IqSample: Copy + Send {
    /// Multiplies each sample by its `rotation`.
    fn mix(samples: &[Self], rotation: &[Complex32], output: &mut [Complex32]);
}

impl IqSample for Cu8 {
    fn mix(samples: &[Self], rotation: &[Complex32], output: &mut [Complex32]) {
        mix_bytes(samples, rotation, output);
    }
}

impl IqSample for Complex32 {
    fn mix(samples: &[Self], rotation: &[Complex32], output: &mut [Complex32]) {
        mix_floats(samples, rotation, output);
    }
}

vectorised! {
    fn mix_bytes(samples: &[Cu8], rotation: &[Complex32], output: &mut [Complex32]) {
        let centred = |byte: u8| (f32::from(byte) - 127.4) * (1.0 / 128.0);
        for ((output, &[i, q]), rotation) in output.iter_mut().zip(samples).zip(rotation) {
            *output = Complex32::new(centred(i), centred(q)) * rotation;
        }
    }
}

vectorised! {
    fn mix_floats(samples: &[Complex32], rotation: &[Complex32], output: &mut [Complex32]) {
        for ((output, sample), rotation) in output.iter_mut().zip(samples).zip(rotation) {
            *output = Complex32::new(sane(sample.re), sane(sample.im)) * rotation;
        }
    }
}

/// Shifts a signal to 0 Hz and halves the rate as often as its width allows.
pub(crate) struct Downconverter<T> {
    /// A whole number of turns per block, so that one table serves every block.
    rotation: Vec<Complex32>,
    /// What the table leaves of the shift is taken out at the output rate, where that is cheap.
    rest_hz: f64,
    rest: Mixer,
    block: Vec<Complex32>,
    filled: usize,
    halvers: Vec<Halver>,
    output_rate_hz: f64,
    samples_in: u64,
    samples_out: u64,
    sample: PhantomData<T>,
}

impl<T: IqSample> Downconverter<T> {
    /// `signal_offset_hz` is where the signal lies in the input; `half_width_hz` is kept on each side of it.
    pub(crate) fn new(input_rate_hz: f64, signal_offset_hz: f64, half_width_hz: f64) -> Self {
        let turns_per_block = (-signal_offset_hz / input_rate_hz * BLOCK as f64).round();
        let rest_hz = -signal_offset_hz - turns_per_block * input_rate_hz / BLOCK as f64;
        let kept_hz = half_width_hz + rest_hz.abs();
        let (mut rate_hz, mut halvers) = (input_rate_hz, Vec::new());
        while rate_hz / 2.0 >= LEAST_RATE_PER_HALF_WIDTH * kept_hz && halvers.len() < 10 {
            halvers.push(Halver::new(rate_hz, kept_hz));
            rate_hz /= 2.0;
        }
        Self {
            rotation: (0..BLOCK)
                .map(|n| phasor(turns_per_block * n as f64 / BLOCK as f64))
                .collect(),
            rest_hz,
            rest: Mixer::new(rate_hz),
            block: vec![Complex32::ZERO; BLOCK],
            filled: 0,
            halvers,
            output_rate_hz: rate_hz,
            samples_in: 0,
            samples_out: 0,
            sample: PhantomData,
        }
    }

    pub(crate) fn output_rate_hz(&self) -> f64 {
        self.output_rate_hz
    }

    fn emit_block(&mut self, output: &mut Vec<Complex32>) {
        let mut length = BLOCK;
        for halver in &mut self.halvers {
            length = halver.halve(&mut self.block[..length]);
        }
        self.rest.shift(&mut self.block[..length], self.rest_hz);
        output.extend_from_slice(&self.block[..length]);
        self.samples_out += length as u64;
        self.filled = 0;
    }
}

impl<T: IqSample> Stage for Downconverter<T> {
    type In = T;
    type Out = Complex32;

    fn process(&mut self, mut input: &[T], output: &mut Vec<Complex32>) {
        self.samples_in += input.len() as u64;
        while !input.is_empty() {
            let (now, later) = input.split_at(input.len().min(BLOCK - self.filled));
            T::mix(
                now,
                &self.rotation[self.filled..],
                &mut self.block[self.filled..],
            );
            self.filled += now.len();
            if self.filled == BLOCK {
                self.emit_block(output);
            }
            input = later;
        }
    }

    fn finish(&mut self, output: &mut Vec<Complex32>) {
        let due = self.samples_in >> self.halvers.len();
        while self.samples_out < due {
            self.block[self.filled..].fill(Complex32::ZERO);
            self.emit_block(output);
        }
        output.truncate(
            output
                .len()
                .saturating_sub((self.samples_out - due) as usize),
        );
        self.samples_out = due;
    }
}

/// A half-band filter that keeps every other sample. Its even taps are zero but for the centre.
struct Halver {
    /// The odd taps of one side, outermost first.
    taps: Vec<f32>,
    /// Input not yet used up, from the outermost tap of the next output.
    waiting: Vec<Packed>,
    under_taps: Vec<Complex32>,
    under_centre: Vec<Complex32>,
}

impl Halver {
    fn new(rate_hz: f64, kept_hz: f64) -> Self {
        let filter = LowPass::new(kept_hz, rate_hz / 2.0 - kept_hz);
        // Very short filters need more than Kaiser's estimate.
        let reach = (filter.reach(rate_hz) + 1) | 1;
        let taps = filter.taps(rate_hz, reach, 0.0);
        Self {
            taps: taps[..reach]
                .iter()
                .step_by(2)
                .map(|tap| tap * 0.5 / taps[reach])
                .collect(),
            waiting: vec![[0; 8]; reach],
            under_taps: vec![Complex32::ZERO; BLOCK + 2 * reach],
            under_centre: vec![Complex32::ZERO; BLOCK + 2 * reach],
        }
    }

    /// Puts the output at the start of `samples` and returns its length.
    fn halve(&mut self, samples: &mut [Complex32]) -> usize {
        self.waiting
            .extend_from_slice(bytemuck::cast_slice(samples));
        let count = (self.waiting.len() / 2).saturating_sub(2 * self.taps.len() - 1);
        deinterleave(&self.waiting, &mut self.under_taps, &mut self.under_centre);
        half_band(
            &self.taps,
            bytemuck::cast_slice(&self.under_taps),
            bytemuck::cast_slice(&self.under_centre[self.taps.len() - 1..]),
            bytemuck::cast_slice_mut(&mut samples[..count]),
        );
        self.waiting.drain(..2 * count);
        count
    }
}

vectorised! {
    fn deinterleave(samples: &[Packed], even: &mut [Complex32], odd: &mut [Complex32]) {
        let pairs = samples.as_chunks::<2>().0;
        let even = bytemuck::cast_slice_mut::<_, Packed>(even);
        let odd = bytemuck::cast_slice_mut::<_, Packed>(odd);
        for ((pair, even), odd) in pairs.iter().zip(even).zip(odd) {
            [*even, *odd] = *pair;
        }
    }
}

vectorised! {
    fn half_band(taps: &[f32], under_taps: &[f32], under_centre: &[f32], output: &mut [f32]) {
        const RUN: usize = 64;
        for (run, output) in output.chunks_mut(RUN).enumerate() {
            let centre = &under_centre[run * RUN..][..RUN];
            let mut sums: [f32; RUN] = std::array::from_fn(|lane| 0.5 * centre[lane]);
            for (n, tap) in taps.iter().enumerate() {
                let early = &under_taps[run * RUN + 2 * n..][..RUN];
                let late = &under_taps[run * RUN + 2 * (2 * taps.len() - 1 - n)..][..RUN];
                for lane in 0..RUN {
                    sums[lane] += tap * (early[lane] + late[lane]);
                }
            }
            match <&mut [f32; RUN]>::try_from(&mut *output) {
                Ok(whole) => *whole = sums,
                Err(_) => output.copy_from_slice(&{ sums }[..output.len()]),
            }
        }
    }
}
