//! From a receiver's full bandwidth down to the band around one signal.

use num_complex::Complex32;

use super::Stage;
use super::halver::Halver;
use super::mixer::{Mixer, phasor};
use super::vector::{sane, vectorised};

/// One sample as an RTL-SDR delivers it: unsigned I and Q.
pub(crate) type Cu8 = [u8; 2];

/// Samples worked on at a time: few enough for the first-level cache.
const BLOCK: usize = 1024;
const PAIRS: usize = BLOCK / 2;
/// The least output rate, as a multiple of the half width: it leaves the last filter room to fall.
const LEAST_RATE_PER_HALF_WIDTH: f64 = 2.4;
const BYTE_ZERO: f32 = 127.4;

/// A block as four rows, which vectorise with no shuffling: I of the even samples and of the odd, then Q.
type Rows = [[f32; PAIRS]; 4];

pub(crate) trait IqSample: Copy + Send {
    const SILENCE: Self;

    /// Multiplies a block by `rotation`.
    fn mix(block: &[Self], rotation: &Rows, mixed: [&mut [f32]; 4]);
}

impl IqSample for Cu8 {
    const SILENCE: Self = [127; 2];

    fn mix(block: &[Self], rotation: &Rows, [a, b, c, d]: [&mut [f32]; 4]) {
        mix_bytes(block.as_flattened().as_chunks().0, rotation, a, b, c, d);
    }
}

impl IqSample for Complex32 {
    const SILENCE: Self = Self::ZERO;

    fn mix(block: &[Self], rotation: &Rows, [a, b, c, d]: [&mut [f32]; 4]) {
        mix_floats(block.as_chunks().0, rotation, a, b, c, d);
    }
}

#[inline(always)]
fn mix_pairs(pair: impl Fn(usize) -> [Complex32; 2], rotation: &Rows, mixed: [&mut [f32]; 4]) {
    let [even_i, odd_i, even_q, odd_q] = mixed;
    let (even_i, odd_i) = (&mut even_i[..PAIRS], &mut odd_i[..PAIRS]);
    let (even_q, odd_q) = (&mut even_q[..PAIRS], &mut odd_q[..PAIRS]);
    for n in 0..PAIRS {
        let [even, odd] = pair(n);
        Complex32 {
            re: even_i[n],
            im: even_q[n],
        } = even * Complex32::new(rotation[0][n], rotation[2][n]);
        Complex32 {
            re: odd_i[n],
            im: odd_q[n],
        } = odd * Complex32::new(rotation[1][n], rotation[3][n]);
    }
}

vectorised! {
    /// The rows are separate arguments so that the compiler knows that they do not overlap.
    fn mix_bytes(pairs: &[[u8; 4]], rotation: &Rows, a: &mut [f32], b: &mut [f32], c: &mut [f32], d: &mut [f32]) {
        let pairs = &pairs[..PAIRS];
        let pair = |n: usize| {
            let word = u32::from_le_bytes(pairs[n]);
            let part = |shift: u32| (((word >> shift) & 0xff) as f32 - BYTE_ZERO) * (1.0 / 128.0);
            [Complex32::new(part(0), part(8)), Complex32::new(part(16), part(24))]
        };
        mix_pairs(pair, rotation, [a, b, c, d]);
    }
}

vectorised! {
    fn mix_floats(pairs: &[[Complex32; 2]], rotation: &Rows, a: &mut [f32], b: &mut [f32], c: &mut [f32], d: &mut [f32]) {
        let pairs = &pairs[..PAIRS];
        let clean = |z: Complex32| Complex32::new(sane(z.re), sane(z.im));
        mix_pairs(|n| [clean(pairs[n][0]), clean(pairs[n][1])], rotation, [a, b, c, d]);
    }
}

/// Shifts a signal to 0 Hz and halves the rate as often as its width allows.
pub(crate) struct Downconverter<T> {
    /// A whole number of turns per block, so that one table serves every block.
    rotation: Box<Rows>,
    mixed: Box<Rows>,
    /// What the table leaves of the shift is taken out at the output rate, where that is cheap.
    rest_hz: f64,
    rest: Mixer,
    /// The start of a block.
    waiting: Vec<T>,
    /// For I and for Q.
    halvers: [Vec<Halver>; 2],
    output_rate_hz: f64,
    /// Outputs still to be dropped, to make up for the filters' delay.
    early: usize,
    samples_in: u64,
    samples_out: u64,
}

