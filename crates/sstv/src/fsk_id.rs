//! The callsign that MMSSTV and its kin send after a picture.

use super::history::{History, SAMPLES_PER_MS, to_ms};
use super::tuning::Tuning;

const ONE_HZ: f32 = 1900.0;
const ZERO_HZ: f32 = 2100.0;
const BIT_MS: usize = 22;
const SYMBOL_BITS: usize = 6;
const OPENING: u8 = 0x2a;
const CLOSING: u8 = 0x01;
pub const LONGEST_FSK_ID: usize = 16;
/// The longest ID is over this long after the picture.
pub(super) const FSK_ID_S: f64 = 3.0;

/// Whether a character can be sent. The closing symbol stands where `!` would.
pub fn is_fsk_id_character(letter: char) -> bool {
    matches!(letter.to_ascii_uppercase(), ' ' | '"'..='_')
}

/// Seconds and hertz. Characters that cannot be sent are left out.
pub(super) fn tones(id: &str) -> Vec<(f64, f32)> {
    let letters = id
        .chars()
        .filter(|&letter| is_fsk_id_character(letter))
        .take(LONGEST_FSK_ID);
    let text: Vec<u8> = letters
        .map(|letter| letter.to_ascii_uppercase() as u8 - b' ')
        .collect();
    let symbols = [&[OPENING], &text[..], &[CLOSING, checksum(&text)]].concat();
    let bit_s = BIT_MS as f64 / 1000.0;
    let bit = |symbol: u8, bit| {
        (
            bit_s,
            if symbol >> bit & 1 == 1 {
                ONE_HZ
            } else {
                ZERO_HZ
            },
        )
    };
    let bits = symbols
        .into_iter()
        .flat_map(|symbol| (0..SYMBOL_BITS).map(move |n| bit(symbol, n)));
    [(0.3, 1500.0), (0.1, ZERO_HZ), (bit_s, ONE_HZ)]
        .into_iter()
        .chain(bits)
        .chain([(0.1, ZERO_HZ)])
        .collect()
}

fn checksum(text: &[u8]) -> u8 {
    text.iter().fold(0, |sum, symbol| sum ^ symbol)
}

/// The ID that follows a picture ending at `end_s`.
pub(super) fn read(history: &History, end_s: f64, tuning: Tuning) -> Option<String> {
    const LATEST_START_MS: usize = 1200;
    const WINDOW_MS: usize = 16;
    let length_ms = LATEST_START_MS + (LONGEST_FSK_ID + 5) * SYMBOL_BITS * BIT_MS;
    let excerpt = history.excerpt(to_ms(end_s) - 50..to_ms(end_s) + length_ms as i64);
    let [ones, zeros] = excerpt.shares([ONE_HZ, ZERO_HZ].map(|hz| tuning.heard(hz)), 1, WINDOW_MS);
    let contrast = |start: usize, bit: usize| {
        let at =
            start + (tuning.stretched((bit * BIT_MS) as f64) as usize) + (BIT_MS - WINDOW_MS) / 2;
        ones.get(at)
            .zip(zeros.get(at))
            .map_or(0.0, |(one, zero)| one - zero)
    };
    // The end of the guard tone and the start bit make a symbol 0x20 before the opening one.
    let preamble = 0x20 | u16::from(OPENING) << SYMBOL_BITS;
    let likeness = |&start: &usize| {
        let agreement =
            |bit: usize| contrast(start, bit) * if preamble >> bit & 1 == 1 { 1.0 } else { -1.0 };
        let bits = 1..2 * SYMBOL_BITS;
        if bits.clone().all(|bit| agreement(bit) > 0.0) {
            bits.map(agreement).sum::<f32>() / 11.0
        } else {
            0.0
        }
    };
    let (start, level) = dsp::filter::best_by(
        0..LATEST_START_MS.min(excerpt.0.len() / SAMPLES_PER_MS),
        likeness,
    )?;
    let bits_of = |symbol: usize| {
        (0..SYMBOL_BITS).map(move |bit| (bit, contrast(start, (2 + symbol) * SYMBOL_BITS + bit)))
    };
    let symbol = |n: usize| {
        bits_of(n).fold(0, |symbol, (bit, contrast)| {
            symbol | u8::from(contrast > 0.0) << bit
        })
    };
    let length = (1..=LONGEST_FSK_ID)
        .find(|&n| symbol(n) == CLOSING)
        .filter(|_| level > 0.1)?;
    let text: Vec<u8> = (0..length).map(symbol).collect();
    // pySSTV sends no checksum, so there every bit must be plain.
    let plain = (0..=length)
        .flat_map(bits_of)
        .all(|(_, contrast)| contrast.abs() > 0.4 * level);
    let id: String = text
        .iter()
        .map(|symbol| char::from(symbol + b' '))
        .collect();
    (symbol(length + 1) == checksum(&text) || plain)
        .then(|| id.trim().to_owned())
        .filter(|id| !id.is_empty())
}
