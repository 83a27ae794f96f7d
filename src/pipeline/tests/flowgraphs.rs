//! The shipped flowgraphs, from their TOML to their events.

use std::path::Path;
use std::sync::mpsc;

use image::RgbImage;
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::config::flowgraph::{load_flowgraph, parse};
use blocks::*;
use dsp::{Cu8, Samples};
use sstv::simulation::{Programme, Scene, SimulatedPass};
use sstv::{self, ColourRange, Denoise, Effort, EncoderOptions, Mode, Reception, ToneEncoder};

const FM: &str = include_str!("../../../flowgraphs/fm.toml");
const RATE_HZ: f64 = 96_000.0;

fn mode() -> Mode {
    "robot8bw".parse().unwrap()
}

fn slide() -> RgbImage {
    sstv::test_slide(mode().width(), mode().height(), 1)
}

/// Thirteen seconds, with one short picture after the first.
fn pass(carrier_hz: impl Fn(f64) -> f64 + Send + 'static) -> Vec<Cu8> {
    let scene = Scene {
        programme: Programme {
            mode: mode(),
            slides: 1,
            lead_s: 1.0,
            pause_s: 1.0,
        },
        rate_hz: RATE_HZ,
        carrier_hz: Box::new(carrier_hz),
        cnr_db: Box::new(|_| 22.0),
        seed: 1,
    };
    SimulatedPass::new(scene).read(13 * RATE_HZ as usize)
}

fn pieces<T: Clone>(samples: &[T], size: usize) -> Vec<Samples>
where
    Samples: From<Vec<T>>,
{
    samples
        .chunks(size)
        .map(|piece| piece.to_vec().into())
        .collect()
}

fn branch(chain: &str) -> (Branch, mpsc::Receiver<Event>) {
    let (sender, events) = mpsc::channel();
    (
        Branch::new(load_flowgraph(chain).unwrap(), move |event| {
            sender.send(event).unwrap()
        }),
        events,
    )
}

fn receive(rate_hz: f64, branches: Vec<Branch>, input: Vec<Samples>) -> anyhow::Result<()> {
    let run = Run::start(rate_hz, Pace::Recorded, branches)?;
    for samples in input {
        run.feed().push(samples);
    }
    run.finish()
}

#[track_caller]
fn only_picture(events: impl IntoIterator<Item = Event>) -> Reception {
    let ended = events.into_iter().filter_map(|event| match event {
        Event::PictureEnded(capture) => Some(capture.measure(Effort::Full)),
        _ => None,
    });
    let mut pictures: Vec<_> = ended.collect();
    assert_eq!(pictures.len(), 1);
    pictures.remove(0)
}

fn render(reception: &Reception) -> RgbImage {
    reception
        .measurements
        .render(ColourRange::Studio, Denoise::Off)
}

#[track_caller]
fn assert_is_the_slide(reception: &Reception) {
    let grey = |picture: RgbImage| image::imageops::grayscale(&picture).into_raw();
    let (got, sent) = (grey(render(reception)), grey(slide()));
    let errors = got
        .iter()
        .zip(&sent)
        .map(|(got, sent)| f64::from(got.abs_diff(*sent)));
    let mean_error = errors.sum::<f64>() / sent.len() as f64;
    assert!(mean_error < 20.0, "{mean_error}");
}

