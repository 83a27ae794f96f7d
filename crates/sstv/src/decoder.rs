//! The streaming decoder: finds transmissions in the tone, and says when each starts and ends.

use super::capture::Capture;
use super::framing::Ending;
use super::header::{self, Header};
use super::history::{BLOCK_SLICES, History};
use super::layout::SYNC_HZ;
use super::modes::Mode;
use super::sync::SyncShares;
use super::tracker::{Tracker, tuning_of};
use super::train::{self, LONGEST_WINDOW_S, Train};
use super::tuning::Tones;
use dsp::{SLICE_RATE_HZ, Stage, ToneSlice};

const BLOCKS_PER_LOOK: usize = 4;
const LOOK_S: f64 = (BLOCKS_PER_LOOK * BLOCK_SLICES) as f64 / SLICE_RATE_HZ;
/// How far it can go back for a header and rows that came before the train was clear.
const IDLE_HISTORY_S: f64 = 120.0;
/// How far before a train's first pulse a header may be and still cut another picture short.
const HEADER_REACH_S: f64 = 5.0;

/// Long enough after a header for three lines of any mode.
const SHORTEST_ANNOUNCED_S: f64 = 3.3;
/// With this much agreement, the search rests while the pulses keep coming.
const SETTLED_AGREEMENT: i32 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DecoderOptions {
    /// Look for no other.
    pub mode: Option<Mode>,
    pub tones: Tones,
}

#[derive(Clone, Debug)]
pub enum Event {
    /// Without a header, the mode and the time may yet be corrected.
    Started {
        mode: Mode,
        offset_s: f64,
    },
    Ended(Capture),
    /// What had started was too little to be a picture, or was another mode.
    Dropped,
}

pub struct ToneDecoder {
    options: DecoderOptions,
    /// One of each family.
    modes: Vec<Mode>,
    arriving: Vec<ToneSlice>,
    blocks_until_look: usize,
    history: History,
    pitches: Vec<SyncShares>,
    /// Everything earlier belongs to pictures that are done.
    floor_s: f64,
    tracker: Option<Tracker>,
    /// How much more often the search has found the tracker's mode than another. A first, faint train can mislead.
    agreement: i32,
}

impl ToneDecoder {
    pub fn new(options: DecoderOptions) -> Self {
        let offsets_hz: &[f32] = match options.tones {
            Tones::Exact => &[0.0],
            Tones::Mistuned => &[-200.0, -100.0, 0.0, 100.0, 200.0],
        };
        let leads_family = |mode: &Mode| mode.family().next() == Some(*mode);
        Self {
            options,
            modes: options.mode.map_or_else(
                || Mode::all().filter(leads_family).collect(),
                |mode| vec![mode],
            ),
            arriving: Vec::with_capacity(BLOCK_SLICES),
            blocks_until_look: BLOCKS_PER_LOOK,
            history: History::default(),
            pitches: offsets_hz
                .iter()
                .map(|offset_hz| SyncShares::new(SYNC_HZ + offset_hz, 0.0))
                .collect(),
            floor_s: 0.0,
            tracker: None,
            agreement: 0,
        }
    }

    /// The picture that is arriving.
    pub fn in_progress(&self) -> Option<Capture> {
        self.tracker.as_ref()?.capture(&self.history, Ending::Cut)
    }

    fn look(&mut self, events: &mut Vec<Event>) {
        let now_s = self.history.end_s();

        if let Some(tracker) = &mut self.tracker {
            tracker.update(&self.history, now_s);
        }
        let settled = self.agreement >= SETTLED_AGREEMENT
            && self
                .tracker
                .as_ref()
                .is_some_and(|tracker| tracker.is_steady(now_s));
        let mut train = if settled { None } else { self.find_train() };
        let over = self
            .tracker
            .as_ref()
            .is_some_and(|tracker| tracker.is_over(now_s));
        let cut = self
            .cut_at_s(train.as_ref())
            .map(|at_s| (at_s, Ending::Cut));
        if let Some((until_s, ending)) = cut.or(over.then_some((now_s, Ending::Natural))) {
            self.end_picture(until_s, ending, events);
            train = self.find_train();
        }
        if let Some((tracker, train)) = self.tracker.as_ref().zip(train.as_ref()) {
            self.agreement += if tracker.follows_family_of(train) {
                1
            } else {
                -1
            };
            if self.agreement < 0 {
                self.tracker = None;
                events.push(Event::Dropped);
            }
        }
        if self.tracker.is_none()
            && let Some(train) = train.or_else(|| self.announced_train())
        {
            self.agreement = 0;
            let forced = self.options.mode.is_some();
            self.tracker = Tracker::start(
                &self.history,
                &train,
                self.floor_s,
                self.options.tones,
                forced,
            );
            events.extend(self.tracker.iter().map(|tracker| Event::Started {
                mode: tracker.mode,
                offset_s: tracker.start_s(),
            }));
        }
        let needed_s = match &self.tracker {
            Some(tracker) => tracker.from_s.max(now_s - tracker.mode.duration_s() - 30.0),
            None => self.floor_s.max(now_s - IDLE_HISTORY_S),
        };
        self.history
            .forget_before(needed_s.min(now_s - LONGEST_WINDOW_S) - 1.0);
    }

