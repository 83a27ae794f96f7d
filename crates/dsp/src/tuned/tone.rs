//! For getting the tone out of FM or audio. A CNR is a ratio of powers, and noise is per hertz, in rad².

// Audio

/// Level and noise are followed over about 30 ms.
pub const LEVEL_REACH_SLICES: usize = 30;
/// Noise alone measures as about this ratio of tone to noise, so nothing lower means anything.
pub const LEAST_SNR: f32 = 0.2;
/// Samples that are silent or stuck leave less than this share of the tone's power.
pub const DROPOUT_SHARE: f32 = 0.15;
/// A moment whose envelope jumps this much, and far more than those around it, holds a click.
pub const CLICK_WAVER: f32 = 0.5;
/// The filter rings for this long beside a click or a dropout.
pub const CLICK_REACH_SLICES: usize = 4;
/// The share of the power at which noise is worth half the correction. A clean signal is left alone.
pub const NOTICEABLE_NOISE_SHARE: f32 = 0.15;
pub const MOST_TILT: f32 = 0.9;
pub const LEAST_TILT: f32 = -0.3;
/// Phase noise per hertz below which a tone loses no turns, and the trellis has nothing to add.
pub const CLEAN_PHASE_NOISE: f32 = 6e-6;
/// Lettering behind a radio's de-emphasis passes for less than this. Noise 7 dB below the tone reaches it.
pub const IMITABLE_AUDIO_PHASE_NOISE: f32 = 3.3e-5;

// FM

/// Below this (-16 dB) nothing can be followed.
pub const HOPELESS_CNR: f32 = 0.026;
/// The fit that the trellis must reach to be believed; see `least_fit`.
pub const LEAST_FIT_WHEN_WEAK: f32 = 0.3;
pub const LEAST_FIT_WHEN_STRONG: f32 = 0.785;
pub const HALF_STRONG_CNR: f32 = 2.3;
/// A discriminator's noise is evened out by this tilt, which fades as the signal gets clean.
pub const NOISE_TILT: f32 = 0.6;
pub const HALF_TILT_CNR: f32 = 150.0;
/// This much of it stays, to undo a transmitter's pre-emphasis.
pub const DE_EMPHASIS_TILT: f32 = 0.4;
pub const FASTER_REACHES_SLICES: [usize; 2] = [30, 6];
/// So that noise by itself seldom brings in a faster mean.
pub const AMPLITUDE_CAUTION: f32 = 2.0;
/// The share of the long-term mean that each block renews.
pub const AMPLITUDE_RENEWAL_SHARE: f32 = 0.12;
pub const NEAR_DEVIATION_RATIO: f32 = 1.12;
pub const FAR_DEVIATION_RATIO: f32 = 1.45;
/// A fit below this shows no tone, so it teaches nothing.
pub const LEAST_TELLING_FIT: f32 = 0.5;
/// A near rival that fits this much better shows that the peak lies well beyond it.
pub const STEEP_GAIN: f32 = 0.05;
/// A far rival must gain this in fit, and this in log likelihood, which noise alone seldom gives it.
pub const LEAST_FAR_GAIN: f32 = 0.03;
pub const LEAST_FAR_GAIN_NATS: f32 = 3.0;
/// Of the usual or the configured deviation.
pub const LEAST_DROWNED_DEVIATION_SHARE: f32 = 0.9;
pub const OTHER_EMPHASIS_CHANCE: f32 = 0.3;

// The trellis

/// Chances per slice: of moving one step up (and as much down), two steps, and anywhere.
pub const CHANCE_OF_ONE_STEP: f32 = 0.18;
pub const CHANCE_OF_TWO_STEPS: f32 = 0.01;
pub const CHANCE_OF_JUMP: f32 = 0.06;
/// The most that a frequency far from the expected one costs, per slice.
pub const MOST_SURPRISE_NATS: f32 = 2.0;
pub const BELOW_BLACK_NATS: f32 = 1.5;
/// What is left of the mean vector after a slice. A weak signal needs a long memory; a stronger one
/// does as well with a short one, and is then unharmed by mistuning, hum and sub-audible tones.
pub const LONGEST_CARRIER_MEMORY: f32 = 0.985;
pub const SHORTEST_CARRIER_MEMORY: f32 = 0.55;
/// The CNR at which the memory is halfway between them.
pub const HALF_MEMORY_CNR: f32 = 0.7;
/// The model is never exact, so a slice's evidence is capped.
pub const MOST_NATS_PER_SLICE: f32 = 14.0;
/// About -9 dB CNR at 4 kHz deviation.
pub const FM_BREAKDOWN_NOISE: f32 = 4e-4;
pub const CORRECTION_PASS_HZ: f32 = 900.0;
pub const CORRECTION_STOP_HZ: f32 = 2300.0;
/// The guide has already followed part of the noise, which hides part of its own error.
pub const CORRECTION_GAIN: f32 = 1.15;
/// In a faint signal the guide is often too far off for the error to be read, which then adds only noise.
pub const FAINT_CORRECTION_GAIN: f32 = 0.6;
pub const HALF_FAINT_CNR: f32 = 0.085;
/// By how much the noise grows with each slice into a gap.
pub const GAP_NOISE_RATIO: f32 = 2.7;
/// By how much a bare carrier must fit better than the tone.
pub const IDLE_CARRIER_NATS: f32 = 12.0;
/// Clicks make the noise far from Gaussian, so a slice's evidence is capped.
pub const MOST_AUDIO_NATS: f32 = 8.0;
/// Times the tone's usual amplitude at which a sample is clipped.
pub const CLICK_LIMIT: f32 = 1.2;
pub const AUDIO_BREAKDOWN_NOISE: f32 = 4e-4;
pub const CLEAN_NOISE: f32 = 1e-5;
/// Noise per hertz added where the paths disagree completely and a whole turn may be lost.
pub const DOUBT_NOISE: f32 = 1.5e-3;
