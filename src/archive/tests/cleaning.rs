//! What the disk limits delete, and what they spare.

use super::*;

#[test]
fn recordings_go_first_then_silent_passes_and_pictures_only_if_asked() {
    let (_folder, archive) = fresh();
    let passes = fill(&archive, 4);
    fs::write(passes[0].join("notes.wav"), "mine").unwrap();
    let open = archive.begin_pass(pass_at(-86_400)).unwrap();
    let counts = || {
        passes
            .iter()
            .map(|pass| layout::files(pass).len())
            .collect::<Vec<_>>()
    };
    assert_eq!(counts(), [6, 2, 5, 2]);

    let mut limits = Limits {
        min_free_bytes: Some(1_000_000),
        ..Limits::default()
    };
    assert!(archive.enforce_given(&limits, at(0), 850_000).within_limits);
    assert_eq!(counts(), [5, 1, 5, 2]);
    assert!(
        read_json::<PassRecord>(&passes[0].join("pass.json"))
            .unwrap()
            .recordings
            .is_empty()
    );

    assert!(!archive.enforce_given(&limits, at(0), 0).within_limits);
    assert_eq!(counts(), [5, 0, 4, 0]);

    limits.delete_pictures = true;
    archive.enforce_given(&limits, at(0), 0);
    assert_eq!(layout::files(&passes[0]), ["notes.wav"]);
    assert!(!passes[2].exists() && open.folder().join("pass.json").exists());
}

#[test]
fn age_spares_pictures_and_recent_passes() {
    let (_folder, archive) = fresh();
    let passes = fill(&archive, 4);
    let limits = Limits {
        max_age_days: Some(1.5),
        ..Limits::default()
    };
    archive.enforce(&limits, at(3 * 86_400)).unwrap();
    assert_eq!(
        passes
            .iter()
            .map(|pass| layout::files(pass).len())
            .collect::<Vec<_>>(),
        [4, 0, 5, 2]
    );
}

#[test]
fn a_record_cannot_point_retention_at_other_files() {
    let (folder, archive) = fresh();
    let theirs = folder.path().join("theirs.wav");
    fs::write(&theirs, "mine").unwrap();
    let mut record = pass_at(0);
    (record.outcome, record.recordings) = (Outcome::NothingHeard, vec!["../../theirs.wav".into()]);
    archive.record_pass(record).unwrap();
    let cleanup = delete_all(&archive);
    assert!(cleanup.deleted == 1 && theirs.exists());
}
