//! How good a stack is.

use super::*;

#[test]
fn noise_falls_with_the_root_of_the_number_of_copies() {
    let mut station = Station::new();
    for copy in 0..9 {
        station.receive(
            1,
            &slide(1),
            &Channel {
                late_pixels: (copy % 3) as f32 * 0.6 - 0.6,
                ..noisy(90.0)
            },
        );
    }
    let error = station.error(&slide(1));
    assert!(error < 1.06 * 90.0 / 3.0, "{error}");
}

#[test]
fn copies_are_aligned_to_a_small_fraction_of_a_pixel() {
    let fixed = noisy(20.0).receive(&slide(1), 1);
    for late_pixels in [-1.3, -0.25, 0.5] {
        let moving = Channel {
            late_pixels,
            ..noisy(20.0)
        }
        .receive(&slide(1), 2);
        let fit = align::Fit::find(&fixed, &moving, 0);
        assert!(
            (fit.timing.pixels + late_pixels).abs() < 0.1 && fit.timing.slant_pixels.abs() < 0.15,
            "{fit:?}"
        );
    }
    let mut slanted = align::Fit::down(0);
    (slanted.timing.pixels, slanted.timing.slant_pixels) = (4.0, -3.0);
    let fit = align::Fit::find(
        &fixed,
        &slanted.apply(&noisy(20.0).receive(&slide(1), 3)),
        0,
    );
    assert!(
        (fit.timing.pixels + 4.0).abs() < 0.1 && (fit.timing.slant_pixels - 3.0).abs() < 0.2,
        "{fit:?}"
    );
}

#[test]
fn wandering_timing_is_straightened_by_a_steady_copy() {
    for (wandering_noise, steady_noise) in [(8.0, 10.0), (10.0, 8.0)] {
        let mut station = Station::new();
        station.receive(
            1,
            &slide(1),
            &Channel {
                wander_pixels: 2.0,
                ..noisy(wandering_noise)
            },
        );
        station.receive(1, &slide(1), &noisy(steady_noise));
        let error = station.error(&slide(1));
        assert!(error < 7.0, "{error}");
    }
}

#[test]
fn poor_copies_do_not_spoil_a_good_one() {
    let mut station = Station::new();
    station.receive(1, &slide(1), &noisy(3.0));
    for late_pixels in [0.9, 0.5, 1.2] {
        station.receive(
            1,
            &slide(1),
            &Channel {
                late_pixels,
                range: ColourRange::Full,
                ..noisy(60.0)
            },
        );
    }
    let error = station.error(&slide(1));
    assert!(error < 3.03, "{error}");
    assert_eq!(station.records()[0].colour_range, ColourRange::Studio);
}

#[test]
fn fades_and_colour_ranges_are_evened_out() {
    let mut station = Station::new();
    station.receive(
        1,
        &slide(1),
        &Channel {
            fade: 100..130,
            ..noisy(10.0)
        },
    );
    station.receive(
        1,
        &slide(1),
        &Channel {
            fade: 0..80,
            range: ColourRange::Full,
            ..noisy(14.0)
        },
    );
    let error = station.error(&slide(1));
    assert!(error < 9.5, "{error}");
    assert_eq!(station.records()[0].coverage, 1.0);
}

#[test]
fn what_only_one_copy_shows_is_left_out() {
    let merged = |blotches: &[Range<usize>]| {
        let layer = |(blotch, seed): (&Range<usize>, u64)| merge::Layer {
            measurements: Channel {
                blotch: blotch.clone(),
                ..noisy(10.0)
            }
            .receive(&slide(1), seed),
            rows: 0,
        };
        rms_error(
            &merge::merge(blotches.iter().zip(1..).map(layer).collect()).measurements,
            &slide(1),
        )
    };
    assert!(merged(&[100..120, 0..0, 0..0]) < 1.05 * merged(&[0..0, 0..0, 0..0]));
    assert!(merged(&[50..51, 60..61]) < 1.02 * merged(&[0..0, 0..0]));
}
