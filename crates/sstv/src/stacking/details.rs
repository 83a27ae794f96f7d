//! What each of many copies that look alike shows, and their mean does not.
//!
//! Noise hides a slide's number from a comparison of two copies, but not from all of them together.

use super::cells::{self, Cells};
use crate::Measurements;

/// Any picture is reduced to about this many cells: for Robot 36, of 4 by 2 pixels. Finer ones would
/// hold little but noise, which is blue.
const GRID: (usize, usize) = (80, 120);
/// A patch is about the size of a digit.
const PATCH: (usize, usize) = (4, 6);
pub(super) const PATCH_CELLS: usize = PATCH.0 * PATCH.1;
/// What receivers make of one picture differs by a few levels. As a variance.
const SLACK: f32 = 6.0 * 6.0;

/// A copy's brightness, in cells.
pub struct View(Cells);

/// Each copy less the mean of all. A copy may be missing.
#[derive(Default)]
pub struct Details {
    copies: Vec<Option<Cells>>,
}

impl View {
    pub fn of(copy: &Measurements) -> Self {
        let plane = cells::brightness(copy);
        let fine = Cells::of(plane, (plane.width / GRID.0).max(1).ilog2());
        let (width, rows) = (fine.width, (fine.height / GRID.1).max(1));
        let height = fine.height / rows;
        let cell = |at: usize| {
            let fine_cells = (0..rows).map(|row| (at / width * rows + row) * width + at % width);
            mean(fine_cells.map(|at| (fine.level[at], fine.variance[at].recip())))
        };
        let (level, variance) = (0..width * height).map(cell).unzip();
        Self(Cells {
            width,
            height,
            level,
            variance,
        })
    }
}

impl Details {
    /// From copies that have been laid over each other.
    pub fn of(views: Vec<Option<View>>) -> Self {
        let mut copies: Vec<_> = views.into_iter().map(|view| Some(view?.0)).collect();
        let count = copies
            .iter()
            .flatten()
            .next()
            .map_or(0, |copy| copy.level.len());
        let common = (0..count).map(|at| mean(samples(&copies, at).flatten()).0);
        let common: Vec<f32> = common.collect();
        for copy in &mut copies {
            *copy = copy.take().map(|mut copy| {
                let levels = copy.level.chunks_exact_mut(copy.width);
                let variances = copy.variance.chunks_exact(copy.width);
                for ((level, variance), common) in
                    levels.zip(variances).zip(common.chunks_exact(copy.width))
                {
                    take_out(level, variance, common);
                }
                copy.calibrated()
            });
        }
        Self { copies }
    }

    /// The cells of each patch. Patches overlap by half.
    pub(super) fn patches(&self) -> impl Iterator<Item = [usize; PATCH_CELLS]> {
        let first = self.copies.iter().flatten().next();
        let (width, height) = first.map_or((0, 0), |copy| (copy.width, copy.height));
        // The cells at a row's ends hold the ringing of its sync pulses.
        let lefts = (1..width.saturating_sub(PATCH.0)).step_by(PATCH.0 / 2);
        let tops = (0..(height + 1).saturating_sub(PATCH.1)).step_by(PATCH.1 / 2);
        let corners = tops.flat_map(move |y| lefts.clone().map(move |x| y * width + x));
        corners.map(move |corner| {
            std::array::from_fn(|at| corner + at / PATCH.0 * width + at % PATCH.0)
        })
    }

    /// For each copy, a patch as a unit vector. `None` if it was not received.
    pub(super) fn directions(
        &self,
        patch: &[usize; PATCH_CELLS],
    ) -> Vec<Option<[f32; PATCH_CELLS]>> {
        let direction = |copy: &Option<Cells>| {
            let copy = copy.as_ref()?;
            let parts = patch.map(|at| copy.level[at] / (copy.variance[at] + SLACK));
            let length = parts.iter().map(|part| part * part).sum::<f32>().sqrt();
            length.is_normal().then(|| parts.map(|part| part / length))
        };
        self.copies.iter().map(direction).collect()
    }

    /// Each copy's level and weight in a cell.
    pub(super) fn cell(&self, at: usize) -> Vec<(f32, f32)> {
        samples(&self.copies, at)
            .map(Option::unwrap_or_default)
            .collect()
    }

    /// How much the copies differ in a cell beyond their noise, as a variance.
    pub(super) fn spread(&self, at: usize) -> f32 {
        let received = samples(&self.copies, at)
            .flatten()
            .filter(|sample| sample.1 > 0.0);
        mean(received.map(|(level, weight)| (level * level - weight.recip(), weight)))
            .0
            .max(0.0)
    }
}

fn samples(copies: &[Option<Cells>], at: usize) -> impl Iterator<Item = Option<(f32, f32)>> {
    let sample = move |copy: &Cells| (copy.level[at], (copy.variance[at] + SLACK).recip());
    copies.iter().map(move |copy| copy.as_ref().map(sample))
}

/// Of values and their weights; and its variance.
fn mean(samples: impl Iterator<Item = (f32, f32)>) -> (f32, f32) {
    let (sum, total) = samples.fold((0.0, 0.0f32), |(sum, total), (value, weight)| {
        (sum + weight * value, total + weight)
    });
    (sum / (total + f32::MIN_POSITIVE), total.recip())
}

/// Takes the common row out of a copy's, at whatever contrast, sharpness and shift the copy has it.
///
/// Those go with the signal's strength, and so with the place in the pass. As the ISS comes by every
/// three loops, they would pass for a difference between slides.
fn take_out(level: &mut [f32], variance: &[f32], common: &[f32]) {
    let product = |a: &[f32], b: &[f32]| {
        let terms = a.iter().zip(b).zip(variance);
        terms
            .map(|((a, b), variance)| a * b / (variance + SLACK))
            .sum::<f32>()
    };
    let shifted = |by: isize| -> Vec<f32> {
        let sources = (0..common.len()).map(|x| x.saturating_add_signed(by).min(common.len() - 1));
        sources.map(|x| common[x]).collect()
    };
    // Gram-Schmidt.
    let mut shapes = vec![shifted(1), shifted(-1), shifted(0), vec![1.0; common.len()]];
    while let Some(shape) = shapes.pop() {
        let energy = product(&shape, &shape) + 1e-3;
        for other in shapes
            .iter_mut()
            .map(Vec::as_mut_slice)
            .chain([&mut *level])
        {
            let part = product(other, &shape) / energy;
            for (other, shape) in other.iter_mut().zip(&shape) {
                *other -= part * shape;
            }
        }
    }
}
