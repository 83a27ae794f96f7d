//! A transmitter's rhythm and loop, from the passes in which it was heard.

use std::collections::HashMap;

use crate::Measurements;
use crate::stacking::details::{Details, View};
use crate::stacking::places::{Loop, Sighting, find_loop};
use crate::stacking::rhythm::{Link, slots};
use fastrand::Rng;

const DURATION_S: f64 = 36.0;
const SEEDS: u64 = 8;

#[derive(Clone, Copy)]
struct Transmitter {
    slides: usize,
    /// How much the period changes with each picture, at most.
    drift_s: f64,
    /// The pass before which it starts again, and by how much of a period that breaks its rhythm.
    restart: Option<(usize, f64)>,
    /// The reception that repeats the one before.
    repeat: Option<usize>,
}

const STEADY: Transmitter = Transmitter {
    slides: 12,
    drift_s: 0.0,
    restart: None,
    repeat: None,
};

struct Heard {
    start_s: f64,
    /// How many were sent before it.
    count: usize,
    slide: usize,
}

impl Transmitter {
    /// Three days of five passes, with one picture in ten lost.
    fn heard(&self, random: &mut Rng) -> Vec<Heard> {
        let mut period_s = 150.0 + 15.0 * random.f64();
        let (mut now_s, mut count, mut slide, mut heard) = (0.0, 0, 0, Vec::new());
        for pass in 0..15 {
            let aos_s = (pass / 5 * 83_500 + pass % 5 * 5800) as f64;
            if let Some((_, periods)) = self.restart.filter(|restart| restart.0 == pass) {
                (now_s, slide) = (now_s + periods * period_s, slide + 5);
            }
            let los_s = aos_s + 450.0 + 200.0 * random.f64();
            while now_s < los_s {
                if now_s >= aos_s && random.u8(..10) > 0 {
                    slide -= usize::from(self.repeat == Some(heard.len()));
                    heard.push(Heard {
                        start_s: now_s + 2.0 * random.f64(),
                        count,
                        slide: slide % self.slides,
                    });
                }
                period_s += self.drift_s * (2.0 * random.f64() - 1.0);
                (now_s, count, slide) = (now_s + period_s, count + 1, slide + 1);
            }
        }
        heard
    }
}

fn starts_s(heard: &[Heard]) -> Vec<f64> {
    heard.iter().map(|heard| heard.start_s).collect()
}

/// Tiles, with a mark of 8 by 8 pixels that depends on the slide and is no stronger than the noise.
fn view(slide: usize, random: &mut Rng) -> View {
    let mut copy = Measurements::blank(super::mode("robot8bw"));
    let plane = &mut copy.planes[0];
    let (noise, contrast) = (20.0 + 15.0 * random.f32(), 0.8 + 0.2 * random.f32());
    let chance = |seed: usize| Rng::with_seed(seed as u64).fork().f32();
    for at in 0..plane.level.len() {
        let (x, y) = (at % plane.width, at / plane.width);
        let level = match (100..108).contains(&x) && (80..88).contains(&y) {
            true => 100.0 + 70.0 * chance(1000 * (slide + 1) + y / 2 * 4 + x / 2 % 4),
            false => 255.0 * chance(y / 10 * 20 + x / 10),
        };
        plane.level[at] = contrast * level + noise * 12f32.sqrt() * (random.f32() - 0.5);
        plane.weight[at] = noise.powi(-2);
    }
    View::read(&View::bytes_of(&copy)).unwrap()
}

fn solve(heard: &[Heard], look: fn(usize) -> usize, details: &Details) -> Option<Loop> {
    let slots = slots(&starts_s(heard), DURATION_S).into_iter();
    let sightings = slots.zip(heard).map(|(slot, heard)| Sighting {
        slot: slot.unwrap(),
        look: Some(look(heard.slide)),
    });
    find_loop(&sightings.collect::<Vec<_>>(), details)
}

fn solve_by_details(heard: &[Heard], random: &mut Rng) -> Option<Loop> {
    let views = heard.iter().map(|heard| Some(view(heard.slide, random)));
    solve(heard, |_| 0, &Details::of(views.collect()))
}

/// Of the copies: those that are sure of a place that is not their slide's alone, and the unsure.
fn faults(heard: &[Heard], found: &Loop) -> (usize, usize) {
    let mut counts: HashMap<(usize, usize), usize> = HashMap::new();
    for (heard, place) in heard.iter().zip(&found.places) {
        if let Some(place) = *place {
            *counts.entry((heard.slide, place)).or_default() += 1;
        }
    }
    let outnumbered = counts.iter().filter(|&(own, count)| {
        let mut rivals = counts
            .iter()
            .filter(|(other, _)| other.0 == own.0 || other.1 == own.1);
        rivals.any(|(other, more)| (more, other) > (count, own))
    });
    let unsure = found.places.iter().filter(|place| place.is_none());
    (outnumbered.map(|(_, count)| count).sum(), unsure.count())
}

