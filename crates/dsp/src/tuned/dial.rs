//! The search for a sideband's dial frequency. The thresholds are on 100 Hz bins.

/// A leader must have this many times the power that its bin has during the header's bits, and the
/// bits this many times their bin's power during the leader.
pub const LEADER_RATIO: f32 = 2.2;
pub const BITS_RATIO: f32 = 1.6;
/// Both come from one transmitter, so the weaker has at least this share of the other's power.
pub const LEAST_BALANCE: f32 = 0.3;

/// Sync pulses are sought in this much signal: seven lines of the slowest mode.
pub const PULSE_HISTORY_S: f64 = 8.0;
/// They must show on this share of the lines, and be this unlikely to be chance.
pub const LEAST_PULSE_SHARE: f32 = 0.6;
pub const PULSE_NATS: f32 = 22.0;
/// On a dial that is already in use, this much is enough to stay.
pub const STAYING_NATS: f32 = 12.0;
/// The longest pulse is 20 ms. What recurs for longer is part of a picture.
pub const LONGEST_PULSE_S: f64 = 0.032;

/// The decoder follows a smaller error by itself.
pub const HARMLESS_ERROR_HZ: f64 = 100.0;
/// Time for the decoder to find a picture on a new dial.
pub const TRIAL_S: f64 = 12.0;
