//! A file or a pipe, whose first bytes can be looked at before it is read.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::NeedsFlag;

const HEAD_BYTES: u64 = 32;

pub(crate) fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

pub(super) struct Input {
    head: Cursor<Vec<u8>>,
    file: File,
    /// `None` for a pipe, which can be read only once and in order.
    pub length_bytes: Option<u64>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let file = match is_standard_input(path) {
            true => File::from(io::stdin().as_fd().try_clone_to_owned()?),
            false => File::open(path).context("cannot open it")?,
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
        let mut head = Vec::new();
        (&file)
            .take(HEAD_BYTES)
            .read_to_end(&mut head)
            .context("cannot read it")?;
        ensure!(
            !head.is_empty(),
            "it is empty; check the program that was to write it"
        );
        Ok(Self {
            head: Cursor::new(head),
            file,
            length_bytes: metadata.is_file().then_some(metadata.len()),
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
        self.file.read_exact_at(&mut bytes, offset).ok()?;
        Some(bytes)
    }

    pub fn skip(&mut self, bytes: u64) -> io::Result<()> {
        io::copy(&mut self.take(bytes), &mut io::sink()).map(drop)
    }

    /// The file itself, at some position near its start.
    pub fn into_file(self) -> File {
        self.file
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 => self.file.read(buffer),
            count => Ok(count),
        }
    }
}
