//! IQ or audio that is kept if it turns out to hold something.

use anyhow::Result;

use crate::archive::{KeptSignal, OpenPass, Sample};

#[derive(Default)]
pub enum Recording<S> {
    #[default]
    NotStarted,
    Open(KeptSignal<S>),
    /// It is not started again.
    Failed,
}

impl<S: Sample> Recording<S> {
    pub fn is_started(&self) -> bool {
        !matches!(self, Self::NotStarted)
    }

    pub fn append(
        &mut self,
        folder: Option<&OpenPass>,
        start: impl FnOnce(&OpenPass) -> Result<KeptSignal<S>>,
        samples: &[S],
    ) -> Result<()> {
        let mut signal = match (std::mem::replace(self, Self::Failed), folder) {
            (Self::Open(signal), _) => signal,
            (Self::NotStarted, Some(folder)) => start(folder)?,
            (Self::NotStarted, None) | (Self::Failed, _) => return Ok(()),
        };
        match signal.write(samples) {
            Ok(()) => *self = Self::Open(signal),
            // Most likely the disk is full, and the pictures need its room.
            Err(error) => return signal.discard().and(Err(error)),
        }
        Ok(())
    }

    pub fn end(self, keep: bool) -> Result<()> {
        match self {
            Self::Open(signal) if keep => signal.finish(),
            Self::Open(signal) => signal.discard(),
            Self::NotStarted | Self::Failed => Ok(()),
        }
    }
}
