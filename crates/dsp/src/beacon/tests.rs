use std::f64::consts::TAU;

use num_complex::Complex32;

use super::*;
use crate::filter::{median, moving_mean};
use crate::phasor;
use crate::simulation::{FmModulator, Noise, Transmitter};

const RATE_HZ: f64 = 128_000.0;
const OFFSET_HZ: f64 = 5_000.0;
const UHF: f64 = 437.8e6;
const VHF: f64 = 145.825e6;
const SECONDS: f64 = 60.0;

/// A high pass, played at three times its speed so that the tests stay short.
fn doppler_hz(frequency_hz: f64, time_s: f64) -> f64 {
    let along = (time_s - SECONDS / 2.0) / 20.0;
    -23e-6 * frequency_hz * along / along.hypot(1.0)
}

fn times_s() -> impl Iterator<Item = f64> {
    (0..(SECONDS * RATE_HZ) as u32).map(|n| f64::from(n) / RATE_HZ)
}

/// Vowels: a wandering pitch whose harmonics are strongest around two wandering formants.
fn voice(seed: u64) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut syllable = || {
        let pitch_hz = 90.0 + 140.0 * random.f64();
        let formants_hz = [300.0 + 500.0 * random.f64(), 900.0 + 1400.0 * random.f64()];
        let near =
            |hz: f64, formant: usize| 1.0 / (1.0 + ((hz - formants_hz[formant]) / 120.0).powi(2));
        let harmonics = (2..=(2800.0 / pitch_hz) as u32).map(|n| f64::from(n) * pitch_hz);
        let harmonics: Vec<_> = harmonics
            .map(|hz| (hz, near(hz, 0) + 0.5 * near(hz, 1), random.f64()))
            .collect();
        let at = |n: usize| {
            harmonics
                .iter()
                .map(|(hz, level, phase)| {
                    *level as f32 * phasor(hz * n as f64 / RATE_HZ + phase).im
                })
                .sum::<f32>()
        };
        let period: Vec<f32> = (0..(RATE_HZ / pitch_hz) as usize).map(at).collect();
        let count = (RATE_HZ * (0.12 + 0.2 * random.f64())) as usize;
        let swell = move |n: usize| phasor(0.5 * n as f64 / count as f64).im;
        (0..count).map(move |n| (period[n % period.len()] * swell(n)).tanh())
    };
    std::iter::repeat_with(&mut syllable)
        .flatten()
        .take(times_s().count())
        .collect()
}

/// A sync pulse every 150 ms, and between them a tone that covers all levels.
fn picture() -> Vec<f32> {
    let tone_hz = |time_s: f64| match time_s % 0.15 {
        ..0.009 => 1200.0,
        line_s => 1900.0 + 400.0 * (TAU * (line_s * 31.0 + time_s / 7.0)).sin(),
    };
    tones(times_s().map(tone_hz))
}

fn packets() -> Vec<f32> {
    let tone_hz = |time_s: f64| {
        if fastrand::Rng::with_seed((time_s * 1200.0) as u64).bool() {
            1200.0
        } else {
            2200.0
        }
    };
    tones(times_s().map(tone_hz))
}

fn tones(frequencies_hz: impl Iterator<Item = f64>) -> Vec<f32> {
    let mut turns = 0.0;
    let next = |hz| {
        turns += hz / RATE_HZ;
        phasor(turns).im
    };
    frequencies_hz.map(next).collect()
}

struct Air {
    frequency_hz: f64,
    iq: Vec<Complex32>,
}

struct Heard {
    fit: Option<DopplerFit>,
    rows: Vec<BeaconRow>,
    like_sstv: usize,
    sound: Vec<f32>,
}

impl Air {
    fn new(frequency_hz: f64, seed: u64) -> Self {
        let mut noise = Noise::new(seed, RATE_HZ);
        let iq = times_s().map(|_| noise.sample()).collect();
        Self { frequency_hz, iq }
    }

    /// `carrier_hz` is `None` while the transmitter is off.
    fn with(mut self, audio: &[f32], cnr_db: f32, carrier_hz: impl Fn(f64) -> Option<f64>) -> Self {
        let transmitter = Transmitter {
            deviation_hz: 3500.0,
            ..Transmitter::default()
        };
        let (mut modulator, mut turns) = (FmModulator::new(RATE_HZ, transmitter), 0.0);
        let amplitude = 10f32.powf(cnr_db / 20.0);
        for ((sample, time_s), &audio) in
            self.iq.iter_mut().zip(times_s()).zip(audio.iter().cycle())
        {
            if let Some(hz) = carrier_hz(time_s) {
                turns += (OFFSET_HZ + hz) / RATE_HZ;
                *sample += amplitude * modulator.next(audio) * phasor(turns);
            }
        }
        self
    }

    fn with_satellite(
        self,
        audio: &[f32],
        cnr_db: f32,
        error_hz: f64,
        is_on: fn(f64) -> bool,
    ) -> Self {
        let frequency_hz = self.frequency_hz;
        self.with(audio, cnr_db, |time_s| {
            is_on(time_s).then(|| error_hz + doppler_hz(frequency_hz, time_s))
        })
    }

