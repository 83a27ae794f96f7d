//! Carrier detection by spectral symmetry: score(f) = Σ min(P(f - d), P(f + d)) over distances d.
//!
//! FM by one tone is mirrored about its carrier, even when the carrier itself has vanished. A
//! neighbouring carrier or the dongle's centre spike has no mirror image, so it does not count.
//! The distances follow from SSTV's tones of 1100 to 2300 Hz and their second sidebands.

use std::ops::{Range, RangeInclusive};

use super::spectrum::Spectrum;
use crate::CNR_BANDWIDTH_HZ;
use crate::filter::{best_by, mean, mean_of, peak_offset};
use crate::tuned::carrier::*;
use crate::vector::{LANES, larger, smaller, vectorised};

/// Distances from the carrier: where SSTV has most of its power, ...
const SIDEBANDS_HZ: Range<f64> = 1100.0..5000.0;
/// ... where its picture tones lie, ...
const FIRST_SIDEBAND_HZ: Range<f64> = 1450.0..2350.0;
/// ... where it has none, unlike voice and data, ...
const GAP_HZ: Range<f64> = 300.0..900.0;
/// ... all of it, ...
const CHANNEL_HZ: Range<f64> = 0.0..7000.0;
/// ... and where another signal gets in its way.
const BESIDE_HZ: Range<f64> = 7500.0..20_000.0;
/// Centres closer than this belong to one signal.
pub(super) const SIGNAL_REACH_HZ: f64 = 10_500.0;
/// Noise is measured this far beyond the search, if the sample rate reaches there.
pub(super) const NOISE_MARGIN_HZ: f64 = 16_000.0;

const CENTRES_AT_ONCE: usize = 4 * LANES;

/// In rising order of interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Bare,
    Modulated,
    LikeSstv,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub hz: f64,
    pub kind: Kind,
    /// Standard deviations by which its sidebands stand above noise.
    pub significance: f32,
    /// Carrier power over noise power.
    pub cnr: f32,
}

pub(super) struct Survey {
    bin_hz: f64,
    /// The bin of 0 Hz. Both ends are padded, so that any channel can be read whole.
    zero_bin: usize,
    padding: usize,
    /// Power over the noise's, less one.
    excess: Vec<f32>,
    /// The same, compressed so that no strong line outweighs a whole sideband.
    compressed: Vec<f32>,
    /// The sum of `excess` below each bin.
    excess_below: Vec<f64>,
    /// `SIDEBANDS_HZ` in bins, and the excess that one side must add up to.
    sidebands: Range<usize>,
    least_side: f64,
    scatter: f32,
    searched: RangeInclusive<usize>,
    /// Power per input sample.
    pub noise: f32,
}

impl Survey {
    /// `occupied_hz` is a carrier whose channel is not to be taken for noise.
    pub(super) fn new(
        spectrum: &Spectrum,
        rate_hz: f64,
        search_hz: &Range<f64>,
        occupied_hz: Option<f64>,
    ) -> Option<Self> {
        let bins = spectrum.power.len();
        let bin_hz = rate_hz / bins as f64;
        let bin_of =
            |hz: f64| (hz / bin_hz + (bins / 2) as f64).clamp(0.0, (bins - 1) as f64) as usize;
        let flat_hz = 0.42 * rate_hz;
        let around = bin_of((search_hz.start - NOISE_MARGIN_HZ).max(-flat_hz))
            ..bin_of((search_hz.end + NOISE_MARGIN_HZ).min(flat_hz));
        let occupied = occupied_hz
            .map(|hz| bin_of(hz - CNR_BANDWIDTH_HZ / 2.0)..bin_of(hz + CNR_BANDWIDTH_HZ / 2.0));
        let occupied = occupied
            .filter(|bins| bins.len() * 5 <= around.len() * 4)
            .unwrap_or(0..0);
        let free: Vec<f32> = around
            .filter(|bin| !occupied.contains(bin))
            .map(|bin| spectrum.power[bin])
            .collect();
        // A signal made by a program may have no noise at all.
        let least = 1e-7 * mean_of(&spectrum.power);
        let noise = spectrum.noise_in(&free).max(least);
        if !noise.is_normal() {
            return None;
        }
        let padding = (CHANNEL_HZ.end / bin_hz) as usize + CENTRES_AT_ONCE + LANES;
        let [mut excess, mut compressed] = [(); 2].map(|()| vec![0.0; bins + 2 * padding]);
        relate(
            &spectrum.power,
            noise,
            &mut excess[padding..],
            &mut compressed[padding..],
        );
        let mut sum = 0.0;
        let sum_below = |excess: &f32| {
            sum += f64::from(*excess);
            sum - f64::from(*excess)
        };
        let sidebands = bins_between(SIDEBANDS_HZ, bin_hz);
        Some(Self {
            excess_below: excess.iter().map(sum_below).collect(),
            least_side: f64::from(3.0 * spectrum.scatter() * (2.0 * sidebands.len() as f32).sqrt()),
            sidebands,
            bin_hz,
            zero_bin: padding + bins / 2,
            padding,
            compressed,
            excess,
            scatter: spectrum.scatter(),
            searched: padding + bin_of(search_hz.start)..=padding + bin_of(search_hz.end),
            noise: noise / spectrum.frames as f32,
        })
    }

