use super::*;

fn plain(reception: &Reception) -> RgbImage {
    reception
        .measurements
        .render(reception.colour_range, Denoise::Off)
}

#[test]
fn a_clean_picture_stays_sharp_and_saturated() {
    let reception = only(receive(&send(mode("robot72"), 1, RATE_HZ)));
    let (sent, denoised) = (slide(mode("robot72"), 1), picture(&reception));
    assert!(psnr(&sent, &denoised) > psnr(&sent, &plain(&reception)) - 0.1);
    // The middle of the red patch.
    let red = denoised.get_pixel(265, 229).0;
    assert!(
        red.iter()
            .zip([220, 40, 40])
            .all(|(got, sent)| got.abs_diff(sent) <= 8),
        "{red:?}"
    );
}

#[test]
fn noise_is_reduced_at_every_level_and_in_every_colour_model() {
    for id in ["robot24", "martin4", "robot12bw"] {
        for (snr_db, least_gain_db) in [(20.0, 1.5), (10.0, 5.0), (3.0, 6.0)] {
            let reception = only(receive(&with_noise(send(mode(id), 1, RATE_HZ), snr_db, 1)));
            let [plain, denoised] =
                [plain(&reception), picture(&reception)].map(|got| psnr(&slide(mode(id), 1), &got));
            assert!(
                denoised > plain + least_gain_db,
                "{id} at {snr_db} dB: {plain} to {denoised}"
            );
        }
    }
}

#[test]
fn the_thorough_rendering_is_better_still() {
    for id in ["robot24", "martin4", "robot8bw"] {
        let reception = only(receive(&with_noise(send(mode(id), 1, RATE_HZ), 10.0, 1)));
        let thorough =
            (reception.measurements).render_thoroughly(reception.colour_range, Denoise::Auto);
        let [usual, thorough] =
            [picture(&reception), thorough].map(|got| psnr(&slide(mode(id), 1), &got));
        assert!(thorough > usual + 0.1, "{id}: {usual} to {thorough}");
    }
}

#[test]
fn clicks_vanish_and_short_fades_are_filled() {
    let flat = RgbImage::from_pixel(320, 240, image::Rgb([60, 120, 180]));
    let mut audio: Vec<f32> =
        ToneEncoder::new(mode("robot36"), &flat, RATE_HZ, &EncoderOptions::default()).collect();
    audio[samples(20.0)..samples(20.9)].fill(0.0);
    audio
        .iter_mut()
        .skip(samples(2.0))
        .step_by(2417)
        .for_each(|sample| *sample += 6.0);
    let reception = only(receive(&with_noise(audio, 30.0, 2)));
    let spoilt_pixels = |picture: RgbImage| {
        let inside = picture
            .enumerate_pixels()
            .filter(|(x, ..)| (6..314).contains(x));
        inside
            .filter(|(_, _, pixel)| {
                pixel
                    .0
                    .iter()
                    .zip([60, 120, 180])
                    .any(|(got, sent)| got.abs_diff(sent) > 45)
            })
            .count()
    };
    assert!(spoilt_pixels(plain(&reception)) > 1000);
    assert_eq!(spoilt_pixels(picture(&reception)), 0);
}

#[test]
fn nothing_received_renders_blank() {
    for id in ["pd50", "martin4", "classic8"] {
        let picture = Measurements::blank(mode(id)).render(ColourRange::Studio, Denoise::Auto);
        assert!(picture.pixels().all(|pixel| pixel.0 == [128; 3]));
    }
}

#[test]
fn lettering_survives_de_emphasis() {
    let (mode, mut random) = (mode("martin4"), fastrand::Rng::with_seed(1));
    let strokes: Vec<bool> = (0..160 * 64).map(|_| random.bool()).collect();
    let card = RgbImage::from_fn(320, 128, |x, y| match (x, y) {
        (20..300, 56..72) => {
            image::Rgb([255 * u8::from(strokes[(y / 2 * 160 + x / 2) as usize]); 3])
        }
        _ => image::Rgb([60 + random.u8(..12), 90, 140]),
    });
    let sound = ToneEncoder::new(mode, &card, RATE_HZ, &EncoderOptions::default());
    let decay = (-1.0 / (750e-6 * RATE_HZ as f32)).exp();
    let de_emphasised = sound.scan(0.0, |held, sample| {
        *held = decay * *held + sample;
        Some(*held)
    });
    let reception = only(receive(&de_emphasised.collect::<Vec<f32>>()));
    let [plain, denoised] =
        [plain(&reception), picture(&reception)].map(|got| psnr_of_rows(&card, &got, 56..72));
    assert!(denoised > plain - 0.5, "{plain} to {denoised}");
}

#[test]
fn texture_that_came_without_noise_is_kept() {
    for mode in ["robot36", "martin4"].map(mode) {
        let mut random = fastrand::Rng::with_seed(1);
        let mut level = 0.0;
        // No row is like the next, as in noise.
        let grass = RgbImage::from_fn(mode.width(), mode.height(), |_, _| {
            level = 0.7 * level + 50.0 * (random.f32() - 0.5);
            image::Rgb([(128.0 + level) as u8; 3])
        });
        let sound = ToneEncoder::new(mode, &grass, RATE_HZ, &EncoderOptions::default());
        let reception = only(receive(&sound.collect::<Vec<f32>>()));
        let [plain, denoised] =
            [plain(&reception), picture(&reception)].map(|got| psnr(&grass, &got));
        assert!(denoised > plain - 0.3, "{mode}: {plain} to {denoised}");
    }
}

#[test]
fn a_fade_in_all_three_colours_leaves_no_speckles() {
    let flat = RgbImage::from_pixel(320, 128, image::Rgb([60, 80, 140]));
    let sound = ToneEncoder::new(mode("martin4"), &flat, RATE_HZ, &EncoderOptions::default());
    let mut audio: Vec<f32> = sound.collect();
    audio[samples(14.0)..samples(15.0)]
        .iter_mut()
        .for_each(|sample| *sample *= 0.05);
    let got = picture(&only(receive(&with_noise(audio, 25.0, 1))));
    let psnr = psnr_of_rows(&flat, &got, 56..64);
    assert!(psnr > 30.0, "{psnr} dB");
}