#[test]
fn mistakes_in_a_flowgraph_are_told_with_line_and_fix() {
    let cases = [
        (
            "\"doppler\"",
            "\"dopler\"",
            14,
            "cannot be \"dopler\"; did you mean `doppler`?",
        ),
        (
            "weak_signal =",
            "weak_signals =",
            22,
            "`weak_signals` in [fm_demodulator]; did you mean `weak_signal`?",
        ),
        ("= true", "= \"yes\"", 22, "write true or false"),
        (
            "weak_signal = true",
            "deviation_hz = 4.5",
            22,
            "4.5 Hz is no deviation for SSTV; write 500 to 8000",
        ),
        (
            "weak_signal = true",
            "deviation_hz = nan",
            22,
            "is not a frequency",
        ),
        (
            "tones = \"exact\"",
            "mode = \"robot 36\"",
            26,
            "did you mean `robot36`?",
        ),
        (
            "\"carrier_search\"",
            "\"tone_filter\"",
            18,
            "takes audio, but doppler gives narrow IQ; follow doppler with carrier_search or ssb_demodulator",
        ),
        ("\"carrier_search\"", "\"doppler\"", 18, "twice"),
        (
            "\"iq_source\"",
            "\"doppler\"",
            6,
            "begin with iq_source or audio_source",
        ),
        (
            "[[block]]\ntype = \"picture_sink\"",
            "",
            25,
            "go on with picture_sink",
        ),
        ("type = \"doppler\"", "", 13, "`type` is missing"),
        ("format = 1", "format = 2\nlinks = []", 3, "upgrade"),
        ("format = 1", "blocks = 1", 3, "unknown key `blocks`"),
    ];
    for (right, wrong, line, expected) in cases {
        let error = parse(Path::new("mine.toml"), &FM.replace(right, wrong)).unwrap_err();
        let message = error.to_string();
        assert!(
            message.starts_with(&format!("mine.toml:{line}: ")),
            "{message}"
        );
        assert!(message.contains(expected), "{message}");
    }
    assert!(
        load_flowgraph("nbfm")
            .unwrap_err()
            .to_string()
            .contains("give fm, ssb, lsb, audio")
    );
}

#[test]
fn a_users_file_is_read_like_a_shipped_one() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("\u{feff}{}", FM.replace('\n', "\r\n"))).unwrap();
    assert_eq!(
        load_flowgraph(file.path().to_str().unwrap()),
        load_flowgraph("fm")
    );
}

#[test]
fn doppler_is_followed_and_chunking_does_not_matter() {
    let doppler_hz = |time_s: f64| 9_000.0 - 900.0 * time_s;
    let iq = pass(move |time_s| 15_000.0 + doppler_hz(time_s));
    let [coarse, fine] = [100_000, 997].map(|size| {
        let (mut branch, events) = branch("fm");
        branch.offset_hz = 15_000.0;
        branch.doppler = Some(Doppler::new(437e6, doppler_hz));
        receive(RATE_HZ, vec![branch], pieces(&iq, size)).unwrap();
        only_picture(events)
    });
    assert_is_the_slide(&coarse);
    assert!(coarse.signal.as_ref().unwrap().frequency_error_hz.abs() < 100.0);
    assert_eq!(coarse.offset_s, fine.offset_s);
    assert!(render(&coarse) == render(&fine));
}

#[test]
fn two_branches_share_one_source() {
    let (low, high) = (pass(|_| -25_000.0), pass(|_| 25_000.0));
    // The second begins a second later.
    let high = high.iter().cycle().skip(12 * RATE_HZ as usize);
    let float = |[i, q]: Cu8| Complex32::new(f32::from(i) - 127.4, f32::from(q) - 127.4);
    let both: Vec<_> = low
        .iter()
        .zip(high)
        .map(|(a, b)| float(*a) + float(*b))
        .collect();
    let ((mut first, first_events), (mut second, second_events)) = (branch("fm"), branch("fm"));
    (first.offset_hz, second.offset_hz) = (-25_000.0, 25_000.0);
    receive(RATE_HZ, vec![first, second], pieces(&both, 8_192)).unwrap();
    let (first, second) = (only_picture(first_events), only_picture(second_events));
    assert_is_the_slide(&first);
    assert_is_the_slide(&second);
    assert!((second.offset_s - first.offset_s - 1.0).abs() < 0.01);
}

#[test]
fn the_audio_and_ssb_chains_decode() {
    let options = EncoderOptions {
        colour_range: ColourRange::Studio,
        fsk_id: None,
        lead_in: true,
    };
    let sound: Vec<f32> = ToneEncoder::new(mode(), &slide(), 48e3, &options).collect();
    let (audio, events) = branch("audio");
    receive(48e3, vec![audio], pieces(&sound, 5_000)).unwrap();
    assert_is_the_slide(&only_picture(events));

    // Both sidebands, around a dial frequency of a quarter of the rate.
    let turned = sound
        .iter()
        .zip((0..4).cycle())
        .map(|(x, n)| Complex32::I.powi(n) * x);
    let (mut ssb, events) = branch("ssb");
    ssb.offset_hz = 12_000.0;
    receive(48e3, vec![ssb], pieces(&turned.collect::<Vec<_>>(), 5_000)).unwrap();
    assert_is_the_slide(&only_picture(events));
}

