use dsp::simulation::{FmModulator, Noise, Transmitter};
use num_complex::Complex32;

use super::*;
use crate::test_slide;

const RATE_HZ: u32 = 8000;

fn mode(id: &str) -> Mode {
    id.parse().unwrap()
}

fn slide(mode: Mode, number: u32) -> Vec<u8> {
    test_slide(mode.width(), mode.height(), number).into_raw()
}

fn sound(mode: Mode, number: u32, noise_level: f32, seed: u64) -> Vec<f32> {
    let mut noise = Noise::new(seed, 30_000.0);
    let audio = Encoder::new(mode, &slide(mode, number), RATE_HZ).unwrap();
    Vec::from_iter(audio.map(|audio| audio + noise_level * noise.sample().re))
}

fn decode(builder: &DecoderBuilder, audio: &[f32]) -> Vec<Picture> {
    let mut decoder = builder.audio(RATE_HZ).unwrap();
    [decoder.push(audio), decoder.finish()].concat()
}

fn copy(number: u32, seed: u64) -> Picture {
    let audio = sound(mode("robot36"), number, 0.3, seed);
    decode(&Decoder::builder(), &audio).remove(0)
}

fn psnr_db(a: &[u8], b: &[u8]) -> f64 {
    let squares = a
        .iter()
        .zip(b)
        .map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2));
    10.0 * (255.0 * 255.0 * a.len() as f64 / squares.sum::<f64>()).log10()
}

#[test]
fn wrong_rates_and_sizes_are_refused() {
    let mode = mode("robot8bw");
    assert_eq!(Decoder::new(0).err(), Some(SstvError::Rate(0)));
    assert_eq!(
        Encoder::new(mode, &[0; 57_600], 7999).err(),
        Some(SstvError::Rate(7999))
    );
    for bytes in [0, 57_599, 57_603] {
        assert_eq!(
            Encoder::new(mode, &vec![0; bytes], 8000).err(),
            Some(SstvError::PictureSize(mode, bytes))
        );
    }
    let refusal = |rate_hz, range| Decoder::builder().iq(rate_hz, range).err();
    assert_eq!(refusal(8000, 0.0..=0.0), Some(SstvError::IqRate(8000)));
    for (low_hz, high_hz) in [(1.0, -1.0), (5e5, 6e5), (-2e5, 2e5), (f64::NAN, 0.0)] {
        let refusal = refusal(1_000_000, low_hz..=high_hz);
        assert_eq!(refusal, Some(SstvError::CarrierRange));
    }
}

#[test]
fn any_range_that_is_taken_survives_any_samples() {
    let mut random = fastrand::Rng::with_seed(1);
    for rate_hz in [11_000, 12_001, 48_000, 250_000, 2_400_000, 64_000_000] {
        for span_hz in [0.0, 6e3, 1e5] {
            let offset_hz = (random.f64() - 0.5) * f64::from(rate_hz);
            let range = offset_hz - span_hz * 0.999..=offset_hz + span_hz * 0.999;
            let mut decoder = Decoder::builder().iq(rate_hz, range).unwrap();
            let sample = |_| [(); 2].map(|()| f32::from_bits(random.u32(..)));
            let iq = Vec::from_iter((0..100_000).map(sample));
            assert_eq!([decoder.push(&iq), decoder.finish()].concat(), []);
        }
    }
}

#[test]
fn the_builder_chooses_the_mode_and_the_denoising() {
    let (grey, builder) = (mode("robot8bw"), Decoder::builder());
    let audio = sound(grey, 1, 0.3, 1);
    assert_eq!(decode(&builder.clone().mode(mode("pd120")), &audio), []);
    let [denoised, plain] = [true, false].map(|is_on| {
        let pictures = decode(&builder.clone().mode(grey).denoise(is_on), &audio);
        let clean = decode(&builder, &sound(grey, 1, 0.0, 0));
        psnr_db(&pictures[0].rgb, &clean[0].rgb)
    });
    assert!(denoised > plain + 2.0, "{denoised} and {plain} dB");
}

#[test]
fn a_preview_has_the_rows_so_far_and_changes_nothing() {
    let audio = sound(mode("robot36"), 1, 0.3, 1);
    let (first, second) = audio.split_at(audio.len() / 2);
    let mut decoder = Decoder::new(RATE_HZ).unwrap();
    assert_eq!(decoder.preview(), None);
    decoder.push(first);
    let preview = decoder.preview().unwrap();
    assert!(!preview.complete && (105..=120).contains(&preview.rows_received));
    let top = 3 * 320 * 100;
    let quality_db = |picture: &Picture| psnr_db(&picture.rgb[..top], &slide(picture.mode, 1));
    let kept = Picture::from_measured(&preview.to_measured()).unwrap();
    assert!(quality_db(&kept) > quality_db(&preview) + 2.0);
    let pictures = [decoder.push(second), decoder.finish()].concat();
    assert!(pictures == [copy(1, 1)] && pictures[0].complete);
}

