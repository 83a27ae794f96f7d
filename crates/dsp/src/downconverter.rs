//! A digital downconverter: a mixer, then a cascade of half-band decimators.

use num_complex::Complex32;

use super::Stage;
use super::half_band::HalfBandDecimator;
use super::lanes::{IQ_LANES, IqSample, RUN_ROWS, Row, deinterleave};
use super::mixer::{Mixer, Turn, phasor};

/// The least output rate, as a multiple of the half width: it leaves the last filter room to fall.
const LEAST_RATE_PER_HALF_WIDTH: f64 = 2.5;
/// Twice this is more than any decimator's history, and from 1.024 MS/s a block fits the first-level cache.
const OUTPUT_ROWS: usize = RUN_ROWS;

fn halvings(input_rate_hz: f64, half_width_hz: f64) -> usize {
    let holds =
        |n: &u32| input_rate_hz / f64::from(1 << n) >= LEAST_RATE_PER_HALF_WIDTH * half_width_hz;
    (1..).take_while(holds).count()
}

/// The greatest half width that gives the same output rate as this one.
pub(crate) fn widest_half_width_hz(input_rate_hz: f64, half_width_hz: f64) -> f64 {
    let output_rate_hz = input_rate_hz / f64::from(1 << halvings(input_rate_hz, half_width_hz));
    (output_rate_hz / LEAST_RATE_PER_HALF_WIDTH)
        .floor()
        .max(half_width_hz)
}

/// Shifts a signal to 0 Hz and halves the rate as often as its width allows.
pub struct Downconverter<T> {
    /// A whole number of turns, so that one table serves every lane.
    rotation: Vec<Turn>,
    /// Room for each decimator's history, and then a block.
    rows: Vec<Row>,
    /// What the table leaves of the shift is taken out at the output rate, where that is cheap.
    rest_hz: f64,
    rest: Mixer,
    /// The start of a block.
    waiting: Vec<T>,
    decimators: Vec<HalfBandDecimator>,
    output_rate_hz: f64,
    /// Outputs still to be dropped, to make up for the filters' delay.
    early: usize,
    samples_in: u64,
    samples_out: u64,
}

impl<T: IqSample> Downconverter<T> {
    /// `signal_offset_hz` is where the signal lies in the input; `half_width_hz` is kept on each side of it.
    pub fn new(input_rate_hz: f64, signal_offset_hz: f64, half_width_hz: f64) -> Self {
        let halvings = halvings(input_rate_hz, half_width_hz);
        let (output_rate_hz, lane) = (
            input_rate_hz / f64::from(1 << halvings),
            OUTPUT_ROWS << halvings,
        );
        let turns = (-signal_offset_hz / input_rate_hz * lane as f64).round();
        let rest_hz = -signal_offset_hz - turns * input_rate_hz / lane as f64;
        let kept = (half_width_hz + rest_hz.abs()) / input_rate_hz;
        let decimators: Vec<HalfBandDecimator> = (0..halvings)
            .map(|n| HalfBandDecimator::new(kept * f64::from(1 << n)))
            .collect();
        let delay: usize = decimators
            .iter()
            .zip(0..)
            .map(|(decimator, n)| (decimator.history() / 2) << n)
            .sum();
        // Silence in front brings the delay to a whole number of outputs.
        let lead = delay.next_multiple_of(1 << halvings) - delay;
        let gain = 1.0 / (T::FULL_SCALE * (1 << halvings) as f32);
        let turn = |n: usize| gain * phasor(turns * (n as f64 - lead as f64) / lane as f64);
        Self {
            rotation: (0..lane).map(turn).map(Turn::new).collect(),
            rows: vec![
                Row::default();
                decimators
                    .iter()
                    .map(HalfBandDecimator::history)
                    .sum::<usize>()
                    + lane
            ],
            rest_hz,
            rest: Mixer::new(output_rate_hz),
            waiting: vec![T::SILENCE; lead],
            early: (delay + lead) >> halvings,
            decimators,
            output_rate_hz,
            samples_in: 0,
            samples_out: 0,
        }
    }

    pub fn output_rate_hz(&self) -> f64 {
        self.output_rate_hz
    }

    /// Takes `count` samples as silence, without the work of filtering most of them.
    pub fn skip(&mut self, count: usize, output: &mut Vec<Complex32>) {
        // Two blocks flush out whatever came before.
        let block = self.block_length();
        let unfiltered = (count / block).saturating_sub(2) * block;
        self.process(&vec![T::SILENCE; count - unfiltered], output);
        let zeros = unfiltered >> self.decimators.len();
        output.resize(output.len() + zeros, Complex32::ZERO);
        self.samples_in += unfiltered as u64;
        self.samples_out += zeros as u64;
    }

    fn block_length(&self) -> usize {
        IQ_LANES * self.rotation.len()
    }

    fn convert(&mut self, block: &[T], output: &mut Vec<Complex32>) {
        let mut length = self.rotation.len();
        let mut first = self.rows.len() - length;
        T::interleave(block, &self.rotation, &mut self.rows[first..]);
        for decimator in &mut self.decimators {
            decimator.filter(&mut self.rows[first - decimator.history()..first + length]);
            (first, length) = (first - decimator.history(), length / 2);
        }
        let start = output.len();
        deinterleave(&self.rows[..length], output);
        let early = self.early.min(output.len() - start);
        output.drain(start..start + early);
        self.early -= early;
        if self.rest_hz != 0.0 {
            self.rest.shift(&mut output[start..], self.rest_hz);
        }
        self.samples_out += (output.len() - start) as u64;
    }

    fn convert_waiting(&mut self, output: &mut Vec<Complex32>) {
        let mut block = std::mem::take(&mut self.waiting);
        self.convert(&block, output);
        block.clear();
        self.waiting = block;
    }
}

impl<T: IqSample> Stage for Downconverter<T> {
    type In = T;
    type Out = Complex32;

    fn process(&mut self, input: &[T], output: &mut Vec<Complex32>) {
        self.samples_in += input.len() as u64;
        let block = self.block_length();
        let (first, later) = input.split_at(input.len().min(block - self.waiting.len()));
        self.waiting.extend_from_slice(first);
        if self.waiting.len() == block {
            self.convert_waiting(output);
        }
        let blocks = later.chunks_exact(block);
        self.waiting.extend_from_slice(blocks.remainder());
        blocks.for_each(|block| self.convert(block, output));
    }

    fn finish(&mut self, output: &mut Vec<Complex32>) {
        let due = self.samples_in >> self.decimators.len();
        while self.samples_out < due {
            self.waiting.resize(self.block_length(), T::SILENCE);
            self.convert_waiting(output);
        }
        output.truncate(
            output
                .len()
                .saturating_sub((self.samples_out - due) as usize),
        );
        self.samples_out = due;
    }
}
