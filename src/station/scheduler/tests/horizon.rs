use super::*;
use crate::config::Horizon;
use crate::station::testing::Scene;

/// The satellites rise in the west, which is hidden up to this elevation.
fn with_wall(mut scene: Scene, height_deg: f64) -> Scene {
    let points = [
        (180.0, 0.0),
        (180.0, height_deg),
        (360.0, height_deg),
        (360.0, 0.0),
    ];
    scene.config.horizon = Horizon::new(points.into());
    scene
}

#[test]
fn masked_minutes_yield_to_a_lesser_satellite_and_are_not_held_against_the_pass() {
    let satellites = [(0, "priority = 5", &[UHF][..]), (-400, "", &[VHF])];
    let mut world = with_wall(scene(ONE_RECEIVER, &satellites), 30.0).start(-800);
    assert!(!world.scheduler.forecast(at(200), at(201))[0].is_behind_horizon);
    world.run_to(-150);
    assert_eq!(world.listening(), [("s2", VHF)]);
    world.run_to(-80);
    assert_eq!(world.listening(), [("s1", UHF)]);
    world.run_to(400);
    let (evidence, verdict) = (world.evidence("s1"), world.verdict("s1"));
    assert!((230.0..250.0).contains(&evidence.masked_s), "{evidence:?}");
    assert_eq!(
        (verdict.outcome, verdict.detail),
        (Outcome::NothingHeard, None)
    );
    assert!(evidence.lost_to.is_empty());
}

#[test]
fn a_pass_that_stays_hidden_is_still_listened_to_but_is_neither_silent_nor_missed() {
    let mut scene = scene(ONE_RECEIVER, &[(0, "", &[UHF])]);
    scene.config.horizon = Horizon::new(vec![(0.0, 90.0)]);
    let mut world = scene.start(-400);
    assert!(world.scheduler.forecast(at(0), at(1))[0].is_behind_horizon);
    world.run_to(0);
    assert_eq!(world.listening(), [("s1", UHF)]);
    world.run_to(400);
    let outcome = world.verdict("s1").outcome;
    assert_eq!(
        (outcome, outcome.is_missed()),
        (Outcome::BehindHorizon, false)
    );
}
