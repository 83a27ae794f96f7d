//! Overlap-save blocking: cuts a stream into fixed blocks with context on both sides.

/// Lets a stage look behind and ahead, and makes its result independent of how input arrives.
pub struct Windows<T> {
    block: usize,
    margin: usize,
    waiting: Vec<T>,
}

impl<T: Copy + Default> Windows<T> {
    pub fn new(block: usize, margin: usize) -> Self {
        Self {
            block,
            margin,
            waiting: vec![T::default(); margin],
        }
    }

    /// Calls `work` with each whole block that `input` completes, between its margins.
    pub fn push(&mut self, mut input: &[T], mut work: impl FnMut(&[T])) {
        let whole = self.block + 2 * self.margin;
        while !input.is_empty() {
            let (now, later) = input.split_at(input.len().min(whole - self.waiting.len()));
            self.waiting.extend_from_slice(now);
            if self.waiting.len() == whole {
                work(&self.waiting);
                self.waiting.drain(..self.block);
            }
            input = later;
        }
    }

    /// Ends the input with as much silence as completes its last block, and returns how much of
    /// that went into blocks.
    pub fn pad(&mut self, work: impl FnMut(&[T])) -> usize {
        let left = self.waiting.len() - self.margin;
        let excess = left.next_multiple_of(self.block) - left;
        self.push(&vec![T::default(); excess + self.margin], work);
        self.waiting.truncate(self.margin);
        excess
    }

    /// Calls `work` with what is left, which may be more or less than a block.
    pub fn finish(&mut self, mut work: impl FnMut(&[T])) {
        if self.waiting.len() > self.margin {
            self.waiting
                .resize(self.waiting.len() + self.margin, T::default());
            work(&self.waiting);
            self.waiting.truncate(self.margin);
        }
    }
}
