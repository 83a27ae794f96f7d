//! Spot checks on the samples themselves: their level, and whether they are old ones again.

use std::collections::{HashSet, VecDeque};
use std::hash::{DefaultHasher, Hasher};
use std::ops::RangeInclusive;

use num_complex::Complex32;

use dsp::Samples;

/// One spot in each stride is looked at. A driver's buffers are whole numbers of strides, so the
/// spots of a repeated buffer fall on the same samples.
const STRIDES: RangeInclusive<u64> = 2048..=8192;
const MOST_SPOTS_PER_S: f64 = 128.0;
const SPOT: usize = 32;
/// Eight seconds at the default rate; a driver has about two seconds of buffers.
const REMEMBERED_SPOTS: usize = 1024;
const LEVEL_INTERVAL_S: f64 = 1.0;
/// Eight-bit samples that only toggle between two values are at -45 dBFS.
const DEAD_BYTES_DBFS: f32 = -43.0;
const DEAD_FLOATS_DBFS: f32 = -120.0;
const LOWEST_DBFS: f32 = -150.0;
const FULL_SCALE: f32 = 0.995;
const CLIPPING_SHARE: f32 = 0.01;

/// The strength of everything in the receiver's band.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Level {
    /// Without the centre spike. A carrier that just fills the converter is 0.
    pub rms_dbfs: f32,
    /// The share of samples that hit the converter's limit.
    pub clipped_share: f32,
}

pub(super) struct Verdict {
    pub level: Level,
    pub clipping: bool,
    pub dead_input: bool,
}

pub(super) struct Inspector {
    stride: u64,
    level_interval: u64,
    position: u64,
    seen: HashSet<u64>,
    seen_in_order: VecDeque<u64>,
    sums: Sums,
    sums_from: u64,
    verdict: Option<Verdict>,
}

impl Inspector {
    pub fn new(rate_hz: f64) -> Self {
        let stride = ((rate_hz / MOST_SPOTS_PER_S) as u64).clamp(*STRIDES.start(), *STRIDES.end());
        Self {
            stride: stride.next_power_of_two(),
            level_interval: (LEVEL_INTERVAL_S * rate_hz) as u64,
            position: 0,
            seen: HashSet::new(),
            seen_in_order: VecDeque::new(),
            sums: Sums::default(),
            sums_from: 0,
            verdict: None,
        }
    }

    /// For a new opening of the receiver, which may well go on repeating what it did before.
    pub fn restart(&mut self, keep_memory: bool) {
        (self.position, self.sums_from, self.sums) = (0, 0, Sums::default());
        if !keep_memory {
            self.seen.clear();
            self.seen_in_order.clear();
        }
    }

    pub fn skip(&mut self, count: u64) {
        self.position += count;
    }

    /// Whether all of this block has been here before. Noise never is.
    pub fn is_repeat(&mut self, samples: &Samples) -> bool {
        let from_byte = |byte: u8| (f32::from(byte) - 127.5) / 127.5;
        let is_repeat = match samples {
            Samples::Cu8(block) => self.check(block, DEAD_BYTES_DBFS, |[i, q]| {
                Complex32::new(from_byte(i), from_byte(q))
            }),
            Samples::Cf32(block) => self.check(block, DEAD_FLOATS_DBFS, |sample| sample),
            // A closed squelch, or a steady tone, is the same all the time.
            Samples::Audio(block) => {
                block.iter().for_each(|&x| self.sums.add(x.into()));
                self.judge(block.len(), None);
                false
            }
            Samples::Gap(_) => false,
        };
        self.skip(samples.count());
        is_repeat
    }

    /// A new one for each second of samples.
    pub fn take_verdict(&mut self) -> Option<Verdict> {
        self.verdict.take()
    }

    fn check<T: bytemuck::Pod>(
        &mut self,
        block: &[T],
        dead_dbfs: f32,
        to_complex: impl Fn(T) -> Complex32,
    ) -> bool {
        let first = (self.position.next_multiple_of(self.stride) - self.position) as usize;
        let strides = block
            .get(first..)
            .unwrap_or(&[])
            .chunks(self.stride as usize);
        let (mut sums, mut is_new) = (Sums::default(), false);
        for spot in strides.filter_map(|stride| stride.get(..SPOT)) {
            spot.iter().for_each(|&sample| sums.add(to_complex(sample)));
            is_new |= self.remember(bytemuck::cast_slice(spot));
        }
        self.sums.merge(&sums);
        self.judge(block.len(), Some(dead_dbfs));
        // A dead input looks the same all the time without being a replay.
        !is_new && sums.level().rms_dbfs >= dead_dbfs
    }

    /// Gives a verdict if a block of `count` completes the interval. Audio has no `dead_dbfs`.
    fn judge(&mut self, count: usize, dead_dbfs: Option<f32>) {
        let end = self.position + count as u64;
        if end - self.sums_from >= self.level_interval && self.sums.count > 0.0 {
            let level = std::mem::take(&mut self.sums).level();
            self.sums_from = end;
            self.verdict = Some(Verdict {
                level,
                clipping: level.clipped_share > CLIPPING_SHARE,
                dead_input: dead_dbfs.is_some_and(|dead_dbfs| level.rms_dbfs < dead_dbfs),
            });
        }
    }

    /// Whether the spot is new.
    fn remember(&mut self, spot: &[u8]) -> bool {
        let mut hasher = DefaultHasher::new();
        hasher.write(spot);
        let fingerprint = hasher.finish();
        if !self.seen.insert(fingerprint) {
            return false;
        }
        self.seen_in_order.push_back(fingerprint);
        if self.seen_in_order.len() > REMEMBERED_SPOTS
            && let Some(oldest) = self.seen_in_order.pop_front()
        {
            self.seen.remove(&oldest);
        }
        true
    }
}

#[derive(Default)]
struct Sums {
    count: f64,
    i: f64,
    q: f64,
    power: f64,
    clipped: f64,
}

impl Sums {
    fn add(&mut self, sample: Complex32) {
        let (i, q) = (f64::from(sample.re), f64::from(sample.im));
        self.count += 1.0;
        self.i += i;
        self.q += q;
        self.power += i * i + q * q;
        self.clipped += f64::from(sample.re.abs().max(sample.im.abs()) >= FULL_SCALE);
    }

    fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.i += other.i;
        self.q += other.q;
        self.power += other.power;
        self.clipped += other.clipped;
    }

    fn level(&self) -> Level {
        let spike = (self.i * self.i + self.q * self.q) / self.count;
        let variance = (self.power - spike) / self.count;
        Level {
            // `max` also takes care of NaN, from no samples or from broken ones.
            rms_dbfs: (10.0 * variance.log10() as f32).max(LOWEST_DBFS),
            clipped_share: (self.clipped / self.count) as f32,
        }
    }
}
