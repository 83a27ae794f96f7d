//! The three shapes of FutureSDR block that every chain is made of.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock};

use anyhow::Result;
use futuresdr::runtime::buffer::{BufferWriter, DefaultCpuReader, DefaultCpuWriter};
use futuresdr::runtime::dev::{BlockMeta, Kernel, MessageOutputs, WorkIo};
use futuresdr::runtime::macros::Block;

use super::feed::{Feed, Next};
use super::link::{Item, Output};
use super::ports::{InputPort, OutputPort};
use dsp::{Samples, Stage};

/// The first thing that went wrong in a run, or in a block of somebody else's flowgraph.
#[derive(Clone, Default)]
pub(super) struct Fault {
    cause: Arc<OnceLock<String>>,
    is_read_by_run: bool,
}

impl Fault {
    /// A run asks for the outcome itself, so that its other branches can carry on.
    pub fn of_run() -> Self {
        Self {
            is_read_by_run: true,
            ..Self::default()
        }
    }

    /// Does `work`, and returns false if it fails or panics.
    pub fn guard(&self, name: &str, work: impl FnOnce() -> Result<()>) -> bool {
        let cause = match panic::catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(())) => return true,
            Ok(Err(error)) => format!("{name} failed: {error:#}"),
            Err(panic) => format!("{name} panicked: {}", panic_message(panic.as_ref())),
        };
        self.cause.get_or_init(|| cause);
        false
    }

    pub fn outcome(&self) -> Result<(), String> {
        self.cause.get().cloned().map_or(Ok(()), Err)
    }

    /// What a block tells FutureSDR as it ends. An error ends the flowgraph.
    fn for_runtime(&self) -> Result<()> {
        match self.is_read_by_run {
            true => Ok(()),
            false => self.outcome().map_err(anyhow::Error::msg),
        }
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
        let output = Output::default();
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

/// A block that turns a stream of `A` at its `input` into one of `B` at its `output`.
///
/// A panic ends the flowgraph with an error. The picture so far is still delivered.
#[derive(Block)]
pub struct Transform<A, B, IN = DefaultCpuReader<A>, OUT = DefaultCpuWriter<B>>
where
    A: Item,
    B: Item,
    IN: InputPort<A>,
    OUT: OutputPort<B>,
{
    name: &'static str,
    /// `None` once it has been flushed.
    stage: Option<Box<dyn Stage<In = A, Out = B>>>,
    unsent: Vec<B>,
    /// The next batch is likely to be as long, and growing one is slow.
    latest_length: usize,
    fault: Fault,
    #[input]
    input: IN,
    #[output]
    output: OUT,
}

impl<A: Item, B: Item, IN: InputPort<A>, OUT: OutputPort<B>> Transform<A, B, IN, OUT> {
    pub(super) fn new(
        name: &'static str,
        stage: impl Stage<In = A, Out = B> + 'static,
        fault: Fault,
    ) -> Self {
        Self {
            name,
            stage: Some(Box::new(stage)),
            unsent: Vec::new(),
            latest_length: 0,
            fault,
            input: IN::default(),
            output: OUT::default(),
        }
    }
}

#[doc(hidden)]
impl<A: Item, B: Item, IN: InputPort<A>, OUT: OutputPort<B>> Kernel for Transform<A, B, IN, OUT> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let is_healthy = self.fault.guard(self.name, || {
            while self.output.write(&mut self.unsent)
                && let Some(stage) = &mut self.stage
            {
                let process = |items: &[A]| {
                    self.unsent.reserve(self.latest_length);
                    stage.process(items, &mut self.unsent);
                    self.latest_length = self.unsent.len();
                };
                if !self.input.read(process) {
                    if !self.input.is_exhausted() {
                        break;
                    }
                    stage.finish(&mut self.unsent);
                    self.stage = None;
                }
            }
            Ok(())
        });
        io.finished = !is_healthy || (self.stage.is_none() && self.unsent.is_empty());
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.fault.for_runtime()
    }
}

/// A block that ends a stream of `A` at its `input`.
///
/// A panic, also one in its callback, ends the flowgraph with an error.
#[derive(Block)]
pub struct Sink<A, IN = DefaultCpuReader<A>>
where
    A: Item,
    IN: InputPort<A>,
{
    name: &'static str,
    /// `None` once it has been flushed, or has panicked.
    stage: Option<Box<dyn Stage<In = A, Out = ()>>>,
    fault: Fault,
    #[input]
    input: IN,
}

impl<A: Item, IN: InputPort<A>> Sink<A, IN> {
    /// Runs a stage, and passes what it gives to `deliver`.
    pub(super) fn new<S: Stage<In = A> + 'static>(
        name: &'static str,
        stage: S,
        deliver: impl FnMut(S::Out) + Send + 'static,
        fault: Fault,
    ) -> Self {
        Self {
            name,
            stage: Some(Box::new(Delivering(stage, deliver))),
            fault,
            input: IN::default(),
        }
    }

    fn consume(&mut self) {
        let Some(mut stage) = self.stage.take() else {
            return;
        };
        let is_healthy = self.fault.guard(self.name, || {
            while (self.input).read(|items| stage.process(items, &mut Vec::new())) {}
            Ok(())
        });
        self.stage = is_healthy.then_some(stage);
    }
}

#[doc(hidden)]
impl<A: Item, IN: InputPort<A>> Kernel for Sink<A, IN> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.consume();
        io.finished = self.stage.is_none() || self.input.is_exhausted();
        Ok(())
    }

    /// Also comes when the flowgraph is ended early, as by another block's error.
    async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.consume();
        if let Some(mut stage) = self.stage.take() {
            self.fault.guard(self.name, || {
                stage.finish(&mut Vec::new());
                Ok(())
            });
        }
        self.fault.for_runtime()
    }
}

struct Delivering<S, F>(S, F);

impl<S: Stage, F: FnMut(S::Out) + Send> Stage for Delivering<S, F> {
    type In = S::In;
    type Out = ();

    fn process(&mut self, input: &[S::In], _: &mut Vec<()>) {
        let mut output = Vec::new();
        self.0.process(input, &mut output);
        output.into_iter().for_each(&mut self.1);
    }

    fn finish(&mut self, _: &mut Vec<()>) {
        let mut output = Vec::new();
        self.0.finish(&mut output);
        output.into_iter().for_each(&mut self.1);
    }
}