#[test]
fn gaps_keep_rows_in_their_place() {
    let iq = pass(|_| 2_000.0);
    let mut input = pieces(&iq, RATE_HZ as usize / 2);
    let (whole, whole_events) = branch("fm");
    receive(RATE_HZ, vec![whole], input.clone()).unwrap();
    for lost in [0, 13] {
        input[lost] = Samples::Gap(input[lost].count());
    }
    let (torn, torn_events) = branch("fm");
    receive(RATE_HZ, vec![torn], input).unwrap();
    let (whole, torn) = (only_picture(whole_events), only_picture(torn_events));
    assert!((whole.offset_s - torn.offset_s).abs() < 0.002);
    assert_is_the_slide(&torn);
    assert!(whole.complete && torn.rows_received >= 110);
}

#[test]
fn taps_report_the_signal_and_what_they_keep_decodes_again() {
    let (mut tapped, events) = branch("fm");
    tapped.search_hz = 28_000.0;
    tapped.taps = Taps {
        level: true,
        preview_s: Some(1.0),
        waterfall: true,
        iq: true,
        audio: true,
    };
    receive(RATE_HZ, vec![tapped], pieces(&pass(|_| -24_000.0), 9_600)).unwrap();
    let (mut levels, mut rows, mut previews) = (Vec::new(), Vec::new(), Vec::new());
    let (mut iq, mut audio) = (Vec::new(), Vec::new());
    let events: Vec<_> = events.into_iter().collect();
    assert!(matches!(events.last(), Some(Event::Finished(Ok(())))));
    for event in events {
        match event {
            Event::Level(level) => levels.push(level),
            Event::Waterfall(row) => rows.push(row),
            Event::Preview(capture) => previews.push(capture.measure(Effort::Quick).rows_received),
            Event::Iq {
                rate_hz: 48e3,
                samples,
            } => iq.extend(samples),
            Event::Audio {
                rate_hz: 16e3,
                samples,
            } => audio.extend(samples),
            _ => {}
        }
    }
    assert_eq!((levels.len(), rows.len()), (52, 26));
    assert!(previews.len() >= 3 && previews.is_sorted(), "{previews:?}");

    let Level {
        time_s,
        signal,
        tone_hz,
        ..
    } = levels[23];
    assert_eq!(time_s, 6.0);
    assert!((signal.unwrap().cnr_db - 22.0).abs() < 4.0, "{signal:?}");
    assert!(
        (signal.unwrap().offset_hz + 24_000.0).abs() < 100.0,
        "{signal:?}"
    );
    assert!((1_500.0..2_300.0).contains(&tone_hz.unwrap()));

    let WaterfallRow {
        width_hz, power_db, ..
    } = &rows[12];
    let powers: Vec<f64> = power_db
        .iter()
        .map(|db| 10_f64.powf(f64::from(*db) / 10.0))
        .collect();
    let moment: f64 = powers
        .iter()
        .zip(0..)
        .map(|(power, bin)| power * (f64::from(bin) + 0.5))
        .sum();
    let centre_hz = (moment / powers.iter().sum::<f64>() / powers.len() as f64 - 0.5) * width_hz;
    assert!((centre_hz + 24_000.0).abs() < 1_000.0, "{centre_hz}");

    assert!(iq.len().abs_diff(13 * 48_000) < 3 && audio.len().abs_diff(13 * 16_000) < 9);
    for (chain, rate_hz, kept) in [
        ("fm", 48e3, pieces(&iq, 9_999)),
        ("audio", 16e3, pieces(&audio, 999)),
    ] {
        let (again, events) = branch(chain);
        receive(rate_hz, vec![again], kept).unwrap();
        assert_is_the_slide(&only_picture(events));
    }
}

