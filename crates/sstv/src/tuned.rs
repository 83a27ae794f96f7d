//! The constants that were found by experiment, on simulated signals, and can be neither derived nor
//! looked up. A score is about 1 for a clean pulse and 0 for noise, and a level is one of 256.

/// What it costs a clock to be other than steady.
pub struct Steadiness {
    /// For a pulse to move by a millisecond, and to move anywhere.
    pub drift_nats: f32,
    pub jump_nats: f32,
    /// For each of its rates to be above the least.
    pub rate_nats: f32,
}

pub const STEADINESS: Steadiness = Steadiness {
    drift_nats: 2.0,
    jump_nats: 9.0,
    rate_nats: 3.0,
};
/// Among faint pulses, noise makes paths of its own.
pub const FAINT_STEADINESS: Steadiness = Steadiness {
    drift_nats: 4.0,
    jump_nats: 14.0,
    rate_nats: 12.0,
};

// Finding pulses

/// Lines are folded over about this long, within the limits below.
pub const FOLD_S: f64 = 6.0;
pub const FEWEST_FOLDED_LINES: usize = 16;
pub const MOST_FOLDED_LINES: usize = 48;
/// The same, once a faint carrier has lasted so long.
pub const FAINT_FOLD_S: f64 = 16.0;
pub const MOST_FAINT_LINES: usize = 110;
/// Chance alone gives a train this unlikely (e to the minus this) about once in weeks of noise.
pub const LEAST_SURPRISE_NATS: f32 = 30.0;
pub const LEAST_TRAIN_SCORE: f32 = 0.1;
/// A pulse that scores this much is one, whenever it comes.
pub const SURE_PULSE_SCORE: f32 = 0.5;
/// How many clear pulses make a train, without a header and with one, and how far their usual
/// interval may be from the mode's line, and three in four of their intervals from the usual one.
pub const UNANNOUNCED: (usize, f64, f64) = (14, 0.06, 0.12);
pub const ANNOUNCED: (usize, f64, f64) = (3, 0.25, 0.25);
/// With this much agreement, the search rests while the pulses keep coming.
pub const SETTLED_AGREEMENT: i32 = 3;
/// A train that scores less says less than a header that names a mode.
pub const CLEAR_TRAIN_LEVEL: f32 = 0.6;

// The clock

/// What the highest peak of a line is worth if the line has no pulse.
pub const RIVAL_NATS: f32 = 3.0;
/// Enough to pay for one jump, but not for a jump there and back.
pub const CLEAR_PULSE_NATS: f32 = 14.0;
/// Rivals are taken from this many lines to each side.
pub const RIVAL_REACH_LINES: usize = 4;
/// What is left of a line by the greatest loss that the path follows at once.
pub const SHORTEST_LINE_SHARE: f64 = 0.25;
/// A pulse that scores less tells nothing about the clock.
pub const LEAST_USEFUL_SCORE: f32 = 0.17;
/// The path has chosen the best of many moments, so only this share of a pulse's evidence counts.
pub const PULSE_ODDS_SHARE: f32 = 0.6;
/// In a pulse's time, without a porch after it and with one. Without, the picture moves it.
pub const LEAST_PULSE_NOISE_S: [f64; 2] = [8e-5, 1.5e-5];
/// Lines count towards a signal being there by how far they score above this.
pub const PRESENCE_SCORE: f32 = 0.13;
/// What a line without a pulse counts against it, while the carrier is faint.
pub const FAINT_ABSENCE_SCORE: f32 = 0.01;
/// What it costs, in the same units, to believe that the signal came or went.
pub const PRESENCE_CHANGE_SCORE: f32 = 0.7;
/// Explanations that are kept.
pub const SURVIVORS: usize = 5;
/// For one line.
pub const LEAST_SLIP_CHANCE: f64 = 3e-5;
/// A pulse is timed no worse than this, for each hertz of the tone's noise. The rest is the clock's.
pub const PULSE_NOISE_S_PER_HZ: f64 = 2.5e-6;
/// How far the rough period is off, as a share of it.
pub const PERIOD_DOUBT: f64 = 0.003;
/// Samples get lost more often than added, so a gap this much over whole lines has lost some.
pub const MOST_ADDED_LINES: f64 = 0.4;

