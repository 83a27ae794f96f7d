mod beacons;
mod faults;
mod horizon;
mod sharing;
mod sound_card;
mod watches;

use std::collections::BTreeMap;

use chrono::TimeDelta;

use super::Action;
use super::tuning::Passband;
use crate::archive::{Evidence, Outcome, outcome::Verdict};
use crate::pipeline::Stage;
use crate::station::saved_state::SavedState;
use crate::station::status::Heard;
use crate::station::testing::{CYCLE_S, PICTURE_S, Transmitter, World, at, news, scene, seconds};

const UHF: f64 = 437_550_000.0;
const BESIDE_UHF: f64 = 437_625_000.0;
const VHF: f64 = 145_800_000.0;
const ONE_RECEIVER: &str = "[receiver]\nsource = \"rtlsdr\"";
const TWO_RECEIVERS: &str = "[[receiver]]\nname = \"a\"\nsource = \"rtlsdr:1\"\n\
                             [[receiver]]\nname = \"b\"\nsource = \"rtlsdr:2\"";
/// In a scene, where passes last 664 s.
const BETWEEN_PASSES_S: i64 = 5951;

impl World {
    fn run_to(&mut self, time_s: i64) {
        self.run_until(at(time_s), seconds(1));
    }

    fn transmit(&mut self, satellite: &str, frequency_hz: f64, first_s: i64) {
        self.transmitters.push(Transmitter {
            satellite: satellite.into(),
            frequency_hz,
            first_picture: at(first_s),
            until: at(1_000_000),
        });
    }

    fn listening(&self) -> Vec<(&str, f64)> {
        let channels = self.channels();
        channels
            .map(|c| (c.subject.id(), c.downlink.frequency_hz))
            .collect()
    }

    fn count(&self, is_counted: impl Fn(&Action) -> bool) -> usize {
        self.log
            .iter()
            .filter(|(_, action)| is_counted(action))
            .count()
    }

    fn opened(&self) -> usize {
        self.count(|action| matches!(action, Action::Open(..)))
    }

    fn missed(&self) -> Vec<Outcome> {
        let outcome = |(_, action): &(_, Action)| match action {
            Action::Missed(_, absence) => Some(Evidence::from(*absence).decide().outcome),
            _ => None,
        };
        self.log.iter().filter_map(outcome).collect()
    }

    /// Of the satellite's first pass.
    fn verdict(&self, satellite: &str) -> Verdict {
        self.evidence(satellite).decide()
    }

    fn evidence(&self, satellite: &str) -> &Evidence {
        let mut actions = self.log.iter().map(|(_, action)| action);
        let id = actions.find_map(|action| match action {
            Action::Open(id, pass) if pass.satellite.id == satellite => Some(id),
            _ => None,
        });
        let verdict = actions.find_map(|action| match action {
            Action::Close(closed, verdict) if Some(closed) == id => Some(verdict),
            _ => None,
        });
        verdict.expect("the pass was opened and closed")
    }

    fn whole_pictures(&self, satellite: &str) -> usize {
        let own = (self.caught.iter()).filter(|c| c.assignment.subject.id() == satellite);
        own.filter(|caught| caught.heard_s == PICTURE_S).count()
    }

    fn has_cut_a_picture(&self) -> bool {
        self.caught.iter().any(|caught| caught.is_cut)
    }
}

#[test]
fn sleeps_until_the_rise_and_closes_the_receiver_after_the_set() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(-3000);
    world.run_to(-2990);
    let aos = world.scheduler.forecast(at(0), at(1))[0].aos;
    assert!(!world.is_receiver_open());
    assert_eq!(world.scheduler.next_step(), Some(aos - seconds(600)));
    world.run_until(aos - seconds(590), seconds(1));
    assert_eq!(world.scheduler.next_step(), Some(aos - seconds(3)));
    world.run_until(aos, seconds(1));
    assert_eq!(world.listening(), [("s1", UHF)]);
    world.run_to(400);
    assert!(!world.is_receiver_open());
    let verdict = world.verdict("s1");
    assert_eq!(
        (verdict.outcome, &verdict.detail),
        (Outcome::NothingHeard, &None)
    );
}

#[test]
fn joins_a_pass_at_once_and_says_so() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(0);
    assert_eq!(world.listening(), [("s1", UHF)]);
    world.run_to(31);
    world.stop();
    let verdict = world.verdict("s1");
    assert_eq!(verdict.outcome, Outcome::NothingHeard);
    assert_eq!(verdict.warnings.len(), 2, "{verdict:?}");
}

