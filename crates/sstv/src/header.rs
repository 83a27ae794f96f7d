//! The VIS header that announces a picture: sending it, and finding it by non-coherent FSK detection.

use std::ops::Range;

use super::history::{History, to_ms};
use super::layout::{BLACK_HZ, SYNC_HZ};
use super::modes::Mode;
use super::tuning::Tuning;
use dsp::filter::mean;

const LEADER_HZ: f32 = 1900.0;
const ONE_HZ: f32 = 1100.0;
const ZERO_HZ: f32 = 1300.0;
const BIT_S: f64 = 0.03;
/// Two leaders and the break between them.
const OPENING_S: f64 = 0.61;
/// Robot B/W 12 is sent with the wrong parity by the programs that everyone uses.
const ODD_PARITY_CODE: u16 = 6;

/// The search moves in bins, and compares tones over half a bit.
const BIN_MS: usize = 5;
const WINDOW_BINS: usize = 3;
const BIT_BINS: usize = 6;
/// The second leader; the first is often cut short by a squelch.
const LEADER_BINS: usize = 60;
const SEARCHED_BINS: usize = LEADER_BINS + 18 * BIT_BINS;

/// Seconds and hertz.
pub(super) fn tones(mode: Mode) -> Vec<(f64, f32)> {
    let Some(code) = mode.spec().vis else {
        return vec![(BIT_S, SYNC_HZ)];
    };
    let parity = (code.count_ones() % 2 == 1) != (code == ODD_PARITY_CODE);
    let (word, count) = match code > 0xff {
        true => (code, 16),
        false => (code | u16::from(parity) << 7, 8),
    };
    let bits = (0..count).map(|bit| {
        (
            BIT_S,
            if word >> bit & 1 == 1 {
                ONE_HZ
            } else {
                ZERO_HZ
            },
        )
    });
    let opening = [
        (0.3, LEADER_HZ),
        (0.01, SYNC_HZ),
        (0.3, LEADER_HZ),
        (BIT_S, SYNC_HZ),
    ];
    opening
        .into_iter()
        .chain(bits)
        .chain([(BIT_S, SYNC_HZ)])
        .collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Code {
    Vis(u16),
    Unreadable,
    /// A long sync and nothing else, as the classic 8 s mode has.
    VerticalSync,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub end_s: f64,
    pub code: Code,
    /// Standard deviations above noise, of the leader or the bits, whichever is less.
    pub significance: f32,
}

impl Header {
    /// Enough to believe it wherever it is.
    pub(super) const CLEAR: f32 = 9.0;
    /// Enough to believe it just where a line starts.
    pub(super) const FAINT: f32 = 4.0;

    pub(super) fn names(&self, mode: Mode) -> bool {
        match self.code {
            Code::Vis(code) => mode.answers_to(code),
            Code::VerticalSync => mode.spec().vis.is_none(),
            Code::Unreadable => false,
        }
    }

    /// Empty for a vertical sync.
    pub(super) fn leader_s(&self) -> Range<f64> {
        let start_s = self.start_s();
        start_s
            ..start_s
                + if self.code == Code::VerticalSync {
                    0.0
                } else {
                    OPENING_S
                }
    }

    pub(super) fn start_s(&self) -> f64 {
        self.end_s
            - match self.code {
                Code::VerticalSync => BIT_S + 0.01,
                _ if self.is_long() => OPENING_S + 18.0 * BIT_S,
                _ => OPENING_S + 10.0 * BIT_S,
            }
    }

    fn is_long(&self) -> bool {
        matches!(self.code, Code::Vis(0x100..))
    }
}

/// Whether a clear header that ends at about `end_s` comes without the tones that MMSSTV sends first.
pub(super) fn lacks_lead_in(history: &History, end_s: f64, tuning: Tuning, mode: Mode) -> bool {
    const CLEAR_SHARE: f32 = 0.8;
    let headers = find(history, end_s - 0.05..end_s + 0.05, tuning, mode);
    let share = |from_s: f64, hz: f32| {
        let excerpt = history.excerpt(to_ms(from_s + 0.02)..to_ms(from_s + 0.08));
        let [shares] = excerpt.shares([tuning.heard(hz)], BIN_MS, 1);
        mean(shares)
    };
    // A squelch that swallowed the lead-in would hardly open just as the leader begins.
    headers.first().is_some_and(|header| {
        let start_s = header.start_s();
        share(start_s, LEADER_HZ) > CLEAR_SHARE
            && share(start_s - 0.1, BLACK_HZ) < 1.0 - CLEAR_SHARE
    })
}

/// Every header that ends within `span_s`, even a faint one, in order. `family` is the train's.
pub(super) fn find(
    history: &History,
    span_s: Range<f64>,
    tuning: Tuning,
    family: Mode,
) -> Vec<Header> {
    // In pieces, to bound the memory.
    const PIECE_MS: i64 = 10_000;
    let has_vertical_sync = family.family().any(|mode| mode.spec().vis.is_none());
    let mut headers: Vec<Header> = Vec::new();
    for from_ms in (to_ms(span_s.start)..to_ms(span_s.end)).step_by(PIECE_MS as usize) {
        let piece = Piece::new(
            history,
            from_ms..(from_ms + PIECE_MS).min(to_ms(span_s.end)),
            tuning,
        );
        for end in SEARCHED_BINS..piece.leader.len() {
            let vertical = || piece.vertical_sync(end).filter(|_| has_vertical_sync);
            let Some(header) = [8, 16]
                .into_iter()
                .filter_map(|bits| piece.header(end, bits))
                .chain(vertical())
                .max_by(|a, b| a.significance.total_cmp(&b.significance))
            else {
                continue;
            };
            // A clear header's start and stop bits are no vertical syncs, and its near misses no headers.
            // Nor is the first half of a long code.
            let rank =
                |header: &Header| header.significance * if header.is_long() { 1.3 } else { 1.0 };
            match headers.last_mut() {
                Some(last) if header.end_s - last.end_s < 0.35 => {
                    if rank(&header) >= rank(last) {
                        *last = header;
                    }
                }
                _ => headers.push(header),
            }
        }
    }
    headers
}

/// The share of each of the header's tones, in the window that starts at each bin.
struct Piece {
    first_ms: i64,
    leader: Vec<f32>,
    sync: Vec<f32>,
    one: Vec<f32>,
    zero: Vec<f32>,
}

impl Piece {
    fn new(history: &History, ends_ms: Range<i64>, tuning: Tuning) -> Self {
        let first_ms = ends_ms.start - (SEARCHED_BINS * BIN_MS) as i64;
        let excerpt = history.excerpt(first_ms..ends_ms.end + (WINDOW_BINS * BIN_MS) as i64);
        let [leader, sync, one, zero] = excerpt.shares(
            [LEADER_HZ, SYNC_HZ, ONE_HZ, ZERO_HZ].map(|hz| tuning.heard(hz)),
            BIN_MS,
            WINDOW_BINS,
        );
        Self {
            first_ms,
            leader,
            sync,
            one,
            zero,
        }
    }

    fn time_s(&self, bin: usize) -> f64 {
        (self.first_ms + (bin * BIN_MS) as i64) as f64 / 1000.0
    }

    fn header(&self, end: usize, count: usize) -> Option<Header> {
        /// About what noise alone puts in a window, so that a clean signal's ratios stay in reason.
        const LEAST_NOISE: f32 = 0.02;
        let bit_start = |bit: usize| end - (count + 2 - bit) * BIT_BINS;
        let in_bit = |shares: &[f32], bit: usize| {
            0.5 * (shares[bit_start(bit)] + shares[bit_start(bit) + WINDOW_BINS])
        };
        let leader_windows = || (bit_start(0) - LEADER_BINS..bit_start(0)).step_by(WINDOW_BINS);
        let in_leader =
            |shares: &[f32]| leader_windows().map(|bin| shares[bin]).sum::<f32>() / 20.0;
        let framing = in_bit(&self.sync, 0) + in_bit(&self.sync, count + 1);
        if framing < 4.0 * LEAST_NOISE {
            return None;
        }
        let (mut word, mut wrong) = (0u16, 0.0);
        let mut bit_shares = [0, count + 1].map(|bit| in_bit(&self.sync, bit)).to_vec();
        for bit in 1..=count {
            let (one, zero) = (in_bit(&self.one, bit), in_bit(&self.zero, bit));
            word |= u16::from(one > zero) << (bit - 1);
            bit_shares.push(one.max(zero));
            wrong += in_bit(&self.sync, bit) + in_bit(&self.leader, bit);
        }
        let code = match count {
            8 if word.count_ones() % 2 == 0 || word == 0x80 | ODD_PARITY_CODE => {
                Code::Vis(word & 0x7f)
            }
            8 => Code::Unreadable,
            _ if Mode::all().any(|mode| word > 0xff && mode.answers_to(word)) => Code::Vis(word),
            _ => return None,
        };
        let right: f32 = bit_shares.iter().sum();
        let noise = (wrong / (2 * count) as f32)
            .max((in_leader(&self.one) + in_leader(&self.zero)) / 2.0)
            .max(LEAST_NOISE);
        // The leader has twenty windows and each bit two. Taking the larger of two lifts those of noise by 30 %.
        let leader = (in_leader(&self.leader) / noise - 1.0) * 20f32.sqrt();
        let bits = ((right - framing) / count as f32 / noise - 1.3) * ((2 * count) as f32).sqrt();
        // The sum peaks where the bits line up, which the lesser alone may not.
        let mut significance = leader.min(bits) + 0.1 * bits;
        // Grey rows followed by a weak carrier can have the right tones, but not evenly.
        let level = 0.5 * (right / bit_shares.len() as f32 + in_leader(&self.leader));
        let sagging = bit_shares
            .iter()
            .chain(&[in_leader(&self.leader); 3])
            .filter(|share| **share < 0.45 * level)
            .count();
        if sagging > 1 {
            significance =
                Header::CLEAR * significance / (significance + 2.0).max(Header::CLEAR + 0.01);
        }
        (significance > Header::FAINT).then(|| Header {
            end_s: self.time_s(end),
            code,
            significance,
        })
    }

    fn vertical_sync(&self, end: usize) -> Option<Header> {
        let weakest = self.sync[end - BIT_BINS..=end - WINDOW_BINS]
            .iter()
            .copied()
            .fold(1.0, f32::min);
        (weakest > 0.45).then(|| Header {
            end_s: self.time_s(end),
            code: Code::VerticalSync,
            significance: Header::CLEAR,
        })
    }
}
