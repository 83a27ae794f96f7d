use super::*;

const CALLING: f64 = 144_500_000.0;
const WATCH: &str = "[[watch]]\nid = 'calling'\nfrequency_hz = 144_500_000";

fn station(receivers: &str) -> String {
    format!("{receivers}\n{WATCH}")
}

#[test]
fn a_watch_gives_way_to_a_pass_in_the_middle_of_its_picture_and_returns() {
    let mut world = scene(&station(ONE_RECEIVER), &[(0, "", &[UHF])]).start(-1000);
    world.transmit("calling", CALLING, -355);
    world.run_to(-340);
    assert_eq!(world.listening(), [("calling", CALLING)]);
    world.run_to(-333);
    assert_eq!(world.listening(), [("s1", UHF)]);
    assert!(world.has_cut_a_picture());
    world.run_to(340);
    assert_eq!(world.listening(), [("calling", CALLING)]);
    assert!(world.scheduler.heard().is_empty(), "it is no campaign");
    assert_eq!(world.verdict("s1").detail, None);
}

#[test]
fn a_watch_that_fits_beside_the_next_pass_is_never_interrupted() {
    let wide = station(&format!("{ONE_RECEIVER}\nsample_rate_hz = 2_400_000"));
    let mut world = scene(&wide, &[(0, "", &[VHF])]).start(-1000);
    world.run_to(0);
    assert_eq!(world.listening(), [("calling", CALLING), ("s1", VHF)]);
    world.run_to(1000);
    assert_eq!(world.count(|action| matches!(action, Action::Tune(..))), 1);
    assert_eq!(world.count(|action| matches!(action, Action::Stop(_))), 1);
}

#[test]
fn with_two_receivers_a_pass_takes_the_idle_one() {
    let mut world = scene(&station(TWO_RECEIVERS), &[(0, "", &[UHF])]).start(-1000);
    world.run_to(1000);
    let is_watch =
        |action: &Action| matches!(action, Action::Listen(a) if a.subject.id() == "calling");
    assert_eq!(world.count(is_watch), 1);
}

#[test]
fn a_radio_on_a_sound_card_watches_between_passes() {
    let radio = station("[receiver]\nsource = 'alsa:a'\nrigctld = 'shack'");
    let mut world = scene(&radio, &[(0, "", &[UHF])]).start(-1000);
    for (time_s, heard) in [
        (-400, ("calling", CALLING)),
        (0, ("s1", UHF)),
        (400, ("calling", CALLING)),
    ] {
        world.run_to(time_s);
        assert_eq!(world.listening(), [heard]);
    }
}

#[test]
fn the_first_watch_wins_and_is_renewed_only_between_pictures() {
    let two = station(ONE_RECEIVER) + "\n[[watch]]\nid = '20m'\nfrequency_hz = 14_230_000";
    let mut world = scene(&two, &[]).start(0);
    world.transmit("calling", CALLING, 7200 - 20);
    world.run_to(7300);
    assert_eq!(world.listening(), [("calling", CALLING)]);
    assert_eq!(world.count(|action| matches!(action, Action::Listen(_))), 2);
    assert_eq!(world.whole_pictures("calling"), 1);
    world.scheduler.pause_watches(true);
    world.run_to(7330);
    assert!(!world.is_receiver_open());
}

#[test]
fn no_watch_changes_what_is_caught_from_satellites() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut pick = |all: &[f64]| all[random.usize(..all.len())];
        let rate_hz = pick(&[250e3, 1_024e3, 2_400e3]);
        let watch_hz = pick(&[
            CALLING,
            145_600_000.0,
            437_000_000.0,
            438_200_000.0,
            14_230_000.0,
        ]);
        let (downlinks_hz, second_hz) = ([UHF, VHF], [pick(&[BESIDE_UHF, VHF, 436_900_000.0])]);
        let sending_hz = pick(&downlinks_hz);
        let satellites = [
            (0, "", &downlinks_hz[..]),
            (random.i64(-500..500), "", &second_hz[..]),
        ];
        let firsts_s = [(); 3].map(|()| random.i64(-1000..-800));
        let caught = |watch: &str| {
            let station = format!("{ONE_RECEIVER}\nsample_rate_hz = {rate_hz}\n{watch}");
            let mut world = scene(&station, &satellites).start(-1000);
            world.transmit("s1", sending_hz, firsts_s[0]);
            world.transmit("s2", second_hz[0], firsts_s[1]);
            world.transmit("w", watch_hz, firsts_s[2]);
            // On whole seconds, whether or not the station sleeps between passes.
            (-999..=1000).for_each(|time_s| world.run_to(time_s));
            world
                .caught
                .retain(|caught| caught.assignment.subject.pass().is_some());
            Vec::from_iter(
                world
                    .caught
                    .iter()
                    .map(|caught| (caught.start, caught.heard_s)),
            )
        };
        let watch = format!("[[watch]]\nid = 'w'\nfrequency_hz = {watch_hz}");
        assert_eq!(caught(&watch), caught(""), "seed {seed}");
    }
}
