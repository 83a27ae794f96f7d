//! Slides that only their place in the loop tells apart.

use super::*;

const PERIOD_S: i64 = 156;
/// So much that a comparison of two copies misses a digit.
const WEAK: f32 = 130.0;

impl Station {
    /// Receives the four pictures of a pass, of a loop that has run since the first pass.
    fn receive_pass(&mut self, pass: u32, sent: &dyn Fn(u32) -> (u32, RgbImage), noise: f32) {
        for slot in 40 * pass..40 * pass + 4 {
            let (number, slide) = sent(slot);
            self.next_start_s = PERIOD_S * i64::from(slot);
            self.receive(number, &slide, &noisy(noise));
        }
    }

    fn doubts(&self) -> Vec<bool> {
        self.records().iter().map(|stack| stack.doubtful).collect()
    }
}

fn twelve_numbered(slot: u32) -> (u32, RgbImage) {
    (slot % 12 + 1, numbered(slot % 12 + 1))
}

#[test]
fn twelve_weak_slides_that_differ_in_a_number_come_apart_pass_by_pass() {
    let mut station = Station::new();
    station.receive_pass(0, &twelve_numbered, WEAK);
    let summary = station.stack(Start::FromIndex);
    assert_eq!(station.groups()[0].len(), 4, "nothing tells them apart yet");
    assert_eq!(
        (station.doubts(), summary.doubtful),
        (vec![true], summary.written)
    );
    assert!(campaigns(station.root()).unwrap()[0].slides[0].doubtful);

    for pass in 1..12 {
        station.receive_pass(pass, &twelve_numbered, WEAK);
        if [3, 9, 11].contains(&pass) {
            station.stack(Start::FromIndex);
        }
    }
    let expected: Vec<Vec<u32>> = (1..=12).map(|number| vec![number; 4]).collect();
    assert_eq!(station.groups(), expected);
    assert_eq!(station.doubts(), [false; 12]);

    // Only the stack that a further copy joins is written again.
    station.next_start_s = PERIOD_S * 480;
    station.receive(1, &numbered(1), &noisy(WEAK));
    assert_eq!(station.stack(Start::FromIndex).written.len(), 1);
    assert_eq!(station.groups()[0], [1; 5]);

    // A clear picture outranks its time, which is that of the second slide.
    let clear = station.receive(7, &numbered(7), &noisy(3.0));
    station.stack(Start::FromIndex);
    assert_eq!(station.groups()[1], [2; 4]);
    let slides = &campaigns(station.root()).unwrap()[0].slides;
    assert!(
        slides
            .iter()
            .any(|slide| clear.ends_with(slide.best.as_ref().unwrap()))
    );
}

#[test]
fn other_slides_give_the_loop_and_its_order() {
    // The second and the fourth differ in a digit, and the fifth is the first again.
    let sent = |slot: u32| match slot % 6 {
        place @ (1 | 3) => (place, numbered(place)),
        4 => (0, slide(6)),
        place => (place, slide(place + 6)),
    };
    let mut station = Station::new();
    for pass in 0..6 {
        let noise = |slot: u32| if slot % 2 == 1 { WEAK } else { 10.0 };
        for slot in (40 * pass..40 * pass + 4).filter(|&slot| slot != 1) {
            let (number, slide) = sent(slot);
            station.next_start_s = PERIOD_S * i64::from(slot);
            station.receive(number, &slide, &noisy(noise(slot)));
        }
    }
    station.stack(Start::Afresh);
    let expected = [vec![0; 8], vec![1; 3], vec![2; 4], vec![3; 4], vec![5; 4]];
    assert_eq!(station.groups(), expected);
    assert_eq!(station.doubts(), [false; 5]);
    let slides = &campaigns(station.root()).unwrap()[0].slides;
    let order = slides
        .iter()
        .map(|slide| station.shown[slide.best.as_ref().unwrap()]);
    assert_eq!(order.collect::<Vec<_>>(), [0, 1, 2, 3, 5]);
}

#[test]
fn one_slide_sent_over_and_over_is_merged_and_doubted_until_clear_copies_show_it() {
    let mut station = Station::new();
    let sent = |_| (1, numbered(1));
    (0..6).for_each(|pass| station.receive_pass(pass, &sent, WEAK));
    station.stack(Start::FromIndex);
    assert_eq!(
        (station.groups(), station.doubts()),
        (vec![vec![1; 24]], vec![true])
    );
    station.receive_pass(6, &sent, 5.0);
    station.stack(Start::FromIndex);
    assert_eq!(
        (station.groups(), station.doubts()),
        (vec![vec![1; 28]], vec![false])
    );
}

#[test]
fn a_mixed_stack_that_has_outlived_a_source_is_not_taken_apart() {
    let mut station = Station::new();
    station.receive_pass(0, &twelve_numbered, WEAK);
    let stack = station.stack(Start::FromIndex).written.remove(0);
    let first = station.root().join(station.shown.keys().next().unwrap());
    fs::remove_file(first.with_extension("measured")).unwrap();
    (1..12).for_each(|pass| station.receive_pass(pass, &twelve_numbered, WEAK));
    station.stack(Start::FromIndex);
    let record: StackRecord = archive::read_json(&stack.with_extension("json")).unwrap();
    let holds_it = |source: &archive::StackSource| first.ends_with(&source.path);
    assert!(record.doubtful && record.sources.iter().any(holds_it));
}
