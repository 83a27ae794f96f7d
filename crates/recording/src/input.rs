//! A file or a pipe, whose first bytes can be looked at before it is read.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, bail, ensure};

use super::NeedsFlag;

const HEAD_BYTES: u64 = 32;

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// Bytes that can be read in any order: a file on disk, or one that a browser holds.
pub trait ReadAt: Send + Sync {
    /// Gives 0 at the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn length_bytes(&self) -> u64;
}

impl ReadAt for Mutex<File> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut file = self.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(offset))?;
        file.read(buffer)
    }

    fn length_bytes(&self) -> u64 {
        let file = self.lock().unwrap_or_else(PoisonError::into_inner);
        file.metadata().map_or(0, |metadata| metadata.len())
    }
}

/// One reader's place in such bytes.
pub(super) struct Reader {
    pub file: Arc<dyn ReadAt>,
    pub position: u64,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.file.length_bytes().checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

pub(super) struct Input {
    head: Cursor<Vec<u8>>,
    rest: Box<dyn Read + Send + Sync>,
    /// Both are `None` for a pipe, which can be read only once and in order.
    file: Option<Arc<dyn ReadAt>>,
    pub length_bytes: Option<u64>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = match is_standard_input(path) {
            #[cfg(unix)]
            true => File::from(std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned()?),
            _ => File::open(path).context("cannot open it")?,
        };
        if file.is_terminal() {
            bail!(NeedsFlag(
                "this is a terminal; pipe samples into it, or name a file".into()
            ));
        }
        let metadata = file.metadata()?;
        ensure!(
            !metadata.is_dir(),
            "this is a folder with no recording in it; name files of raw samples one by one, with --format and --rate"
        );
        match metadata.is_file() {
            true => Self::of_file(Reader {
                position: file.stream_position()?,
                file: Arc::new(Mutex::new(file)),
            }),
            false => Self::new(Box::new(file), None),
        }
    }

    pub fn of_file(reader: Reader) -> Result<Self> {
        let file = reader.file.clone();
        Self::new(Box::new(reader), Some(file))
    }

    fn new(mut rest: Box<dyn Read + Send + Sync>, file: Option<Arc<dyn ReadAt>>) -> Result<Self> {
        let mut head = Vec::new();
        (&mut rest)
            .take(HEAD_BYTES)
            .read_to_end(&mut head)
            .context("cannot read it")?;
        ensure!(
            !head.is_empty(),
            "it is empty; check the program that was to write it"
        );
        Ok(Self {
            head: Cursor::new(head),
            rest,
            length_bytes: file.as_ref().map(|file| file.length_bytes()),
            file,
        })
    }

    /// Whether `signature` stands at `offset` within the first bytes.
    pub fn has(&self, offset: usize, signature: &[u8]) -> bool {
        let rest = self.head.get_ref().get(offset..);
        rest.is_some_and(|rest| rest.starts_with(signature))
    }

    /// Looks elsewhere in a file, without moving on.
    pub fn peek<const N: usize>(&self, offset: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.reader_at(offset)?.read_exact(&mut bytes).ok()?;
        Some(bytes)
    }

    pub fn skip(&mut self, bytes: u64) -> io::Result<()> {
        io::copy(&mut self.take(bytes), &mut io::sink()).map(drop)
    }

    /// `None` for a pipe.
    pub fn reader_at(&self, position: u64) -> Option<Reader> {
        let file = self.file.clone()?;
        Some(Reader { file, position })
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 => self.rest.read(buffer),
            count => Ok(count),
        }
    }
}