    /// The most promising carrier in the search range.
    pub(super) fn best(&self) -> Option<Candidate> {
        let ranked = self
            .signals()
            .into_iter()
            .map(|(bin, score)| (self.kind(bin), bin, score));
        match ranked.max_by(|a, b| a.0.cmp(&b.0).then(a.2.total_cmp(&b.2))) {
            Some((_, bin, score)) => Some(self.modulated(bin, score)),
            None => self.bare(),
        }
    }

    /// Every modulated carrier in the search range, or else the strongest bare one.
    pub(super) fn all(&self) -> Vec<Candidate> {
        let signals = self.signals();
        let bare = signals.is_empty().then(|| self.bare()).flatten();
        let modulated = signals
            .into_iter()
            .map(|(bin, score)| self.modulated(bin, score));
        modulated.chain(bare).collect()
    }

    fn signals(&self) -> Vec<(usize, f32)> {
        let peaks = self.peaks();
        // A signal's own sidebands are mirrored about other centres too, only less well.
        let signal_bins = self.bins(0.0..SIGNAL_REACH_HZ).end;
        let stands_alone = |(bin, score): &(usize, f32)| {
            peaks
                .iter()
                .all(|(other, rival)| other.abs_diff(*bin) > signal_bins || *rival < 1.3 * score)
        };
        peaks.iter().copied().filter(stands_alone).collect()
    }

    /// The centres about which the spectrum is best mirrored, with their significance.
    fn peaks(&self) -> Vec<(usize, f32)> {
        let reach = self.bins(0.0..500.0).end;
        // Few centres pass this test, which is much the cheaper.
        let centres = self
            .searched
            .clone()
            .filter(|&bin| self.has_both_sides(bin));
        let centres: Vec<usize> = centres.collect();
        let (Some(first), Some(last)) = (centres.first(), centres.last()) else {
            return Vec::new();
        };
        let from = first.saturating_sub(reach).max(*self.searched.start());
        let scores = self.significances(from..=(last + reach).min(*self.searched.end()));
        let is_peak = |&(bin, score): &(usize, f32)| {
            let around = (bin - from).saturating_sub(reach)..(bin - from + reach).min(scores.len());
            score > LEAST_SIGNIFICANCE && scores[around].iter().all(|other| *other <= score)
        };
        centres
            .iter()
            .map(|&bin| (bin, scores[bin - from]))
            .filter(is_peak)
            .collect()
    }

    /// The modulated carrier within `reach_hz` of `hz`, which is believed more readily than a new one.
    pub(super) fn near(&self, hz: f64, reach_hz: f64) -> Option<Candidate> {
        let bins = self.bin_at(hz - reach_hz)..=self.bin_at(hz + reach_hz);
        let scores = self.significances(bins.clone());
        let (bin, score) = best_by(bins.clone(), |bin| scores[bin - bins.start()])?;
        (score > LEAST_KNOWN_SIGNIFICANCE && self.has_both_sides(bin))
            .then(|| self.modulated(bin, score))
    }

    /// SSTV that is known to have its carrier here.
    pub(super) fn sstv_at(&self, hz: f64) -> Candidate {
        let (bin, kind) = (self.bin_at(hz), Kind::LikeSstv);
        let heard = self.modulated(bin, self.significances(bin..=bin)[0]);
        Candidate { hz, kind, ..heard }
    }