#[test]
fn the_loser_gets_what_is_left_of_its_pass() {
    let satellites = [(0, "priority = 1", &[UHF][..]), (100, "", &[VHF])];
    let mut world = scene(ONE_RECEIVER, &satellites).start(-400);
    world.run_to(300);
    assert_eq!(world.listening(), [("s1", UHF)]);
    world.run_to(360);
    assert_eq!(world.listening(), [("s2", VHF)]);
    world.run_to(500);
    let verdict = world.verdict("s2");
    assert_eq!(verdict.outcome, Outcome::LostToOtherSatellite);
    assert_eq!(world.evidence("s2").lost_to, ["s1".to_owned()].into());
}

#[test]
fn a_higher_priority_waits_for_the_picture_in_progress() {
    let satellites = [(0, "", &[VHF][..]), (345, "priority = 1", &[UHF])];
    let mut world = scene(ONE_RECEIVER, &satellites).start(-400);
    world.transmit("s1", VHF, -15);
    world.run_to(15);
    assert_eq!((world.opened(), world.listening()), (2, vec![("s1", VHF)]));
    world.run_to(25);
    assert_eq!(world.listening(), [("s2", UHF)]);
    assert_eq!(world.whole_pictures("s1"), 1);
}

#[test]
fn a_neighbour_joins_in_mid_picture_without_a_retune() {
    // From the same channel to as far apart as fits at all.
    for apart_hz in [0.0, 75e3, -75e3, 150e3, -260e3, 400e3, -720e3] {
        let satellites = [
            (0, "", &[UHF][..]),
            (345, "priority = 1", &[UHF + apart_hz]),
        ];
        let mut world = scene(ONE_RECEIVER, &satellites).start(-333);
        world.transmit("s1", UHF, -15);
        world.transmit("s2", UHF + apart_hz, 11);
        world.run_to(700);
        assert_eq!(
            world.count(|a| matches!(a, Action::Tune(..))),
            1,
            "{apart_hz}"
        );
        assert_eq!(
            (world.whole_pictures("s1"), world.whole_pictures("s2")),
            (3, 5)
        );
    }
}

#[test]
fn a_centre_is_found_whenever_there_is_one() {
    let mut random = fastrand::Rng::with_seed(5);
    for round in 0..300 {
        let passband = Passband::new([250e3, 1.024e6, 2.4e6][random.usize(..3)]);
        let frequency = |_| UHF + 5e3 * f64::from(random.i32(-100..100));
        let needed: Vec<_> = (0..=round % 3).map(frequency).collect();
        let holds_all = |centre_hz| needed.iter().all(|&hz| passband.holds(centre_hz, hz));
        let exists = (-1500..1500).any(|step| holds_all(UHF + 1e3 * f64::from(step)));
        let found = passband.centre_for(&needed, &[vec![BESIDE_UHF]], None);
        assert_eq!(found.map(holds_all), exists.then_some(true), "{needed:?}");
    }
}

#[test]
fn scanning_finds_the_first_picture_on_either_band_and_stays() {
    let downlinks = [UHF, VHF];
    let scene = scene(ONE_RECEIVER, &[(0, "", &downlinks)]);
    for (phase_s, frequency_hz) in (0..CYCLE_S).zip(downlinks.into_iter().cycle()) {
        let mut world = scene.start(-340);
        world.transmit("s1", frequency_hz, -330 + phase_s);
        world.run_to(300);
        assert_eq!(world.caught[0].start, at(-330 + phase_s));
        assert!(
            world.caught[1..]
                .iter()
                .all(|caught| caught.heard_s == PICTURE_S)
        );
        assert!(world.caught.len() >= 3 && !world.has_cut_a_picture());
    }
}

#[test]
fn a_campaign_is_remembered_and_its_next_pass_loses_nothing_to_the_search() {
    let scene = scene(ONE_RECEIVER, &[(0, "", &[UHF, VHF])]);
    let mut first = scene.start(-340);
    first.transmit("s1", VHF, -300);
    first.run_to(400);
    let mut world = scene.restart(first.state(), BETWEEN_PASSES_S - 400);
    world.transmit("s1", VHF, BETWEEN_PASSES_S - 200);
    world.run_to(BETWEEN_PASSES_S + 400);
    assert_eq!((world.whole_pictures("s1"), world.caught.len()), (4, 4));
}

