//! Files for tests to open.

mod codecs;
mod descriptions;
mod properties;
mod searches;
mod two_channels;
mod wav_files;

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

use anyhow::Result;
use chrono::FixedOffset;
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::*;

const RATE_HZ: u32 = 48_000;
const RAMP: [f32; 6] = [-1.0, -0.5, 0.0, 0.25, 0.5, 0.75];

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let padding = &[0][..body.len() % 2];
    [
        id.as_slice(),
        &(body.len() as u32).to_le_bytes(),
        body,
        padding,
    ]
    .concat()
}

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn format_body(tag: u16, channels: u16, rate_hz: u32, bits: u16) -> Vec<u8> {
    let frame = channels.wrapping_mul(bits / 8);
    words(&[
        tag,
        channels,
        rate_hz as u16,
        (rate_hz >> 16) as u16,
        0,
        0,
        frame,
        bits,
    ])
}

fn format(tag: u16, channels: u16, rate_hz: u32, bits: u16) -> Vec<u8> {
    chunk(b"fmt ", &format_body(tag, channels, rate_hz, bits))
}

fn riff(chunks: &[&[u8]]) -> Vec<u8> {
    [b"RIFF\0\0\0\0WAVE".as_slice(), &chunks.concat()].concat()
}

fn data(claimed: u32, body: &[u8]) -> Vec<u8> {
    [b"data".as_slice(), &claimed.to_le_bytes(), body].concat()
}

/// Little-endian integers of `width` bytes.
fn integers(samples: &[f32], width: usize) -> Vec<u8> {
    let bytes = |sample: &f32| ((f64::from(*sample) * 2_f64.powi(31)) as i32).to_le_bytes();
    samples
        .iter()
        .flat_map(|sample| bytes(sample)[4 - width..].to_vec())
        .collect()
}

fn floats(samples: &[f32]) -> Vec<u8> {
    samples
        .iter()
        .flat_map(|sample| sample.to_le_bytes())
        .collect()
}

fn open_among(files: &[(&str, &[u8])], given: Facts) -> Result<Recording> {
    let folder = tempfile::tempdir()?;
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes)?;
    }
    Recording::open(&folder.path().join(files[0].0), given)
}

fn open(name: &str, bytes: &[u8]) -> Result<Recording> {
    open_among(&[(name, bytes)], Facts::default())
}

/// Audio, or I and Q in turn. Bytes are given as they are.
fn values(mut recording: Recording) -> Result<Vec<f32>> {
    let mut values = Vec::new();
    while let Some(samples) = recording.read()? {
        match samples {
            Samples::Audio(audio) => values.extend(audio.iter()),
            Samples::Cf32(iq) => values.extend(bytemuck::cast_slice::<_, f32>(&iq)),
            Samples::Cu8(iq) => values.extend(iq.as_flattened().iter().map(|&b| f32::from(b))),
            Samples::Gap(_) => panic!("a recording has no gaps"),
        }
    }
    Ok(values)
}

#[track_caller]
fn assert_ramp(wav: &[u8]) {
    assert_eq!(values(open("a.wav", wav).unwrap()).unwrap(), RAMP);
}

#[track_caller]
fn assert_refused(opened: Result<Recording>, expected: &str) {
    let message = format!("{:#}", opened.err().expect("it should be refused"));
    assert!(message.contains(expected), "{message}");
}

fn utc(text: &str) -> Option<DateTime<Utc>> {
    Some(text.parse().unwrap())
}

/// Each holds a second of 1900 Hz at half of full scale, in stereo at 16 kHz.
const COMPRESSED: [&str; 4] = ["tone.flac", "tone.mp3", "tone.ogg", "tone.m4a"];

/// Each holds a quarter of a second of the same, at 8 kHz unless it is Opus.
const SHORT: [&str; 12] = [
    "short.opus",
    "short.webm",
    "short.mka",
    "short.aiff",
    "short.au",
    "short.caf",
    "short.w64",
    "short-mulaw.au",
    "short-pcm_alaw.wav",
    "short-pcm_mulaw.wav",
    "short-adpcm_ms.wav",
    "short-adpcm_ima_wav.wav",
];

fn compressed(name: &str) -> Vec<u8> {
    fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../../tests/audio")
            .join(name),
    )
    .unwrap()
}