// Slips

/// How much a line usually differs from its neighbours.
pub const LIKENESS_HZ: f32 = 30.0;
/// What a step costs if there is nothing to compare.
pub const UNKNOWN_NATS: f32 = 1.5;
pub const SLIP_NATS: f32 = 6.0;
/// An echo, or a change of path on HF, moves a pulse by less.
pub const LEAST_TOLD_SLIP_S: f64 = 0.000_95;
/// Slips between two pulses are taken to be alike in size, and at least this far apart.
pub const LEAST_STEPS_PER_SLIP: usize = 50;
pub const MOST_SLIPS_PER_RUN: usize = 8;
/// A sender waits no longer than this between lines.
pub const LONGEST_PAUSE_S: f64 = 0.012;
/// Samples get lost more often than added.
pub const ADDING_NATS: f32 = 0.4;
/// What it is worth that a picture ends on its last line, and that a clear line has the right colour.
pub const FULL_PICTURE_NATS: f32 = 4.5;
pub const RIGHT_COLOUR_NATS: f32 = 1.2;
/// Slips that differ by less are of one size.
pub const SAME_SIZE_S: f64 = 0.000_5;
/// The ends of a picture may each be a line off.
pub const LEEWAY_LINES: usize = 2;
/// By how much the joints of an unusual reading must be clearer.
pub const UNUSUAL_PACE_HZ: f32 = 15.0;
/// A moment that is this much less precise than the picture holds no tone.
pub const SILENT_PRECISION_SHARE: f32 = 0.1;

// Where a picture begins and ends

/// Without a header to say where it ends, a picture whose pulses stop is over after this long.
pub const LONGEST_FADE_S: f64 = 24.0;
/// With some of its bits lost, a header may be found a bit or two off its place.
pub const FAINT_HEADER_LEEWAY_S: f64 = 0.065;
/// Noise can make a faint picture seem to begin this much before its header.
pub const FAINT_LEAD_S: f64 = 4.0;
/// Slips may change the usual line by this share, and fit after fit must not walk away further.
pub const MOST_PERIOD_ERROR: f64 = 0.25;
/// Fewer lines than this are no picture.
pub const FEWEST_LINES_WITH_HEADER: usize = 8;
pub const FEWEST_LINES_WITHOUT_HEADER: usize = 14;
/// Slow modes need fewer, or a crash could lose more than ten seconds of them.
pub const SHORTEST_WITH_HEADER_S: f64 = 3.0;
/// In 3 kHz. Noise alone measures as up to the first.
pub const TONELESS_SNR: f32 = 1.3;
pub const CLEAR_SNR: f32 = 2.5;
/// That of a pulse 10 dB above the noise.
pub const CLEAR_PULSE_SCORE: f32 = 0.8;
pub const PITCH_LEEWAY_HZ: f32 = 80.0;
/// A line is foreign if more than this share of it has a clear tone at a pitch that no picture has.
pub const MOST_FOREIGN_PATCHES: f32 = 0.01;
/// Interference comes and goes, so only a picture with this share of foreign lines is refused.
pub const MOST_FOREIGN_LINES: f32 = 0.6;

// Measuring pixels

