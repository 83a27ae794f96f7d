//! FM through interference, hum and a moving carrier.

use num_complex::Complex32;

use super::*;
use dsp::simulation::{Fault, Link, Transmitter};
use dsp::{CarrierSearch, CarrierTracker, FmDemodulator, FmSettings, Interference};
use dsp::{Mixer, Resampler, Sideband, SsbDemodulator, Stage};

const IQ_RATE_HZ: f64 = 48_000.0;
const MODE: &str = "robot12bw";
const FM: FmSettings = FmSettings {
    deviation_hz: None,
    weak_signal: true,
};

fn link(cnr_db: f32, faults: &[Fault]) -> Link {
    Link {
        rate_hz: IQ_RATE_HZ,
        transmitter: Transmitter::default(),
        cnr_db,
        offset_hz: 0.0,
        faults: faults.to_vec(),
        seed: 1,
    }
}

fn transmit(link: &Link, id: &str) -> Vec<Complex32> {
    let quiet = vec![0.0; 24_000];
    let audio = [&quiet[..], &send(mode(id), 1, IQ_RATE_HZ), &quiet].concat();
    link.receive(&audio, 2.0)
}

fn receive_fm(iq: &[Complex32]) -> (Vec<Reception>, Vec<Interference>) {
    let search = CarrierSearch {
        expected_hz: 0.0,
        span_hz: 6000.0,
    };
    let (mut tracker, mut channel) = (CarrierTracker::new(IQ_RATE_HZ, search), Vec::new());
    tracker.process(iq, &mut channel);
    tracker.finish(&mut channel);
    let demodulator = FmDemodulator::new(FM);
    let options = DecoderOptions {
        mode: None,
        tones: Tones::Exact,
    };
    let receptions = decode_tone(&run(demodulator, &channel, 2), options, 3);
    (receptions, tracker.take_interference())
}

/// A wide fixed filter, a discriminator and the audio decoder.
fn receive_plainly(iq: &[Complex32]) -> Vec<Reception> {
    let channel = run(
        Resampler::new(IQ_RATE_HZ, 24_000.0, 8000.0, 10_000.0),
        iq,
        1,
    );
    let turn = |pair: &[Complex32]| (pair[1] * pair[0].conj()).arg();
    let audio: Vec<f32> = channel.windows(2).map(turn).collect();
    let slices = run(ToneFilter::new(24_000.0), &audio, 1);
    decode_tone(&slices, DecoderOptions::default(), 2)
}

/// No picture scores as a grey one.
fn score(receptions: &[Reception], id: &str) -> f32 {
    let sent = slide(mode(id), 1);
    let grey = RgbImage::from_pixel(sent.width(), sent.height(), [128; 3].into());
    let right = receptions
        .iter()
        .filter(|r| r.measurements.mode == mode(id));
    (right.map(|reception| psnr(&sent, &picture(reception)))).fold(psnr(&sent, &grey), f32::max)
}

/// At -4 dB the fault costs at most `allowed_db`, and is named as `phrases`.
#[track_caller]
fn assert_copes(faults: &[Fault], allowed_db: f32, phrases: &[&str]) {
    let (clean, told) = receive_fm(&transmit(&link(-4.0, &[]), MODE));
    assert_eq!(told, []);
    let (spoilt, told) = receive_fm(&transmit(&link(-4.0, faults), MODE));
    let loss_db = score(&clean, MODE) - score(&spoilt, MODE);
    assert!(loss_db < allowed_db, "{loss_db} dB");
    assert!(only(spoilt).rows_received >= mode(MODE).height() - 1);
    let told: Vec<String> = told.iter().map(ToString::to_string).collect();
    assert_eq!(told, phrases);
}

#[test]
fn a_ctcss_tone_is_taken_out() {
    let ctcss = Fault::LowTone {
        hz: 67.0,
        share: 0.15,
    };
    assert_copes(
        &[ctcss],
        1.0,
        &["hum or a CTCSS tone of 67 Hz on the signal"],
    );
}

#[test]
fn a_strong_neighbour_is_ignored() {
    for (offset_hz, phrase) in [
        (12_500.0, "a strong signal 12.5 kHz above"),
        (-15_000.0, "a strong signal 15.0 kHz below"),
    ] {
        assert_copes(
            &[Fault::Neighbour {
                offset_hz,
                db: 20.0,
            }],
            1.0,
            &[phrase],
        );
    }
}

#[test]
fn a_carrier_in_the_channel_is_notched() {
    let carrier = Fault::Carrier {
        offset_hz: -2900.0,
        db: 6.0,
    };
    assert_copes(&[carrier], 1.0, &["another carrier 2.9 kHz below"]);
}

#[test]
fn sparks_are_blanked() {
    let phrase = "impulse noise, probably a power line or a motor";
    assert_copes(&[Fault::Sparks { db: 20.0 }], 3.0, &[phrase]);
}

#[test]
fn a_sensor_spoils_only_its_own_moments() {
    let sensor = Fault::Sensor {
        offset_hz: 3100.0,
        db: 25.0,
    };
    assert_copes(
        &[sensor],
        2.0,
        &["bursts from a transmitter nearby, such as a sensor"],
    );
}

#[test]
fn steps_of_20_db_in_gain_are_followed() {
    let phrase = "steps in the noise, probably the receiver's gain";
    assert_copes(&[Fault::GainSteps { db: 20.0 }], 1.0, &[phrase]);
}

