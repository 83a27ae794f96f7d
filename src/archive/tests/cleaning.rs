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
        min_free_bytes: 1_000_000,
        ..Limits::default()
    };
    assert!(
        archive
            .enforce(&limits, &with_room(850_000))
            .unwrap()
            .within_limits
    );
    assert_eq!(counts(), [5, 1, 5, 2]);
    assert!(
        read_json::<PassRecord>(&passes[0].join("pass.json"))
            .unwrap()
            .recordings
            .is_empty()
    );

    assert!(
        !archive
            .enforce(&limits, &with_room(0))
            .unwrap()
            .within_limits
    );
    assert_eq!(counts(), [5, 0, 4, 0]);

    limits.delete_pictures = true;
    let pictures_bytes = passes[2].read_dir().unwrap().flatten();
    let pictures_bytes: u64 = pictures_bytes
        .map(|file| file.metadata().unwrap().len())
        .sum();
    let room = with_room(1_000_000 - pictures_bytes * 3 / 2);
    assert!(archive.enforce(&limits, &room).unwrap().within_limits);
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
    let circumstances = Circumstances {
        now: Some(at(3 * 86_400)),
        ..Circumstances::default()
    };
    archive.enforce(&limits, &circumstances).unwrap();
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
    record.recordings = vec!["../../theirs.wav".into()];
    archive.record_pass(record, Absence::NotRunning).unwrap();
    let cleanup = delete_all(&archive);
    assert!(cleanup.deleted == 1 && theirs.exists());
}

const RUTHLESS: Limits = Limits {
    max_age_days: Some(1.0),
    max_bytes: None,
    min_free_bytes: 0,
    delete_pictures: true,
};

#[test]
fn copies_that_the_user_made_and_pictures_not_yet_stacked_stay() {
    let (folder, archive) = fresh();
    let passes = fill(&archive, 3);
    let copies = ["favourites/20261112T100000Z", "iss/20261112T100000Z (copy)"];
    let copies = copies.map(|copy| folder.path().join(copy));
    let files = layout::files(&passes[0]);
    for copy in &copies {
        fs::create_dir_all(copy).unwrap();
        for name in &files {
            fs::copy(passes[0].join(name), copy.join(name)).unwrap();
        }
    }
    let circumstances = Circumstances {
        now: Some(at(30 * 86_400)),
        free_bytes: None,
        unstacked: vec!["iss/20261114T100000Z/20261114T100000Z_iss_robot8bw.png".into()],
    };
    archive.enforce(&RUTHLESS, &circumstances).unwrap();
    assert!(!passes[0].exists() && folder.path().join(&circumstances.unstacked[0]).exists());
    assert!(copies.iter().all(|copy| layout::files(copy) == files));
}

#[test]
fn a_limit_that_cannot_be_met_costs_no_picture() {
    let (folder, archive) = fresh();
    let passes = fill(&archive, 2);
    let counts = || [0, 1].map(|day| layout::files(&passes[day]).len());
    let mut limits = Limits {
        min_free_bytes: 500_000_000,
        ..RUTHLESS
    };
    let cleanup = archive.enforce(&limits, &with_room(100_000_000)).unwrap();
    assert_eq!((cleanup.within_limits, counts()), (false, [5, 2]));
    // With no room for the next picture, the rest makes way.
    archive.enforce(&limits, &with_room(0)).unwrap();
    assert_eq!(counts(), [4, 0]);

    fs::create_dir(folder.path().join("stacks")).unwrap();
    fs::write(folder.path().join("stacks/large.png"), [0; 2000]).unwrap();
    limits.max_bytes = Some(1000);
    archive.enforce(&limits, &Circumstances::default()).unwrap();
    assert_eq!(counts(), [4, 0]);
}
