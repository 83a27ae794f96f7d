//! The streaming decoder: finds transmissions in the tone, and says when each starts and ends.

use super::capture::Capture;
use super::framing::Ending;
use super::history::{BLOCK_SLICES, History};
use super::layout::SYNC_HZ;
use super::modes::Mode;
use super::sync::SyncShares;
use super::tracker::{End, Tracker};
use super::train::{self, LONGEST_WINDOW_S, Train};
use super::tuning::Tones;
use crate::tuned::*;
use dsp::{Stage, ToneSlice};

const BLOCKS_PER_LOOK: usize = 4;
/// How far it can go back for a header and rows that came before the train was clear.
const IDLE_HISTORY_S: f64 = 120.0;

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

    /// The picture that is arriving, once it would be one even if nothing more came.
    pub fn in_progress(&self) -> Option<Capture> {
        self.tracker.as_ref()?.capture(&self.history, Ending::Cut)
    }

    fn look(&mut self, is_last: bool, events: &mut Vec<Event>) {
        let now_s = self.history.end_s();
        if let Some(tracker) = &mut self.tracker {
            tracker.update(&self.history, now_s);
        }
        let is_steady = |tracker: &Tracker| tracker.is_steady(now_s);
        let is_settled =
            self.agreement >= SETTLED_AGREEMENT && self.tracker.as_ref().is_some_and(is_steady);
        let mut train = if is_settled { None } else { self.find_train() };
        let end = self.tracker.as_mut().and_then(|tracker| {
            let cut_s = train
                .as_ref()
                .and_then(|train| tracker.cut_at_s(&self.history, train));
            let cut = cut_s.map(|until_s| End {
                until_s,
                ending: Ending::Cut,
                successor: None,
            });
            cut.or_else(|| tracker.end(now_s, is_last))
        });
        if let Some(end) = end {
            train = self.end_picture(end, events).or_else(|| self.find_train());
        }
        if let Some((tracker, train)) = self.tracker.as_ref().zip(train.as_ref()) {
            self.agreement += if tracker.follows(train) { 1 } else { -1 };
            if self.agreement < 0 {
                self.tracker = None;
                events.push(Event::Dropped);
            }
        }
        if self.tracker.is_none()
            && let Some(train) = train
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
            Some(tracker) => tracker.needed_s(now_s),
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
        let in_tune = &self.pitches[self.pitches.len() / 2];
        train::find(&self.history, &self.pitches, &self.modes)
            .or_else(|| train::find_clear(&self.history, in_tune, &self.modes, self.floor_s))
    }

    /// Returns the successor.
    fn end_picture(&mut self, end: End, events: &mut Vec<Event>) -> Option<Train> {
        let capture = (self.tracker.take()?).finish(&self.history, end.until_s, end.ending);
        self.floor_s = capture.as_ref().map_or(end.until_s, |capture| {
            capture.last_heard_s().min(end.until_s)
        });
        events.push(capture.map_or(Event::Dropped, Event::Ended));
        end.successor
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
                self.look(false, events);
            }
            input = later;
        }
    }

    fn finish(&mut self, events: &mut Vec<Event>) {
        self.history.push(&std::mem::take(&mut self.arriving));
        // Each look ends a picture, and may find one more after it.
        let mut floor_s = None;
        while floor_s
            .replace(self.floor_s)
            .is_none_or(|before_s| before_s < self.floor_s && self.tracker.is_some())
        {
            self.look(true, events);
        }
        let until_s = self.history.end_s();
        self.end_picture(
            End {
                until_s,
                ending: Ending::Cut,
                successor: None,
            },
            events,
        );
    }
}
