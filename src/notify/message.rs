//! A notice put into words, alike for every target.

use std::path::PathBuf;
use std::time::Duration;

use chrono::{DateTime, SubsecRound, Utc};
use serde_json::{Value, json};

use crate::station::live::{NewPicture, Notice};
use crate::station::status::{Problem, ProblemKind};
use crate::words::span;
use sstv::Mode;

/// Within Discord's 256 characters even if each needs an escape.
const TITLE_LETTERS: usize = 120;
/// Within ntfy's 4096 bytes even if each takes four.
const TEXT_LETTERS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    Picture,
    Campaign,
    Trouble,
    Recovery,
    Test,
}

impl Event {
    pub fn id(self) -> &'static str {
        match self {
            Self::Picture => "picture",
            Self::Campaign => "campaign",
            Self::Trouble => "trouble",
            Self::Recovery => "recovery",
            Self::Test => "test",
        }
    }
}

pub(super) struct Message {
    pub event: Event,
    pub time: DateTime<Utc>,
    pub title: String,
    pub text: String,
    pub picture: Option<NewPicture>,
    /// The picture that began it. It is kept apart, so that no program takes it for a new one twice.
    pub campaign: Option<NewPicture>,
    pub problem: Option<Problem>,
}

impl Message {
    pub fn new(notice: Notice, now: DateTime<Utc>) -> Self {
        let worded = |event, title: &str, text: &str| Self::worded(event, title, text, now);
        match notice {
            Notice::Picture(picture) => {
                let what = match picture.complete {
                    true => "Picture",
                    false => "Partial picture",
                };
                let title = format!("{what} from {}", picture.name);
                let message = worded(Event::Picture, &title, &describe(&picture));
                let picture = Some(picture);
                Self { picture, ..message }
            }
            Notice::Campaign(picture) => {
                let title = format!("{} has begun sending SSTV", picture.name);
                let text = format!("This is its first picture in days. {}", describe(&picture));
                Self {
                    campaign: Some(picture),
                    ..worded(Event::Campaign, &title, &text)
                }
            }
            Notice::Trouble(problem) => {
                let title = with_subject(titles(problem.kind).0, &problem);
                let message = worded(Event::Trouble, &title, &problem.message);
                let problem = Some(problem);
                Self { problem, ..message }
            }
            Notice::Recovery(problem) => {
                let title = with_subject(titles(problem.kind).1, &problem);
                let text = format!(
                    "{}, after {}.",
                    recovery(problem.kind),
                    span(now - problem.since)
                );
                Self {
                    problem: Some(problem),
                    ..worded(Event::Recovery, &title, &text)
                }
            }
        }
    }

    pub fn test(picture: NewPicture, now: DateTime<Utc>) -> Self {
        let text = "Notifications arrive here. This one was sent with a picture of colour bars.";
        Self {
            picture: Some(picture),
            ..Self::worded(Event::Test, "Test from sstvd", text, now)
        }
    }

    fn worded(event: Event, title: &str, text: &str, now: DateTime<Utc>) -> Self {
        Self {
            event,
            time: now.trunc_subsecs(0),
            title: one_line(title, TITLE_LETTERS),
            text: one_line(text, TEXT_LETTERS),
            picture: None,
            campaign: None,
            problem: None,
        }
    }

    /// What a generic webhook and a command are given.
    pub fn to_json(&self) -> Value {
        let details = |picture: &NewPicture| {
            json!({
                "path": picture.path.to_string_lossy(),
                "satellite": picture.satellite,
                "satellite_name": picture.name,
                "mode": picture.mode,
                "start": picture.start,
                "frequency_hz": picture.frequency_hz.round() as u64,
                "complete": picture.complete,
                "cnr_db": picture.cnr_db,
            })
        };
        json!({
            "format": 1,
            "event": self.event.id(),
            "time": self.time,
            "title": self.title,
            "message": self.text,
            "picture": self.picture.as_ref().map(details),
            "campaign": self.campaign.as_ref().map(details),
            "problem": self.problem,
        })
    }

    pub fn picture_path(&self) -> Option<&PathBuf> {
        self.picture.as_ref().map(|picture| &picture.path)
    }

    /// Read at each attempt, so that a queue holds no pictures in memory.
    pub fn read_png(&self) -> Option<Vec<u8>> {
        let path = self.picture_path()?;
        let warn = |error| tracing::warn!("notifying without {}: {error}", path.display());
        std::fs::read(path).map_err(warn).ok()
    }
}

fn describe(picture: &NewPicture) -> String {
    let mode = picture.mode.parse::<Mode>().map(|mode| mode.name());
    let strength = picture.cnr_db.map_or(String::new(), |db| {
        let side = if db.round() < 0.0 { "below" } else { "above" };
        format!(", {:.0} dB {side} the noise", db.round().abs())
    });
    format!(
        "{} came on {:.3} MHz at {}{strength}.",
        mode.unwrap_or(&picture.mode),
        picture.frequency_hz / 1e6,
        picture.start.format("%Y-%m-%d %H:%M:%S UTC"),
    )
}