#[test]
fn an_old_campaign_is_tried_first_but_only_briefly() {
    let mut state = SavedState::default();
    let (time, frequency_hz) = (at(0) - TimeDelta::days(60), VHF);
    state
        .heard
        .insert("s1".into(), Heard { time, frequency_hz });
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF, VHF])]).restart(state, 0);
    assert_eq!(world.listening(), [("s1", VHF)]);
    world.run_to(15);
    assert_eq!(world.listening(), [("s1", UHF)]);
}

#[test]
fn a_search_does_not_pull_the_receiver_from_a_neighbour_that_is_sending() {
    let satellites = [
        (0, "", &[BESIDE_UHF][..]),
        (100, "priority = 1", &[UHF, VHF]),
    ];
    let mut world = scene(ONE_RECEIVER, &satellites).start(-340);
    world.transmit("s1", BESIDE_UHF, -330);
    world.run_to(340);
    assert_eq!(world.whole_pictures("s1"), 5);
}

#[test]
fn two_receivers_take_two_bands_at_once() {
    let mut world = scene(TWO_RECEIVERS, &[(0, "", &[UHF, VHF])]).start(0);
    world.run_to(200);
    assert_eq!(world.listening(), [("s1", UHF), ("s1", VHF)]);
    assert_eq!(world.count(|action| matches!(action, Action::Listen(_))), 2);
}

#[test]
fn a_pass_moves_to_the_receiver_that_works() {
    let mut world = scene(TWO_RECEIVERS, &[(0, "", &[UHF])]).start(0);
    let first = world.channels().next().unwrap().receiver.clone();
    world.broken.insert(first.clone());
    world.run_to(2);
    assert_ne!(world.channels().next().unwrap().receiver, first);
    world.run_to(400);
    assert_eq!(world.verdict("s1").outcome, Outcome::NothingHeard);
}

#[test]
fn a_missing_receiver_is_the_reason_and_is_tried_between_passes() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(-1000);
    let name = world.scheduler.receivers()[0].receiver.name.clone();
    world.broken.insert(name);
    let fault = |world: &World| world.scheduler.receivers()[0].fault.clone();
    world.run_to(-990);
    assert_eq!(fault(&world).as_deref(), Some("unplugged"));
    world.run_to(400);
    let verdict = world.verdict("s1");
    assert_eq!(verdict.outcome, Outcome::ReceiverFault);
    assert!(verdict.detail.as_ref().unwrap().contains("unplugged"));
    world.broken.clear();
    world.run_to(440);
    assert_eq!(fault(&world), None);
}

#[test]
fn a_failed_flowgraph_ends_only_its_own_attempt() {
    let satellites = [(0, "", &[UHF][..]), (0, "", &[BESIDE_UHF])];
    let mut world = scene(ONE_RECEIVER, &satellites).start(0);
    world.transmit("s2", BESIDE_UHF, 1);
    while world.now < at(400) {
        let doomed = world.channels().find(|c| c.subject.id() == "s1");
        if let Some(id) = doomed.map(|assignment| assignment.channel) {
            world.fail_channel(id);
        }
        world.run_until(world.now + seconds(1), seconds(1));
    }
    assert_eq!(world.verdict("s1").outcome, Outcome::DecoderFault);
    assert_eq!(world.whole_pictures("s2"), 3);
    let attempts = world.count(|action| matches!(action, Action::Listen(_)));
    assert!((10..20).contains(&attempts), "{attempts}");
}

#[test]
fn a_picture_may_run_on_past_the_set() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(300);
    world.transmit("s1", UHF, 315);
    world.run_to(370);
    assert_eq!(world.whole_pictures("s1"), 1);
    assert!(!world.is_receiver_open());
}

#[test]
fn only_passes_in_a_date_window_count() {
    let window = "[[window]]\nfrom = 2026-11-12T11:00:00Z\nuntil = 2026-11-12T12:00:00Z";
    let mut world = scene(ONE_RECEIVER, &[(0, window, &[UHF])]).start(0);
    assert_eq!(world.opened(), 0);
    world.run_to(5 * BETWEEN_PASSES_S);
    assert_eq!((world.opened(), world.missed()), (1, vec![]));
}