    fn listen(&self) -> Heard {
        let frequency_hz = self.frequency_hz;
        let search_hz = -60e-6 * frequency_hz..=60e-6 * frequency_hz;
        let settings = BeaconSettings {
            rate_hz: RATE_HZ,
            offset_hz: OFFSET_HZ,
            search_hz: search_hz.clone(),
            expected_hz: 0.0,
            largest_doppler_hz: 24e-6 * frequency_hz,
            keeps_sound: true,
        };
        let mut monitor =
            BeaconMonitor::new(settings, move |time_s| doppler_hz(frequency_hz, time_s));
        let (mut events, mut rows, mut like_sstv, mut sound) =
            (Vec::new(), Vec::new(), 0, Vec::new());
        for buffer in self.iq.chunks(7001) {
            monitor.push(&buffer.to_vec().into(), &mut events);
        }
        for event in events {
            match event {
                BeaconEvent::Row(row) => rows.push(row),
                BeaconEvent::LikeSstv => like_sstv += 1,
                BeaconEvent::Sound { start_s, samples } => {
                    sound.resize((start_s * CHANNEL_RATE_HZ).round() as usize, 0.0);
                    sound.extend(samples);
                }
                BeaconEvent::Level { .. } => {}
            }
        }
        let fit = fit_doppler(&rows, frequency_hz, &search_hz);
        Heard {
            fit,
            rows,
            like_sstv,
            sound,
        }
    }
}

impl Heard {
    #[track_caller]
    fn assert_beacon(&self, offset_hz: f64, within_hz: f64, cnr_db: f32) {
        let fit = self.fit.as_ref().expect("it is heard");
        assert!(
            (fit.offset_hz - offset_hz).abs() < within_hz,
            "{} Hz",
            fit.offset_hz
        );
        let usual_db = median(fit.cnr_db.iter().flatten().copied()).unwrap();
        assert!((usual_db - cnr_db).abs() < 1.5, "{usual_db} dB");
    }
}

fn in_overs(time_s: f64) -> bool {
    time_s % 9.0 < 6.0
}

#[test]
fn a_repeater_in_orbit_gives_its_offset_and_strength_and_is_no_sstv() {
    for (seed, (cnr_db, offset_hz)) in (0..).zip([(30.0, 21_000.0), (8.0, -9_000.0), (-6.0, 300.0)])
    {
        let heard = Air::new(UHF, seed)
            .with_satellite(&voice(seed), cnr_db, offset_hz, in_overs)
            .listen();
        heard.assert_beacon(offset_hz, 150.0, cnr_db);
        assert_eq!(heard.like_sstv, 0, "at {cnr_db} dB");
        let noise_db = median(heard.rows.iter().map(|row| row.noise_dbfs)).unwrap();
        assert!(noise_db.abs() < 0.3, "{noise_db} dB");
    }
}

#[test]
fn a_few_packets_on_two_metres_are_heard_and_are_no_sstv() {
    let heard = Air::new(VHF, 1)
        .with_satellite(&packets(), 6.0, 4_000.0, |time_s| time_s % 8.0 < 1.0)
        .listen();
    heard.assert_beacon(4_000.0, 100.0, 6.0);
    assert_eq!(heard.like_sstv, 0);
}

#[test]
fn a_weak_packet_or_the_edge_of_a_strong_one_is_no_sstv() {
    let packets = packets();
    for (seed, cnr_db) in (0..).zip([-4.0, -1.0, 3.0, 12.0]) {
        let heard = Air::new(VHF, seed)
            .with_satellite(&packets, cnr_db, 4_000.0, |time_s| time_s % 4.07 < 0.9)
            .listen();
        assert_eq!(heard.like_sstv, 0, "at {cnr_db} dB");
    }
}

#[test]
fn nothing_from_the_ground_is_heard() {
    let voice = voice(5);
    let quiet = |frequency_hz| Air::new(frequency_hz, 2);
    let mut random = fastrand::Rng::with_seed(3);
    let strewn_hz: Vec<f64> = (0..120).map(|_| 30_000.0 * (random.f64() - 0.5)).collect();
    let cases = [
        ("noise", quiet(UHF)),
        (
            "a strong voice",
            quiet(UHF).with(&voice, 25.0, |s| in_overs(s).then_some(2_000.0)),
        ),
        ("a weak voice", quiet(VHF).with(&voice, -7.0, |_| Some(0.0))),
        (
            "one short over",
            quiet(UHF).with(&voice, 10.0, |s| (28.0..32.0).contains(&s).then_some(0.0)),
        ),
        (
            "three radios that happen to line up",
            quiet(UHF).with(&voice, 10.0, |s| {
                (27.0..33.0)
                    .contains(&s)
                    .then(|| 1_000.0 * (14.0 - (s / 2.0 - 0.5).floor()))
            }),
        ),
        (
            "an uplink that allows for Doppler",
            quiet(VHF).with(&voice, 10.0, |s| Some(-doppler_hz(VHF, s))),
        ),
        (
            "sensors all over the band",
            quiet(UHF).with(&[0.0], 10.0, |s| Some(strewn_hz[(2.0 * s) as usize])),
        ),
    ];
    for (name, air) in cases {
        assert_eq!(air.listen().fit, None, "{name}");
    }
}