#[test]
fn blurring_never_makes_a_preview_worse_and_makes_a_noisy_one_better() {
    for mode in ["robot36", "pd120", "martin1"].map(mode) {
        for noise_level in [0.0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.4] {
            let audio = sound(mode, 1, noise_level, 1);
            let [blurred_db, plain_db] = [true, false].map(|is_on| {
                let mut decoder = Decoder::builder().denoise(is_on).audio(RATE_HZ).unwrap();
                decoder.push(&audio[..audio.len() / 3]);
                let rgb = decoder.preview().unwrap().rgb;
                psnr_db(&rgb[..rgb.len() / 6], &slide(mode, 1))
            });
            let least_gain_db = if noise_level < 0.2 { -0.1 } else { 1.0 };
            let case = format!("{mode}, {noise_level}: {blurred_db:.1} and {plain_db:.1} dB");
            assert!(blurred_db >= plain_db + least_gain_db, "{case}");
        }
    }
}

#[test]
fn iq_gives_its_figures_at_any_scale() {
    let (mode, rate_hz) = (mode("robot8bw"), 96_000);
    for scale in [1e-3, 1.0, 3e3] {
        let mut modulator = FmModulator::new(rate_hz.into(), Transmitter::default());
        let mut noise = Noise::new(1, rate_hz.into());
        let audio = Encoder::new(mode, &slide(mode, 1), rate_hz).unwrap();
        // A quarter turn back for each sample puts it 24 kHz below the centre.
        let iq = Vec::from_iter(audio.zip(0..).map(|(audio, n): (f32, u32)| {
            let carrier = 2.0 * modulator.next(audio) * (-Complex32::I).powu(n % 4);
            let sample = scale * (carrier + noise.sample());
            [sample.re, sample.im]
        }));
        let mut decoder = Decoder::builder().iq(rate_hz, -30e3..=-20e3).unwrap();
        let picture = [decoder.push(&iq), decoder.finish()].concat().remove(0);
        assert!(picture.mode == mode && picture.complete);
        assert!((picture.cnr_db.unwrap() - 6.0).abs() < 1.0);
        assert!((picture.frequency_error_hz.unwrap() - 1000.0).abs() < 50.0);
        assert!((picture.deviation_hz.unwrap() - 4000.0).abs() < 200.0);
    }
}

#[test]
fn only_separate_copies_of_one_slide_are_merged() {
    let (first, second) = (copy(1, 1), copy(1, 2));
    let sent = slide(first.mode, 1);
    let merged = Picture::merge(&[first.clone(), second.clone()]).unwrap();
    assert!(psnr_db(&merged.rgb, &sent) > psnr_db(&first.rgb, &sent) + 1.0);
    let again = Picture::from_measured(&first.to_measured()).unwrap();
    let grey = decode(&Decoder::builder(), &sound(mode("robot8bw"), 1, 0.0, 0)).remove(0);
    for (copies, error) in [
        (vec![], SstvError::NothingToMerge),
        (vec![first.clone()], SstvError::NothingToMerge),
        (vec![first.clone(), again], SstvError::NothingToMerge),
        (vec![first.clone(), grey], SstvError::DifferentSlides),
        (vec![first, second, copy(2, 3)], SstvError::DifferentSlides),
    ] {
        assert_eq!(Picture::merge(&copies).err(), Some(error));
    }
}

#[test]
fn the_top_of_one_copy_and_the_bottom_of_another_make_a_whole() {
    let [top, bottom] = [(1, 0..26), (2, 12..37)].map(|(seed, seconds)| {
        let mut audio = sound(mode("robot36"), 1, 0.1, seed);
        audio.resize(37 * RATE_HZ as usize, 0.0);
        let part = &audio[seconds.start * RATE_HZ as usize..seconds.end * RATE_HZ as usize];
        decode(&Decoder::builder(), part).remove(0)
    });
    assert!(!top.complete && !bottom.complete);
    let merged = Picture::merge(&[bottom, top]).unwrap();
    let quality_db = psnr_db(&merged.rgb, &slide(merged.mode, 1));
    assert!(merged.complete && quality_db > 24.0, "{quality_db} dB");
}

#[test]
fn what_is_stored_comes_back_and_damage_is_refused() {
    let mut picture = copy(1, 1);
    picture.start = "2026-11-12T10:00:09Z".parse().ok();
    picture.satellite = Some("iss".into());
    let bytes = picture.to_measured();
    let read = Picture::from_measured(&bytes).unwrap();
    assert_eq!(read.to_json(), picture.to_json());
    assert!(read.start.is_some() && read.satellite.as_deref() == Some("iss"));
    assert!(psnr_db(&read.rgb, &picture.rgb) > 40.0);
    let cut = Picture::from_measured(&bytes[..bytes.len() / 2]);
    assert!(matches!(cut, Err(SstvError::Unreadable(_))));
}
