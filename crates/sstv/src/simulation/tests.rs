use super::*;

const RATE_HZ: f64 = 60_000.0;

fn pass() -> SimulatedPass {
    let mode = "robot8bw".parse().unwrap();
    SimulatedPass::new(Scene {
        programme: Programme {
            mode,
            slides: 2,
            lead_s: 1.0,
            pause_s: 2.0,
        },
        rate_hz: RATE_HZ,
        carrier_hz: Box::new(|_| 9_000.0),
        cnr_db: Box::new(|_| 12.0),
        seed: 5,
    })
}

#[test]
fn samples_do_not_depend_on_how_they_are_read() {
    let mut piecemeal = pass();
    let pieces: Vec<Cu8> = (0..100).flat_map(|_| piecemeal.read(1_001)).collect();
    assert!(pieces == pass().read(100_100));
}

#[test]
fn slides_come_on_time_at_the_stated_strength() {
    let mut pass = pass();
    let programme = pass.scene.programme;
    let iq = pass.read((programme.start_s(3) * RATE_HZ) as usize);
    let power_from = |time_s: f64| {
        let bytes = iq[(time_s * RATE_HZ) as usize..][..30_000].as_flattened();
        bytes
            .iter()
            .map(|byte| (f64::from(*byte) - 127.4).powi(2))
            .sum::<f64>()
    };
    let noise = power_from(0.0);
    for index in 0..2 {
        let start_s = programme.start_s(index);
        let cnr = (power_from(start_s + 0.01) / noise - 1.0) * RATE_HZ / CNR_BANDWIDTH_HZ;
        assert!((10.0 * cnr.log10() - 12.0).abs() < 0.3, "{cnr}");
        assert!(power_from(start_s - 0.51) < 1.05 * noise);
    }
    assert!(power_from(programme.duration_s() + 1.0) < 1.05 * noise);
}
