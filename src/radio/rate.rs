//! Notices a receiver that delivers another sample rate than it was asked for.
//!
//! A block's delay is its arrival time less the time that the samples so far account for. The least
//! delay in each second is steady at the right rate, whatever the network does to single blocks.
//! A loss makes it step once. Only a wrong rate makes it move second after second by the same amount.

const SLICE_S: f64 = 1.0;
/// Crystals are within 0.02 %, and the decoder follows line clocks that are 1 % off.
const LEAST_ERROR: f64 = 0.005;
const FEWEST_STEPS: u32 = 3;
/// More than a busy machine adds to the least delay.
const LEAST_DRIFT_S: f64 = 0.15;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Rate {
    #[default]
    Unknown,
    Right,
    Wrong {
        delivered_hz: f64,
    },
}

#[derive(Clone, Copy)]
struct Arrival {
    time_s: f64,
    delay_s: f64,
}

/// Successive slices over which the delay has moved evenly.
#[derive(Clone, Copy)]
struct Drift {
    from: Arrival,
    /// The least delay before it.
    floor_s: f64,
    first_step_s: f64,
    steps: u32,
}

/// Measures one opening of a receiver.
pub(super) struct RateMeter {
    asked_hz: f64,
    opened_s: f64,
    samples: u64,
    /// When the present slice began, and its least delayed block.
    slice: Option<(f64, Arrival)>,
    last: Option<Arrival>,
    drift: Option<Drift>,
    floor_s: f64,
    slices: u32,
    steady_steps: u32,
}

impl RateMeter {
    pub fn new(asked_hz: f64, opened_s: f64) -> Self {
        Self {
            asked_hz,
            opened_s,
            samples: 0,
            slice: None,
            last: None,
            drift: None,
            floor_s: 0.0,
            slices: 0,
            steady_steps: 0,
        }
    }

    /// Takes a block's arrival, and returns the verdict. `so_far` is the last one.
    pub fn add(&mut self, count: u64, time_s: f64, so_far: Rate) -> Rate {
        self.samples += count;
        let delay_s = time_s - self.opened_s - self.samples as f64 / self.asked_hz;
        let arrival = Arrival { time_s, delay_s };
        let (began_s, least) = self.slice.get_or_insert((time_s, arrival));
        if time_s - *began_s < SLICE_S {
            if delay_s < least.delay_s {
                *least = arrival;
            }
            return so_far;
        }
        let least = *least;
        self.slice = Some((time_s, arrival));
        self.judge(least, so_far)
    }

    fn judge(&mut self, least: Arrival, so_far: Rate) -> Rate {
        self.slices += 1;
        let Some(last) = self.last.replace(least) else {
            return so_far;
        };
        self.floor_s = self.floor_s.min(last.delay_s);
        let step_s = least.delay_s - last.delay_s;
        let is_steady = step_s.abs() < LEAST_ERROR * SLICE_S;
        self.steady_steps = if is_steady { self.steady_steps + 1 } else { 0 };
        let goes_on = |drift: &Drift| (0.4..2.5).contains(&(step_s / drift.first_step_s));
        let mut drift = self.drift.filter(goes_on).unwrap_or(Drift {
            from: last,
            floor_s: self.floor_s,
            first_step_s: step_s,
            steps: 0,
        });
        drift.steps += 1;
        self.drift = Some(drift).filter(|_| !is_steady);

        let drift_s = least.delay_s - drift.from.delay_s;
        // A backlog comes fast too, but never gets ahead of the clock.
        let is_backlog = drift_s < 0.0 && least.delay_s > drift.floor_s - LEAST_DRIFT_S;
        let is_wrong = !is_steady && !is_backlog && drift.steps >= FEWEST_STEPS;
        match so_far {
            Rate::Wrong { .. } if self.steady_steps >= 2 => Rate::Right,
            Rate::Wrong { .. } => so_far,
            _ if is_wrong && drift_s.abs() > LEAST_DRIFT_S => Rate::Wrong {
                delivered_hz: self.asked_hz * (1.0 - drift_s / (least.time_s - drift.from.time_s)),
            },
            _ if self.slices > FEWEST_STEPS && (is_steady || drift.steps == 1) => Rate::Right,
            _ => so_far,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ASKED_HZ: f64 = 1_024_000.0;

    /// The verdict after each of rtl_tcp's buffers, in a minute. One in five is up to 60 ms late.
    fn verdicts(rate_hz: f64, seed: u64, arrival_s: impl Fn(f64) -> f64) -> Vec<(f64, Rate)> {
        const BLOCK: u64 = 1 << 17;
        let (mut meter, mut random) = (
            RateMeter::new(ASKED_HZ, 0.0),
            fastrand::Rng::with_seed(seed),
        );
        let (mut rate, mut time_s) = (Rate::Unknown, 0.0_f64);
        let blocks = 1..(60.0 * rate_hz) as u64 / BLOCK;
        let verdict = |block: u64| {
            let late_s = if random.u8(..5) == 0 { 0.06 } else { 0.001 } * random.f64();
            time_s = time_s.max(arrival_s((block * BLOCK) as f64 / rate_hz) + late_s);
            rate = meter.add(BLOCK, time_s, rate);
            (time_s, rate)
        };
        blocks.map(verdict).collect()
    }

    #[test]
    fn a_rate_that_is_too_fast_or_too_slow_is_measured() {
        for seed in 0..20 {
            for (rate_hz, within_s) in [
                (6e6, 6.0),
                (2.048e6, 6.0),
                (1.05e6, 20.0),
                (1e6, 20.0),
                (768e3, 7.0),
                (250e3, 9.0),
            ] {
                let verdicts = verdicts(rate_hz, seed, |time_s| time_s);
                let mut later = verdicts.iter().filter(|(time_s, _)| *time_s > within_s);
                let is_measured = |(_, rate): &(f64, Rate)| matches!(rate, Rate::Wrong { delivered_hz } if (delivered_hz / rate_hz - 1.0).abs() < 0.03);
                assert!(later.all(is_measured), "{rate_hz}, seed {seed}");
            }
        }
    }

    #[test]
    fn a_crystal_a_loss_and_a_backlog_are_no_wrong_rate() {
        let loss = |time_s: f64| time_s + if time_s > 20.0 { 3.0 } else { 0.0 };
        // Held up for 4 s, and then caught up on a link with a fifth to spare.
        let backlog = |time_s: f64| match time_s {
            ..20.0 => time_s,
            _ => time_s.max(24.0 + (time_s - 20.0) / 1.2),
        };
        let arrivals: [&dyn Fn(f64) -> f64; 3] = [&|time_s| time_s, &loss, &backlog];
        for seed in 0..20 {
            for arrival_s in arrivals {
                for (time_s, rate) in verdicts(1.0002 * ASKED_HZ, seed, arrival_s) {
                    let is_early = rate == Rate::Unknown && time_s < 6.0;
                    assert!(rate == Rate::Right || is_early, "{rate:?} at {time_s}");
                }
            }
        }
    }
}
