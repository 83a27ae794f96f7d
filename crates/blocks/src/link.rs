//! A FutureSDR buffer that hands whole batches from block to block.
//!
//! FutureSDR's own ring buffers are mapped from temporary files, which wears an SD card and
//! ends in SIGBUS on a full disk. This one is on the heap, copies nothing, and carries any type.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futuresdr::runtime::buffer::{BufferReader, BufferWriter, PortCore, PortEndpoint};
use futuresdr::runtime::dev::{BlockInbox, BlockNotifier};
use futuresdr::runtime::macros::async_trait_orig;
use futuresdr::runtime::{BlockId, BlockMessage, Error, PortId};

use super::ports::{InputPort, OutputPort};

/// One at a time, so that each batch goes down the chain while it is in the cache.
const BATCHES_IN_FLIGHT: usize = 1;

pub trait Item: Send + Sync + 'static {}

impl<T: Send + Sync + 'static> Item for T {}

/// Shared by all the readers of one output.
type Batch<T> = Arc<Vec<T>>;

/// What one reader has yet to take.
struct Queue<T>(Mutex<VecDeque<Batch<T>>>);

impl<T> Queue<T> {
    fn batches(&self) -> MutexGuard<'_, VecDeque<Batch<T>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Output<T> {
    port: PortCore,
    readers: Vec<(PortEndpoint, Arc<Queue<T>>)>,
}

impl<T> Default for Output<T> {
    fn default() -> Self {
        Self {
            port: PortCore::new_disconnected(),
            readers: Vec::new(),
        }
    }
}

impl<T: Item> OutputPort<T> for Output<T> {
    fn write(&mut self, items: &mut Vec<T>) -> bool {
        if !items.is_empty() {
            self.send(std::mem::take(items));
        }
        self.has_room()
    }
}

impl<T> Output<T> {
    pub fn has_room(&self) -> bool {
        let mut queues = self.readers.iter().map(|(_, queue)| queue);
        queues.all(|queue| queue.batches().len() < BATCHES_IN_FLIGHT)
    }

    pub fn send(&self, items: Vec<T>) {
        let batch = Arc::new(items);
        for (reader, queue) in &self.readers {
            queue.batches().push_back(batch.clone());
            reader.inbox().notify();
        }
    }

    /// Wakes the block that owns this output.
    pub fn notifier(&self) -> BlockNotifier {
        self.port.notifier()
    }
}

impl<T: Item> BufferWriter for Output<T> {
    type Reader = Input<T>;

    fn init(&mut self, block_id: BlockId, port_id: PortId, inbox: BlockInbox) {
        self.port.init(block_id, port_id, inbox);
    }

    fn validate(&self) -> Result<(), Error> {
        match self.readers.is_empty() {
            true => Err(self.port.not_connected_error()),
            false => Ok(()),
        }
    }

    fn connect(&mut self, reader: &mut Input<T>) {
        let endpoint = |port: &PortCore| PortEndpoint::new(port.inbox(), port.port_id());
        reader.writer = Some(endpoint(&self.port));
        self.readers
            .push((endpoint(&reader.port), reader.queue.clone()));
    }

    async fn notify_finished(&mut self) {
        for (reader, _) in &self.readers {
            let input_id = reader.port_id();
            let done = BlockMessage::StreamInputDone { input_id };
            // A reader that has gone needs no telling.
            let _ = reader.inbox().send(done).await;
        }
    }

    fn block_id(&self) -> BlockId {
        self.port.block_id()
    }

    fn port_id(&self) -> PortId {
        self.port.port_id()
    }
}

pub(super) struct Input<T> {
    port: PortCore,
    writer: Option<PortEndpoint>,
    queue: Arc<Queue<T>>,
    writer_finished: bool,
}

impl<T> Default for Input<T> {
    fn default() -> Self {
        Self {
            port: PortCore::new_disconnected(),
            writer: None,
            queue: Arc::new(Queue(Mutex::default())),
            writer_finished: false,
        }
    }
}

impl<T: Item> InputPort<T> for Input<T> {
    fn read(&mut self, consume: impl FnOnce(&[T])) -> bool {
        let Some(batch) = self.queue.batches().pop_front() else {
            return false;
        };
        if let Some(writer) = &self.writer {
            writer.inbox().notify();
        }
        consume(&batch);
        true
    }

    fn is_exhausted(&mut self) -> bool {
        self.writer_finished && self.queue.batches().is_empty()
    }
}

#[async_trait_orig]
impl<T: Item> BufferReader for Input<T> {
    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn init(&mut self, block_id: BlockId, port_id: PortId, inbox: BlockInbox) {
        self.port.init(block_id, port_id, inbox);
    }

    fn validate(&self) -> Result<(), Error> {
        match self.writer {
            Some(_) => Ok(()),
            None => Err(self.port.not_connected_error()),
        }
    }

    async fn notify_finished(&mut self) {
        if let Some(writer) = &self.writer {
            let output_id = writer.port_id();
            let done = BlockMessage::StreamOutputDone { output_id };
            // A writer that has gone needs no telling.
            let _ = writer.inbox().send(done).await;
        }
    }

    fn finish(&mut self) {
        self.writer_finished = true;
    }

    fn finished(&self) -> bool {
        self.writer_finished
    }

    fn block_id(&self) -> BlockId {
        self.port.block_id()
    }

    fn port_id(&self) -> PortId {
        self.port.port_id()
    }
}