#[test]
fn dropping_a_run_delivers_the_partial_picture() {
    let (live, events) = branch("fm");
    let run = Run::start(RATE_HZ, Pace::Live, vec![live]).unwrap();
    assert!(
        run.feed()
            .push(pass(|_| 0.0)[..7 * RATE_HZ as usize].to_vec())
    );
    drop(run);
    let picture = only_picture(events);
    assert!(!picture.complete);
    assert!(
        (55..70).contains(&picture.rows_received),
        "{}",
        picture.rows_received
    );
}

#[test]
fn a_panic_in_a_block_ends_the_run_and_saves_the_picture_so_far() {
    let (mut faulty, events) = branch("fm");
    faulty.doppler = Some(Doppler::new(437e6, |time_s| {
        assert!(time_s < 8.0, "lost in space");
        0.0
    }));
    let error = receive(RATE_HZ, vec![faulty], pieces(&pass(|_| 0.0), 9_600)).unwrap_err();
    assert_eq!(error.to_string(), "doppler panicked: lost in space");
    let events: Vec<_> = events.into_iter().collect();
    assert!(matches!(events.last(), Some(Event::Finished(Err(_)))));
    assert!(only_picture(events).rows_received > 60);
}

#[test]
fn impossible_runs_are_refused() {
    let refusal = |chain, rate_hz, offset_hz| {
        let branch = Branch {
            offset_hz,
            ..branch(chain).0
        };
        Run::start(rate_hz, Pace::Recorded, vec![branch])
            .err()
            .unwrap()
            .to_string()
    };
    assert!(refusal("audio", 4_000.0, 0.0).contains("between 8000 and 384000"));
    assert!(refusal("fm", f64::NAN, 0.0).contains("not supported"));
    assert!(refusal("fm", 48e3, 30e3).contains("30000 Hz from the centre"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_chain_is_accepted_also_runs(
        chain in prop::sample::select(vec![FM, include_str!("../../../flowgraphs/ssb.toml")]),
        dropped in prop::collection::vec(0_usize..60, 0..3),
        half_width_hz in prop::option::of(7_000..160_000),
        span_hz in prop::option::of(0..110_000),
        rate_hz in prop_oneof![Just(16e3), 16e3..3.2e6],
    ) {
        let mut text = chain.to_owned();
        for (block, key, value) in [("\"downconvert\"", "half_width_hz", half_width_hz), ("\"carrier_search\"", "span_hz", span_hz)] {
            if let Some(value) = value {
                text = text.replace(block, &format!("{block}\n{key} = {value}"));
            }
        }
        let kept = text.lines().enumerate().filter(|(index, _)| !dropped.contains(index));
        let text = kept.map(|(_, line)| line).collect::<Vec<_>>().join("\n");
        match parse(Path::new("a.toml"), &text) {
            Err(error) => prop_assert!(error.place.line.is_some() && !error.fix.is_empty()),
            Ok(chain) => {
                let taps = Taps { level: true, preview_s: Some(0.1), waterfall: true, iq: true, audio: true };
                let branch = Branch { taps, ..Branch::new(chain, drop) };
                let input = vec![Samples::Gap(9_000), vec![[3_u8, 200]; 20_000].into()];
                prop_assert_eq!(receive(rate_hz, vec![branch], input).map_err(|e| e.to_string()), Ok(()));
            }
        }
    }
}

#[test]
fn noise_is_no_carrier_whatever_the_rate_and_the_search() {
    for (rate_hz, frequency_hz) in [
        (256e3, 144.5e6),
        (250e3, 29e6),
        (300e3, 145.8e6),
        (240e3, 437e6),
        (118e3, 50e6),
    ] {
        let (mut branch, events) = branch("fm");
        (branch.search_hz, branch.taps.level) = (dongle_search_hz(frequency_hz), true);
        let mut noise = dsp::simulation::Noise::new(1, rate_hz);
        let noise = Vec::from_iter((0..20 * rate_hz as usize).map(|_| noise.sample()));
        receive(rate_hz, vec![branch], pieces(&noise, 50_000)).unwrap();
        let is_carrier =
            |event: &Event| matches!(event, Event::Level(level) if level.signal.is_some());
        assert_eq!(events.try_iter().filter(is_carrier).count(), 0, "{rate_hz}");
    }
}
