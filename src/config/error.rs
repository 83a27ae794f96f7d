//! Errors that say where, what, and what to do.

use std::fmt;
use std::path::{Path, PathBuf};

/// A file, and the line in it where there is one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub file: PathBuf,
    pub line: Option<usize>,
}

impl Place {
    pub fn file(file: &Path) -> Self {
        Self {
            file: file.to_owned(),
            line: None,
        }
    }

    /// The line of `text` that holds the byte at `offset`.
    pub fn at(file: &Path, text: &str, offset: usize) -> Self {
        let breaks = text.bytes().take(offset).filter(|&byte| byte == b'\n');
        Self {
            file: file.to_owned(),
            line: Some(breaks.count() + 1),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ConfigError {
    pub place: Place,
    pub cause: String,
    pub fix: String,
}

impl ConfigError {
    pub fn new(place: Place, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            place,
            cause: cause.into(),
            fix: fix.into(),
        }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut message = format!("{}: {}", self.place, self.cause);
        if !self.fix.is_empty() {
            message = format!("{message}; {}", self.fix);
        }
        // It quotes what the user wrote, and must stay one line of a log.
        f.write_str(&message.replace(char::is_control, " "))
    }
}

impl std::error::Error for ConfigError {}

/// The candidate that `word` is most likely a slip for.
fn suggest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(64).collect();
    candidates
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, candidate), candidate))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// The fix for a word that is none of `choices`.
pub(super) fn choose_from(word: &str, choices: &[&str]) -> String {
    match suggest(word, choices.iter().copied()) {
        Some(likely) => format!("did you mean `{likely}`?"),
        None => format!("use one of: {}", choices.join(", ")),
    }
}