/// The share of a pixel's time that is averaged. Its edges are blurred into its neighbours'.
pub const APERTURE: f64 = 0.4;
/// Pulses to each side that bound a line's noise.
pub const BOUND_REACH_LINES: usize = 2;
pub const SHORTFALL_REACH_LINES: usize = 12;
/// No bound is lower than the noise that this share of all pulses stays under.
pub const USUAL_PULSE_SHARE: f32 = 0.75;
/// A pulse gives few samples, and FM noise is lower at its pitch than at the picture's.
pub const BOUND_RATIO: f32 = 2.0;
/// In Gaussian noise, a pulse's mean error is this many times the median one.
pub const GAUSSIAN_SKEW: f32 = 1.25;
/// Errors below this share of the claimed variance do no harm, however skewed. No pulse counts more than so many times.
pub const LEAST_USUAL_RATIO: f32 = 0.2;
pub const MOST_PULSE_EXCESS: f32 = 10.0;
/// A few weak moments are filled from their neighbours, which is much cheaper.
pub const LEAST_WEAK_SHARE: f32 = 0.02;
/// With more of its pulses biased by noise, a picture is no guide for a search.
pub const LEAST_BIASED_SHARE: f32 = 0.05;
/// How far, in levels, a pixel strays from the mean of its neighbours even where they agree.
/// It is wider than the truth, since the same evidence is counted again in every slice.
pub const LEAST_SPREAD_LEVELS: f32 = 60.0;
pub const SPREAD_PER_DISAGREEMENT: f32 = 1.0;
pub const FIXED_TONE_SPREAD_HZ: f32 = 60.0;
/// How much of the edge's delay the picture shares, in simulated rooms.
pub const SHARED_EDGE_DELAY: f64 = 0.9;

// Denoising

/// The error, in levels², of a guess from the rows around, before and after denoising.
pub const FIRST_GUESS_VARIANCE: f32 = 150.0;
pub const LATER_GUESS_VARIANCE: f32 = 50.0;
/// Standard deviations below which a coefficient is taken for noise.
pub const THRESHOLD_DEVIATIONS: f32 = 3.2;
/// Small blocks ring less around lettering; large ones keep the sky smooth.
pub const SMALL_BLOCKS_SHARE: f32 = 0.75;
/// The share of what sets a row apart in one colour that does so in the others.
pub const SHARED_COLOUR_DETAIL: f32 = 0.8;
/// What is left of the colours' variance in luma and chroma.
pub const MIXED_COLOUR_VARIANCE_SHARE: f32 = 0.45;
/// No picture has detail at a frequency f (in cycles per pixel) that shows in noise of more than this over f² in variance.
pub const FAINTEST_DETAIL: f32 = 600.0;
/// Pixels over which the ends of a row fade, per level of noise.
pub const FADE_PIXELS_PER_LEVEL: f32 = 0.25;
/// Noise is taken for this many times what its variance says.
pub const NOISE_CAUTION: f32 = 1.2;
/// The power of the chroma that luma does not explain, in the lowest coefficients, per pixel.
pub const OWN_CHROMA: f32 = 10.0;
/// The inverse variance of how much chroma changes with luma.
pub const SLOPE_PRECISION: f32 = 10.0;
/// What a Wiener gain multiplies the noise by. Luma's guide has been shrunk once already, and would
/// make it too cautious. Chroma has little detail beyond what luma explains, so it can afford more.
pub const LUMA_CAUTION: f32 = 0.6;
pub const CHROMA_CAUTION: f32 = 1.6;
/// How much less each further row counts, in a guess and in the reliability that is usual around a pixel.
pub const GUESS_FALLOFF: f32 = 0.45;
pub const USUAL_FALLOFF: f32 = 0.8;
pub const CLICK_FALLOFF: f32 = 0.3;
pub const BETWEEN_FALLOFF: f32 = 0.15;
/// Pixels above and below that weigh less than this give way to a smoother guess.
pub const SHARP_GUESS_WEIGHT: f32 = 0.02;
/// How far outside its neighbours a pixel must be to lose half its weight, ...
pub const CLICK_LEVELS: f32 = 110.0;
/// ... once its variance is above this.
pub const CLICK_VARIANCE: f32 = 200.0;
/// Luma must vary by about the root of this, in levels, before chroma is believed to follow it.
pub const LEAST_LUMA_VARIANCE: f32 = 50.0;

/// A preview is blurred until about this much noise is left, in levels.
pub const BLUR_NOISE_LEVELS: f32 = 20.0;
