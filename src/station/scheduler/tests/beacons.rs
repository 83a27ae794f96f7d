use super::*;
use crate::station::scheduler::{Event, Role};

const REPEATER: f64 = 437_800_000.0;
const BEACONS: &str =
    "[[beacon]]\nfrequency_hz = 437_800_000\n[[beacon]]\nfrequency_hz = 145_825_000";

impl World {
    fn monitored_hz(&self) -> Vec<f64> {
        let monitors = self
            .channels()
            .filter(|c| matches!(c.role, Role::BeaconMonitor(_)));
        monitors.map(|c| c.downlink.frequency_hz).collect()
    }

    fn tunings(&self) -> Vec<chrono::DateTime<chrono::Utc>> {
        let tunings = self
            .log
            .iter()
            .filter(|(_, action)| matches!(action, Action::Tune(..)));
        tunings.map(|(time, _)| *time).collect()
    }

    fn caught_on(&self, frequency_hz: f64) -> Vec<i64> {
        let own = self
            .caught
            .iter()
            .filter(|c| c.assignment.downlink.frequency_hz == frequency_hz);
        own.map(|caught| caught.heard_s).collect()
    }
}

#[test]
fn a_beacon_is_monitored_beside_its_downlink_and_changes_no_tuning_time() {
    let mut plain = scene(ONE_RECEIVER, &[(0, "", &[UHF, VHF])]).start(-400);
    let mut world = scene(ONE_RECEIVER, &[(0, BEACONS, &[UHF, VHF])]).start(-400);
    for (time_s, expected_hz) in [
        (-328, &[REPEATER][..]),
        (-316, &[145_825_000.0]),
        (400, &[]),
    ] {
        world.run_to(time_s);
        plain.run_to(time_s);
        assert_eq!(world.monitored_hz(), expected_hz);
    }
    assert_eq!(world.tunings(), plain.tunings());
    assert_eq!(world.channels().count(), 0);
}

#[test]
fn a_beacon_that_does_not_fit_is_left_out_and_so_is_one_that_would_shut_out_another_satellite() {
    let narrow = format!("{ONE_RECEIVER}\nsample_rate_hz = 250_000");
    assert_eq!(
        scene(&narrow, &[(0, BEACONS, &[UHF])]).start(0).listening(),
        [("s1", UHF)]
    );
    let world = scene(
        ONE_RECEIVER,
        &[(0, BEACONS, &[UHF]), (0, "", &[436_950_000.0])],
    )
    .start(0);
    assert_eq!(world.listening(), [("s1", UHF), ("s2", 436_950_000.0)]);
}

#[test]
fn sstv_on_a_beacon_is_caught_whole_and_is_awaited_there_in_the_next_pass() {
    let mut world = scene(ONE_RECEIVER, &[(0, BEACONS, &[UHF])]).start(-400);
    world.transmit("s1", REPEATER, -200);
    world.run_to(400);
    assert_eq!(world.caught_on(REPEATER), [PICTURE_S; 4]);
    world.transmitters.clear();
    world.run_to(BETWEEN_PASSES_S);
    assert!(world.channels().any(|c| c.role == Role::BeaconDecoder));
}

#[test]
fn a_picture_through_the_repeater_does_not_draw_the_station_from_a_campaign() {
    let mut state = SavedState::default();
    let heard = Heard {
        time: at(-6000),
        frequency_hz: UHF,
    };
    state.heard.insert("s1".into(), heard);
    let mut world = scene(ONE_RECEIVER, &[(0, BEACONS, &[UHF, VHF])]).restart(state, -400);
    world.transmit("s1", REPEATER, -300);
    world.run_to(-250);
    assert_eq!(world.caught_on(REPEATER), [PICTURE_S]);
    assert_eq!(world.scheduler.heard()["s1"], heard);
}

#[test]
fn a_false_alarm_costs_twelve_seconds_of_decoding() {
    let mut world = scene(ONE_RECEIVER, &[(0, BEACONS, &[UHF])]).start(-200);
    let monitor = world.channels().last().unwrap().channel;
    (world.scheduler).handle(Event::LikeSstv(monitor), world.now);
    let decoded_s = (-199..0).filter(|&time_s| {
        world.run_to(time_s);
        world.channels().any(|c| c.role == Role::BeaconDecoder)
    });
    assert_eq!(Vec::from_iter(decoded_s), Vec::from_iter(-199..-188));
}
