//! Which copies are taken for the same slide.

use super::*;

#[test]
fn twelve_slides_that_share_most_of_their_area_give_twelve_groups() {
    let slides: Vec<RgbImage> = (1..=12).map(framed).collect();
    let mut random = fastrand::Rng::with_seed(12);
    let mut station = Station::new();
    for round in 0..5 {
        for (number, slide) in (1..).zip(&slides) {
            let mut channel = noisy(10.0 + 70.0 * random.f32());
            channel.late_pixels = random.f32() - 0.5;
            if (round + number) % 3 == 0 {
                let cut = 2 * random.usize(25..55);
                channel.unplaced = random.bool();
                channel.rows = if channel.unplaced {
                    cut..HEIGHT
                } else {
                    0..HEIGHT - cut
                };
            }
            station.receive(number, slide, &channel);
        }
        station.stack(Start::FromIndex);
    }
    let expected: Vec<Vec<u32>> = (1..=12).map(|number| vec![number; 5]).collect();
    assert_eq!(station.groups(), expected);
}

#[test]
fn slides_that_differ_in_one_digit_stay_apart() {
    let mut station = Station::new();
    for (noise, late_pixels) in [(3.0, 0.0), (12.0, 0.4), (25.0, -0.3)] {
        for digit in [1, 3, 6, 8] {
            station.receive(
                digit,
                &numbered(digit),
                &Channel {
                    late_pixels,
                    ..noisy(noise)
                },
            );
        }
    }
    station.stack(Start::Afresh);
    assert_eq!(station.groups(), [[1; 3], [3; 3], [6; 3], [8; 3]]);
}

#[test]
fn clicks_that_fall_in_line_are_no_difference_where_clicks_are_common() {
    let clean = noisy(5.0).receive(&slide(1), 1);
    let differs = |other_clicks_per_row: usize| {
        let mut copy = noisy(5.0).receive(&slide(1), 2);
        for y in 60..64 {
            let others = (0..other_clicks_per_row).map(|n| 16 + 48 * n + 12 * (y % 4));
            for x in others.chain([280]) {
                copy.planes[0].level[y * 320 + x..][..2]
                    .iter_mut()
                    .for_each(|level| *level -= 110.0);
            }
        }
        compare::Comparison::of(&clean, &copy).differs()
    };
    assert!(differs(0));
    assert!(!differs(4));
}

#[test]
fn a_speck_does_not_split_a_slide() {
    let mut random = fastrand::Rng::with_seed(1);
    for seed in 0..20 {
        let clean = noisy(1.0 + 7.0 * random.f32()).receive(&slide(1), 2 * seed);
        let mut copy = noisy(1.0 + 7.0 * random.f32()).receive(&slide(1), 2 * seed + 1);
        let (left, top, width) = (
            random.usize(0..300),
            random.usize(0..238),
            random.usize(1..12),
        );
        for y in top..top + random.usize(1..=2) {
            let speck = &mut copy.planes[0].level[y * 320 + left..][..width];
            speck.iter_mut().for_each(|level| *level = 255.0 - *level);
        }
        assert!(!compare::Comparison::of(&clean, &copy).differs(), "{seed}");
    }
}

#[test]
fn copies_in_any_mode_are_found_at_any_height() {
    for id in ["classic8", "robot24", "scottie4", "pd50"] {
        let (mode, mut random): (Mode, _) = (id.parse().unwrap(), fastrand::Rng::with_seed(1));
        let folder = tempdir().unwrap();
        for lost_rows in [0, 30] {
            let mut measurements = Measurements::blank(mode);
            for plane in &mut measurements.planes {
                let lost = lost_rows * plane.height / mode.height() as usize * plane.width;
                for at in lost..plane.level.len() {
                    let tile = at / plane.width / 3 * 100 + at % plane.width / 10;
                    let level = 200.0 * fastrand::Rng::with_seed(tile as u64).f32();
                    (plane.level[at - lost], plane.weight[at - lost]) =
                        (level + 20.0 * random.f32(), 0.03);
                }
            }
            let mut copy = reception(measurements, 0.0);
            copy.placement = Placement::Unknown;
            let plain = Rendering {
                denoise: Denoise::Off,
                ..Rendering::default()
            };
            archive::tests::save_picture(folder.path(), &copy, &from_iss(0), plain).unwrap();
        }
        build(
            folder.path(),
            &[],
            Start::Afresh,
            Denoise::Off,
            &mut |_, _| true,
        )
        .unwrap();
        let stacks = archive::stacks(folder.path(), 0, 9).items;
        let sources = stacks.iter().flat_map(|stack| &stack.record.sources);
        assert_eq!(
            sources.map(|source| source.shift_rows).collect::<Vec<_>>(),
            [0, 30],
            "{id}"
        );
    }
}

#[test]
fn a_part_that_fits_two_slides_is_taken_out_when_the_second_arrives() {
    let mut station = Station::new();
    station.receive(1, &numbered(1), &noisy(10.0));
    station.receive(1, &numbered(1), &noisy(10.0));
    station.receive(
        2,
        &numbered(2),
        &Channel {
            rows: 0..180,
            ..noisy(10.0)
        },
    );
    station.stack(Start::FromIndex);
    assert_eq!(
        station.groups(),
        [[1, 1, 2]],
        "nothing tells them apart yet"
    );
    station.receive(2, &numbered(2), &noisy(10.0));
    let summary = station.stack(Start::FromIndex);
    assert_eq!(station.groups(), [[1, 1]]);
    assert_eq!((summary.single, summary.set_aside.len()), (1, 1));
}

#[test]
fn halves_of_two_slides_make_no_chimera() {
    let mut other = slide(1);
    imageops::replace(
        &mut other,
        &*imageops::crop_imm(&slide(2), 0, 150, 320, 90),
        0,
        150,
    );
    let mut station = Station::new();
    station.receive(
        1,
        &slide(1),
        &Channel {
            rows: 0..150,
            ..noisy(10.0)
        },
    );
    station.receive(
        2,
        &other,
        &Channel {
            rows: 90..HEIGHT,
            ..noisy(10.0)
        },
    );
    assert_eq!(station.stack(Start::Afresh).single, 2);
}

#[test]
fn parts_are_brought_together_by_a_whole_copy() {
    let mut station = Station::new();
    for (rows, unplaced) in [(130..HEIGHT, true), (0..110, false), (0..HEIGHT, false)] {
        station.receive(
            1,
            &slide(1),
            &Channel {
                rows,
                unplaced,
                ..noisy(20.0)
            },
        );
        station.stack(Start::FromIndex);
    }
    let mut shifts: Vec<i32> = station.records()[0]
        .sources
        .iter()
        .map(|source| source.shift_rows)
        .collect();
    shifts.sort_unstable();
    assert_eq!(shifts, [0, 0, 130]);
}

#[test]
fn satellites_are_never_mixed_and_blank_pictures_prove_nothing() {
    let mut station = Station::new();
    for satellite in ["iss", "umka"] {
        station.receive_from(satellite, 1, &slide(1), &noisy(10.0));
        station.receive(2, &RgbImage::new(320, 240), &noisy(10.0));
        station.receive(3, &slide(3), &noisy(2000.0));
    }
    assert_eq!(station.stack(Start::Afresh).single, 6);
}
