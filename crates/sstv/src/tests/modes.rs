use super::super::layout::Part;
use super::*;

#[test]
fn line_times_and_codes_are_the_published_ones() {
    #[rustfmt::skip]
    let published = [
        ("robot36", 8, 150.0), ("robot72", 12, 300.0), ("robot24", 4, 200.0), ("robot8bw", 2, 66.897),
        ("robot12bw", 6, 100.0), ("robot24bw", 10, 100.0), ("robot36bw", 14, 150.0),
        ("pd50", 93, 388.16), ("pd90", 99, 703.04), ("pd120", 95, 508.48), ("pd160", 98, 804.416),
        ("pd180", 96, 754.24), ("pd240", 97, 1000.0), ("pd290", 94, 937.28),
        ("martin1", 44, 446.446), ("martin2", 40, 226.798), ("martin3", 36, 446.446), ("martin4", 32, 226.798),
        ("scottie1", 60, 428.22), ("scottie2", 56, 277.692), ("scottie3", 52, 428.22), ("scottie4", 48, 277.692),
        ("scottiedx", 76, 1050.3), ("sc2-60", 59, 240.385), ("sc2-120", 63, 475.522), ("sc2-180", 55, 711.044),
        ("p3", 113, 409.375), ("p5", 114, 614.063), ("p7", 115, 818.75),
        ("mp73", 0x2523, 570.0), ("mp115", 0x2923, 902.0), ("mp140", 0x2a23, 1090.0), ("mp175", 0x2c23, 1370.0),
        ("mr73", 0x4523, 286.3), ("mr90", 0x4623, 352.3), ("mr115", 0x4923, 450.3), ("mr140", 0x4a23, 548.3),
        ("mr175", 0x4c23, 684.3), ("ml180", 0x8523, 363.3), ("ml240", 0x8623, 483.3), ("ml280", 0x8923, 565.3),
        ("ml320", 0x8a23, 645.3),
    ];
    for (id, code, line_ms) in published {
        let spec = mode(id).spec();
        assert_eq!(spec.vis, Some(code), "{id}");
        for layout in spec.variant.iter().chain([&spec.layout]) {
            assert!((layout.line_s() * 1000.0 - line_ms).abs() < 0.001, "{id}");
        }
    }
    assert_eq!(Mode::all().count(), published.len() + 1);
}

#[test]
fn modes_parse_as_people_write_them() {
    for (text, id) in [
        ("PD 120", "pd120"),
        ("Robot-36", "robot36"),
        ("SC2_180", "sc2-180"),
        ("Robot B/W 8", "robot8bw"),
    ] {
        assert_eq!(mode(text).id(), id);
    }
    assert!(
        "pd121"
            .parse::<Mode>()
            .is_err_and(|error| error.to_string().contains("pd120"))
    );
}

fn round_trip(mode: Mode) {
    let encoder = ToneEncoder::new(mode, &slide(mode, 1), RATE_HZ, &EncoderOptions::default());
    let first_row_s = encoder.first_row_s();
    let slices = run(
        ToneFilter::new(RATE_HZ),
        &[silence(0.5), encoder.collect(), silence(0.5)].concat(),
        1,
    );
    let reception = only(decode_tone(
        &slices,
        DecoderOptions {
            mode: None,
            tones: Tones::Exact,
        },
        1,
    ));
    assert_eq!(
        (
            reception.measurements.mode,
            reception.placement,
            reception.complete
        ),
        (mode, Placement::Header, true)
    );
    assert!(
        (reception.offset_s - 0.5 - first_row_s).abs() < 1e-4,
        "{mode} at {} s",
        reception.offset_s
    );
    let psnr = psnr(
        &slide(mode, 1),
        &reception
            .measurements
            .render(reception.colour_range, Denoise::Off),
    );
    assert!(psnr > 24.0, "{mode}: {psnr} dB");
}

#[test]
fn luma_and_chroma_modes_round_trip() {
    Mode::all()
        .filter(|mode| mode.is_luma_chroma())
        .for_each(round_trip);
}

#[test]
fn rgb_modes_round_trip() {
    Mode::all()
        .filter(|mode| !mode.is_luma_chroma())
        .for_each(round_trip);
}

/// A transmission whose lines are rearranged by `change`.
fn send_changed(mode: Mode, change: impl Fn(usize) -> Vec<Part>) -> Vec<f32> {
    let (mut tones, slide) = (header::tones(mode), slide(mode, 1));
    for row in 0..mode.lines() {
        for part in change(row) {
            let Part::Scan { plane, .. } = part else {
                tones.extend(part.fixed_hz().map(|hz| (part.duration_s(), hz)));
                continue;
            };
            let level = |x| {
                ColourRange::Studio.levels(
                    mode.spec().colours,
                    slide.get_pixel(x, row as u32).0.map(f32::from),
                )[plane]
            };
            tones.extend((0..mode.width()).map(|x| {
                (
                    part.duration_s() / f64::from(mode.width()),
                    layout::level_to_hz(level(x)),
                )
            }));
        }
    }
    ToneEncoder::of_tones(tones, RATE_HZ).collect()
}

