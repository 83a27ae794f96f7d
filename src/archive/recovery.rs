//! Finishes what a crash left undone.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use tracing::warn;

use super::atomic::{self, read_json};
use super::layout::{self, MEASURED_EXTENSION, OPEN_MARKER, PASS_FILE, STATE_FOLDER};
use super::pass::{Outcome, PassRecord};
use super::{checkpoint, kept, picture};

/// Other commands write to the state folder without the daemon's lock.
const ABANDONED_AFTER: Duration = Duration::from_secs(60);
const STOPPED: &str = "sstvd stopped without warning during this pass.";

/// A pass that cannot be recovered now is tried again at the next start.
pub(super) fn recover(root: &Path) {
    atomic::remove_temporaries(&root.join(STATE_FOLDER), ABANDONED_AFTER);
    for folder in layout::pass_folders(root) {
        if folder.join(OPEN_MARKER).exists()
            && let Err(error) = recover_pass(&folder)
        {
            warn!("cannot recover {}: {error:#}", folder.display());
        }
    }
}

fn recover_pass(folder: &Path) -> Result<()> {
    atomic::remove_temporaries(folder, Duration::ZERO);
    let (marker, path) = (folder.join(OPEN_MARKER), folder.join(PASS_FILE));
    if !path.exists() {
        atomic::remove(&marker)?;
        let _ = fs::remove_dir(folder);
        return Ok(());
    }
    let mut record: PassRecord = read_json(&path)?;
    let all_rescued = gather(folder, &mut record);
    let (outcome, detail) = match record.outcome {
        Outcome::Receiving => (Outcome::DaemonNotRunning, Some(STOPPED.to_owned())),
        outcome => (outcome, record.detail.take()),
    };
    record.conclude(outcome, detail);
    atomic::write_json(&path, &record)?;
    if all_rescued {
        atomic::remove(&marker)?;
    }
    Ok(())
}

/// Turns all that is half done into whole files, and lists them. False if it is worth another try.
pub(super) fn gather(folder: &Path, record: &mut PassRecord) -> bool {
    let mut all_rescued = true;
    let mut attempt = |result: Result<()>| {
        if let Err(error) = result {
            warn!("{error:#}");
            all_rescued = false;
        }
    };
    let paths: Vec<PathBuf> = layout::files(folder)
        .iter()
        .map(|name| folder.join(name))
        .collect();
    for path in &paths {
        let is_measured = path
            .extension()
            .is_some_and(|end| end == MEASURED_EXTENSION);
        if is_measured && !path.with_extension("json").exists() {
            attempt(picture::complete(path));
        }
    }
    for name in layout::files(folder) {
        if checkpoint::is_checkpoint(&name) {
            attempt(checkpoint::rescue(folder, &name));
        } else if kept::is_unfinished(&name) {
            attempt(kept::finish_file(folder, &name));
        }
    }
    let files = layout::files(folder);
    record.pictures = picture::all_in(folder)
        .filter_map(|picture| picture.name())
        .collect();
    let named = |ours: fn(&str) -> bool| files.iter().filter(|name| ours(name)).cloned().collect();
    record.recordings = named(kept::is_recording);
    record.waterfalls = named(is_waterfall);
    all_rescued
}

fn is_waterfall(name: &str) -> bool {
    let middle = name
        .strip_prefix("waterfall_")
        .and_then(|rest| rest.strip_suffix(".png"));
    middle.is_some_and(|middle| {
        middle
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'-')
    })
}
