//! For restoring sound that came through a room or an overdriven input.

// Judging a result

/// The level is followed in this many steps to a part. Faster, it would follow the picture.
pub const LEVEL_STEPS: usize = 12;
/// Clicks count for no more than this.
pub const MOST_ERROR_HZ: f32 = 150.0;
/// A grey level and a half.
pub const HARMLESS_ERROR_HZ: f32 = 4.5;
/// Undoing the FM demodulator's tilt sharpens a picture, and leaves up to this much noise in its pulses.
pub const SHARP_ERROR_HZ: f32 = 10.0;
/// Pixels this long average that noise out. Shorter ones lose more than they gain.
pub const SHORTEST_SHARP_PIXEL_S: f64 = 0.0005;
/// Rows that are more alike sound too few pitches to fit an equaliser to, and it would add stripes.
pub const MOST_REPETITION: f32 = 0.85;
/// Above this likeness, the pulses must come out all but true.
pub const DOUBTFUL_REPETITION: f32 = 0.7;
pub const TRUE_ERROR_HZ: f32 = 12.25;
/// Every method needs the audio's envelope, which a weak carrier does not give.
pub const MOST_FLAT_SHARE: f32 = 0.1;
/// The most that may be left of the known tones' variance.
pub const MOST_PITCH_VARIANCE_LEFT: f32 = 0.5;
/// The same, where they are then still not true.
pub const MOST_NOISY_VARIANCE_LEFT: f32 = 0.25;

// Echo

/// λ, and what noise adds to it.
pub const LOADING: f32 = 1e-3;
pub const LOADING_PER_NOISE: f32 = 0.06;
pub const ECHO_MOMENTUM: f32 = 0.85;
pub const ECHO_ROUNDS: usize = 40;
/// In a trial λ stays above the noise. Only an echo can then be taken out, and most of it is.
pub const TRIAL_LOADING_PER_NOISE: f32 = 2.0;
pub const TRIAL_ROUNDS: usize = 3;
pub const MOST_VARIANCE_AFTER_TRIAL: f32 = 0.5;
/// To each side, for the response's trend without its ripple.
pub const TREND_REACH_HZ: f32 = 250.0;
pub const MOST_WIDENING: f32 = 2.5;

// Whistles and harmonics

pub const WHISTLE_ROUNDS: usize = 8;
/// The rounds that look for lines. Strong ones hide weak ones at first.
pub const SEARCH_ROUNDS: usize = 4;
pub const WHISTLE_MOMENTUM: f32 = 0.5;
pub const WHISTLE_STEP: f32 = 1.5;
/// A line has this many times the median power of its part of the spectrum, which is 100 Hz wide.
pub const LEAST_PROMINENCE: f32 = 5.0;
/// An echo shows lines too, but taking them out leaves more of the envelope's variance than this.
pub const MOST_VARIANCE_LEFT: f32 = 0.5;
/// Each round takes the direction from a cleaner tone.
pub const HARMONIC_ROUNDS: usize = 4;
/// -40 dB. Weaker harmonics do not show in a picture.
pub const LEAST_HARMONIC_AMPLITUDE: f32 = 0.01;