#[test]
fn other_encoders_variants_are_read() {
    let parts = |layout: &layout::Layout, line| {
        layout.parts(line).map(|(_, part)| part).collect::<Vec<_>>()
    };
    for id in ["scottie4", "robot8bw", "robot12bw"] {
        let variant = mode(id).spec().variant.as_ref().expect("a variant");
        assert_shows(
            &only(receive(&send_changed(mode(id), |line| {
                parts(variant, line)
            }))),
            id,
            1,
            0..119,
        );
    }
    let robot36 = &mode("robot36").spec().layout;
    let blue_first = send_changed(mode("robot36"), |line| parts(robot36, line + 1));
    assert_shows(&only(receive(&blue_first)), "robot36", 1, 0..240);
    let no_first_sync = send_changed(mode("robot36"), |line| {
        parts(robot36, line)[usize::from(line == 0)..].to_vec()
    });
    assert_shows(&only(receive(&no_first_sync)), "robot36", 1, 0..240);
}

#[test]
fn colour_range_is_read_from_the_levels() {
    for colour_range in [ColourRange::Studio, ColourRange::Full] {
        let mut sent = slide(mode("robot24"), 1);
        image::imageops::replace(&mut sent, &RgbImage::new(50, 20), 20, 50);
        let options = EncoderOptions {
            colour_range,
            ..EncoderOptions::default()
        };
        let audio = ToneEncoder::new(mode("robot24"), &sent, RATE_HZ, &options).collect();
        assert_eq!(
            only(receive(&with_noise(audio, 22.0, 1))).colour_range,
            colour_range
        );
    }
}

#[test]
fn a_small_black_patch_shows_full_range_unless_the_sender_has_mmsstvs_lead_in() {
    let mut sent = RgbImage::from_fn(320, 240, |x, y| image::Rgb([60 + (x / 4 + y / 4) as u8; 3]));
    image::imageops::replace(&mut sent, &RgbImage::new(30, 10), 100, 100);
    for (colour_range, lead_in, read) in [
        (ColourRange::Full, false, ColourRange::Full),
        (ColourRange::Full, true, ColourRange::Studio),
        (ColourRange::Studio, false, ColourRange::Studio),
    ] {
        let options = EncoderOptions {
            colour_range,
            lead_in,
            fsk_id: None,
        };
        let audio = ToneEncoder::new(mode("robot36"), &sent, RATE_HZ, &options).collect();
        assert_eq!(
            only(receive(&with_noise(audio, 30.0, 1))).colour_range,
            read
        );
    }
}

#[test]
fn noise_in_a_fade_does_not_show_full_range() {
    let mut sent = slide(mode("robot36"), 1);
    image::imageops::replace(&mut sent, &RgbImage::new(200, 160), 60, 40);
    let options = EncoderOptions::default();
    let audio: Vec<f32> = ToneEncoder::new(mode("robot36"), &sent, RATE_HZ, &options).collect();
    for seed in 0..4 {
        let gain = |n: usize| 0.52 + 0.48 * (n as f32 / samples(1.0) as f32).cos();
        let faded = (audio.iter().enumerate()).map(|(n, sample)| sample * gain(n));
        let reception = only(receive(&with_noise(faded.collect(), 25.0, seed)));
        assert_eq!(reception.colour_range, ColourRange::Studio, "seed {seed}");
    }
}

#[test]
fn modes_of_nearly_one_line_time_are_told_apart_without_a_header() {
    for id in [
        "mp73", "ml280", "mr73", "mr115", "martin1", "mp175", "mr175",
    ] {
        let audio = send(mode(id), 1, RATE_HZ)[samples(3.0)..samples(40.0)].to_vec();
        let reception = only(receive(&with_noise(audio, 10.0, 1)));
        assert_eq!(reception.measurements.mode, mode(id));
    }
}

#[test]
fn fsk_id_is_read_and_never_made_up() {
    for (sent, read) in [
        (Some("n0call/p"), Some("N0CALL/P")),
        (Some("A<B>é!"), Some("A<B>")),
        (None, None),
    ] {
        let options = EncoderOptions {
            fsk_id: sent.map(str::to_owned),
            lead_in: true,
            ..EncoderOptions::default()
        };
        let audio = ToneEncoder::new(
            mode("robot8bw"),
            &slide(mode("robot8bw"), 1),
            RATE_HZ,
            &options,
        )
        .collect();
        let reception = only(receive(&with_noise([audio, silence(6.0)].concat(), 6.0, 2)));
        assert_eq!(reception.fsk_id.as_deref(), read);
    }
}