impl<T: IqSample> Downconverter<T> {
    /// `signal_offset_hz` is where the signal lies in the input; `half_width_hz` is kept on each side of it.
    pub(crate) fn new(input_rate_hz: f64, signal_offset_hz: f64, half_width_hz: f64) -> Self {
        let turns_per_block = (-signal_offset_hz / input_rate_hz * BLOCK as f64).round();
        let rest_hz = -signal_offset_hz - turns_per_block * input_rate_hz / BLOCK as f64;
        let kept_hz = half_width_hz + rest_hz.abs();
        let (mut rate_hz, mut halvers, mut delay) = (input_rate_hz, Vec::new(), 0);
        while rate_hz / 2.0 >= LEAST_RATE_PER_HALF_WIDTH * kept_hz && PAIRS >> halvers.len() > 0 {
            let halver = Halver::new(kept_hz / rate_hz, PAIRS >> halvers.len());
            delay += halver.history() << halvers.len();
            halvers.push(halver);
            rate_hz /= 2.0;
        }
        // Silence in front brings the delay to a whole number of outputs.
        let lead = delay.next_multiple_of(1 << halvers.len()) - delay;
        let turn = |n: usize| phasor(turns_per_block * (n as f64 - lead as f64) / BLOCK as f64);
        let rotation = [0, 1, 2, 3].map(|row| {
            std::array::from_fn(|pair| {
                if row < 2 {
                    turn(2 * pair + row).re
                } else {
                    turn(2 * pair + row - 2).im
                }
            })
        });
        Self {
            rotation: Box::new(rotation),
            mixed: Box::new([[0.0; PAIRS]; 4]),
            rest_hz,
            rest: Mixer::new(rate_hz),
            waiting: vec![T::SILENCE; lead],
            early: (delay + lead) >> halvers.len(),
            halvers: [halvers.clone(), halvers],
            output_rate_hz: rate_hz,
            samples_in: 0,
            samples_out: 0,
        }
    }

    pub(crate) fn output_rate_hz(&self) -> f64 {
        self.output_rate_hz
    }

    fn convert(&mut self, block: &[T], output: &mut Vec<Complex32>) {
        let rows = match self
            .halvers
            .each_mut()
            .map(|halvers| halvers.first_mut().map(Halver::inputs))
        {
            [Some([even_i, odd_i]), Some([even_q, odd_q])] => [even_i, odd_i, even_q, odd_q],
            _ => self.mixed.each_mut().map(|row| &mut row[..]),
        };
        T::mix(block, &self.rotation, rows);
        for (halvers, row) in self
            .halvers
            .iter_mut()
            .zip(self.mixed.iter_mut().step_by(2))
        {
            for (stage, halver) in halvers.iter_mut().enumerate() {
                if stage > 0 {
                    halver.take(row);
                }
                halver.filter(row);
            }
        }
        let (start, [i, odd_i, q, odd_q]) = (output.len(), &*self.mixed);
        match self.halvers[0].len() {
            0 => output.extend((0..PAIRS).flat_map(|n| {
                [
                    Complex32::new(i[n], q[n]),
                    Complex32::new(odd_i[n], odd_q[n]),
                ]
            })),
            stages => output.extend(
                i[..BLOCK >> stages]
                    .iter()
                    .zip(q)
                    .map(|(&i, &q)| Complex32::new(i, q)),
            ),
        }
        let early = self.early.min(output.len() - start);
        output.drain(start..start + early);
        self.early -= early;
        self.rest.shift(&mut output[start..], self.rest_hz);
        self.samples_out += (output.len() - start) as u64;
    }

    fn convert_waiting(&mut self, output: &mut Vec<Complex32>) {
        let block = std::mem::take(&mut self.waiting);
        self.convert(&block, output);
    }
}

impl<T: IqSample> Stage for Downconverter<T> {
    type In = T;
    type Out = Complex32;

    fn process(&mut self, input: &[T], output: &mut Vec<Complex32>) {
        self.samples_in += input.len() as u64;
        let (first, later) = input.split_at(input.len().min(BLOCK - self.waiting.len()));
        self.waiting.extend_from_slice(first);
        if self.waiting.len() == BLOCK {
            self.convert_waiting(output);
        }
        let (blocks, rest) = later.as_chunks::<BLOCK>();
        blocks.iter().for_each(|block| self.convert(block, output));
        self.waiting.extend_from_slice(rest);
    }

    fn finish(&mut self, output: &mut Vec<Complex32>) {
        let due = self.samples_in >> self.halvers[0].len();
        while self.samples_out < due {
            self.waiting.resize(BLOCK, T::SILENCE);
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
