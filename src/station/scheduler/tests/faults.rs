use super::*;

#[test]
fn a_receiver_that_is_lost_between_passes_is_missed_in_time_to_act() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(-3000);
    world.run_to(-2990);
    world.broken.insert("rtlsdr".into());
    world.run_to(-332 - 590);
    let slot = &world.scheduler.receivers()[0];
    assert_eq!(
        (slot.fault.as_deref(), slot.last_seen),
        (Some("unplugged"), Some(at(-2999)))
    );
}

#[test]
fn a_picture_that_is_dropped_holds_the_search_only_while_it_lasts() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF, VHF])]).start(0);
    let channel = world.channels().next().unwrap().clone();
    for (stage, time_s, listened_hz) in [
        (Stage::Started, 10, UHF),
        (Stage::Confirmed(None), 20, UHF),
        (Stage::Dropped, 22, VHF),
    ] {
        world
            .scheduler
            .handle(news(&channel, at(0), stage), world.now);
        world.run_to(time_s);
        assert_eq!(world.listening(), [("s1", listened_hz)]);
    }
    assert!(world.scheduler.heard().is_empty());
}

#[test]
fn a_downlink_that_is_moved_or_removed_finishes_its_picture_first() {
    for moved_hz in [UHF + 1e3, VHF] {
        let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(0);
        world.transmit("s1", UHF, 1);
        world.run_to(15);
        scene(ONE_RECEIVER, &[(0, "", &[moved_hz])]).apply_to(&mut world);
        world.run_to(60);
        assert!(world.whole_pictures("s1") == 1 && !world.has_cut_a_picture());
        assert_eq!(world.listening(), [("s1", moved_hz)]);
    }
}

#[test]
fn each_channel_knows_why_it_began_late() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF, VHF])]).start(0);
    let cause = |world: &World| world.channels().next().unwrap().late_start;
    assert_eq!(cause(&world), "sstvd had only just started");
    world.run_to(15);
    assert_eq!(cause(&world), "the receiver was searching another band");
}
