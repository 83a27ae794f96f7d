use std::f64::consts::TAU;

use dsp::{IqInput, Samples, Stage};
use num_complex::Complex32;

use super::feed::Next;
use super::stages::DopplerShift;
use super::*;

const RATE_HZ: f64 = 96_000.0;

#[test]
fn doppler_correction_leaves_a_steady_phase() {
    let mut shift = DopplerShift::new(48e3, Doppler::new(437e6, |time_s| 5_000.0 - 150.0 * time_s));
    let turns = |time_s: f64| 5_000.0 * time_s - 75.0 * time_s * time_s;
    let carrier = |n| Complex32::cis((TAU * turns(f64::from(n) / 48e3).fract()) as f32);
    let input: Vec<_> = (0..480_123).map(carrier).collect();
    let mut output = Vec::new();
    input
        .chunks(1_001)
        .for_each(|piece| shift.process(piece, &mut output));
    shift.finish(&mut output);
    assert_eq!(output.len(), input.len());
    let worst = output
        .iter()
        .map(|sample| sample.arg().abs())
        .fold(0.0, f32::max);
    assert!(worst < 0.02, "{worst} radians");
}

#[test]
fn a_known_error_widens_the_search_only_where_it_must() {
    let search = |expected_hz, span_hz| {
        let branch = Branch {
            expected_hz,
            search_hz: 28_000.0,
            ..Branch::new(Chain { steps: Vec::new() }, drop)
        };
        let search = branch.search(span_hz);
        (
            search.expected_hz - search.span_hz,
            search.expected_hz + search.span_hz,
        )
    };
    assert_eq!(search(13_000.0, None), (-28_000.0, 28_000.0));
    assert_eq!(search(-27_000.0, None), (-33_000.0, 28_000.0));
    assert_eq!(search(13_000.0, Some(2_000.0)), (11_000.0, 15_000.0));
}

#[test]
fn a_gap_in_bytes_is_silence() {
    let input = [vec![[200_u8; 2]; 8_192].into(), Samples::Gap(8_192)];
    let mut output = Vec::new();
    IqInput::new(RATE_HZ, 0.0, 12_000.0).process(&input, &mut output);
    assert!(output[2_000].norm() > 0.5);
    assert!(output[4_096..8_000].iter().all(|iq| *iq == Complex32::ZERO));
}

#[test]
fn a_pause_is_caught_up_without_hurry_and_overflow_keeps_the_time() {
    let feed = Feed::new(1_048_576.0, Pace::Live);
    let second = Samples::from(vec![[0_u8; 2]; 1 << 20]);
    assert!((0..20).all(|_| feed.push(second.clone())));
    let (mut kept, mut lost) = (0, 0);
    while let Next::Samples(samples) = feed.next(Default::default()) {
        assert!(!feed.is_behind());
        match samples {
            Samples::Gap(count) => lost += count,
            samples => kept += samples.count(),
        }
    }
    assert_eq!((kept, lost, feed.dropped_s()), (16 << 20, 4 << 20, 4.0));
    assert!(feed.has_samples(15.0..16.5) && !feed.has_samples(15.5..17.0));
}

#[test]
fn a_chain_that_is_slower_than_its_input_is_hurried_before_any_is_dropped() {
    let feed = Feed::new(1_048_576.0, Pace::Live);
    let quarter = Samples::from(vec![[0_u8; 2]; 1 << 18]);
    let is_hurried_after = |arriving: usize, taken: usize| {
        (0..arriving).for_each(|_| _ = feed.push(quarter.clone()));
        (0..taken).for_each(|_| _ = feed.next(Default::default()));
        feed.is_behind()
    };
    assert!(!(0..100).any(|_| is_hurried_after(4, 4)));
    assert!((0..20).any(|_| is_hurried_after(4, 3)));
    assert!((0..20).any(|_| !is_hurried_after(4, 8)));
    assert_eq!(feed.dropped_s(), 0.0);
}