fn unsteady() -> [Transmitter; 5] {
    let restarted = |pass, periods| Transmitter {
        restart: Some((pass, periods)),
        ..STEADY
    };
    let drifting = Transmitter {
        drift_s: 0.01,
        ..STEADY
    };
    let repeating = Transmitter {
        repeat: Some(20),
        ..STEADY
    };
    [
        STEADY,
        drifting,
        restarted(7, 0.4),
        restarted(10, 0.0),
        repeating,
    ]
}

#[test]
fn unheard_pictures_are_counted_and_a_restart_is_not_counted_through() {
    for seed in 0..200 {
        let transmitter = Transmitter {
            restart: Some((7, 0.4)),
            ..STEADY
        };
        let heard = transmitter.heard(&mut Rng::with_seed(seed));
        let slots = slots(&starts_s(&heard), DURATION_S);
        let mut broken = 0;
        for (heard, slots) in heard.windows(2).zip(slots.windows(2)) {
            let [before, own] = [slots[0], slots[1]].map(Option::unwrap);
            if own.link == Link::Broken {
                broken += 1;
            } else {
                let sent = heard[1].count - heard[0].count;
                assert_eq!(own.number - before.number, sent, "{seed}");
            }
        }
        assert_eq!(broken, 1, "{seed}");
    }
}

#[test]
fn a_wrong_time_costs_only_its_own_slot_and_times_alone_prove_no_rhythm() {
    let numbers = |starts_s: &[f64]| -> Vec<_> {
        let slots = slots(starts_s, DURATION_S).into_iter();
        slots.map(|slot| Some(slot?.number)).collect()
    };
    assert_eq!(
        numbers(&[0.0, 156.0, 156.5, 340.0, 468.0, 624.0]),
        [Some(0), Some(1), Some(1), None, Some(3), Some(4)]
    );
    assert_eq!(numbers(&[0.0, 5800.0, 11_600.0]), [None; 3]);
    assert_eq!(numbers(&[]), []);
}

#[test]
fn slides_that_can_be_told_apart_place_those_that_cannot() {
    for (kind, transmitter) in unsteady().into_iter().enumerate() {
        let (mut wrong, mut unsure, mut all) = (0, 0, 0);
        let looks: [fn(usize) -> usize; 2] = [
            |slide| slide,
            |slide| if slide % 3 == 0 { 0 } else { slide },
        ];
        for (seed, look) in (0..5 * SEEDS).flat_map(|seed| looks.map(|look| (seed, look))) {
            let heard = transmitter.heard(&mut Rng::with_seed(seed));
            let found = solve(&heard, look, &Details::default()).unwrap();
            let faults = faults(&heard, &found);
            (wrong, unsure, all) = (wrong + faults.0, unsure + faults.1, all + heard.len());
        }
        // After a restart, a day's slides may have nothing in common with the days before.
        let one_in = if transmitter.restart.is_some() { 4 } else { 10 };
        assert!(
            wrong == 0 && one_in * unsure < all,
            "{kind}: {wrong}, {unsure}"
        );
    }
}

#[test]
fn a_mark_that_no_pair_of_copies_shows_reveals_the_loop() {
    let shorter = Transmitter {
        slides: 7,
        ..STEADY
    };
    for (kind, transmitter) in unsteady().into_iter().chain([shorter]).enumerate() {
        let (mut wrong, mut unsure, mut all) = (0, 0, 0);
        for seed in 0..SEEDS {
            let random = &mut Rng::with_seed(seed);
            let heard = transmitter.heard(random);
            let found = solve_by_details(&heard, random);
            let faults = found.map_or((0, heard.len()), |found| faults(&heard, &found));
            (wrong, unsure, all) = (wrong + faults.0, unsure + faults.1, all + heard.len());
        }
        assert!(
            100 * wrong < all && 5 * unsure < all,
            "{kind}: {wrong}, {unsure}"
        );
    }
}

#[test]
fn one_slide_sent_over_and_over_is_no_loop() {
    let transmitter = Transmitter {
        slides: 1,
        ..STEADY
    };
    for seed in 0..4 * SEEDS {
        let random = &mut Rng::with_seed(seed);
        let heard = transmitter.heard(random);
        assert!(solve_by_details(&heard, random).is_none(), "{seed}");
    }
}
