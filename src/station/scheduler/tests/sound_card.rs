use super::*;

const RIG: &str = "[receiver]\nname = 'rig'\nsource = 'alsa:a'\nrigctld = '127.0.0.1'";
const HANDHELD: &str = "[receiver]\nsource = 'alsa:a'\nfrequency_hz = 145_800_000";
/// As far from the downlink as a dongle at a sound card's rate would reach.
const BEACON: &str = "[[beacon]]\nfrequency_hz = 437_573_040";

#[test]
fn a_rig_scans_one_downlink_at_a_time_unless_it_is_out_of_reach() {
    let mut world = scene(RIG, &[(0, BEACON, &[UHF, BESIDE_UHF])]).start(-400);
    world.run_to(-328);
    assert_eq!(world.listening(), [("s1", UHF)]);
    world.run_to(-316);
    assert_eq!(world.listening(), [("s1", BESIDE_UHF)]);
    let stops = |world: &World| world.count(|action| matches!(action, Action::Stop(_)));
    world.set_untunable("rig", true);
    world.run_to(0);
    assert_eq!(stops(&world), 1);
    world.set_untunable("rig", false);
    world.run_to(2);
    assert_eq!(world.listening(), [("s1", UHF)]);
}

#[test]
fn a_second_satellite_on_the_same_frequency_waits_for_the_picture_to_end() {
    let mut world = scene(RIG, &[(0, "", &[UHF]), (200, "priority = 1", &[UHF])]).start(-400);
    world.transmit("s1", UHF, -150);
    world.run_to(-120);
    assert_eq!(world.listening(), [("s1", UHF)]);
    world.run_to(-100);
    assert_eq!(world.listening(), [("s2", UHF)]);
    assert_eq!(world.caught[0].heard_s, PICTURE_S);
}

#[test]
fn a_handheld_stays_on_its_downlink_for_the_whole_pass() {
    let mut world = scene(HANDHELD, &[(0, "", &[UHF, VHF])]).start(-400);
    world.run_to(0);
    assert_eq!(world.listening(), [("s1", VHF)]);
    world.run_to(400);
    assert_eq!(world.count(|action| matches!(action, Action::Listen(_))), 1);
    assert_eq!(world.verdict("s1").detail, None);
}

#[test]
fn a_radio_that_is_out_of_reach_is_tried_every_five_minutes() {
    let mut world = scene(RIG, &[(0, "", &[UHF])]).start(1000);
    world.set_untunable("rig", true);
    world.run_to(2000);
    assert_eq!(world.count(|action| matches!(action, Action::Tune(..))), 4);
}
