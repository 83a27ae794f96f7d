use super::*;

const RATE_HZ: f64 = 40_960.0;
const STEP_S: f64 = 0.1;
const BLOCK: usize = 4096;
const CENTRE_HZ: f64 = 437e6;

#[derive(Clone, Copy, PartialEq)]
enum Dongle {
    /// Noise between these two bytes.
    Noise(u8, u8),
    Mute,
    Repeating,
    Absent,
    HangsInOpen,
}

const HEALTHY: Dongle = Dongle::Noise(118, 137);

/// A supervisor and a dongle on a virtual clock.
struct Bench {
    supervisor: Supervisor,
    now_s: f64,
    patience_s: f64,
    block_samples: usize,
    is_open: bool,
    random: fastrand::Rng,
    last: Vec<[u8; 2]>,
    opens: Vec<(f64, bool)>,
    blocks: Vec<Block>,
}

impl Bench {
    fn new(patience_s: f64) -> Self {
        Self {
            supervisor: Supervisor::new(RATE_HZ, CENTRE_HZ),
            now_s: 0.0,
            patience_s,
            block_samples: BLOCK,
            is_open: false,
            random: fastrand::Rng::with_seed(7),
            last: Vec::new(),
            opens: Vec::new(),
            blocks: Vec::new(),
        }
    }

    fn run(&mut self, dongle: Dongle, seconds: f64) -> Health {
        for _ in 0..(seconds / STEP_S).round() as u32 {
            self.now_s += STEP_S;
            if let Dongle::Noise(low, high) = dongle {
                let sample = |_| [(); 2].map(|()| self.random.u8(low..=high));
                self.last = (0..self.block_samples).map(sample).collect();
            }
            if let Some(report) = self.is_open.then(|| self.delivery(dongle)).flatten() {
                self.supervisor.report(report, self.now_s);
            }
            match self.supervisor.tick(self.now_s) {
                Some(Action::Open { reset }) => self.open(dongle, reset),
                Some(Action::Close) => self.is_open = false,
                None => {}
            }
            self.blocks
                .extend(std::iter::from_fn(|| self.supervisor.pop()));
        }
        self.supervisor.health().clone()
    }

    fn delivery(&self, dongle: Dongle) -> Option<Report> {
        match dongle {
            Dongle::Noise(..) | Dongle::Repeating => Some(Report::Samples {
                samples: self.last.clone().into(),
                centre_hz: CENTRE_HZ,
            }),
            Dongle::Absent => Some(Report::Failed("unplugged".into())),
            Dongle::Mute | Dongle::HangsInOpen => None,
        }
    }

    fn open(&mut self, dongle: Dongle, reset: bool) {
        self.opens.push((self.now_s, reset));
        let patience_s = self.patience_s;
        let report = match dongle {
            Dongle::HangsInOpen => return,
            Dongle::Absent => Report::Failed("unplugged".into()),
            _ => Report::Opened { patience_s },
        };
        self.is_open = dongle != Dongle::Absent;
        self.supervisor.report(report, self.now_s);
    }

    fn seconds_of(&self, counts: impl Fn(&Samples) -> bool) -> f64 {
        let count = |block: &Block| match block {
            Block::Samples(samples) if counts(samples) => samples.count(),
            _ => 0,
        };
        self.blocks.iter().map(count).sum::<u64>() as f64 / RATE_HZ
    }

    /// How far the stream is behind the clock.
    fn lag_s(&self) -> f64 {
        self.now_s - self.seconds_of(|_| true)
    }

    fn received_s(&self) -> f64 {
        self.seconds_of(|samples| !matches!(samples, Samples::Gap(_)))
    }
}

fn says(health: &Health, words: &str) -> bool {
    matches!(&health.state, State::Fault(cause) if cause.contains(words))
}

#[test]
fn a_healthy_receiver_is_opened_once_and_loses_nothing() {
    let mut bench = Bench::new(0.0);
    let health = bench.run(HEALTHY, 60.0);
    let expected = Health {
        state: State::Streaming,
        level: health.level,
        rate: Rate::Right,
        ..Health::default()
    };
    assert_eq!((&health, bench.opens.len()), (&expected, 1));
    // Twenty equally likely values have a variance of 33.25, in each of I and Q.
    assert!((health.level.unwrap().rms_dbfs + 23.9).abs() < 0.5);
}

#[test]
fn each_fault_is_noticed_within_two_seconds_and_costs_only_its_own_time() {
    for (fault, words, resets) in [
        (Dongle::Mute, "no samples", true),
        (Dongle::Repeating, "repeats", true),
        (Dongle::Absent, "unplugged", false),
    ] {
        let mut bench = Bench::new(0.0);
        bench.run(HEALTHY, 10.0);
        assert!(says(&bench.run(fault, 1.9), words), "{words}");
        assert!(says(&bench.run(fault, 4.1), words), "{words}");
        let health = bench.run(HEALTHY, 10.0);
        assert_eq!((health.state, health.reconnects), (State::Streaming, 1));
        assert_eq!(bench.opens[1].1, resets, "{words}");
        assert!(
            (5.9..7.0).contains(&health.lost_s),
            "{words}: {}",
            health.lost_s
        );
        assert!(bench.lag_s().abs() < 0.001, "{words}");
    }
}

#[test]
fn repeated_samples_are_not_handed_on() {
    let mut bench = Bench::new(0.0);
    bench.run(HEALTHY, 5.0);
    let before_s = bench.received_s();
    bench.run(Dongle::Repeating, 20.0);
    assert_eq!(bench.received_s(), before_s);
}