#[test]
fn passes_missed_while_stopped_get_a_record_once() {
    let scene = scene(ONE_RECEIVER, &[(0, "", &[UHF])]);
    let first = scene.start(0);
    assert_eq!(first.missed(), []);
    let second = scene.restart(first.state(), 3 * BETWEEN_PASSES_S + 1000);
    assert_eq!(second.missed(), [Outcome::DaemonNotRunning; 3]);
    let third = scene.restart(second.state(), 3 * BETWEEN_PASSES_S + 1001);
    assert_eq!((third.opened(), third.missed()), (0, vec![]));
}

#[test]
fn passes_without_elements_get_their_record_when_elements_come() {
    let scene = scene(ONE_RECEIVER, &[(0, "", &[UHF])]);
    let mut world = World::new(
        &scene.config,
        &BTreeMap::new(),
        SavedState::default(),
        at(-1000),
    );
    world.run_to(BETWEEN_PASSES_S + 1000);
    scene.apply_to(&mut world);
    assert_eq!(world.missed(), [Outcome::NoElements; 2]);
}

#[test]
fn fresh_elements_and_a_reload_keep_the_pass_and_its_picture() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(0);
    world.transmit("s1", UHF, 1);
    world.run_to(15);
    let louder = format!("{ONE_RECEIVER}\ngain_db = 20");
    scene(&louder, &[(120, "priority = 3", &[UHF])]).apply_to(&mut world);
    assert_eq!(world.count(|action| matches!(action, Action::Tune(..))), 1);
    world.run_to(450);
    assert_eq!(world.count(|action| matches!(action, Action::Tune(..))), 2);
    assert_eq!(world.listening(), [("s1", UHF)], "the pass now ends later");
    world.run_to(1000);
    assert_eq!(
        (world.opened(), world.missed(), world.whole_pictures("s1")),
        (1, vec![], 3)
    );
}

#[test]
fn a_short_pass_that_fresh_elements_move_into_the_past_is_not_lost_silently() {
    let short = |time_s| {
        let mut scene = scene(ONE_RECEIVER, &[(time_s, "", &[UHF])]);
        scene.config.satellites[0].min_elevation_deg = 80.0;
        scene
    };
    let mut world = short(0).start(-3000);
    world.run_to(-60);
    short(-120).apply_to(&mut world);
    assert_eq!((world.opened(), world.missed().len()), (0, 1));
}

#[test]
fn waking_from_suspend_records_the_gap_and_joins_the_current_pass() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(0);
    world.transmit("s1", UHF, 1);
    world.run_to(15);
    world.step_clock(seconds(3 * BETWEEN_PASSES_S));
    assert_eq!(world.missed(), [Outcome::ClockStepped; 2]);
    assert_eq!((world.opened(), world.listening()), (2, vec![("s1", UHF)]));
    assert!(
        world
            .verdict("s1")
            .warnings
            .iter()
            .any(|w| w.contains("slept"))
    );
}

#[test]
fn a_small_clock_step_restarts_the_receiver_after_the_picture() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(0);
    world.transmit("s1", UHF, 1);
    world.run_to(15);
    world.step_clock(seconds(3));
    world.run_to(60);
    assert!(world.whole_pictures("s1") == 1 && !world.has_cut_a_picture());
    assert_eq!(
        world.count(|action| matches!(action, Action::Release(_))),
        1
    );
    assert_eq!(world.listening(), [("s1", UHF)]);
}

#[test]
fn a_clock_that_was_ahead_does_not_block_the_real_pass() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(BETWEEN_PASSES_S);
    world.step_clock(seconds(-BETWEEN_PASSES_S - 1000));
    assert_eq!(world.listening(), []);
    world.run_to(0);
    assert_eq!(world.listening(), [("s1", UHF)]);
}

#[test]
fn a_clock_that_starts_in_1970_invents_no_passes() {
    let behind_s = at(0).timestamp();
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(-behind_s);
    world.run_to(60 - behind_s);
    assert_eq!(world.opened(), 0);
    world.step_clock(seconds(behind_s));
    assert_eq!((world.opened(), world.missed()), (1, vec![]));
}

#[test]
fn the_antenna_gets_ready_before_the_rise() {
    let mut world = scene(ONE_RECEIVER, &[(0, "", &[UHF])]).start(-1000);
    let name = world.scheduler.receivers()[0].receiver.name.clone();
    for (time_s, is_aimed) in [(-500, false), (-400, true), (0, true), (400, false)] {
        world.run_to(time_s);
        assert_eq!(
            world.scheduler.pass_to_track(&name, world.now).is_some(),
            is_aimed,
            "{time_s}"
        );
    }
}
