//! Finishes what a crash left undone.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use tracing::{info, warn};

use super::atomic::{self, read_json};
use super::layout::{self, MEASURED_EXTENSION, OPEN_MARKER, PASS_FILE, STATE_FOLDER};
use super::outcome::{Evidence, Outcome};
use super::pass::PassRecord;
use super::rendered::Rendered;
use super::{CheckpointName, PictureRecord, checkpoint, kept, measured, picture, watch};

/// Other commands write to the state folder without the daemon's lock.
const ABANDONED_AFTER: Duration = Duration::from_secs(60);

const NO_ROOM: &str = "The disk had no room for a picture, which is lost.";

/// A pass that cannot be recovered now is tried again at the next start.
pub(super) fn recover(root: &Path) {
    atomic::remove_temporaries(&root.join(STATE_FOLDER), ABANDONED_AFTER);
    watch::recover_all(root);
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
    let evidence = match record.outcome {
        Outcome::Receiving => record.evidence_after_crash(),
        outcome => Evidence {
            earlier: Some((outcome, record.detail.take())),
            ..Evidence::default()
        },
    };
    finish(folder, &mut record, evidence, &BTreeSet::new())
}

/// Writes the final record. `in_use` are the checkpoints of pictures that may yet be saved.
pub(super) fn finish(
    folder: &Path,
    record: &mut PassRecord,
    mut evidence: Evidence,
    in_use: &BTreeSet<CheckpointName>,
) -> Result<()> {
    let names = layout::files(folder).into_iter();
    let checkpoints = names.filter_map(|name| CheckpointName::parse(&name));
    let (empty, left): (Vec<_>, Vec<_>) = checkpoints
        .filter(|name| !in_use.contains(name))
        .partition(|name| {
            folder
                .join(&name.0)
                .metadata()
                .is_ok_and(|about| about.len() == 0)
        });
    if !empty.is_empty() {
        evidence.disk_fault.get_or_insert(NO_ROOM.to_owned());
    }
    let all_rescued = gather(folder, record, &left);
    record.conclude(evidence);
    atomic::write_json(&folder.join(PASS_FILE), record)?;
    empty.iter().try_for_each(|name| name.remove(folder))?;
    if all_rescued && in_use.is_empty() {
        atomic::remove(&folder.join(OPEN_MARKER))?;
    }
    Ok(())
}

/// Turns all that is half done into whole files, and lists them. False if it is worth another try.
fn gather(folder: &Path, record: &mut PassRecord, checkpoints: &[CheckpointName]) -> bool {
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
            attempt(Rendered::complete(path));
        }
    }
    checkpoints
        .iter()
        .for_each(|name| attempt(rescue(folder, name, |_| folder.to_owned())));
    for name in layout::files(folder) {
        if kept::is_unfinished(&name) {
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

/// For a folder that is no pass's. None of its checkpoints may be of a picture in progress.
pub fn rescue_checkpoints(folder: &Path) {
    let names = layout::files(folder).into_iter();
    for name in names.filter_map(|name| CheckpointName::parse(&name)) {
        _ = rescue(folder, &name, |_| folder.to_owned()).inspect_err(|error| warn!("{error:#}"));
    }
}

/// Makes a picture of a checkpoint, in the folder that `home` gives for its record.
pub(super) fn rescue(
    folder: &Path,
    name: &CheckpointName,
    home: impl FnOnce(&PictureRecord) -> PathBuf,
) -> Result<()> {
    let path = folder.join(&name.0);
    if path.metadata()?.len() == 0 {
        warn!("{}: {NO_ROOM}", folder.display());
        return name.remove(folder);
    }
    let (mut record, measurements) = measured::read(&path)?;
    let home = home(&record);
    if !checkpoint::is_saved(&home, &record) {
        record.recovered = true;
        let picture = Rendered::new(record, &measurements)?.write(&home)?;
        info!("recovered {}", picture.path.display());
    }
    atomic::remove(&path)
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