    /// Whether SSTV of this strength about `hz` explains all that stands out of the noise.
    pub(super) fn holds_only(&self, hz: f64, cnr: f32) -> bool {
        let (centre, width) = (self.bin_at(hz), self.bins(GAP_HZ).end);
        let level = |from: usize| {
            let sum = self.excess_below.get(from.checked_add(width)?)? - self.excess_below[from];
            Some(1.0 + sum.max(0.0) / width as f64)
        };
        let (signal_bins, reach) = (self.bins(0.0..SIGNAL_REACH_HZ).end, self.sidebands.end);
        let bands = self.searched.start() - reach..self.searched.end() + reach;
        bands.step_by(width / 2).all(|from| {
            // The carrier may have moved, and a strong signal has skirts.
            let image = |quarters| level((2 * centre).wrapping_sub(from + width * quarters / 4));
            let mirror = (3..6).filter_map(image).reduce(f64::max);
            let mirror = mirror.filter(|_| centre.abs_diff(from + width / 2) < signal_bins);
            let allowed = mirror.unwrap_or(1.0 + 0.01 * f64::from(cnr));
            level(from).unwrap_or(1.0) < COMPANY_RATIO * allowed
        })
    }

    /// Of all that stands out in the channel about `hz`, mirrored or not.
    pub(super) fn cnr_about(&self, hz: f64) -> f32 {
        let (bin, reach) = (self.bin_at(hz), self.bins(CHANNEL_HZ).end);
        let excess = self.excess_below[bin + reach] - self.excess_below[bin - reach];
        (excess * self.bin_hz / CNR_BANDWIDTH_HZ) as f32
    }

    /// In the bandwidth of a CNR.
    pub(super) fn channel_noise(&self) -> f32 {
        let bins = 2 * (self.zero_bin - self.padding);
        self.noise * (CNR_BANDWIDTH_HZ / (bins as f64 * self.bin_hz)) as f32
    }

    fn bin_at(&self, hz: f64) -> usize {
        let bin = (hz / self.bin_hz + self.zero_bin as f64).round() as usize;
        bin.clamp(self.padding, self.excess.len() - self.padding - 1)
    }

    fn hz_at(&self, bin: usize) -> f64 {
        (bin as f64 - self.zero_bin as f64) * self.bin_hz
    }

    /// How far from `own` the strongest signal beside its channel lies, if that outweighs it and the noise.
    pub(super) fn neighbour_hz(&self, own: &Candidate) -> Option<f32> {
        let centre = self.bin_at(own.hz);
        let (beside, reach) = (self.bins(BESIDE_HZ), self.bins(0.0..4000.0).end);
        let sides = [
            centre.saturating_sub(beside.end)..centre.saturating_sub(beside.start),
            centre + beside.start..(centre + beside.end).min(self.excess.len() - 1),
        ];
        let power = |bins: &Range<usize>| {
            let sum = self.excess_below.get(bins.end)? - self.excess_below.get(bins.start)?;
            Some((sum * self.bin_hz / CNR_BANDWIDTH_HZ) as f32)
        };
        let (side, _) = best_by(sides, |side| power(side).unwrap_or(0.0))
            .filter(|(_, power)| *power > 2.0 * own.cnr.max(1.0))?;
        let (peak, _) = best_by(side, |&bin| self.excess[bin])?;
        let around = peak.saturating_sub(reach)..(peak + reach).min(self.excess.len());
        let moment = mean(
            around
                .clone()
                .map(|bin| self.excess[bin] * (bin as f32 - centre as f32)),
        );
        Some(moment / mean_of(&self.excess[around]) * self.bin_hz as f32)
    }

    fn bins(&self, distances_hz: Range<f64>) -> Range<usize> {
        bins_between(distances_hz, self.bin_hz)
    }

    fn significances(&self, centres: RangeInclusive<usize>) -> Vec<f32> {
        let distances = self.sidebands.clone();
        let count = distances.len() as f32;
        let sums = mirrored_sums(
            &self.compressed,
            *centres.start(),
            centres.count(),
            distances,
        );
        // The score of two normal values has these moments; windowing ties neighbouring bins together.
        let expected = -count
            * ((0.564 + 1.128 * LOPSIDED_COST) * self.scatter + 0.375 * self.scatter.powi(2));
        let deviation = 0.898 * self.scatter * (2.0 * count).sqrt();
        sums.iter()
            .map(|sum| (sum - expected) / deviation)
            .collect()
    }

    /// Something strong on one side lifts the lesser side's sum too, by always being the greater.
    fn has_both_sides(&self, centre: usize) -> bool {
        let Range { start, end } = self.sidebands;
        let sum = |bins: Range<usize>| self.excess_below[bins.end] - self.excess_below[bins.start];
        sum(centre + 1 - end..centre + 1 - start) > self.least_side
            && sum(centre + start..centre + end) > self.least_side
    }

