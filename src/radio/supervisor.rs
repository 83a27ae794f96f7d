//! Decides when a receiver has failed and when to try it again. No I/O, and no clock of its own.

use std::collections::VecDeque;

use super::Source;
use super::inspector::{Inspector, Level};
use super::rate::{Rate, RateMeter};
use super::receiver::TuningDoubt;
use super::timeline::{Placed, Timeline};
use dsp::{LeaderDetector, Samples};

/// Several of rtl_tcp's buffers at the lowest rate.
const STALL_S: f64 = 1.5;
const REPEAT_S: f64 = 1.0;
/// Some receivers load firmware first.
const LONGEST_OPENING_S: f64 = 15.0;
/// Retries wait for this share of the outage so far: quick after a hiccup, and sparing with a
/// dongle that may lock up from being opened too often.
const BACK_OFF_SHARE: f64 = 0.1;
const SHORTEST_BACK_OFF_S: f64 = 0.1;
const LONGEST_BACK_OFF_S: f64 = 5.0;
/// A receiver that fails again sooner than this has not recovered.
const RECOVERY_S: f64 = 10.0;
/// A longer step between ticks means that we were not running, which is not the receiver's fault.
const LONGEST_TICK_S: f64 = 1.0;

pub(crate) const LOSING_SAMPLES: &str = "samples are late or lost; lower the sample rate, or \
    check the network and the machine's load";

/// A piece of the stream. Each follows on from the last, so counting samples tells the time.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Block {
    Samples(Samples),
    /// What follows was received at this centre frequency.
    Retuned {
        centre_hz: f64,
    },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Health {
    pub state: State,
    /// Time without samples, not counting the start and retunes.
    pub lost_s: f64,
    /// How often the receiver came back after being opened anew.
    pub reconnects: u32,
    /// How often it lost samples while running.
    pub overruns: u32,
    /// How often its sound has had the tone that opens a picture.
    pub leaders: u32,
    /// Over the last second of samples.
    pub level: Option<Level>,
    pub clipping: bool,
    pub dead_input: bool,
    /// Whether samples have been lost, or late for longer than it takes to recognise a loss.
    pub has_fallen_behind: bool,
    pub rate: Rate,
    pub tuning_doubt: Option<TuningDoubt>,
}

impl Health {
    /// Whether it has run for long enough to show any fault.
    pub fn is_measured(&self) -> bool {
        self.level.is_some() && self.rate != Rate::Unknown
    }

