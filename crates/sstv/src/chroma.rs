//! Chroma subsampling, and upsampling by a guided filter (He, Sun and Tang, 2010) with luma as the guide.

use super::measurements::Plane;
use super::modes::Mode;
use crate::tuned::*;
use dsp::filter::convolve;

/// Where a chroma plane's pixels lie among luma's.
#[derive(Clone, Copy)]
pub(super) struct Siting {
    width: usize,
    height: usize,
    across: usize,
    down: usize,
    /// The first and the last luma row that chroma's first row was taken from.
    first_rows: [usize; 2],
}

impl Siting {
    /// Of plane `index`.
    pub(super) fn of(mode: Mode, planes: &[Plane], index: usize) -> Self {
        let Plane { width, height, .. } = planes[index];
        let (across, down) = (planes[0].width / width, planes[0].height / height);
        // Alternating chroma belongs to the row that it came with; shared chroma to both its rows.
        let first_rows = if mode.spec().layout.alternates() {
            [index - 1; 2]
        } else {
            [0, down - 1]
        };
        Self {
            width,
            height,
            across,
            down,
            first_rows,
        }
    }

    /// Luma as the sender would have sampled it for this plane.
    pub(super) fn reduce(self, luma: &[f32]) -> Vec<f32> {
        let stride = self.width * self.across;
        let mut reduced = Vec::with_capacity(self.width * self.height);
        for y in 0..self.height {
            let [upper, lower] = self.first_rows.map(|first| {
                luma[(y * self.down + first) * stride..][..stride].chunks_exact(self.across)
            });
            reduced.extend(
                upper
                    .zip(lower)
                    .map(|(a, b)| (a[0] + a[self.across - 1] + b[0] + b[self.across - 1]) / 4.0),
            );
        }
        reduced
    }

    /// Linear interpolation to luma's size.
    fn enlarge(self, values: &[f32]) -> Vec<f32> {
        let neighbours = |position: f32, count: usize| {
            let position = position.clamp(0.0, (count - 1) as f32);
            let whole = position as usize;
            (whole, (whole + 1).min(count - 1), position - whole as f32)
        };
        let columns: Vec<_> = (0..self.width * self.across)
            .map(|x| neighbours((x as f32 + 0.5) / self.across as f32 - 0.5, self.width))
            .collect();
        let first_row = (self.first_rows[0] + self.first_rows[1]) as f32 / 2.0;
        let mut enlarged = Vec::with_capacity(columns.len() * self.height * self.down);
        for y in 0..self.height * self.down {
            let (upper, lower, share) =
                neighbours((y as f32 - first_row) / self.down as f32, self.height);
            let [upper, lower] =
                [upper, lower].map(|row| &values[row * self.width..][..self.width]);
            let row: Vec<f32> = upper
                .iter()
                .zip(lower)
                .map(|(a, b)| a + share * (b - a))
                .collect();
            enlarged.extend(
                columns
                    .iter()
                    .map(|&(left, right, share)| row[left] + share * (row[right] - row[left])),
            );
        }
        enlarged
    }

    /// Chroma at luma's size, from the pixels that were received. Given clean `luma`, it also
    /// takes the detail that lies between its own pixels, as far as it follows luma nearby.
    pub(super) fn restore(self, chroma: &Plane, luma: Option<&Plane>) -> Plane {
        if self.across * self.down == 1 {
            return chroma.clone();
        }
        let received: Vec<f32> = chroma
            .weight
            .iter()
            .map(|weight| f32::from(*weight > 0.0))
            .collect();
        let weight = self.enlarge(&received);
        let mut level = self.enlarge(&products(&chroma.level, &received));
        level
            .iter_mut()
            .zip(&weight)
            .for_each(|(level, weight)| *level /= weight.max(1e-6));
        if let Some(luma) = luma {
            let coarse = self.reduce(&luma.level);
            let slopes = self.enlarge(&products(&self.slopes(&chroma.level, &coarse), &received));
            for ((level, slope), (fine, coarse)) in level
                .iter_mut()
                .zip(slopes)
                .zip(luma.level.iter().zip(self.enlarge(&coarse)))
            {
                *level += slope * (fine - coarse);
            }
        }
        Plane {
            width: self.width * self.across,
            height: self.height * self.down,
            level,
            weight,
        }
    }

    /// Around each pixel, how much chroma changes with luma.
    fn slopes(self, chroma: &[f32], luma: &[f32]) -> Vec<f32> {
        let sums = |values: &[f32]| {
            convolve(
                &convolve(values, &[1.0, 2.0, 3.0, 2.0, 1.0], 1),
                &[1.0, 2.0, 1.0],
                self.width,
            )
        };
        let counts = sums(&vec![1.0; luma.len()]);
        let [chromas, lumas, together, alone] =
            [chroma, luma, &products(chroma, luma), &products(luma, luma)].map(sums);
        let slope = |at: usize| {
            let luma = lumas[at] / counts[at];
            (together[at] - luma * chromas[at])
                / (alone[at] - luma * lumas[at] + counts[at] * LEAST_LUMA_VARIANCE)
        };
        (0..luma.len()).map(slope).collect()
    }
}

fn products(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}
