//! Taking a shared receiver from the program that has it between passes, and giving it back.
//!
//! A file in the state folder stands for each receiver that is taken, so that a crash is made good.
//! It counts whatever it holds, since a full disk leaves it empty.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use crate::archive::{FORMAT, layout};
use crate::config::Receiver;
use crate::notify::process;

pub const LONGEST_COMMAND: Duration = Duration::from_secs(20);
/// A disk that hangs must not cost the pass.
const LONGEST_DISK_WAIT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Loan {
    name: String,
    take: Option<Vec<String>>,
    give_back: Vec<String>,
    marker: PathBuf,
}

impl Loan {
    /// `None` if there is nothing to do about this receiver.
    pub fn of(receiver: &Receiver, state_folder: &Path) -> Option<Self> {
        let sharing = receiver.sharing.clone()?;
        Some(Self {
            name: receiver.name.clone(),
            take: sharing.take,
            give_back: sharing.give_back?,
            marker: state_folder.join(format!("taken_{}", layout::label(&receiver.name))),
        })
    }

    /// Errors are messages for the owner.
    pub fn take(&self) -> Result<(), String> {
        self.with_marker(|marker| _ = fs::write(marker, format!("{{\"format\": {FORMAT}}}\n")));
        let take = self.take.as_ref();
        take.map_or(Ok(()), |words| self.run(words, "take", "take the receiver"))
    }

    pub fn give_back(&self) -> Result<(), String> {
        self.run(&self.give_back, "give_back", "give the receiver back")?;
        self.with_marker(|marker| _ = fs::remove_file(marker));
        Ok(())
    }

    /// Whether it was taken and has not been given back.
    pub fn is_owed(&self) -> bool {
        self.with_marker(Path::exists).unwrap_or(false)
    }

    fn run(&self, words: &[String], key: &str, purpose: &str) -> Result<(), String> {
        let outcome = process::run(words, &[], String::new(), LONGEST_COMMAND);
        outcome.is_success().then_some(()).ok_or_else(|| {
            let (name, ending) = (&self.name, outcome.describe());
            format!("{name}: cannot {purpose}: {ending}; check `{key}` in [receiver.sharing]")
        })
    }

    fn with_marker<T: Send + 'static>(&self, work: fn(&Path) -> T) -> Option<T> {
        let (marker, (sender, outcome)) = (self.marker.clone(), mpsc::channel());
        let thread = thread::Builder::new().name("loan".into());
        thread.spawn(move || _ = sender.send(work(&marker))).ok()?;
        outcome.recv_timeout(LONGEST_DISK_WAIT).ok()
    }
}
