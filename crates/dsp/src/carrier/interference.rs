//! What was in the signal's way, told once it has shown often enough: a leaky count for each kind.

use std::fmt;
use std::mem::discriminant;

/// A sighting counts for about this long.
const MEMORY_S: f32 = 30.0;
/// Noise alone gives a stray sighting now and then, but not this many.
const LEAST_SIGHTINGS: f32 = 3.5;
/// A crowded band must not make the list grow without end.
const MOST_KEPT: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interference {
    Impulses,
    Bursts,
    /// Beside the channel, this far above the carrier.
    Neighbour {
        offset_hz: f32,
    },
    /// Inside the channel.
    Carrier {
        offset_hz: f32,
    },
    LowTone {
        hz: f32,
    },
    /// Steady carriers from electronics nearby.
    Whistles {
        count: usize,
    },
    GainSteps,
    FrequencySteps,
}

impl Interference {
    /// Whether both are most likely the same thing, seen twice.
    pub fn is_like(self, other: Self) -> bool {
        match (self, other) {
            (Self::Neighbour { offset_hz: a }, Self::Neighbour { offset_hz: b }) => {
                (a - b).abs() < 4000.0
            }
            (Self::LowTone { hz: a }, Self::LowTone { hz: b }) => (a - b).abs() < 5.0,
            _ => discriminant(&self) == discriminant(&other),
        }
    }
}

impl fmt::Display for Interference {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let place = |offset_hz: f32| {
            let side = if offset_hz < 0.0 { "below" } else { "above" };
            format!("{:.1} kHz {side}", offset_hz.abs() / 1000.0)
        };
        match *self {
            Self::Impulses => write!(f, "impulse noise, probably a power line or a motor"),
            Self::Bursts => write!(f, "bursts from a transmitter nearby, such as a sensor"),
            Self::Neighbour { offset_hz } => write!(f, "a strong signal {}", place(offset_hz)),
            Self::Carrier { offset_hz } => write!(f, "another carrier {}", place(offset_hz)),
            Self::LowTone { hz } => write!(f, "hum or a CTCSS tone of {hz:.0} Hz on the signal"),
            Self::Whistles { count } => write!(f, "{count} whistles"),
            Self::GainSteps => write!(f, "steps in the noise, probably the receiver's gain"),
            Self::FrequencySteps => write!(f, "jumps in frequency, probably from retuning"),
        }
    }
}

#[derive(Default)]
pub(super) struct Sightings {
    /// Each with its count, which is infinite once it has been told.
    counts: Vec<(Interference, f32)>,
    pub(super) untold: Vec<Interference>,
}

impl Sightings {
    pub(super) fn add(&mut self, seen: Interference) {
        let weight = match seen {
            // The search for these sees each moment several times.
            Interference::LowTone { .. } | Interference::Carrier { .. } => 0.25,
            _ => 1.0,
        };
        let has_room = self.counts.len() < MOST_KEPT;
        match self.counts.iter_mut().find(|old| old.0.is_like(seen)) {
            Some((_, count)) => {
                *count += weight;
                if (LEAST_SIGHTINGS..f32::INFINITY).contains(count) {
                    *count = f32::INFINITY;
                    self.untold.push(seen);
                }
            }
            None if has_room => self.counts.push((seen, weight)),
            None => {}
        }
    }

    pub(super) fn age(&mut self, by_s: f32) {
        self.counts.retain_mut(|(_, count)| {
            *count *= 1.0 - by_s / MEMORY_S;
            *count > 0.1
        });
    }
}