#[test]
fn a_beacon_is_heard_beside_a_whistle_and_a_louder_station_on_the_ground() {
    let air = Air::new(UHF, 4)
        .with_satellite(&voice(1), 3.0, -6_000.0, in_overs)
        .with(&[0.0], 15.0, |_| Some(-4_100.0))
        .with(&voice(2), 20.0, |_| Some(25_000.0));
    air.listen().assert_beacon(-6_000.0, 150.0, 3.0);
}

#[test]
fn elements_that_are_seconds_off_do_not_move_the_offset() {
    let air = Air::new(UHF, 6).with(&voice(3), 10.0, |time_s| {
        Some(7_000.0 + doppler_hz(UHF, time_s + 4.0))
    });
    air.listen().assert_beacon(7_000.0, 150.0, 10.0);
}

#[test]
fn sstv_is_noticed_all_through_even_under_the_noise() {
    for cnr_db in [25.0, -7.0] {
        let heard = Air::new(VHF, 7)
            .with_satellite(&picture(), cnr_db, -5_000.0, |_| true)
            .listen();
        assert!(
            heard.like_sstv > 105,
            "{} of 115 at {cnr_db} dB",
            heard.like_sstv
        );
    }
}

#[test]
fn sstv_that_fades_deeply_is_noticed_most_of_the_time() {
    let mut air = Air::new(VHF, 9).with_satellite(&picture(), 15.0, -5_000.0, |_| true);
    // Two rays that almost cancel every 3.3 s. What they leave of the noise is made up.
    let mut noise = Noise::new(10, RATE_HZ);
    for (sample, time_s) in air.iq.iter_mut().zip(times_s()) {
        let gain = (1.0 + 0.8 * phasor(0.3 * time_s)).norm() / 1.8;
        *sample = *sample * gain + noise.sample() * (1.0 - gain * gain).max(0.0).sqrt();
    }
    let like_sstv = air.listen().like_sstv;
    assert!(like_sstv > 70, "{like_sstv} of 115");
}

#[test]
fn the_sound_keeps_time_and_is_silent_between_overs() {
    let sent = voice(8);
    let sound = Air::new(UHF, 8)
        .with_satellite(&sent, 25.0, 11_000.0, in_overs)
        .listen()
        .sound;
    let at = |time_s: f64| (time_s * CHANNEL_RATE_HZ) as usize;
    assert!(
        sound[at(43.0)..at(44.0)]
            .iter()
            .all(|&sample| sample == 0.0)
    );
    // The discriminator's sample is the mean over the interval before it.
    let (sent, step) = (moving_mean(&sent, 4), (RATE_HZ / CHANNEL_RATE_HZ) as usize);
    let pairs =
        (at(45.5)..at(50.5)).map(|n| (sent[n * step - step / 2], sound[n] * 8000.0 / 3500.0));
    let (power, error) = pairs.fold((0.0, 0.0), |(power, error), (a, b)| {
        (power + a * a, error + (a - b).powi(2))
    });
    assert!(power > 15.0 * error, "{power} {error}");
}

#[test]
fn any_input_gives_a_level_twice_a_second() {
    for seed in 0..16 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (rate_hz, search_hz) = (11_000.0 + 300_000.0 * random.f64(), -28_000.0..=28_000.0);
        let settings = BeaconSettings {
            rate_hz,
            offset_hz: rate_hz / 4.0,
            search_hz: search_hz.clone(),
            expected_hz: 0.0,
            largest_doppler_hz: 10_000.0,
            keeps_sound: true,
        };
        let mut monitor = BeaconMonitor::new(settings, |time_s| -150.0 * time_s);
        let (mut events, mut seconds) = (Vec::new(), 0.0);
        for _ in 0..20 {
            let (count, kind) = (random.usize(..90_000), random.u8(..8));
            let mut any = || f32::from_bits(random.u32(..));
            let samples = match kind {
                0 => Samples::Gap(count as u64),
                1 => vec![Complex32::new(any(), 0.0); count].into(),
                2..5 => Vec::from_iter((0..count).map(|_| Complex32::new(any(), any()))).into(),
                _ => Vec::from_iter((0..count).map(|_| [random.u8(..), 255])).into(),
            };
            monitor.push(&samples, &mut events);
            seconds += count as f64 / rate_hz;
        }
        let is_level = |event: &&BeaconEvent| matches!(event, BeaconEvent::Level { .. });
        let levels = events.iter().filter(is_level).count();
        assert!(
            (levels as f64 - 2.0 * seconds).abs() < 1.0 + 0.02 * seconds,
            "seed {seed}"
        );
        let rows = Vec::from_iter(events.into_iter().filter_map(|event| match event {
            BeaconEvent::Row(row) => Some(row),
            _ => None,
        }));
        assert_eq!(fit_doppler(&rows, UHF, &search_hz), None, "seed {seed}");
    }
}