    fn find_train(&mut self) -> Option<Train> {
        let from_s = self
            .floor_s
            .max(self.history.end_s() - LONGEST_WINDOW_S - 1.0);
        for shares in &mut self.pitches {
            shares.forget_before(from_s);
            shares.catch_up(&self.history);
        }
        train::find(&self.history, &self.pitches, &self.modes)
    }

    fn announced_train(&self) -> Option<Train> {
        let until_s = self.history.end_s() - SHORTEST_ANNOUNCED_S;
        let span_s = self.floor_s.max(until_s - LOOK_S - 0.5)..until_s;
        let in_tune = &self.pitches[self.pitches.len() / 2];
        (in_tune.busy_share(8000) > 0.01)
            .then(|| train::after_header(&self.history, in_tune, &self.modes, span_s))?
    }

    /// When the picture in progress gave way to another, if it has.
    fn cut_at_s(&self, train: Option<&Train>) -> Option<f64> {
        let (tracker, now_s) = (self.tracker.as_ref()?, self.history.end_s());
        let (from_s, tuning, mode) = match train {
            Some(train) => (
                train.pulses_s.first()? - HEADER_REACH_S,
                tuning_of(&self.history, train, self.options.tones),
                train.mode,
            ),
            None => (now_s - LOOK_S - 0.5, tracker.tuning, tracker.mode),
        };
        let headers = header::find(
            &self.history,
            from_s.max(tracker.start_s() + 1.0)..now_s - 0.1,
            tuning,
            mode,
        );
        let cuts = |header: &&Header| {
            header.significance >= Header::CLEAR && !tracker.runs_through(header)
        };
        if let Some(header) = headers.iter().find(cuts) {
            return Some(header.start_s());
        }
        let (train, heard_s) = (train?, tracker.heard_s()?);
        let succeeds = !tracker.follows_family_of(train)
            && heard_s.end < train.pulses_s[train.pulses_s.len() / 2];
        succeeds.then_some(heard_s.end + tracker.mode.line_s())
    }

    fn end_picture(&mut self, until_s: f64, ending: Ending, events: &mut Vec<Event>) {
        let Some(tracker) = self.tracker.take() else {
            return;
        };
        let capture = tracker.finish(&self.history, until_s, ending);
        self.floor_s = capture
            .as_ref()
            .map_or(until_s, |capture| capture.last_heard_s().min(until_s));
        events.push(capture.map_or(Event::Dropped, Event::Ended));
    }
}

impl Stage for ToneDecoder {
    type In = ToneSlice;
    type Out = Event;

    fn process(&mut self, mut input: &[ToneSlice], events: &mut Vec<Event>) {
        while !input.is_empty() {
            let (now, later) = input.split_at(input.len().min(BLOCK_SLICES - self.arriving.len()));
            self.arriving.extend_from_slice(now);
            if self.arriving.len() == BLOCK_SLICES {
                self.history.push(&self.arriving);
                self.arriving.clear();
                self.blocks_until_look -= 1;
            }
            if self.blocks_until_look == 0 {
                self.blocks_until_look = BLOCKS_PER_LOOK;
                self.look(events);
            }
            input = later;
        }
    }

    fn finish(&mut self, events: &mut Vec<Event>) {
        self.history.push(&std::mem::take(&mut self.arriving));
        self.look(events);
        self.end_picture(self.history.end_s(), Ending::Cut, events);
    }
}
