//! What a block needs of its ports, so that it runs on FutureSDR's buffers and on our batches.

use futuresdr::runtime::buffer::{BufferReader, BufferWriter, CpuBufferReader, CpuBufferWriter};

pub trait InputPort<T>: BufferReader + Default + Send {
    /// Hands over what has arrived. False if nothing has.
    fn read(&mut self, consume: impl FnOnce(&[T])) -> bool;

    fn is_exhausted(&mut self) -> bool;
}

pub trait OutputPort<T>: BufferWriter + Default + Send {
    /// Sends what there is room for, and leaves the rest. True if there is room for more.
    fn write(&mut self, items: &mut Vec<T>) -> bool;
}

impl<R: CpuBufferReader> InputPort<R::Item> for R {
    fn read(&mut self, consume: impl FnOnce(&[R::Item])) -> bool {
        let items = self.slice();
        let count = items.len();
        if count > 0 {
            consume(items);
            self.consume(count);
        }
        count > 0
    }

    fn is_exhausted(&mut self) -> bool {
        self.finished() && self.slice().is_empty()
    }
}

impl<W: CpuBufferWriter> OutputPort<W::Item> for W {
    fn write(&mut self, items: &mut Vec<W::Item>) -> bool {
        let room = self.slice();
        let count = room.len().min(items.len());
        room[..count].clone_from_slice(&items[..count]);
        items.drain(..count);
        self.produce(count);
        items.is_empty()
    }
}
