//! Non-coherent matched filters for the sync pulse and the header's tones, in the IQ itself.
//!
//! In a faint signal the trellis misses most of them, as it expects a tone that wanders. For a window
//! of L samples with correlation S against a fixed tone's FM, the likelihood ratio is
//! I0(2A|S|) exp(-A² L), averaged over the tone's phase. The trellis's tone is moved towards the
//! fixed one by the chance that it is there.

use std::f32::consts::TAU;

use num_complex::Complex32;

use crate::slices::{IQ_PER_SLICE, Iq, Modulation, TONE_PER_SLICE, ToneSlice};
use crate::tuned::tone::*;
use crate::vector::{cis, exp, vectorised};

/// A tone of whole hundreds of hertz advances by a whole number of these in a slice.
const PHASES: usize = 20;
const HZ_PER_ADVANCE: f32 = 100.0;
/// Robot's pulse, which is the shortest that satellites send, and one to a line of Robot 36.
const SYNC: Tone = Tone {
    advance: 12,
    slices: 17,
    chance: 1.0 / 300.0,
};
/// The header's bits and its leader.
const HEADER: [Tone; 3] = [header(11), header(13), header(19)];

#[derive(Clone, Copy)]
struct Tone {
    advance: usize,
    /// The length of the window.
    slices: usize,
    /// That it begins in any one slice.
    chance: f32,
}

const fn header(advance: usize) -> Tone {
    Tone {
        advance,
        slices: 40,
        chance: 1.0 / 300.0,
    }
}

type Phases = [f32; PHASES];
/// Each holds its phases twice over, so that any rotation can be read in one piece.
type Templates = [[[f32; 2 * PHASES]; 2]; IQ_PER_SLICE];

/// Improves `slices`, but for a pulse's length at each end.
pub(super) fn add(slices: &mut [ToneSlice], iq: &[Iq], amplitudes: &[f32], modulation: Modulation) {
    for tone in HEADER {
        let windows = tone.windows(iq, amplitudes, modulation);
        for (n, (odds, phasor)) in (tone.slices / 2..).zip(windows) {
            tone.blend(slices, n, odds / (1.0 + odds), phasor / (1.0 + odds));
        }
    }
    // A pulse is no longer than its window, so windows that overlap are rivals.
    let windows = SYNC.windows(iq, amplitudes, modulation);
    let mut covered = vec![(0.0, Complex32::ZERO); slices.len()];
    for (start, (odds, phasor)) in windows
        .iter()
        .enumerate()
        .filter(|(_, window)| window.0 > 0.01)
    {
        let rivals =
            &windows[start.saturating_sub(SYNC.slices)..windows.len().min(start + SYNC.slices)];
        let total = 1.0 + rivals.iter().map(|rival| rival.0).sum::<f32>();
        for (chance, mean) in &mut covered[start..start + SYNC.slices] {
            (*chance, *mean) = (*chance + odds / total, *mean + phasor / total);
        }
    }
    for (n, (chance, mean)) in covered.into_iter().enumerate() {
        SYNC.blend(slices, n, chance.min(1.0), mean);
    }
}

impl Tone {
    /// `progress` of the way through a slice that begins at `phase`.
    fn phasor(self, phase: usize, progress: f32) -> Complex32 {
        cis(TAU * (phase as f32 + progress * self.advance as f32) / PHASES as f32)
    }

    /// For each start: the odds of this tone, and those times its phasor in the first slice of all.
    fn windows(
        self,
        iq: &[Iq],
        amplitudes: &[f32],
        modulation: Modulation,
    ) -> Vec<(f32, Complex32)> {
        let odds_with = |modulation: Modulation| {
            let index = modulation.index(self.advance as f32 * HZ_PER_ADVANCE);
            let templates: Templates = std::array::from_fn(|sample| {
                let signal: [Complex32; PHASES] = std::array::from_fn(|phase| {
                    cis(index * self.phasor(phase, sample as f32 / IQ_PER_SLICE as f32).im)
                });
                [
                    std::array::from_fn(|phase| signal[phase % PHASES].re),
                    std::array::from_fn(|phase| signal[phase % PHASES].im),
                ]
            });
            odds(self, &templates, iq, amplitudes)
        };
        // Pre-emphasis matters most to these tones, and takes long to learn.
        let mut all = odds_with(modulation);
        let other = odds_with(modulation.with_other_emphasis());
        for (own, other) in all.as_flattened_mut().iter_mut().zip(other.as_flattened()) {
            *own += OTHER_EMPHASIS_CHANCE * (other - *own);
        }
        let phasors: [Complex32; PHASES] = std::array::from_fn(|phase| self.phasor(phase, 0.0));
        let mean = |odds: &Phases| {
            odds.iter()
                .zip(&phasors)
                .map(|(odds, phasor)| odds * phasor)
                .sum()
        };
        all.iter()
            .map(|odds| (odds.iter().sum(), mean(odds)))
            .collect()
    }

    fn blend(self, slices: &mut [ToneSlice], n: usize, chance: f32, mean: Complex32) {
        if chance > 0.02 {
            let mut mixed = slices[n].tone();
            for (sample, own) in mixed.iter_mut().enumerate() {
                let progress = sample as f32 / TONE_PER_SLICE as f32;
                let fixed =
                    mean * self.phasor(n * self.advance % PHASES, progress) * cis(-TAU * progress);
                *own = *own * (1.0 - chance) + fixed;
            }
            slices[n].tone = ToneSlice::new(&mixed, 0.0).tone;
        }
    }
}

vectorised! {
    /// For each start, and each phase that the tone would have had in the first slice.
    fn odds(tone: Tone, templates: &Templates, iq: &[Iq], amplitudes: &[f32]) -> Vec<Phases> {
        let mut sums = vec![[[0.0; PHASES]; 2]; iq.len() + 1];
        let mut energies = vec![0.0; iq.len() + 1];
        for (n, (iq, amplitude)) in iq.iter().zip(amplitudes).enumerate() {
            let [mut re, mut im] = sums[n];
            // The rest of the picture is noise to this filter.
            let (first, weight) = (n * tone.advance % PHASES, amplitude / (1.0 + amplitude * amplitude));
            for (sample, [cos, sin]) in iq.iter().zip(templates) {
                let (sample, cos, sin) = (sample * weight, &cos[first..][..PHASES], &sin[first..][..PHASES]);
                for phase in 0..PHASES {
                    re[phase] += sample.re * cos[phase] + sample.im * sin[phase];
                    im[phase] += sample.im * cos[phase] - sample.re * sin[phase];
                }
            }
            sums[n + 1] = [re, im];
            energies[n + 1] = energies[n] + weight * amplitude * IQ_PER_SLICE as f32;
        }
        let mut all = vec![[0.0; PHASES]; (iq.len() + 1).saturating_sub(tone.slices)];
        for (start, odds) in all.iter_mut().enumerate() {
            let (before, after) = (&sums[start], &sums[start + tone.slices]);
            let energy = energies[start + tone.slices] - energies[start];
            for phase in 0..PHASES {
                let (re, im) = (after[0][phase] - before[0][phase], after[1][phase] - before[1][phase]);
                let size = 2.0 * (re * re + im * im).sqrt();
                // I0(x) is close to exp(x) / sqrt(1 + 2πx).
                odds[phase] = exp(size - energy) / (1.0 + TAU * size).sqrt() * (tone.chance / PHASES as f32);
            }
        }
        all
    }
}
