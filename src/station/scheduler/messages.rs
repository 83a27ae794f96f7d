//! What the scheduler is told, and what it asks for.

use std::sync::Arc;

use chrono::TimeDelta;

use super::plan::Prediction;
use crate::archive::{Absence, Evidence, PassId};
use crate::config::{Downlink, Receiver, Watch};
use crate::pipeline::{ChannelId, PictureState};

#[derive(Clone, Debug)]
pub enum Event {
    Carrier(ChannelId, bool),
    Picture(PictureState),
    /// From a beacon's monitor.
    LikeSstv(ChannelId),
    /// The channel is gone, and needs no `Stop`.
    ChannelFailed(ChannelId, String),
    /// The receiver of this name delivers samples (`None`), or has this fault.
    Receiver(String, Option<String>),
    /// The clock was set, or the machine slept.
    ClockStepped(TimeDelta),
}

/// To be carried out in order.
#[derive(Clone, Debug)]
pub enum Action {
    Open(PassId, Prediction),
    /// Its channels have been stopped.
    Close(PassId, Evidence),
    /// A pass went by before it could be opened.
    Missed(Prediction, Absence),
    /// Opens the receiver if need be. Its channels have been stopped.
    Tune(Receiver, f64),
    /// Closes the receiver of this name.
    Release(String),
    Listen(Assignment),
    Stop(ChannelId),
}

#[derive(Clone, Debug)]
pub struct Assignment {
    pub channel: ChannelId,
    /// A watch has one too, for as long as it is configured.
    pub pass_id: PassId,
    pub subject: Subject,
    pub downlink: Downlink,
    pub receiver: String,
    pub role: Role,
    /// Why nothing was heard on it just before, to follow "because".
    pub late_start: &'static str,
}

#[derive(Clone, Debug)]
pub enum Subject {
    Pass(Prediction),
    Watch(Arc<Watch>),
}

impl Subject {
    /// The satellite's, or the watch's.
    pub fn id(&self) -> &str {
        match self {
            Self::Pass(pass) => &pass.satellite.id,
            Self::Watch(watch) => &watch.id,
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Pass(pass) => &pass.satellite.name,
            Self::Watch(watch) => &watch.name,
        }
    }

    pub fn pass(&self) -> Option<&Prediction> {
        match self {
            Self::Pass(pass) => Some(pass),
            Self::Watch(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    Downlink,
    /// With the beacon's name. It has no flowgraph.
    BeaconMonitor(Option<String>),
    /// It starts in the recent past, when the monitor noticed something.
    BeaconDecoder,
}
