//! Pass folders, their records and the catalogue.

use super::*;

#[test]
fn a_satellite_called_stacks_gets_a_folder_of_its_own() {
    assert_eq!(layout::satellite_folder("umka-1"), "umka-1");
    assert_eq!(layout::satellite_folder("МКС"), "МКС");
    assert!(layout::satellite_folder("stacks").starts_with("stacks-"));
}

#[test]
fn two_daemons_cannot_share_an_archive() {
    let (folder, archive) = fresh();
    assert!(is_locked(folder.path()));
    let refusal = Archive::open(folder.path()).err().unwrap().to_string();
    assert!(
        refusal.contains(&format!("another sstvd (process {})", std::process::id())),
        "{refusal}"
    );
    drop(archive);
    assert!(Archive::open(folder.path()).is_ok());
}

#[test]
fn a_pass_keeps_one_record_and_its_most_telling_outcome() {
    let (folder, archive) = fresh();
    archive
        .begin_pass(pass_at(0))
        .unwrap()
        .finish(listened(true), &[].into())
        .unwrap();
    assert!(archive.has_pass("iss", at(700), at(800)));
    assert!(
        !archive.has_pass("iss", at(5400), at(6000)) && !archive.has_pass("umka", at(0), at(600))
    );
    let record = archive
        .begin_pass(pass_at(7))
        .unwrap()
        .finish(listened(false), &[].into())
        .unwrap();
    assert_eq!(
        (record.outcome, record.aos),
        (Outcome::CarrierWithoutSstv, at(0))
    );
    assert_eq!(layout::pass_folders(folder.path()).count(), 1);
}

#[test]
fn a_waterfall_of_any_length_shows_its_carrier() {
    let mut waterfall = Waterfall::new(32_000.0);
    assert!(waterfall.draw(145_800_000).is_none());
    for row in 0..5000 {
        let mut spectrum = [-60.0; 256];
        (spectrum[0], spectrum[100]) = (f32::NAN, if row < 2500 { -60.0 } else { -30.0 });
        waterfall.push(&spectrum);
    }
    let picture = waterfall.draw(145_800_000).unwrap();
    assert!((256..500).contains(&picture.height()));
    let green = |x, y| picture.get_pixel(x, y)[1];
    let bottom = picture.height() - 1;
    assert_eq!(
        [green(100, 30), green(100, bottom), green(99, bottom)],
        [12, 255, 12]
    );
}

#[test]
fn the_catalogue_pages_newest_first_and_follows_the_disk() {
    let (folder, archive) = fresh();
    let mut catalogue = Catalogue::new(folder.path());
    assert_eq!(catalogue.pictures(None, 0, 10).total, 0);
    let passes = fill(&archive, 5);
    std::os::unix::fs::symlink(&passes[0], folder.path().join("iss/20301112T100000Z")).unwrap();

    let page = catalogue.passes(Some("iss"), 1, 2);
    let times: Vec<_> = page.items.iter().map(|pass| pass.record.aos).collect();
    assert_eq!(
        (page.total, times),
        (5, vec![at(3 * 86_400), at(2 * 86_400)])
    );
    assert_eq!(catalogue.passes(Some("umka"), 0, 10).total, 0);
    let page = catalogue.pictures(None, 2, usize::MAX);
    let oldest = Path::new("iss/20261112T100000Z/20261112T100000Z_iss_robot8bw.png");
    assert_eq!((page.total, page.items[0].path.as_path()), (3, oldest));
    assert_eq!(
        catalogue.pass("iss", "20261112T100000Z").unwrap().1[0].path,
        oldest
    );
    assert!(catalogue.pass("iss", "../iss/20261112T100000Z").is_none());

    fs::remove_dir_all(&passes[0]).unwrap();
    assert_eq!(catalogue.pictures(None, 0, 10).total, 2);
    save_picture(
        folder.path(),
        &ramp(120, 0.0),
        &Origin::default(),
        Rendering::default(),
    )
    .unwrap();
    assert_eq!(
        catalogue.pictures(None, 2, 10).items[0].path,
        Path::new("00000s_robot8bw.png")
    );
}

#[test]
fn the_size_counts_what_other_programs_put_into_the_archive() {
    let folder = tempdir().unwrap();
    fs::create_dir_all(folder.path().join("friends/2026")).unwrap();
    fs::write(folder.path().join("friends/2026/a.png"), [0; 700]).unwrap();
    fs::write(folder.path().join("b.wav"), [0; 300]).unwrap();
    assert_eq!(size_bytes(folder.path()), 1000);
}

#[test]
fn a_crystal_error_is_taken_only_where_one_explains_all_that_was_heard() {
    let error_ppm = |heard: &[(u64, &[f64])]| {
        let mut record = pass_at(0);
        for &(frequency_hz, possible_ppm) in heard {
            record.note_beacon(BeaconRecord {
                frequency_hz,
                name: None,
                receiver: "roof".into(),
                heard: true,
                peak_cnr_db: None,
                frequency_error_ppm: None,
                possible_errors_ppm: possible_ppm.into(),
                noise_dbfs: -50.0,
                listened_s: 60.0,
                signal: Vec::new(),
            });
        }
        record.frequency_error_ppm
    };
    let packets = (437_825_000, &[3.0, -54.0][..]);
    assert_eq!(error_ppm(&[packets]), None);
    assert_eq!(
        error_ppm(&[packets, (437_800_000, &[2.0, 59.0])]),
        Some(3.0)
    );
    assert_eq!(error_ppm(&[packets, (145_825_000, &[-51.0])]), Some(-54.0));
    assert_eq!(error_ppm(&[(437_800_000, &[30.0])]), Some(30.0));
}

#[test]
fn a_picture_that_a_slow_computer_had_not_finished_is_not_denied() {
    let mut evidence = Evidence {
        has_unfinished_picture: true,
        ..listened(true)
    };
    assert_eq!(evidence.decide().outcome, Outcome::DecoderFault);
    evidence.has_pictures = true;
    assert_eq!(evidence.decide().outcome, Outcome::Pictures);
}
