//! The search for a sideband that a dongle's error has moved.

use std::sync::mpsc;

use num_complex::Complex32;

use crate::config::load_flowgraph;
use blocks::{Branch, Event, Pace, Run, dongle_dial_search_hz};
use dsp::simulation::Noise;
use sstv::{ColourRange, Denoise, Effort, EncoderOptions, Mode, Reception, ToneEncoder};

const RATE_HZ: f64 = 24_000.0;
const HEADER_S: f64 = 0.91;

struct Sender {
    mode: &'static str,
    start_s: f64,
    /// From the nominal dial frequency.
    off_hz: f64,
    /// In 2.5 kHz.
    snr_db: f32,
}

impl Sender {
    fn mode(&self) -> Mode {
        self.mode.parse().unwrap()
    }

    fn slide(&self) -> image::RgbImage {
        sstv::test_slide(self.mode().width(), self.mode().height(), 1)
    }

    /// In the upper sideband. A start before 0 loses the header.
    fn add_to(&self, band: &mut [Complex32]) {
        let encoder = ToneEncoder::new(
            self.mode(),
            &self.slide(),
            RATE_HZ,
            &EncoderOptions::default(),
        );
        let mut iq = Vec::from_iter(encoder.map(Complex32::from));
        let length = iq.len();
        iq.resize(length.next_power_of_two(), Complex32::ZERO);
        let bins = iq.len();
        dsp::fft::plan(bins, dsp::fft::FftDirection::Forward).process(&mut iq);
        iq[bins / 2..].fill(Complex32::ZERO);
        dsp::fft::plan(bins, dsp::fft::FftDirection::Inverse).process(&mut iq);
        let amplitude = (10_f32.powf(self.snr_db / 10.0) * 2.5 / 15.0).sqrt() * 2.0 / bins as f32;
        for (n, sample) in band.iter_mut().enumerate() {
            let index = usize::try_from(n as i64 - (self.start_s * RATE_HZ) as i64);
            let own = index.ok().and_then(|index| iq[..length].get(index));
            *sample += own.map_or(Complex32::ZERO, |own| {
                own * amplitude * dsp::phasor(self.off_hz * n as f64 / RATE_HZ)
            });
        }
    }

    /// Over the rows that were received.
    fn psnr_db(&self, reception: &Reception) -> f64 {
        let grey = |picture| image::imageops::grayscale(&picture).into_raw();
        let got = grey(
            reception
                .measurements
                .render(ColourRange::Studio, Denoise::Off),
        );
        let count = (reception.rows_received * self.mode().width()) as usize;
        let pairs = got.into_iter().zip(grey(self.slide())).take(count);
        let squares: f64 = pairs.map(|(a, b)| f64::from(a.abs_diff(b)).powi(2)).sum();
        10.0 * (255.0 * 255.0 * count as f64 / squares).log10()
    }
}

fn band(senders: &[&Sender], length_s: f64, seed: u64) -> Vec<Complex32> {
    let mut noise = Noise::new(seed, RATE_HZ);
    let mut band = Vec::from_iter((0..(length_s * RATE_HZ) as usize).map(|_| noise.sample()));
    senders.iter().for_each(|sender| sender.add_to(&mut band));
    band
}

fn receive(flowgraph: &str, dial_search_hz: f64, band: &[Complex32]) -> Vec<Reception> {
    let (sender, events) = mpsc::channel();
    let branch = Branch {
        dial_search_hz,
        ..Branch::new(load_flowgraph(flowgraph).unwrap(), move |event| {
            sender.send(event).unwrap()
        })
    };
    let run = Run::start(RATE_HZ, Pace::Recorded, vec![branch]).unwrap();
    for piece in band.chunks(2_000) {
        run.feed().push(piece.to_vec());
    }
    run.finish().unwrap();
    let ended = events.try_iter().filter_map(|event| match event {
        Event::PictureEnded(capture) => Some(capture.measure(Effort::Quick)),
        _ => None,
    });
    ended.collect()
}

fn on_20_m(band: &[Complex32]) -> Vec<Reception> {
    receive("ssb", dongle_dial_search_hz(14.23e6), band)
}