    /// Mean excess power on both sides of `centre`, counting only what is roughly mirrored.
    fn mirrored_excess(&self, centre: usize, distances_hz: Range<f64>) -> f32 {
        mean(self.bins(distances_hz).map(|distance| {
            let (below, above) = (
                self.excess[centre - distance],
                self.excess[centre + distance],
            );
            (0.5 * (below + above)).min(2.0 * below.min(above) + 0.5)
        }))
    }

    fn kind(&self, centre: usize) -> Kind {
        let first = self.mirrored_excess(centre, FIRST_SIDEBAND_HZ);
        let gap_is_empty = self.mirrored_excess(centre, GAP_HZ) < MOST_GAP_SHARE * first;
        let holds_its_share = first > 0.5 * self.mirrored_excess(centre, SIDEBANDS_HZ);
        if gap_is_empty && holds_its_share {
            Kind::LikeSstv
        } else {
            Kind::Modulated
        }
    }

    fn modulated(&self, bin: usize, significance: f32) -> Candidate {
        // Centres half a bin apart: the two bins of a pair add up to `twice`.
        let likeness = |twice: usize| {
            let pair = |distance: usize| {
                let above = twice / 2 + 1 + distance;
                let (a, b) = (self.compressed[above], self.compressed[twice - above]);
                a.min(2.0 * b + 0.7) * b.min(2.0 * a + 0.7)
            };
            let own = 0.5 * f32::from(twice.is_multiple_of(2)) * self.compressed[twice / 2].powi(2);
            self.bins(CHANNEL_HZ).map(pair).sum::<f32>() + own
        };
        let (twice, top) =
            best_by(2 * bin - 6..=2 * bin + 6, |&twice| likeness(twice)).unwrap_or_default();
        let beyond = f64::from(peak_offset(likeness(twice - 1), top, likeness(twice + 1)));
        Candidate {
            hz: ((twice as f64 + beyond) / 2.0 - self.zero_bin as f64) * self.bin_hz,
            kind: self.kind(bin),
            significance,
            cnr: self.mirrored_excess(bin, CHANNEL_HZ)
                * (2.0 * CHANNEL_HZ.end / CNR_BANDWIDTH_HZ) as f32,
        }
    }

    fn bare(&self) -> Option<Candidate> {
        let lines = self
            .searched
            .clone()
            .filter(|&bin| self.excess[bin] > BARE_LINE_RATIO);
        let (bin, _) = best_by(lines, |&bin| self.excess[bin])?;
        Some(Candidate {
            hz: self.hz_at(bin),
            kind: Kind::Bare,
            significance: 0.0,
            cnr: self.excess[bin - 3..=bin + 3].iter().sum::<f32>()
                * (self.bin_hz / CNR_BANDWIDTH_HZ) as f32,
        })
    }
}

fn bins_between(distances_hz: Range<f64>, bin_hz: f64) -> Range<usize> {
    (distances_hz.start / bin_hz) as usize..(distances_hz.end / bin_hz) as usize
}

vectorised! {
    fn relate(powers: &[f32], noise: f32, excess: &mut [f32], compressed: &mut [f32]) {
        for ((power, excess), compressed) in powers.iter().zip(excess).zip(compressed) {
            let ratio = power * noise.recip();
            *excess = ratio - 1.0;
            // Like the logarithm near the noise, and far quicker.
            *compressed = 4.0 * (ratio.sqrt().sqrt() - 1.0);
        }
    }
}

vectorised! {
    /// For `count` centres from `first`: the sum over `distances` of the lesser side.
    fn mirrored_sums(values: &[f32], first: usize, count: usize, distances: Range<usize>) -> Vec<f32> {
        let mut all = Vec::with_capacity(count + CENTRES_AT_ONCE);
        for centre in (first..first + count).step_by(CENTRES_AT_ONCE) {
            let mut sums = [0.0; CENTRES_AT_ONCE];
            for distance in distances.clone() {
                let below = &values[centre - distance..][..CENTRES_AT_ONCE];
                let above = &values[centre + distance..][..CENTRES_AT_ONCE];
                for lane in 0..CENTRES_AT_ONCE {
                    let (low, high) = (smaller(below[lane], above[lane]), larger(below[lane], above[lane]));
                    let mirrored = if high - low < MOST_LOPSIDED { low } else { 0.0 };
                    sums[lane] += mirrored - LOPSIDED_COST * smaller(high - low, MOST_LOPSIDED);
                }
            }
            all.extend(sums);
        }
        all.truncate(count);
        all
    }
}