    /// What spoils the samples that do come, with the fix.
    pub fn input_fault(&self, source: &Source) -> Option<&'static str> {
        if self.clipping && source.is_audio() {
            Some("the sound is clipping; turn down the radio's volume, or the card's capture level")
        } else if self.clipping {
            Some("the input is clipping; lower the gain, or filter out the strong signal")
        } else if self.dead_input {
            Some("the input is dead; raise the gain, and check the antenna and its cable")
        } else {
            None
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum State {
    #[default]
    Opening,
    Streaming,
    /// The cause and the fix. It is being retried.
    Fault(String),
}

/// What the thread that holds the receiver has to say.
pub(super) enum Report {
    Opened {
        patience_s: f64,
    },
    TuningDoubt(Option<TuningDoubt>),
    /// The first samples, which may have another rate, so that their count tells no time.
    Discarded {
        count: u64,
    },
    Samples {
        samples: Samples,
        centre_hz: f64,
    },
    /// It lets go of the receiver, which cannot be tuned otherwise.
    Reopening,
    Failed(String),
}

#[derive(Debug, PartialEq)]
pub(super) enum Action {
    /// Open the receiver, after a USB reset if it had locked up.
    Open {
        reset: bool,
    },
    Close,
}

enum Link {
    Closing { locked_up: bool },
    Closed { retry_s: f64, locked_up: bool },
    Opening,
    Open { patience_s: f64 },
}

pub(super) struct Supervisor {
    rate_hz: f64,
    centre_hz: f64,
    link: Link,
    ticked_s: f64,
    silent_s: f64,
    /// When the present run of failures began, and when the last of them was.
    outage_s: Option<(f64, f64)>,
    was_closed: bool,
    was_repeating: bool,
    timeline: Timeline,
    inspector: Inspector,
    leader_detector: LeaderDetector,
    meter: RateMeter,
    /// Blocks that look like old ones, with their arrival times.
    suspects: Vec<(Samples, f64)>,
    ready: VecDeque<Block>,
    health: Health,
}

impl Supervisor {
    /// Time 0 is now.
    pub fn new(rate_hz: f64, centre_hz: f64) -> Self {
        Self {
            rate_hz,
            centre_hz,
            link: Link::Closed {
                retry_s: 0.0,
                locked_up: false,
            },
            ticked_s: 0.0,
            silent_s: 0.0,
            outage_s: None,
            was_closed: false,
            was_repeating: false,
            timeline: Timeline::new(rate_hz),
            inspector: Inspector::new(rate_hz),
            leader_detector: LeaderDetector::new(rate_hz),
            meter: RateMeter::new(rate_hz, 0.0),
            suspects: Vec::new(),
            ready: VecDeque::new(),
            health: Health::default(),
        }
    }

    pub fn health(&self) -> &Health {
        &self.health
    }

    pub fn centre_hz(&self) -> f64 {
        self.centre_hz
    }

    pub fn drift_s(&self) -> f64 {
        self.timeline.drift_s()
    }

    pub fn pop(&mut self) -> Option<Block> {
        self.ready.pop_front()
    }

    pub fn report(&mut self, report: Report, at_s: f64) {
        self.silent_s = 0.0;
        match report {
            Report::Opened { patience_s } => {
                self.link = Link::Open { patience_s };
                self.inspector.restart(self.was_repeating);
                self.meter = RateMeter::new(self.rate_hz, at_s);
            }
            Report::TuningDoubt(doubt) => self.health.tuning_doubt = doubt,
            Report::Discarded { count } => {
                self.measure_rate(count, at_s);
                self.inspector.skip(count);
            }
            Report::Samples { samples, centre_hz } if centre_hz == self.centre_hz => {
                self.receive(samples, at_s);
            }
            Report::Samples { samples, .. } => self.receive(Samples::Gap(samples.count()), at_s),
            Report::Reopening => {
                self.flush();
                self.link = Link::Closing { locked_up: false };
            }
            Report::Failed(cause) => self.give_up(&cause, false),
        }
    }

    /// To be called after each report, and several times a second.
    pub fn tick(&mut self, now_s: f64) -> Option<Action> {
        const SILENT: &str = "the receiver sends no samples; check its cable and power supply";
        self.silent_s += (now_s - self.ticked_s).min(LONGEST_TICK_S);
        self.ticked_s = now_s;
        match self.link {
            Link::Opening if self.silent_s > LONGEST_OPENING_S => {
                self.give_up("opening the receiver hangs; plug it in again", true);
            }
            Link::Open { patience_s } if self.silent_s > STALL_S.max(patience_s) => {
                self.give_up(SILENT, true);
            }
            Link::Open { .. } if self.silent_s > STALL_S => self.fault(SILENT),
            _ => {}
        }
        match self.link {
            Link::Closing { locked_up } => {
                let retry_s = now_s + self.back_off_s(now_s);
                self.link = Link::Closed { retry_s, locked_up };
                Some(Action::Close)
            }
            Link::Closed { retry_s, locked_up } if now_s >= retry_s => {
                self.timeline.skip_to(now_s);
                self.collect();
                self.link = Link::Opening;
                self.silent_s = 0.0;
                Some(Action::Open { reset: locked_up })
            }
            _ => None,
        }
    }

    pub fn retune(&mut self, centre_hz: f64) {
        self.flush();
        self.centre_hz = centre_hz;
        self.ready.push_back(Block::Retuned { centre_hz });
    }

    /// Hands on what is held back.
    pub fn flush(&mut self) {
        self.suspects.clear();
        self.timeline.interrupt();
        self.collect();
    }

    fn receive(&mut self, samples: Samples, at_s: f64) {
        self.measure_rate(samples.count(), at_s);
        if self.is_too_fast() {
            // They would carry the time line into the future.
            return self.inspector.skip(samples.count());
        }
        if let Samples::Audio(sound) = &samples {
            self.health.leaders += self.leader_detector.count(sound);
        }
        let is_repeat = self.inspector.is_repeat(&samples);
        if let Some(verdict) = self.inspector.take_verdict() {
            self.health.level = Some(verdict.level);
            self.health.clipping = verdict.clipping;
            self.health.dead_input = verdict.dead_input;
        }
        self.suspects.push((samples, at_s));
        if !is_repeat {
            for (samples, at_s) in self.suspects.drain(..) {
                self.timeline.push(samples, at_s);
            }
            self.health.has_fallen_behind |= self.timeline.is_behind();
            if self.collect() && !matches!(self.health.rate, Rate::Wrong { .. }) {
                self.recover();
            }
            return;
        }
        let repeated: u64 = self.suspects.iter().map(|(old, _)| old.count()).sum();
        if repeated as f64 >= REPEAT_S * self.rate_hz {
            self.timeline.discard();
            self.was_repeating = true;
            let cause = "the receiver repeats old samples; plug it in again, and restart any \
                         rtl_tcp";
            self.give_up(cause, true);
        }
    }

    fn is_too_fast(&self) -> bool {
        matches!(self.health.rate, Rate::Wrong { delivered_hz } if delivered_hz > self.rate_hz)
    }

    /// A slow receiver stays open, as it may only be behind a slow network and still give pictures.
    fn measure_rate(&mut self, count: u64, at_s: f64) {
        let before = self.health.rate;
        self.health.rate = self.meter.add(count, at_s, before);
        let Rate::Wrong { delivered_hz } = self.health.rate else {
            return;
        };
        let (unit, unit_hz) = match self.rate_hz < 200e3 {
            true => ("kS/s", 1e3),
            false => ("MS/s", 1e6),
        };
        let cause = format!(
            "the receiver delivers a sample rate of about {:.2} {unit}, not {:.3}; set \
             sample_rate_hz to a rate that it has, and that the network and this machine can carry",
            delivered_hz / unit_hz,
            self.rate_hz / unit_hz
        );
        if self.is_too_fast() && self.health.rate != before {
            // It may only have missed the command.
            self.give_up(&cause, false);
        } else {
            self.fault(&cause);
        }
    }

    /// Moves on what the time line has placed. True if there were real samples among it.
    fn collect(&mut self) -> bool {
        let mut has_samples = false;
        while let Some(placed) = self.timeline.pop() {
            let (samples, is_loss) = match placed {
                Placed::Received(samples) => (samples, false),
                Placed::Missed(count) => {
                    let has_failed = matches!(self.health.state, State::Fault(_));
                    (Samples::Gap(count), has_failed)
                }
                Placed::Overrun(count) => {
                    self.health.overruns += 1;
                    self.health.has_fallen_behind = true;
                    (Samples::Gap(count), true)
                }
            };
            if is_loss {
                self.health.lost_s += samples.count() as f64 / self.rate_hz;
            }
            has_samples |= !matches!(samples, Samples::Gap(_));
            self.ready.push_back(Block::Samples(samples));
        }
        has_samples
    }

    fn recover(&mut self) {
        self.health.reconnects += u32::from(std::mem::take(&mut self.was_closed));
        self.was_repeating = false;
        self.health.state = State::Streaming;
    }

    fn fault(&mut self, cause: &str) {
        self.health.state = State::Fault(cause.to_owned());
    }

    fn give_up(&mut self, cause: &str, locked_up: bool) {
        self.flush();
        self.fault(cause);
        self.link = Link::Closing { locked_up };
        self.was_closed = true;
    }

    fn back_off_s(&mut self, now_s: f64) -> f64 {
        let goes_on = |&(_, last_s): &(f64, f64)| now_s - last_s < LONGEST_BACK_OFF_S + RECOVERY_S;
        let began_s = self.outage_s.filter(goes_on).map_or(now_s, |times| times.0);
        self.outage_s = Some((began_s, now_s));
        (BACK_OFF_SHARE * (now_s - began_s)).clamp(SHORTEST_BACK_OFF_S, LONGEST_BACK_OFF_S)
    }
}

#[cfg(test)]
mod tests;
