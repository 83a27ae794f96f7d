use dsp::simulation::{FmModulator, Noise, Transmitter};
use dsp::{BandSignal, Kind};

use super::*;
use crate::merit::Merit;

fn sound() -> Vec<f32> {
    let mode: sstv::Mode = "robot8bw".parse().unwrap();
    let slide = sstv::test_slide(mode.width(), mode.height(), 1);
    sstv::Encoder::new(mode, &slide, RATE_HZ).unwrap().collect()
}

/// For a signal that can be received as a sideband, and that the survey took for a bare carrier.
fn is_fm_sought(signal: impl Iterator<Item = Complex32>) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.cf32");
    let mut noise = Noise::new(1, RATE_HZ.into());
    let iq = Vec::from_iter(signal.map(|sample| sample + noise.sample()));
    fs::write(&path, bytemuck::cast_slice(&iq)).unwrap();
    let given = Facts {
        rate_hz: Some(RATE_HZ.into()),
        ..Facts::default()
    };
    let open = || Recording::open(&path, given);

    let dial = sidebands::dials(open, |_| true).unwrap()[0];
    assert!(Merit::of_sideband(open().unwrap(), dial, |_| true).unwrap() > Merit::default());
    let seen = BandSignal {
        span_hz: 0.0..0.0,
        kind: Kind::Bare,
        sightings: 1,
    };
    !band::searches(&[seen], open, |_| true).unwrap().is_empty()
}

#[test]
fn fm_is_sought_in_fm_and_not_in_a_sideband() {
    let sound = sound();
    let peak = sound.iter().copied().fold(0.0, f32::max);
    // The tone's size is constant, so its quadrature follows from its value and its slope.
    let analytic = |run: &[f32]| {
        let angle = (run[1] / peak).clamp(-1.0, 1.0).acos();
        Complex32::cis(angle.copysign(run[0] - run[2]))
    };
    for amplitude in [2.0, 5.0, 30.0] {
        let mut modulator = FmModulator::new(RATE_HZ.into(), Transmitter::default());
        let fm = sound.iter().map(|&x| amplitude * modulator.next(x));
        assert!(is_fm_sought(fm), "{amplitude}");
        let sideband = sound.windows(3).map(|run| amplitude * analytic(run));
        assert!(!is_fm_sought(sideband), "{amplitude}");
    }
}
