//! What each of many copies that look alike shows, and their mean does not.
//!
//! Noise hides a slide's number from a comparison of two copies, but not from all of them together.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::cells::{self, Cells};
use crate::Measurements;

/// Any picture is reduced to about this many cells: for Robot 36, of 4 by 2 pixels. Finer ones would
/// hold little but noise, which is blue.
const GRID: (usize, usize) = (80, 120);
/// A patch is about the size of a digit.
const PATCH: (usize, usize) = (4, 6);
const PATCH_CELLS: usize = PATCH.0 * PATCH.1;
/// So many copies say what all have in common. More would only undo what is known of the others.
pub(super) const COMMON_COPIES: usize = 60;
/// Noise goes beyond black and white.
const LOWEST_LEVEL: f32 = -64.0;
const LEVELS_PER_STEP: f32 = 1.5;
const VARIANCE_STEPS_PER_OCTAVE: f32 = 8.0;
/// What receivers make of one picture differs by a few levels. As a variance.
const SLACK: f32 = 6.0 * 6.0;

/// A copy's brightness, in cells.
pub struct View(Cells);

/// Each copy less the mean of all. A copy may be missing.
#[derive(Default)]
pub struct Details {
    copies: Vec<Option<Rc<Cells>>>,
}

impl View {
    /// The width; then for each cell a byte of level, and one for the logarithm of its variance.
    pub fn bytes_of(copy: &Measurements) -> Vec<u8> {
        let plane = cells::brightness(copy);
        let fine = Cells::of(plane, (plane.width / GRID.0).max(1).ilog2());
        let (width, rows) = (fine.width, (fine.height / GRID.1).max(1));
        let height = fine.height / rows;
        let cell = |at: usize| {
            let fine_cells = (0..rows).map(|row| (at / width * rows + row) * width + at % width);
            mean(fine_cells.map(|at| (fine.level[at], fine.variance[at].recip())))
        };
        let bytes = (0..width * height).map(cell).flat_map(|(level, variance)| {
            let code = VARIANCE_STEPS_PER_OCTAVE * (variance.log2() + 8.0);
            [
                ((level - LOWEST_LEVEL) / LEVELS_PER_STEP + 0.5) as u8,
                (code + 0.5) as u8,
            ]
        });
        std::iter::once(width as u8).chain(bytes).collect()
    }

    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (&width, cells) = bytes.split_first()?;
        let variances: [f32; 256] = std::array::from_fn(|code| match code {
            255 => f32::INFINITY,
            _ => (code as f32 / VARIANCE_STEPS_PER_OCTAVE - 8.0).exp2(),
        });
        let cells = cells.as_chunks::<2>().0;
        Some(Self(Cells {
            width: width.into(),
            height: cells.len().checked_div(width.into())?,
            level: cells
                .iter()
                .map(|cell| f32::from(cell[0]) * LEVELS_PER_STEP + LOWEST_LEVEL)
                .collect(),
            variance: cells
                .iter()
                .map(|cell| variances[usize::from(cell[1])])
                .collect(),
        }))
    }
}

impl Details {
    /// From copies that have been laid over each other.
    pub fn of(views: Vec<Option<View>>) -> Self {
        let best: Vec<&Cells> = views
            .iter()
            .take(COMMON_COPIES)
            .flatten()
            .map(|view| &view.0)
            .collect();
        let count = best.first().map_or(0, |copy| copy.level.len());
        let common = (0..count).map(|at| mean(best.iter().map(|copy| sample(copy, at))).0);
        let common: Vec<f32> = common.collect();
        let details = |view: Option<View>| {
            let View(mut copy) = view.filter(|view| view.0.level.len() == count)?;
            let levels = copy.level.chunks_exact_mut(copy.width);
            let rows = levels.zip(copy.variance.chunks_exact(copy.width));
            for ((level, variance), common) in rows.zip(common.chunks_exact(copy.width)) {
                take_out(level, variance, common);
            }
            Some(Rc::new(copy.calibrated()))
        };
        Self {
            copies: views.into_iter().map(details).collect(),
        }
    }

    /// Some of the copies in another order, with gaps.
    pub(super) fn select(&self, copies: &[Option<usize>]) -> Self {
        let copies = copies.iter().map(|&copy| self.copies[copy?].clone());
        Self {
            copies: copies.collect(),
        }
    }

