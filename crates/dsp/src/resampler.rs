//! A polyphase FIR resampler for any ratio, which takes the nearest of its tabulated phases.

use std::marker::PhantomData;

use super::Stage;
use super::filter::LowPass;
use super::vector::{LANES, dot_pairs, make_sane, vectorised};

/// Timing steps per cycle of the highest frequency passed, which keeps their noise under -60 dB.
const STEPS_PER_CYCLE: f64 = 2000.0;

/// Resamples `f32` or `Complex32`. Output sample n stands for the time n / output rate.
pub struct Resampler<T> {
    /// A row of `row_length` taps for each position between two input samples.
    taps: Vec<f32>,
    row_length: usize,
    /// A power of two.
    positions: usize,
    inputs_per_output: f64,
    /// Input as floats, from the first tap of an output at input sample `dropped`.
    waiting: Vec<f32>,
    dropped: u64,
    samples_in: u64,
    samples_out: u64,
    sample: PhantomData<T>,
}

impl<T: bytemuck::Pod + Send> Resampler<T> {
    const CHANNELS: usize = size_of::<T>() / size_of::<f32>();

    /// Passes up to `pass_hz`, and rejects from `stop_hz` by at least 60 dB.
    pub fn new(input_rate_hz: f64, output_rate_hz: f64, pass_hz: f64, stop_hz: f64) -> Self {
        // A slow input's first image must be stopped too.
        let pass_hz = pass_hz.min(0.45 * input_rate_hz);
        let filter = LowPass::new(pass_hz, stop_hz.min(input_rate_hz - pass_hz));
        let reach = filter.reach(input_rate_hz);
        let inputs_per_output = input_rate_hz / output_rate_hz;
        let positions = match inputs_per_output.fract() {
            0.0 => 1,
            _ => ((STEPS_PER_CYCLE * pass_hz / input_rate_hz) as usize).next_power_of_two(),
        };
        let row_length = ((2 * reach + 1) * Self::CHANNELS).next_multiple_of(2 * LANES);
        let mut taps = Vec::with_capacity(positions * row_length);
        for position in 0..positions {
            let row = filter.taps(input_rate_hz, reach, position as f64 / positions as f64);
            taps.extend(
                row.iter()
                    .flat_map(|&tap| std::iter::repeat_n(tap, Self::CHANNELS)),
            );
            taps.resize((position + 1) * row_length, 0.0);
        }
        Self {
            taps,
            row_length,
            positions,
            inputs_per_output,
            waiting: vec![0.0; reach * Self::CHANNELS],
            dropped: 0,
            samples_in: 0,
            samples_out: 0,
            sample: PhantomData,
        }
    }

    /// Takes `count` samples as silence, without the work of filtering them.
    pub fn skip(&mut self, count: usize, output: &mut Vec<T>) {
        self.waiting
            .resize(self.waiting.len() + count * Self::CHANNELS, 0.0);
        self.samples_in += count as u64;
        self.emit(true, output);
    }

    fn emit(&mut self, silent: bool, output: &mut Vec<T>) {
        if silent && self.positions == 1 {
            // At a whole ratio, most of a silence needs no counting out.
            let stride = self.inputs_per_output as usize * Self::CHANNELS;
            let count = self.waiting.len().saturating_sub(self.row_length + stride) / stride;
            output.resize(output.len() + count, T::zeroed());
            self.samples_out += count as u64;
        }
        let mut starts = Vec::with_capacity(
            (self.waiting.len() as f64 / self.inputs_per_output) as usize / Self::CHANNELS + 1,
        );
        let steps_per_output = self.inputs_per_output * self.positions as f64;
        let next_start = loop {
            // Signed numbers convert in one instruction.
            let step = (self.samples_out as i64 as f64 * steps_per_output + 0.5) as i64 as u64;
            let (sample, position) = (
                step >> self.positions.ilog2(),
                step & (self.positions as u64 - 1),
            );
            let start = (sample - self.dropped) as usize * Self::CHANNELS;
            if start + self.row_length > self.waiting.len() || sample >= self.samples_in {
                break start.min(self.waiting.len());
            }
            starts.push((start, position as usize * self.row_length));
            self.samples_out += 1;
        };
        let sums = match silent {
            true => vec![[0.0; 2]; starts.len()],
            false => apply_rows(&self.waiting, &self.taps, self.row_length, &starts),
        };
        output.extend(sums.iter().map(|&[even, odd]| match Self::CHANNELS {
            1 => bytemuck::cast_slice::<f32, T>(&[even + odd])[0],
            _ => bytemuck::cast_slice::<f32, T>(&[even, odd])[0],
        }));
        self.waiting.drain(..next_start);
        self.dropped += (next_start / Self::CHANNELS) as u64;
    }
}

vectorised! {
    fn apply_rows(input: &[f32], taps: &[f32], length: usize, starts: &[(usize, usize)]) -> Vec<[f32; 2]> {
        let mut sums = Vec::with_capacity(starts.len());
        for &(sample, tap) in starts {
            sums.push(dot_pairs::<FUSED>(&input[sample..][..length], &taps[tap..][..length]));
        }
        sums
    }
}

impl<T: bytemuck::Pod + Send> Stage for Resampler<T> {
    type In = T;
    type Out = T;

    fn process(&mut self, input: &[T], output: &mut Vec<T>) {
        for piece in input.chunks(8192) {
            let start = self.waiting.len();
            self.waiting.extend_from_slice(bytemuck::cast_slice(piece));
            make_sane(&mut self.waiting[start..]);
            self.samples_in += piece.len() as u64;
            self.emit(false, output);
        }
    }

    fn finish(&mut self, output: &mut Vec<T>) {
        self.waiting
            .resize(self.waiting.len() + self.row_length, 0.0);
        self.emit(false, output);
    }
}
