//! Bringing float samples of any scale to one at which their powers can be summed.

use std::ops::RangeInclusive;

/// Within these, samples are left as they are.
const USABLE_LEVELS: RangeInclusive<f32> = 1e-5..=16.0;
const CHOSEN_LEVEL: f64 = 0.01;
/// Far above any usable level, and far below where squares overflow.
const LARGEST_VALUE: f64 = 1e6;
const EXAMINED_SAMPLES: usize = 256;

pub(super) struct Scale {
    gain: f64,
    /// The highest so far, so that a pause does not turn the gain up.
    level: f32,
}

impl Default for Scale {
    fn default() -> Self {
        Self {
            gain: 1.0,
            level: 0.0,
        }
    }
}

impl Scale {
    pub fn apply(&mut self, samples: &mut [f32]) {
        self.level = self.level.max(level_of(samples));
        let scaled = (f64::from(self.level) * self.gain) as f32;
        if self.level > 0.0 && !USABLE_LEVELS.contains(&scaled) {
            self.gain = match USABLE_LEVELS.contains(&self.level) {
                true => 1.0,
                false => CHOSEN_LEVEL / f64::from(self.level),
            };
        }
        for sample in samples {
            *sample = (f64::from(*sample) * self.gain).clamp(-LARGEST_VALUE, LARGEST_VALUE) as f32;
        }
    }
}

/// The size that a quarter of the samples reach, which a few wild ones cannot move.
fn level_of(samples: &[f32]) -> f32 {
    // An odd step meets both channels.
    let step = (samples.len() / EXAMINED_SAMPLES) | 1;
    let mut sizes: Vec<f32> = samples.iter().step_by(step).map(|x| x.abs()).collect();
    sizes.sort_by(f32::total_cmp);
    sizes.get(sizes.len() * 3 / 4).copied().unwrap_or(0.0)
}