fn short(start_s: f64, off_hz: f64, snr_db: f32) -> Sender {
    Sender {
        mode: "robot8bw",
        start_s,
        off_hz,
        snr_db,
    }
}

#[test]
fn a_mistuned_picture_is_as_good_as_a_tuned_one_in_either_sideband() {
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let snr_db = 25.0 * random.f32();
        let tuned = short(1.0 + random.f64(), 0.0, snr_db);
        let wanted_db = tuned.psnr_db(&receive("ssb", 0.0, &band(&[&tuned], 13.0, seed))[0]);
        let sender = short(tuned.start_s, 2400.0 * (random.f64() - 0.5), snr_db);
        let mut band = band(&[&sender], 13.0, seed);
        let flowgraph = ["ssb", "lsb"][seed as usize % 2];
        if flowgraph == "lsb" {
            band.iter_mut().for_each(|sample| *sample = sample.conj());
        }
        let [picture] = &receive(flowgraph, dongle_dial_search_hz(14.23e6), &band)[..] else {
            panic!("seed {seed}");
        };
        let (got_db, late_s) = (
            sender.psnr_db(picture),
            picture.offset_s - sender.start_s - HEADER_S,
        );
        assert!(
            picture.complete && late_s.abs() < 0.02,
            "seed {seed}: {late_s}"
        );
        assert!(
            got_db > wanted_db - 1.0,
            "seed {seed}: {got_db} for {wanted_db}"
        );
    }
}

#[test]
fn senders_who_take_turns_on_different_dials_are_each_followed() {
    let senders = [
        short(1.0, -430.0, 15.0),
        short(13.0, 350.0, 10.0),
        short(25.0, 0.0, 15.0),
    ];
    let pictures = on_20_m(&band(&senders.each_ref(), 37.0, 1));
    assert_eq!(
        Vec::from_iter(pictures.iter().map(|picture| picture.complete)),
        [true; 3]
    );
}

#[test]
fn a_picture_whose_header_was_missed_is_found_by_its_pulses() {
    for (mode, off_hz) in [
        ("martin1", 430.0),
        ("scottie1", -430.0),
        ("robot36", 900.0),
        ("pd120", -1000.0),
    ] {
        let sender = Sender {
            mode,
            start_s: -3.0,
            off_hz,
            snr_db: 10.0,
        };
        let pictures = on_20_m(&band(&[&sender], 30.0, 1));
        let [picture] = &pictures[..] else {
            panic!("{mode}: {} pictures", pictures.len());
        };
        let heard_s = f64::from(picture.rows_received) / f64::from(sender.mode().height())
            * sender.mode().duration_s();
        assert_eq!(picture.measurements.mode, sender.mode());
        assert!(heard_s > 20.0, "{mode}: {heard_s}");
    }
}

#[test]
fn a_stronger_neighbour_does_not_take_the_dial_from_a_picture() {
    let own = Sender {
        mode: "robot12bw",
        ..short(1.0, 0.0, 10.0)
    };
    let band = band(&[&own, &short(5.0, 4_000.0, 25.0)], 15.0, 1);
    let (searched, left_alone) = (receive("ssb", 8_000.0, &band), receive("ssb", 0.0, &band));
    assert!(searched[0].complete && own.psnr_db(&searched[0]) > own.psnr_db(&left_alone[0]) - 0.1);
}

#[test]
fn a_tuned_picture_is_never_worse_for_the_search_however_weak() {
    for (seed, snr_db) in (0..).zip([-12.0, -10.0, -8.0, -6.0, -4.0, -2.0]) {
        let sender = Sender {
            mode: "robot36",
            ..short([2.0, -2.0][seed as usize % 2], 0.0, snr_db)
        };
        let band = band(&[&sender], 30.0, seed);
        let rows =
            |pictures: Vec<Reception>| Vec::from_iter(pictures.iter().map(|one| one.rows_received));
        assert_eq!(
            rows(on_20_m(&band)),
            rows(receive("ssb", 0.0, &band)),
            "{snr_db} dB"
        );
    }
}
