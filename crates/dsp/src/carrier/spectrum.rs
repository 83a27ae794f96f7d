//! Welch's averaged periodogram, and the level of the noise in it by a trimmed mean.

use crate::fft::{self, Fft, FftDirection};
use num_complex::Complex32;

use crate::filter::{mean, mean_of, quantile};
use crate::tuned::carrier::WHISTLE_LINE_RATIO;
use crate::vector::{LANES, row_by_row, total, vectorised};

/// The widest bin that still tells a neighbouring carrier from the signal under it.
const WIDEST_BIN_HZ: f64 = 45.0;

/// The sum of the power spectra of some frames, with the lowest frequency first.
#[derive(Clone, Default)]
pub(super) struct Spectrum {
    pub power: Vec<f32>,
    pub frames: usize,
}

impl Spectrum {
    pub(super) fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut total = Self::default();
        for part in parts {
            total.power.resize(part.power.len(), 0.0);
            accumulate(&part.power, &mut total.power);
            total.frames += part.frames;
        }
        total
    }

    /// Divides it by its usual bin, so that segments of any gain count alike. Returns that, per frame.
    pub(super) fn normalise(&mut self) -> f32 {
        let mut some: Vec<f32> = self
            .power
            .iter()
            .copied()
            .step_by(self.power.len() / 256 + 1)
            .collect();
        let level = quantile(&mut some, 0.3).max(1e-7 * mean_of(&self.power)) / self.frames as f32;
        if level.is_normal() {
            self.power
                .iter_mut()
                .for_each(|power| *power *= level.recip());
            return level;
        }
        self.power.fill(0.0);
        self.frames = 0;
        0.0
    }

    /// Whether any bin stands far above the rest, once it has been normalised.
    pub(super) fn has_line(&self) -> bool {
        let least = WHISTLE_LINE_RATIO * self.frames as f32;
        self.power
            .iter()
            .fold(false, |any, power| any | (*power > least))
    }

    /// How far a bin of noise strays from its mean, as a share of it.
    pub(super) fn scatter(&self) -> f32 {
        (1.0 / self.frames.max(1) as f32).sqrt()
    }

    /// The power in a bin of noise, from bins of which a quarter or more hold nothing else.
    pub(super) fn noise_in(&self, bins: &[f32]) -> f32 {
        let spread = 2.5 * self.scatter();
        // A start is all that it takes.
        let mut some: Vec<f32> = bins.iter().copied().step_by(bins.len() / 256 + 1).collect();
        let mut noise = quantile(&mut some, 0.25);
        for _ in 0..3 {
            noise = mean_near(bins, noise, spread * noise);
        }
        noise
    }
}

pub(super) struct Analyser {
    fft: Fft,
    /// Hann, scaled so that white noise shows its power per sample in each bin.
    /// Each value stands twice, for I and for Q.
    window: Vec<f32>,
    frame: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Analyser {
    pub(super) fn new(rate_hz: f64) -> Self {
        Self::with_bins(Self::bins_at(rate_hz))
    }

    pub(super) fn bins_at(rate_hz: f64) -> usize {
        ((rate_hz / WIDEST_BIN_HZ) as usize)
            .next_power_of_two()
            .max(64)
    }

    pub(super) fn with_bins(bins: usize) -> Self {
        let fft = fft::plan(bins, FftDirection::Forward);
        let scale = (8.0 / 3.0 / bins as f32).sqrt();
        let hann = |n: usize| {
            (std::f32::consts::PI * n as f32 / bins as f32)
                .sin()
                .powi(2)
        };
        Self {
            // Alternating signs put 0 Hz in the middle.
            window: (0..bins)
                .flat_map(|n| [hann(n) * if n % 2 == 0 { scale } else { -scale }; 2])
                .collect(),
            frame: vec![Complex32::ZERO; bins],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }

    pub(super) fn bins(&self) -> usize {
        self.frame.len()
    }

    pub(super) fn transform(&mut self, frame: &[Complex32]) -> &[Complex32] {
        let windowed = bytemuck::cast_slice_mut(&mut self.frame);
        apply_window(bytemuck::cast_slice(frame), &self.window, windowed);
        self.fft
            .process_with_scratch(&mut self.frame, &mut self.scratch);
        &self.frame
    }

    /// Frames overlap a little: ten to a segment see nearly all that fifteen would.
    /// Those with less power than `dead_below` are lost samples, and left out.
    pub(super) fn spectrum(&mut self, samples: &[Complex32], dead_below: f32) -> Spectrum {
        let mut spectrum = Spectrum {
            power: vec![0.0; self.bins()],
            frames: 0,
        };
        let stride = self.bins() / 32 + 1;
        for frame in samples.windows(self.bins()).step_by(self.bins() * 7 / 9) {
            if mean(frame.iter().step_by(stride).map(Complex32::norm_sqr)) > dead_below {
                add_power(self.transform(frame), &mut spectrum.power);
                spectrum.frames += 1;
            }
        }
        spectrum
    }
}

vectorised! {
    fn apply_window(samples: &[f32], window: &[f32], output: &mut [f32]) {
        for ((output, sample), window) in output.iter_mut().zip(samples).zip(window) {
            *output = sample * window;
        }
    }
}

vectorised! {
    fn accumulate(values: &[f32], sums: &mut [f32]) {
        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
    }
}

vectorised! {
    /// The mean of the values within `reach` of `centre`; zero if there are none.
    fn mean_near(values: &[f32], centre: f32, reach: f32) -> f32 {
        let (mut sums, mut counts) = ([0.0; LANES], [0.0; LANES]);
        for group in values.as_chunks::<LANES>().0 {
            for lane in 0..LANES {
                let near = if (group[lane] - centre).abs() <= reach { 1.0 } else { 0.0 };
                sums[lane] += near * group[lane];
                counts[lane] += near;
            }
            row_by_row();
        }
        total(sums) / total(counts).max(1.0)
    }
}

vectorised! {
    fn add_power(bins: &[Complex32], power: &mut [f32]) {
        for (power, bin) in power.iter_mut().zip(bins) {
            *power += bin.norm_sqr();
        }
    }
}