    pub(super) fn has(&self, copy: usize) -> bool {
        self.copies.get(copy).is_some_and(Option::is_some)
    }

    fn size(&self) -> (usize, usize) {
        let first = self.copies.iter().flatten().next();
        first.map_or((0, 0), |copy| (copy.width, copy.height))
    }

    /// Every patch, by its top left cell. Patches overlap by half.
    pub(super) fn patches(&self) -> impl Iterator<Item = usize> {
        let (width, height) = self.size();
        // The cells at a row's ends hold the ringing of its sync pulses.
        let lefts = (1..width.saturating_sub(PATCH.0)).step_by(PATCH.0 / 2);
        let tops = (0..(height + 1).saturating_sub(PATCH.1)).step_by(PATCH.1 / 2);
        tops.flat_map(move |y| lefts.clone().map(move |x| y * width + x))
    }

    /// The patches around most of these points, which are in parts of the width and the height.
    pub(super) fn patches_at(&self, centres: &[(f32, f32)], most: usize) -> Vec<usize> {
        let (width, height) = self.size();
        let mut votes: BTreeMap<usize, usize> = BTreeMap::new();
        for (x, y) in centres
            .iter()
            .filter(|_| width >= PATCH.0 && height >= PATCH.1)
        {
            let left = ((x * width as f32) as usize).saturating_sub(PATCH.0 / 2);
            let top = ((y * height as f32) as usize).saturating_sub(PATCH.1 / 2);
            let corner = top.min(height - PATCH.1) * width + left.min(width - PATCH.0);
            *votes.entry(corner).or_default() += 1;
        }
        let mut patches: Vec<usize> = votes.keys().copied().collect();
        patches.sort_by_key(|patch| Reverse(votes[patch]));
        patches.truncate(most);
        patches
    }

    fn cells_of(&self, patch: usize) -> [usize; PATCH_CELLS] {
        let width = self.size().0;
        std::array::from_fn(|at| patch + at / PATCH.0 * width + at % PATCH.0)
    }

    /// For each copy, a patch as a unit vector. `None` if it was not received.
    pub(super) fn directions(&self, patch: usize) -> Vec<Option<[f32; PATCH_CELLS]>> {
        let patch = self.cells_of(patch);
        let direction = |copy: &Option<Rc<Cells>>| {
            let copy = copy.as_ref()?;
            let parts = patch.map(|at| copy.level[at] / (copy.variance[at] + SLACK));
            let length = parts.iter().map(|part| part * part).sum::<f32>().sqrt();
            length.is_normal().then(|| parts.map(|part| part / length))
        };
        self.copies.iter().map(direction).collect()
    }

    /// For each copy, the weighted level and the weight of the patches' cells, in units of their spread.
    pub(super) fn cells(&self, patches: &[usize]) -> Vec<Vec<(f32, f32)>> {
        // A cell's own spread is poorly known, so it is drawn towards its patch's.
        let mut spreads = BTreeMap::new();
        for cells in patches.iter().map(|&patch| self.cells_of(patch)) {
            let own = cells.map(|cell| self.spread(cell));
            for (cell, spread) in cells.into_iter().zip(own) {
                let usual = dsp::filter::mean(own);
                spreads.entry(cell).or_insert((spread + usual) / 2.0);
            }
        }
        let cells = |copy: &Option<Rc<Cells>>| {
            let cell = |(&at, &spread): (&usize, &f32)| {
                let (level, weight) = copy.as_ref().map_or((0.0, 0.0), |copy| sample(copy, at));
                (weight * level * spread.sqrt(), weight * spread)
            };
            spreads.iter().map(cell).collect()
        };
        self.copies.iter().map(cells).collect()
    }

    /// How much the copies differ in a cell beyond their noise, as a variance.
    fn spread(&self, at: usize) -> f32 {
        let samples = self.copies.iter().flatten().map(|copy| sample(copy, at));
        let received = samples.filter(|sample| sample.1 > 0.0);
        let excess = received.map(|(level, weight)| (level * level - weight.recip(), weight));
        mean(excess).0.max(0.0)
    }
}

/// A cell's level and weight.
fn sample(copy: &Cells, at: usize) -> (f32, f32) {
    (copy.level[at], (copy.variance[at] + SLACK).recip())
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
