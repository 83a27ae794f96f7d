use super::*;

fn shared(lines: &str) -> String {
    format!("{ONE_RECEIVER}\n[receiver.sharing]\n{lines}")
}

impl World {
    /// When a receiver was opened, and when one was closed.
    fn openings(&self) -> Vec<(&str, i64)> {
        let mut log = Vec::from_iter(self.log.iter().filter_map(|(time, action)| {
            let time_s = (*time - at(0)).num_seconds();
            match action {
                Action::Tune(..) => Some(("open", time_s)),
                Action::Release(_) => Some(("close", time_s)),
                _ => None,
            }
        }));
        log.dedup_by_key(|(what, _)| *what);
        log
    }
}

#[test]
fn a_shared_receiver_is_touched_only_from_the_lead_time_until_the_set() {
    let mut world = scene(&shared("lead_s = 45"), &[(0, "", &[UHF, VHF])]).start(-4000);
    let pass = world.scheduler.forecast(at(0), at(1)).remove(0);
    world.run_to(4000);
    let [aos_s, los_s] = [pass.aos, pass.los].map(|time| (time - at(0)).num_seconds());
    let [("open", opened_s), ("close", closed_s)] = world.openings()[..] else {
        panic!("{:?}", world.openings());
    };
    assert_eq!(opened_s, aos_s - 45);
    assert!((los_s..=los_s + 1).contains(&closed_s), "{closed_s}");
}

#[test]
fn it_is_kept_between_passes_that_are_less_than_a_lead_time_apart() {
    let mut world = scene(&shared(""), &[(0, "", &[UHF]), (680, "", &[VHF])]).start(-1000);
    world.run_to(2000);
    assert_eq!((world.opened(), world.openings().len()), (2, 2));
}

#[test]
fn passes_that_it_is_not_lent_for_are_neither_announced_nor_missed() {
    for (lines, passes) in [
        ("from = 2026-11-12T11:00:00Z", 1),
        ("until = 2026-11-11", 0),
        ("min_elevation = 60", 2),
    ] {
        let mut world = scene(&shared(lines), &[(0, "", &[UHF])]).start(-1000);
        let end_s = BETWEEN_PASSES_S + 1000;
        assert_eq!(world.scheduler.forecast(at(-1000), at(end_s)).len(), passes);
        world.run_to(end_s);
        assert_eq!(
            (world.opened(), world.openings().len()),
            (passes, 2 * passes),
            "{lines}"
        );
        assert_eq!(world.missed(), []);
    }
    let mut low = scene(&shared("min_elevation = 60"), &[(0, "", &[UHF])]);
    low.config.station = Some(orbit::Observer::new(8.0, 0.0, 0.0));
    assert!(low.start(-1000).scheduler.forecast(at(0), at(1)).is_empty());
}

#[test]
fn a_second_receiver_takes_the_passes_that_the_shared_one_may_not() {
    let receivers = format!(
        "[[receiver]]\nname = 'a'\nsource = 'rtlsdr:1'\nsharing = {{ until = 2020-01-01 }}\n{}",
        "[[receiver]]\nname = 'b'\nsource = 'rtlsdr:2'"
    );
    let mut world = scene(&receivers, &[(0, "", &[UHF, VHF])]).start(-1000);
    world.run_to(1000);
    let tunes = |name: &str| {
        world.count(|action| matches!(action, Action::Tune(one, _) if one.name == name))
    };
    assert!(tunes("a") == 0 && tunes("b") > 0);
}
