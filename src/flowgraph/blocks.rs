//! The three shapes of FutureSDR block that every chain is made of.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock};

use anyhow::Result;
use futuresdr::runtime::buffer::{BufferReader, BufferWriter};
use futuresdr::runtime::dev::{BlockMeta, Kernel, MessageOutputs, WorkIo};
use futuresdr::runtime::macros::Block;

use super::feed::Next;
use super::link::{Batch, Input, Item, Output};
use super::{Feed, Samples};
use crate::dsp::Stage;

/// The first thing that went wrong in a run.
#[derive(Clone, Default)]
pub(super) struct Fault(Arc<OnceLock<String>>);

impl Fault {
    /// Does `work`, and returns false if it fails or panics.
    pub fn guard(&self, name: &str, work: impl FnOnce() -> Result<()>) -> bool {
        let cause = match panic::catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(())) => return true,
            Ok(Err(error)) => format!("{name} failed: {error:#}"),
            Err(panic) => format!("{name} panicked: {}", panic_message(panic.as_ref())),
        };
        self.0.get_or_init(|| cause);
        false
    }

    pub fn outcome(&self) -> Result<(), String> {
        self.0.get().cloned().map_or(Ok(()), Err)
    }
}

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    formatted
        .or_else(|| panic.downcast_ref::<&str>().copied())
        .unwrap_or("no message")
}

/// Hands on what is pushed into a feed.
#[derive(Block)]
pub(super) struct Source {
    feed: Feed,
    #[output]
    output: Output<Samples>,
}

impl Source {
    pub fn new(feed: Feed) -> Self {
        let output = Output::new();
        Self { feed, output }
    }
}

impl Kernel for Source {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while self.output.has_room() && !io.finished {
            match self.feed.next(self.output.notifier()) {
                Next::Samples(samples) => self.output.send(vec![samples]),
                Next::Later => break,
                Next::End => io.finished = true,
            }
        }
        Ok(())
    }
}

/// Runs a stage. If that panics the block finishes as if its input had ended, so the blocks
/// after it still deliver the picture so far.
#[derive(Block)]
pub(super) struct Transform<I, O>
where
    I: Item,
    O: Item,
{
    name: &'static str,
    stage: Box<dyn Stage<In = I, Out = O>>,
    /// The next batch is likely to be as long, and growing one is slow.
    latest_length: usize,
    fault: Fault,
    #[input]
    input: Input<I>,
    #[output]
    output: Output<O>,
}

impl<I: Item, O: Item> Transform<I, O> {
    pub fn new(name: &'static str, stage: Box<dyn Stage<In = I, Out = O>>, fault: Fault) -> Self {
        Self {
            name,
            stage,
            latest_length: 0,
            fault,
            input: Input::new(),
            output: Output::new(),
        }
    }
}

impl<I: Item, O: Item> Kernel for Transform<I, O> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let is_healthy = self.fault.guard(self.name, || {
            while self.output.has_room()
                && let Some(batch) = self.input.take()
            {
                let mut produced = Vec::with_capacity(self.latest_length);
                self.stage.process(&batch, &mut produced);
                self.latest_length = produced.len();
                self.output.send(produced);
            }
            if self.input.is_exhausted() {
                let mut rest = Vec::new();
                self.stage.finish(&mut rest);
                self.output.send(rest);
            }
            Ok(())
        });
        io.finished = !is_healthy || self.input.is_exhausted();
        Ok(())
    }
}

/// Passes each batch to a function.
#[derive(Block)]
pub(super) struct Sink<T>
where
    T: Item,
{
    name: &'static str,
    consume: Box<dyn FnMut(Batch<T>) + Send>,
    fault: Fault,
    #[input]
    input: Input<T>,
}

impl<T: Item> Sink<T> {
    pub fn new(name: &'static str, consume: Box<dyn FnMut(Batch<T>) + Send>, fault: Fault) -> Self {
        Self {
            name,
            consume,
            fault,
            input: Input::new(),
        }
    }
}

impl<T: Item> Kernel for Sink<T> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let is_healthy = self.fault.guard(self.name, || {
            while let Some(batch) = self.input.take() {
                (self.consume)(batch);
            }
            Ok(())
        });
        io.finished = !is_healthy || self.input.is_exhausted();
        Ok(())
    }
}