/// For the trouble, and for the recovery from it.
fn titles(kind: ProblemKind) -> (&'static str, &'static str) {
    match kind {
        ProblemKind::ReceiverDown => ("Receiver down", "Receiver back"),
        ProblemKind::ReceiverInput => ("Bad receiver input", "Receiver input good again"),
        ProblemKind::ReceiverTuning => ("Receiver may be mistuned", "Receiver tuning good"),
        ProblemKind::ArchiveReplaced => ("Archive replaced", "Archive accepted"),
        ProblemKind::ArchiveStalled => ("Archive does not answer", "Archive answers again"),
        ProblemKind::NoElements => ("No orbital elements", "Orbital elements found"),
        ProblemKind::StaleElements => ("Stale orbital elements", "Orbital elements renewed"),
        ProblemKind::LowDisk => ("Low disk space", "Enough disk space again"),
        ProblemKind::Archive => ("Cannot write the archive", "Archive writable again"),
        ProblemKind::Config => ("Configuration refused", "Configuration accepted"),
        ProblemKind::Clock => ("Clock in doubt", "Clock good again"),
        ProblemKind::Rotator => ("Rotator down", "Rotator back"),
        ProblemKind::BeaconsSilent => ("Beacons not heard", "Beacons heard again"),
        ProblemKind::NoiseFloor => ("Noise floor jumped", "Noise floor back"),
        ProblemKind::PassCommand => ("Pass command failed", "Pass command works again"),
        ProblemKind::RadioControl => ("Radio cannot be tuned", "Radio tuned again"),
        ProblemKind::TooSlow => ("Computer too slow", "Computer keeps up again"),
        ProblemKind::PictureLost => ("Picture lost", "Pictures are saved again"),
        ProblemKind::ReceiverNotTaken => ("Shared receiver not taken", "Shared receiver taken"),
        ProblemKind::ReceiverNotGivenBack => (
            "Shared receiver not given back",
            "Shared receiver given back",
        ),
        ProblemKind::Decoder => ("Receive chain failed", "Receive chain works again"),
    }
}

fn recovery(kind: ProblemKind) -> &'static str {
    match kind {
        ProblemKind::ReceiverDown => "The receiver is back",
        ProblemKind::ReceiverInput => "The receiver's input level is good again",
        ProblemKind::ReceiverTuning => "The receiver's tuning is no longer in doubt",
        ProblemKind::ArchiveReplaced => "The archive's folder has been accepted",
        ProblemKind::ArchiveStalled => "The archive's disk answers again",
        ProblemKind::NoElements => "Orbital elements have come",
        ProblemKind::StaleElements => "The orbital elements are fresh again",
        ProblemKind::LowDisk => "The disk has enough room again",
        ProblemKind::Archive | ProblemKind::PictureLost => "Pictures can be saved again",
        ProblemKind::Config => "The configuration works again",
        ProblemKind::Clock => "The clock has been set",
        ProblemKind::Rotator => "The rotator is back",
        ProblemKind::BeaconsSilent => "The beacons are heard again",
        ProblemKind::NoiseFloor => "The noise is back at its usual level",
        ProblemKind::PassCommand => "The pass command works again",
        ProblemKind::RadioControl => "The radio can be tuned again",
        ProblemKind::TooSlow => "The computer keeps up again",
        ProblemKind::ReceiverNotTaken => "The shared receiver can be taken again",
        ProblemKind::ReceiverNotGivenBack => "The shared receiver has been given back",
        ProblemKind::Decoder => "Signals are decoded again",
    }
}

fn with_subject(title: &str, problem: &Problem) -> String {
    match problem.subject.as_str() {
        "" => title.to_owned(),
        subject => format!("{title}: {subject}"),
    }
}

pub(super) fn one_line(text: &str, max_letters: usize) -> String {
    let plain = |letter: char| if letter.is_control() { ' ' } else { letter };
    let mut line: String = text.chars().map(plain).take(max_letters).collect();
    if text.chars().count() > max_letters {
        line.pop();
        line.push('…');
    }
    line
}

/// How a message was accepted. It holds no secret.
#[derive(Debug)]
pub(super) struct Delivered {
    pub answer: String,
    /// Whether there is more in it than a yes.
    pub is_notable: bool,
}

/// Why a message did not arrive. It holds no secret, so it may be logged.
#[derive(Debug)]
pub(super) struct Undelivered {
    pub cause: String,
    /// The least wait before trying again; `None` if that cannot help.
    pub retry_after: Option<Duration>,
}

impl Undelivered {
    pub fn for_now(cause: impl Into<String>, wait: Duration) -> Self {
        Self {
            cause: cause.into(),
            retry_after: Some(wait),
        }
    }

    pub fn for_good(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            retry_after: None,
        }
    }
}
