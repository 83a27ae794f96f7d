use super::*;

/// A slow rate keeps the tests quick. The blocks last as long as rtl_tcp's.
const RATE_HZ: f64 = 1000.0;
const BLOCK: u64 = 128;
const NONE: [f64; 0] = [];

/// A receiver whose samples carry their own true time, so that misplaced ones show.
struct Bench {
    timeline: Timeline,
    crystal_ppm: f64,
    taken: u64,
    arrived_s: f64,
    position: u64,
    /// For each block handed on: its true time, and how far from that it was placed.
    errors_s: Vec<(f64, f64)>,
    overruns_s: Vec<f64>,
}

impl Bench {
    fn new(crystal_ppm: f64) -> Self {
        Self {
            timeline: Timeline::new(RATE_HZ),
            crystal_ppm,
            taken: 300,
            arrived_s: 0.0,
            position: 0,
            errors_s: Vec::new(),
            overruns_s: Vec::new(),
        }
    }

    fn now_s(&self) -> f64 {
        self.taken as f64 / RATE_HZ / (1.0 + self.crystal_ppm * 1e-6)
    }

    /// `delay_s` is given the time since this run began.
    fn run(&mut self, seconds: f64, mut delay_s: impl FnMut(f64) -> f64) -> &mut Self {
        let began_s = self.now_s();
        while self.now_s() < began_s + seconds {
            let indices: Vec<f32> = (self.taken..self.taken + BLOCK).map(|i| i as f32).collect();
            self.taken += BLOCK;
            let due_s = self.now_s() + delay_s(self.now_s() - began_s);
            self.arrived_s = self.arrived_s.max(due_s);
            self.timeline.push(indices.into(), self.arrived_s);
            self.drain();
        }
        self
    }

    fn steady(&mut self, seconds: f64) -> &mut Self {
        self.run(seconds, |_| 0.002)
    }

    fn lose(&mut self, seconds: f64) -> &mut Self {
        self.taken += (seconds * RATE_HZ) as u64;
        self
    }

    fn drain(&mut self) {
        while let Some(placed) = self.timeline.pop() {
            self.position += match placed {
                Placed::Received(Samples::Audio(indices)) => {
                    let true_s = f64::from(indices[0]) / RATE_HZ;
                    let error_s = self.position as f64 / RATE_HZ - true_s;
                    self.errors_s.push((true_s, error_s));
                    indices.len() as u64
                }
                Placed::Received(other) => other.count(),
                Placed::Missed(count) => count,
                Placed::Overrun(count) => {
                    self.overruns_s.push(count as f64 / RATE_HZ);
                    count
                }
            };
        }
    }

    fn worst_error_s(&self, from_s: f64) -> f64 {
        let later = self.errors_s.iter().filter(|(at_s, _)| *at_s >= from_s);
        later
            .map(|(_, error_s)| error_s.abs())
            .reduce(f64::max)
            .unwrap()
    }
}

/// A busy machine: mostly a few milliseconds late, and one time in ten up to 0.4 s.
fn loaded(seed: u64) -> impl FnMut(f64) -> f64 {
    let mut random = fastrand::Rng::with_seed(seed);
    move |_| random.f64() * if random.u8(..10) == 0 { 0.4 } else { 0.02 }
}

#[test]
fn the_first_samples_are_placed_at_their_time() {
    assert!(Bench::new(0.0).steady(3.0).worst_error_s(0.0) < 0.004);
}

#[test]
fn a_loss_becomes_a_gap_of_its_size_in_its_place() {
    for lost_s in [0.064, 0.128, 0.5, 3.0, 40.0] {
        let mut bench = Bench::new(0.0);
        bench.steady(5.0).lose(lost_s).steady(2.0);
        assert_eq!(bench.overruns_s, [lost_s]);
        assert!(bench.worst_error_s(0.0) < 0.004);
    }
}

#[test]
fn a_loss_on_a_loaded_machine_is_measured_to_20_ms() {
    for seed in 0..200 {
        let (mut bench, mut delay_s) = (Bench::new(50.0), loaded(seed));
        bench
            .run(10.0, &mut delay_s)
            .lose(3.0)
            .run(10.0, &mut delay_s);
        assert_eq!(bench.overruns_s.len(), 1, "seed {seed}");
        assert!((bench.overruns_s[0] - 3.0).abs() < 0.02, "seed {seed}");
        assert!(bench.worst_error_s(0.0) < 0.03, "seed {seed}");
    }
}

#[test]
fn neither_load_nor_a_bad_crystal_is_a_loss() {
    for (seed, crystal_ppm) in [(1, -200.0), (2, 0.0), (3, 200.0)] {
        let mut bench = Bench::new(crystal_ppm);
        assert_eq!(bench.run(3600.0, loaded(seed)).overruns_s, NONE);
        assert!(bench.worst_error_s(0.0) < 0.02);
    }
}

#[test]
fn a_late_burst_is_no_loss() {
    let mut bench = Bench::new(0.0);
    bench
        .steady(5.0)
        .run(8.0, |time_s| (4.0 - time_s).max(0.002));
    assert_eq!(bench.overruns_s, NONE);
    assert!(bench.worst_error_s(0.0) < 0.004);
}

#[test]
fn a_link_that_catches_up_slowly_has_lost_nothing() {
    let mut bench = Bench::new(0.0);
    bench
        .steady(5.0)
        .run(30.0, |time_s| (2.0 - 0.1 * time_s).max(0.002));
    assert_eq!(bench.overruns_s, NONE);
    assert!(bench.worst_error_s(0.0) < 0.004);
}

#[test]
fn a_delay_that_passed_for_a_loss_is_taken_back() {
    let mut bench = Bench::new(0.0);
    bench.steady(5.0).run(4.0, |_| 0.302).steady(5.0);
    assert_eq!(bench.overruns_s, [0.3]);
    assert!(bench.worst_error_s(11.0) < 0.015);
}

#[test]
fn losses_without_end_do_not_stop_the_stream() {
    let mut bench = Bench::new(0.0);
    bench.steady(5.0);
    for step in 0..100 {
        bench.lose(0.05).steady(0.25);
        assert!(bench.timeline.held_s() < LONGEST_HOLD_S + 0.2);
        assert!(step != 7 || bench.timeline.is_behind());
    }
    let end_s = bench.now_s();
    assert!(bench.steady(5.0).worst_error_s(end_s + 2.0) < SMALLEST_LOSS_S);
}

#[test]
fn after_a_break_the_samples_go_on_at_their_time() {
    let mut bench = Bench::new(0.0);
    let reopened_s = bench.steady(5.0).lose(7.0).now_s();
    bench.timeline.skip_to(reopened_s);
    // Too short to settle: what is held must still come out, and in the right place.
    bench.lose(0.4).steady(0.5).timeline.interrupt();
    bench.drain();
    assert_eq!(bench.overruns_s, NONE);
    assert!(bench.worst_error_s(reopened_s) < 0.004);
}
