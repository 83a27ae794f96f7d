//! For finding the carrier, following it and cleaning its channel. Ratios and shares are of power.

use std::ops::Range;

use crate::carrier::Shape;

// The search

/// Each decision sees this many segments behind and ahead, so the search costs no rows.
pub const CONTEXT_SEGMENTS: usize = 6;
/// A faint or drowned carrier shows only after its header, so the channel opens this much earlier.
pub const HINDSIGHT_SEGMENTS: usize = 12;
/// One that shows this clearly at once has not been there for long.
pub const PROMPT_SIGNIFICANCE: f32 = 10.0;
/// Standard deviations above noise from which sidebands count, and those of a known carrier.
pub const LEAST_SIGNIFICANCE: f32 = 6.0;
pub const LEAST_KNOWN_SIGNIFICANCE: f32 = 4.2;
/// Times the noise in its bin from which a bare carrier counts.
pub const BARE_LINE_RATIO: f32 = 8.0;
/// In the survey's compressed units: a pair of bins that differ by more, about 5 dB, is foreign.
pub const MOST_LOPSIDED: f32 = 1.3;
/// Without it, the flank of a neighbour would score by always being the greater side.
pub const LOPSIDED_COST: f32 = 0.15;
/// Next to its carrier, SSTV has under this share of what its first sidebands have.
pub const MOST_GAP_SHARE: f32 = 0.35;
/// A band this much above what SSTV explains starts the search for pulses.
pub const COMPANY_RATIO: f64 = 1.25;

// The lock

/// A faint signal is averaged over seconds, and a strong one followed at once.
pub const LOCK_BANDWIDTH_HZ: Range<f64> = 0.025..0.6;
/// The bandwidth grows as the square of the significance.
pub const ONE_HERTZ_SIGNIFICANCE: f32 = 200.0;
/// A carrier is sought this far from where it should be, and further for each second unheard.
pub const LOCK_REACH_HZ: f64 = 150.0;
pub const WANDER_HZ_PER_S: f64 = 10.0;
/// Faster than uncorrected Doppler on 70 cm.
pub const FASTEST_DRIFT_HZ_PER_S: f64 = 250.0;
/// Unheard, a carrier keeps its drift for so long, then its channel, and then its frequency.
pub const COASTING_S: f64 = 2.0;
pub const SQUELCH_S: f64 = 4.0;
pub const HOLD_S: f64 = 30.0;
/// A header or a burst may hide the look of SSTV for this long, and a fade its pulses.
pub const LOYALTY_S: f64 = 3.0;
pub const PULSE_LOYALTY_S: f64 = 8.0;
/// Of significances. Any less, and noise would swap the lock between equals.
pub const RIVAL_RATIO: f32 = 1.2;
/// With less of its channel, a signal's spectrum no longer shows its centre.
pub const DROWNED_SHARE: f32 = 0.65;
/// With less than this no picture can be had, and the pulses may be beats within a strong signal.
pub const LEAST_PULSED_SHARE: f32 = 0.025;
/// A picture is mirrored about its carrier with at least this share of its channel's power.
pub const MIRRORED_SHARE: f32 = 0.8;
/// Sure pulses that have less than this share of a carrier's power are another transmitter's.
pub const GHOST_SHARE: f32 = 0.25;
/// In a stronger channel, holding the carrier to its pulses costs more than it saves.
pub const MOST_PINNED_CNR: f32 = 15.0;
/// Hum and retuning move a picture's own pulses by less.
pub const LEAST_MISTUNING_HZ: f64 = 700.0;

/// A discriminator's sound is one tone if it measures this far above its noise. Voice stays below.
pub const LEAST_TRIAL_SNR: f32 = 1.8;
pub const MOST_TRIAL_PULSE_SHARE: f32 = 0.25;

// The search for pulses

/// Between Robot's pulse and PD's.
pub const PULSE_WINDOW_S: f64 = 0.014;
/// It sees five seconds or so, and folds them anew after every few segments.
pub const PULSE_MEMORY_SEGMENTS: usize = 19;
pub const PULSE_STRIDE_SEGMENTS: usize = 3;
/// No bin counts for more than this times its usual power, so that a burst is no pulse.
pub const PULSE_BIN_LIMIT_RATIO: f32 = 10.0;
/// Noise seldom looks more like a pulse than this, where its own scale is one.
pub const LEAST_PULSE_LIKENESS: f32 = 6.0;
pub const MISSED_PULSE_CHANCE: f32 = 0.3;
/// What a train must score, in all and as a share of the best.
pub const LEAST_TRAIN_NATS: f32 = 22.0;
pub const LEAST_TRAIN_SHARE: f32 = 0.6;

// Whistles

