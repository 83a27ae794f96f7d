//! A transposed layout for SIMD: a block of samples cut into lanes that lie side by side.
//!
//! A row holds one sample of each lane, and fills a vector. A filter then adds up whole,
//! aligned rows, and dropping every other sample is dropping every other row.

use num_complex::Complex32;

use super::mixer::Turn;
use super::vector::{LANES, row_by_row, sane, vectorised};

pub(super) const IQ_LANES: usize = LANES / 2;
/// Rows that are laid out at a time. A lane is a whole number of these long.
pub(super) const RUN_ROWS: usize = 32;
pub(super) const BYTE_ZERO: f32 = 127.4;

/// One sample as an RTL-SDR delivers it: unsigned I and Q.
pub type Cu8 = [u8; 2];

/// One of its bytes, with full scale at 1.
pub fn from_byte(byte: u8) -> f32 {
    (f32::from(byte) - BYTE_ZERO) / <Cu8 as IqSample>::FULL_SCALE
}

/// I and Q of each lane in turn.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Row(pub [f32; LANES]);

// SAFETY: a row is an array of floats, and as long as its alignment, so it has no padding.
unsafe impl bytemuck::Zeroable for Row {}
// SAFETY: likewise.
unsafe impl bytemuck::Pod for Row {}

pub trait IqSample: Copy + Send {
    const SILENCE: Self;
    const FULL_SCALE: f32;

    /// Lays a block out as rows, and gives each row its turn.
    fn interleave(block: &[Self], turns: &[Turn], rows: &mut [Row]);
}

impl IqSample for Cu8 {
    const SILENCE: Self = [127; 2];
    const FULL_SCALE: f32 = 128.0;

    fn interleave(block: &[Self], turns: &[Turn], rows: &mut [Row]) {
        interleave_bytes(block, turns, rows);
    }
}

impl IqSample for Complex32 {
    const SILENCE: Self = Self::ZERO;
    const FULL_SCALE: f32 = 1.0;

    fn interleave(block: &[Self], turns: &[Turn], rows: &mut [Row]) {
        interleave_floats(block, turns, rows);
    }
}

vectorised! {
    fn interleave_bytes(block: &[Cu8], turns: &[Turn], rows: &mut [Row]) {
        let (runs, per_lane) = (block.as_chunks::<RUN_ROWS>().0, rows.len() / RUN_ROWS);
        // Memory is quick to read from end to end, and slow in eight places at once.
        std::hint::black_box(runs.iter().fold(0, |any, run| any | run[0][0]));
        let turns = turns.as_chunks::<RUN_ROWS>().0;
        for (run, (rows, turns)) in rows.as_chunks_mut::<RUN_ROWS>().0.iter_mut().zip(turns).enumerate() {
            // Two lanes, then four pairs: both are shuffles that every vector unit has.
            let mut pairs = [[0; RUN_ROWS]; IQ_LANES / 2];
            for (pair, words) in pairs.iter_mut().enumerate() {
                let [low, high] = [2 * pair, 2 * pair + 1].map(|lane| &runs[lane * per_lane + run]);
                for n in 0..RUN_ROWS {
                    words[n] = u32::from(u16::from_le_bytes(low[n])) | u32::from(u16::from_le_bytes(high[n])) << 16;
                }
            }
            let mut words = [[0; IQ_LANES / 2]; RUN_ROWS];
            for (n, words) in words.iter_mut().enumerate() {
                *words = [pairs[0][n], pairs[1][n], pairs[2][n], pairs[3][n]].map(u32::to_le);
            }
            let bytes: &[[u8; LANES]; RUN_ROWS] = bytemuck::cast_ref(std::hint::black_box(&words));
            for ((row, bytes), turn) in rows.iter_mut().zip(bytes).zip(turns) {
                let mut values = [0.0; LANES];
                for (value, byte) in values.iter_mut().zip(bytes) {
                    *value = f32::from(*byte) - BYTE_ZERO;
                }
                row.0 = turn.apply::<FUSED>(values);
                row_by_row();
            }
        }
    }
}

vectorised! {
    fn interleave_floats(block: &[Complex32], turns: &[Turn], rows: &mut [Row]) {
        let pairs: &[[f32; 2]] = bytemuck::cast_slice(block);
        for (lane, pairs) in pairs.chunks_exact(rows.len()).enumerate() {
            for (row, pair) in rows.iter_mut().zip(pairs) {
                row.0.as_chunks_mut().0[lane] = *pair;
                row_by_row();
            }
        }
        for (row, turn) in rows.iter_mut().zip(turns) {
            for value in &mut row.0 {
                *value = sane(*value);
            }
            row_by_row();
            row.0 = turn.apply::<FUSED>(row.0);
            row_by_row();
        }
    }
}

/// Puts the lanes end to end again.
pub(super) fn deinterleave(rows: &[Row], output: &mut Vec<Complex32>) {
    let rows: &[[Complex32; IQ_LANES]] = bytemuck::cast_slice(rows);
    for lane in 0..IQ_LANES {
        output.extend(rows.iter().map(|row| row[lane]));
    }
}
