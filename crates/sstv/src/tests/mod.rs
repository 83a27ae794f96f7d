//! Pictures sent through the encoder, a simulated path and the decoder.

mod attic;
mod denoising;
mod finding;
mod interference;
mod loops;
mod modes;
mod rooms;
mod timing;
mod weak;

use std::ops::Range;

use image::RgbImage;

use super::*;
use dsp::simulation::Noise;
use dsp::simulation::run;
use dsp::{ToneFilter, ToneSlice};

const RATE_HZ: f64 = 8000.0;
/// When row 0 begins after a header without a lead-in.
const HEADER_S: f64 = 0.91;

fn mode(id: &str) -> Mode {
    id.parse().expect("a mode")
}

/// The slide as the mode can show it.
fn slide(mode: Mode, number: u32) -> RgbImage {
    let mut slide = test_slide(mode.width(), mode.height(), number);
    if mode.spec().colours == super::modes::Colours::Grey {
        for pixel in slide.pixels_mut() {
            pixel.0 = [ColourRange::Full.levels(mode.spec().colours, pixel.0.map(f32::from))[0]
                .round() as u8; 3];
        }
    }
    slide
}

fn send(mode: Mode, number: u32, rate_hz: f64) -> Vec<f32> {
    ToneEncoder::new(
        mode,
        &slide(mode, number),
        rate_hz,
        &EncoderOptions::default(),
    )
    .collect()
}

/// A hundred seeds. `SSTVD_MIXTURES` sets how many, and `SSTVD_FIRST_SEED` where they begin.
fn seeds() -> Range<u64> {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().expect(name));
    let first = setting("SSTVD_FIRST_SEED", 0);
    first..first + setting("SSTVD_MIXTURES", 100)
}

fn robot36(number: u32) -> Vec<f32> {
    send(mode("robot36"), number, RATE_HZ)
}

fn row_s(row: usize) -> f64 {
    HEADER_S + 0.15 * row as f64
}

fn samples(seconds: f64) -> usize {
    (seconds * RATE_HZ) as usize
}

fn silence(seconds: f64) -> Vec<f32> {
    vec![0.0; samples(seconds)]
}

/// White noise, so far below a full-scale tone in 3 kHz.
fn with_noise(mut audio: Vec<f32>, snr_db: f32, seed: u64) -> Vec<f32> {
    let (mut noise, size) = (
        Noise::new(seed, 15_000.0),
        (4.0 / 3.0 / 10f32.powf(snr_db / 10.0)).sqrt(),
    );
    audio
        .iter_mut()
        .for_each(|sample| *sample += size * noise.sample().re);
    audio
}

fn decode_tone(slices: &[ToneSlice], options: DecoderOptions, seed: u64) -> Vec<Reception> {
    let measured = |event| match event {
        Event::Ended(capture) => Some(capture.measure(Effort::Full)),
        Event::Started { .. } | Event::Dropped => None,
    };
    run(ToneDecoder::new(options), slices, seed)
        .into_iter()
        .filter_map(measured)
        .collect()
}

fn receive(audio: &[f32]) -> Vec<Reception> {
    decode_tone(
        &run(ToneFilter::new(RATE_HZ), audio, 1),
        DecoderOptions::default(),
        2,
    )
}

#[track_caller]
fn only(mut receptions: Vec<Reception>) -> Reception {
    let found: Vec<_> = receptions
        .iter()
        .map(|r| (r.measurements.mode, r.offset_s, r.rows_received))
        .collect();
    assert_eq!(found.len(), 1, "{found:?}");
    receptions.remove(0)
}

fn picture(reception: &Reception) -> RgbImage {
    reception
        .measurements
        .render(reception.colour_range, Denoise::Auto)
}

fn psnr_of_rows(sent: &RgbImage, got: &RgbImage, rows: Range<usize>) -> f32 {
    assert_eq!(sent.dimensions(), got.dimensions());
    let bytes = rows.start * 3 * sent.width() as usize..rows.end * 3 * sent.width() as usize;
    let pairs = sent.as_raw()[bytes.clone()]
        .iter()
        .zip(&got.as_raw()[bytes]);
    10.0 * (255.0 * 255.0
        / dsp::filter::mean(pairs.map(|(a, b)| f32::from(a.abs_diff(*b)).powi(2))))
    .log10()
}

fn psnr(sent: &RgbImage, got: &RgbImage) -> f32 {
    psnr_of_rows(sent, got, 0..sent.height() as usize)
}

/// Asserts that these rows are those of slide `number` in mode `id`, in place and in colour.
#[track_caller]
fn assert_shows(reception: &Reception, id: &str, number: u32, rows: Range<usize>) {
    assert_eq!(reception.measurements.mode, mode(id));
    let psnr = psnr_of_rows(&slide(mode(id), number), &picture(reception), rows.clone());
    assert!(psnr > 22.0, "{id}, rows {rows:?}: {psnr} dB");
}