#[test]
fn steps_of_a_kilohertz_are_followed() {
    let retuning = Fault::Retuning {
        step_hz: 1000.0,
        every_s: 2.1,
    };
    assert_copes(
        &[retuning],
        2.0,
        &["jumps in frequency, probably from retuning"],
    );
}

#[test]
fn uncorrected_doppler_is_followed() {
    assert_copes(&[Fault::Drift { hz_per_s: -180.0 }], 1.0, &[]);
}

#[test]
fn flutter_is_followed() {
    assert_copes(&[Fault::Fading { speed: 25.0 }], 3.0, &[]);
}

/// As a mistuned sideband receiver would pass it on.
fn off_pitch(audio: &[f32], by_hz: f64) -> Vec<f32> {
    let mut iq: Vec<Complex32> = audio.iter().map(Into::into).collect();
    Mixer::new(IQ_RATE_HZ).shift(&mut iq, by_hz);
    let shifted = run(SsbDemodulator::new(IQ_RATE_HZ, Sideband::Upper), &iq, 1);
    let to_iq_rate = Resampler::new(dsp::CHANNEL_RATE_HZ, IQ_RATE_HZ, 3000.0, 7000.0);
    let shifted: Vec<f32> = run(to_iq_rate, &shifted, 1);
    let power = |audio: &[f32]| audio.iter().map(|sample| sample * sample).sum::<f32>();
    let gain = (power(audio) / power(&shifted)).sqrt();
    shifted.iter().map(|sample| gain * sample).collect()
}

#[test]
fn tones_that_were_sent_off_pitch_are_followed() {
    let sent = send(mode(MODE), 1, IQ_RATE_HZ);
    let [exact, low, high] = [0.0, -25.0, 65.0].map(|by_hz| {
        let audio = [off_pitch(&sent, by_hz), vec![0.0; 24_000]].concat();
        score(&receive_fm(&link(3.0, &[]).receive(&audio, 2.0)).0, MODE)
    });
    assert!(
        exact > 24.0 && low.min(high) > exact - 1.0,
        "{exact}, {low}, {high}"
    );
}

#[test]
fn a_picture_is_found_at_minus_12_db() {
    let (receptions, told) = receive_fm(&transmit(&link(-12.0, &[]), "robot36"));
    assert!(score(&receptions, "robot36") > 16.5);
    assert_eq!((only(receptions).rows_received, told), (240, vec![]));
}

fn random_link(seed: u64) -> Link {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut within = |low: f64, high: f64| low + (high - low) * random.f64();
    let mut faults = vec![
        Fault::LowTone {
            hz: within(50.0, 450.0),
            share: within(0.02, 0.2) as f32,
        },
        Fault::Fading {
            speed: within(1.0, 40.0),
        },
        Fault::Drift {
            hz_per_s: within(-200.0, 200.0),
        },
        Fault::Retuning {
            step_hz: within(-1200.0, 1200.0),
            every_s: within(1.0, 6.0),
        },
        Fault::Sparks {
            db: within(5.0, 30.0) as f32,
        },
        Fault::Sensor {
            offset_hz: within(-9000.0, 9000.0),
            db: within(5.0, 30.0) as f32,
        },
        Fault::Neighbour {
            offset_hz: within(10_000.0, 18_000.0),
            db: within(5.0, 30.0) as f32,
        },
        Fault::Carrier {
            offset_hz: within(-7000.0, 7000.0),
            db: within(-10.0, 10.0) as f32,
        },
        Fault::GainSteps {
            db: within(3.0, 20.0) as f32,
        },
    ];
    let transmitter = Transmitter {
        deviation_hz: within(2000.0, 5000.0),
        pre_emphasis: within(0.0, 1.0) < 0.3,
        overdrive: within(0.0, 1.0),
    };
    let cnr_db = within(0.0, 36.0) as f32;
    random.shuffle(&mut faults);
    faults.truncate(random.usize(1..=4));
    Link {
        transmitter,
        seed,
        ..link(cnr_db, &faults)
    }
}

#[test]
fn fm_with_short_pixels_keeps_its_noise_filter() {
    let search = CarrierSearch {
        expected_hz: 0.0,
        span_hz: 6000.0,
    };
    let iq = transmit(&link(12.0, &[]), "robot36");
    let channel = run(CarrierTracker::new(IQ_RATE_HZ, search), &iq, 1);
    let slices = run(FmDemodulator::new(FM), &channel, 2);
    let events = run(ToneDecoder::new(DecoderOptions::default()), &slices, 3);
    let Some(Event::Ended(capture)) = events.last() else {
        panic!("no picture");
    };
    assert!(crate::restoration::restored(capture).is_none());
}

#[test]
fn no_mixture_of_faults_gives_a_worse_picture_than_a_plain_discriminator() {
    let worse = seeds().map(random_link).filter_map(|link| {
        let iq = transmit(&link, MODE);
        let [ours, plain] = [receive_fm(&iq).0, receive_plainly(&iq)].map(|got| score(&got, MODE));
        let has_picture = ours > score(&[], MODE) + 3.0;
        (!has_picture || ours < plain - 1.0)
            .then(|| format!("{ours:.1} dB against {plain:.1}: {link:.2?}\n"))
    });
    let worse: String = worse.collect();
    assert!(worse.is_empty(), "{worse}");
}