#[test]
fn a_short_silence_is_reported_but_sat_out() {
    let mut bench = Bench::new(4.5);
    bench.run(HEALTHY, 5.0);
    assert!(says(&bench.run(Dongle::Mute, 3.0), "no samples"));
    let health = bench.run(HEALTHY, 3.0);
    assert_eq!((health.state, bench.opens.len()), (State::Streaming, 1));
    assert!((health.lost_s - 3.0).abs() < 0.001);
}

#[test]
fn a_missing_dongle_is_retried_ever_more_slowly_while_time_goes_on() {
    let mut bench = Bench::new(0.0);
    assert!(says(&bench.run(Dongle::Absent, 600.0), "unplugged"));
    let waits_s: Vec<f64> = bench.opens.windows(2).map(|w| w[1].0 - w[0].0).collect();
    assert!(waits_s[0] < 0.35 && (5.0..5.35).contains(waits_s.last().unwrap()));
    assert!(bench.lag_s() < 5.35);
    bench.run(HEALTHY, 60.0);
    bench.run(Dongle::Absent, 0.5);
    assert_eq!(bench.run(HEALTHY, 2.0).state, State::Streaming);
}

#[test]
fn an_opening_that_hangs_is_given_up() {
    let mut bench = Bench::new(0.0);
    assert!(says(&bench.run(Dongle::HangsInOpen, 16.0), "hangs"));
    assert!(bench.opens[1].1);
}

#[test]
fn a_pause_of_our_own_is_not_blamed_on_the_receiver() {
    let mut bench = Bench::new(0.0);
    bench.run(HEALTHY, 5.0);
    assert_eq!(bench.supervisor.tick(35.0), None);
    assert_eq!(bench.supervisor.health().state, State::Streaming);
}

#[test]
fn clipping_and_a_dead_input_are_warnings_that_clear() {
    let mut bench = Bench::new(0.0);
    for (dongle, clipping, dead_input) in [
        (Dongle::Noise(0, 255), true, false),
        (Dongle::Noise(127, 128), false, true),
        (Dongle::Noise(0, 0), true, true),
        (Dongle::Noise(126, 129), false, false),
    ] {
        let health = bench.run(dongle, 5.0);
        assert_eq!((health.clipping, health.dead_input), (clipping, dead_input));
        assert_eq!((health.state, health.reconnects), (State::Streaming, 0));
    }
}

#[test]
fn samples_from_the_old_frequency_never_follow_the_marker() {
    let mut bench = Bench::new(0.0);
    bench.run(HEALTHY, 5.0);
    let (marker, before_s) = (bench.blocks.len(), bench.received_s());
    bench.supervisor.retune(145e6);
    let health = bench.run(HEALTHY, 1.0);
    assert_eq!(bench.blocks[marker], Block::Retuned { centre_hz: 145e6 });
    assert_eq!((bench.received_s(), health.lost_s), (before_s, 0.0));
    assert!(bench.lag_s().abs() < 0.001);
}

#[test]
fn the_stream_keeps_time_through_any_run_of_faults() {
    let dongles = [
        HEALTHY,
        Dongle::Mute,
        Dongle::Repeating,
        Dongle::Absent,
        Dongle::HangsInOpen,
    ];
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bench = Bench::new(if seed % 2 == 0 { 0.0 } else { 4.5 });
        bench.run(HEALTHY, 1.0);
        for _ in 0..12 {
            bench.run(random.choice(dongles).unwrap(), 6.0 * random.f64());
        }
        assert_eq!(
            bench.run(HEALTHY, 25.0).state,
            State::Streaming,
            "seed {seed}"
        );
        assert!(
            bench.lag_s().abs() < 0.001,
            "seed {seed}: {}",
            bench.lag_s()
        );
    }
}

#[test]
fn a_wrong_rate_is_one_lasting_fault_until_the_rate_is_right() {
    for factor in [0.5, 6.0] {
        let mut bench = Bench::new(0.0);
        bench.block_samples = (factor * BLOCK as f64) as usize;
        let fault = bench.run(HEALTHY, 6.0).state;
        assert!(matches!(&fault, State::Fault(cause) if cause.contains("sample rate of about")));
        for _ in 0..30 {
            assert_eq!(bench.run(HEALTHY, 1.0).state, fault, "{factor}");
        }
        bench.block_samples = BLOCK;
        let health = bench.run(HEALTHY, 12.0);
        assert_eq!((health.state, health.rate), (State::Streaming, Rate::Right));
    }
}

#[test]
fn silence_and_a_steady_tone_are_no_fault_of_a_sound_card_and_clipping_is_noticed() {
    for (peak, clipping) in [(0.0, false), (0.5, false), (1.2, true)] {
        let mut supervisor = Supervisor::new(RATE_HZ, CENTRE_HZ);
        supervisor.tick(0.0);
        supervisor.report(Report::Opened { patience_s: 0.0 }, 0.0);
        let tone = |n| peak * (std::f32::consts::TAU * (n % 32) as f32 / 32.0).sin();
        let block: Vec<f32> = (0..BLOCK).map(|n| tone(n).clamp(-1.0, 1.0)).collect();
        for step in 1..100 {
            let (samples, centre_hz) = (block.clone().into(), CENTRE_HZ);
            let now_s = f64::from(step) * STEP_S;
            supervisor.report(Report::Samples { samples, centre_hz }, now_s);
            assert_eq!(supervisor.tick(now_s), None);
        }
        let health = supervisor.health();
        assert_eq!(health.state, State::Streaming);
        assert!(health.is_measured() && !health.dead_input);
        assert_eq!(health.clipping, clipping);
    }
}