/// A line stands this far above the bins beside it; noise does once in fifty.
pub const WHISTLE_LINE_RATIO: f32 = 5.0;
/// A whistle was a line in this share of about so many spectra.
pub const WHISTLE_LEAST_SHARE: f32 = 0.65;
pub const WHISTLE_MEMORY_SPECTRA: f32 = 8.0;
/// A fitted whistle is subtracted only as far as it is this many times the fit's own error.
pub const WHISTLE_CAUTION_RATIO: f32 = 2.0;
/// One or two may be transmitters that idle, and any receiver has a few.
pub const LEAST_TOLD_WHISTLES: usize = 3;
/// A carrier that moves more slowly has lines that pass for whistles, the nearest this close.
pub const STILL_HZ_PER_S: f64 = 20.0;
pub const OWN_LINE_HZ: f64 = 30.0;

// The channel

/// White noise seldom makes the envelope this much rougher or stronger than usual.
pub const BURST_ROUGHNESS_RATIO: f32 = 4.0;
pub const BURST_POWER_RATIO: f32 = 6.0;
/// The channel filter and flutter make a clean signal's envelope waver as this share of noise would.
pub const OWN_NOISE_SHARE: f32 = 0.02;
/// A line, a moment of a line, a burst and a band. The smaller the box, the more noise scatters.
pub const FOREIGN_SHAPES: [Shape; 4] = [(40, 0, 3.0), (0, 2, 9.0), (1, 6, 3.0), (40, 8, 1.5)];
/// SSTV has at most this share of its power in any box within so many hertz of its carrier.
pub const MOST_CENTRE_SHARE: f32 = 0.15;
pub const CENTRE_HZ: f32 = 800.0;
/// How far the envelope's variance scatters, as a share of the noise's part in it.
pub const WAVERING_SCATTER: f32 = 0.03;
/// A burst that roughens the envelope by less than this share of the signal leaves FM unharmed.
pub const HARMLESS_ROUGHNESS_SHARE: f32 = 0.1;
pub const BURST_REACH_SAMPLES: usize = 24;
/// Less than this share of the channel does no harm.
pub const HARMFUL_SHARE: f32 = 0.01;
/// A drowned signal's noise is measured over about 20 ms, and is a burst beyond this times the usual.
pub const DROWNED_REACH_SLICES: usize = 10;
pub const DROWNED_BURST_RATIO: f32 = 1.2;
/// The share of its power that excision leaves it, and the least noise.
pub const DROWNED_SIGNAL_SHARE: f32 = 0.7;
pub const LEAST_DROWNED_NOISE: f32 = 0.8;
/// Below this its deviation cannot be measured.
pub const UNMEASURABLE_DROWNED_CNR: f32 = 1.0;

// The fine track

/// It makes up for a lock that is this far off.
pub const FINE_TRACK_REACH_HZ: f64 = 1100.0;
/// Noise alone seldom pays these.
pub const TRACK_DRIFT_NATS: f32 = 3.0;
pub const TRACK_JUMP_NATS: f32 = 24.0;
/// Pulses place a drowned carrier within this; each frame further away costs so much.
pub const PINNED_HZ: f32 = 32.0;
pub const PINNED_STRAY_NATS: f32 = 3.0;
/// The same for any other carrier, which keeps noise from leading the track away.
pub const TRACK_STRAY_NATS: f32 = 0.15;
/// In a drowned channel, a line further above the noise than this is the interferer's.
pub const MOST_PINNED_LINE_RATIO: f32 = 8.0;
pub const TRACK_SMOOTHING_FRAMES: usize = 8;

// Hum

/// Noise passes this many times its mean in a bin once in a hundred spectra.
pub const HUM_LINE_RATIO: f32 = 11.0;
/// Phase steps in the discriminator that are smaller than this do no harm.
pub const LEAST_HUM_STEP_RAD: f32 = 0.12;
/// Taking out a tone that is not there gains less coherence than this.
pub const LEAST_HUM_GAIN_RATIO: f32 = 1.03;

// Impulses and the noise floor

/// Gaussian noise passes this many times its mean power once in a million samples.
pub const IMPULSE_RATIO: f32 = 14.0;
pub const WIDE_BURST_RATIO: f32 = 3.5;
/// How far from the noise a bin may be in the long spectrum.
pub const QUIET_BIN_RATIO: Range<f32> = 0.8..1.2;
pub const GAIN_MEDIAN_REACH_READINGS: usize = 7;
/// Medians within this ratio are one level of gain.
pub const SAME_GAIN_RATIO: f32 = 1.45;

// What is worth telling

/// Noise alone strikes the blanker in about one run of a thousand.
pub const LEAST_STRUCK_RUNS: usize = 4;
pub const LEAST_GAIN_STEP_RATIO: f32 = 2.25;
pub const LEAST_FREQUENCY_STEP_HZ: f32 = 250.0;
/// Below this the track itself jumps about.
pub const STEADY_TRACK_CNR_DB: f32 = -8.0;
