use std::fs;

use chrono::TimeDelta;
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tempfile::{TempDir, tempdir};

use super::retention::{Item, Kind};
use super::*;
use crate::sstv::{ColourRange, Measurements, Placement, Reception};

pub fn reception(measurements: Measurements, offset_s: f64) -> Reception {
    let plane = &measurements.planes[0];
    let rows = plane
        .weight
        .chunks(plane.width)
        .filter(|row| row[row.len() / 2] > 0.0)
        .count();
    Reception {
        complete: rows == plane.height,
        rows_received: rows as u32,
        measurements,
        offset_s,
        colour_range: ColourRange::Studio,
        placement: Placement::Header,
        clock_error_ppm: 0.0,
        tone_offset_hz: 0.0,
        fsk_id: None,
        signal: None,
    }
}

pub fn at(seconds: i64) -> DateTime<Utc> {
    "2026-11-12T10:00:00Z".parse::<DateTime<Utc>>().unwrap() + TimeDelta::seconds(seconds)
}

pub fn from_iss(seconds: i64) -> Origin {
    Origin {
        time_zero: Some(at(seconds)),
        satellite: Some("iss".into()),
        frequency_hz: Some(437_550_000),
        ..Origin::default()
    }
}

/// The top `rows` of a ramp.
fn ramp(rows: usize, offset_s: f64) -> Reception {
    let mut measurements = Measurements::blank("robot8bw".parse().unwrap());
    let plane = &mut measurements.planes[0];
    for at in 0..rows * plane.width {
        (plane.level[at], plane.weight[at]) = ((at % plane.width) as f32, 1.0);
    }
    reception(measurements, offset_s)
}

fn pass_at(seconds: i64) -> PassRecord {
    PassRecord::new("iss", "ISS", at(seconds), at(seconds + 600), 45.0)
}

fn fresh() -> (TempDir, Archive) {
    let folder = tempdir().unwrap();
    let archive = Archive::open(folder.path()).unwrap();
    (folder, archive)
}

/// Opens the archive again as after a crash, and returns the pass's folder and record.
fn crash(archive: Archive, pass: OpenPass) -> (PathBuf, PassRecord) {
    let (root, folder) = (archive.root().to_owned(), pass.folder().to_owned());
    drop((archive, pass));
    Archive::open(&root).unwrap();
    assert_eq!(
        layout::files(&folder)
            .iter()
            .find(|name| name.starts_with('.')),
        None
    );
    let record = read_json(&folder.join("pass.json")).unwrap();
    (folder, record)
}

fn delete_all(archive: &Archive) -> Cleanup {
    let limits = Limits {
        max_bytes: Some(0),
        ..Limits::default()
    };
    archive.enforce(&limits, at(0)).unwrap()
}

fn quick() -> Config {
    Config {
        cases: 128,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(6),
        ..Config::default()
    }
}

#[test]
fn a_picture_is_three_files_named_after_its_first_row() {
    let folder = tempdir().unwrap();
    let picture = save_picture(
        folder.path(),
        &ramp(120, 9.25),
        &from_iss(0),
        Rendering::default(),
    )
    .unwrap();
    let names =
        ["json", "measured", "png"].map(|end| format!("20261112T100009Z_iss_robot8bw.{end}"));
    assert_eq!(layout::files(folder.path()), names);
    let json: serde_json::Value = read_json(&picture.path.with_extension("json")).unwrap();
    assert_eq!(json["start"], "2026-11-12T10:00:09.250Z");
    assert_eq!(
        (json["format"].as_u64(), json["offset_s"].as_f64()),
        (Some(1), Some(9.25))
    );
    assert_eq!(image::open(&picture.path).unwrap().width(), 160);
}

#[test]
fn nothing_is_overwritten() {
    let folder = tempdir().unwrap();
    let theirs = folder.path().join("my_pass_00003s_robot8bw.png");
    fs::write(&theirs, "theirs").unwrap();
    let origin = Origin {
        recording: Some("my pass.WAV".into()),
        ..Origin::default()
    };
    let save = || {
        save_picture(
            folder.path(),
            &ramp(120, 3.0),
            &origin,
            Rendering::default(),
        )
        .unwrap()
    };
    let mut names = std::thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(save))
            .map(|thread| thread.join().unwrap().name().unwrap())
    });
    names.sort();
    assert_eq!(
        names,
        [2, 3, 4].map(|n| format!("my_pass_00003s_robot8bw-{n}.png"))
    );
    assert_eq!(fs::read(theirs).unwrap(), b"theirs");
}

#[test]
fn measurements_come_back_to_within_half_a_level_and_a_tenth_of_a_weight() {
    let mut sent = ramp(100, 0.0);
    let mut random = fastrand::Rng::with_seed(1);
    let plane = &mut sent.measurements.planes[0];
    for at in 0..100 * plane.width {
        (plane.level[at], plane.weight[at]) = (
            random.f32() * 1600.0 - 700.0,
            10f32.powf(random.f32() * 12.0 - 8.0),
        );
    }
    (plane.level[0], plane.weight[1]) = (f32::NAN, f32::INFINITY);
    let record = PictureRecord::new(&sent, &from_iss(0), Rendering::default());
    let (same, read) =
        measured::decode(&measured::encode(&record, &sent.measurements).unwrap()).unwrap();
    assert_eq!(same, record);
    let (sent, read) = (&sent.measurements.planes[0], &read.planes[0]);
    assert_eq!(read.weight[..2], [0.0, 0.0]);
    for at in 2..sent.level.len() {
        assert!((sent.weight[at] - read.weight[at]).abs() <= 0.1 * sent.weight[at]);
        assert!(sent.weight[at] == 0.0 || (sent.level[at] - read.level[at]).abs() <= 0.5);
    }
}

fn ramp_file() -> Vec<u8> {
    let sent = ramp(120, 0.0);
    let record = PictureRecord::new(&sent, &from_iss(0), Rendering::default());
    measured::encode(&record, &sent.measurements).unwrap()
}

#[test]
fn a_later_format_is_refused_and_left_alone() {
    let mut bytes = ramp_file();
    bytes[8] = 2;
    assert!(
        measured::decode(&bytes)
            .err()
            .unwrap()
            .to_string()
            .contains("upgrade sstvd")
    );

    let (_folder, archive) = fresh();
    let later = archive.root().join("iss/20261112T100000Z/pass.json");
    fs::create_dir_all(later.parent().unwrap()).unwrap();
    let mut record = pass_at(0);
    record.format = 2;
    write_json(&later, &record).unwrap();
    archive
        .begin_pass(pass_at(0))
        .unwrap()
        .finish(Outcome::NothingHeard, None)
        .unwrap();
    let cleanup = delete_all(&archive);
    assert_eq!(cleanup.deleted, 1);
    assert!(fs::read_to_string(later).unwrap().contains("\"format\": 2"));
}

proptest! {
    #![proptest_config(quick())]

    #[test]
    fn damaged_measurements_are_refused_or_unchanged(at: prop::sample::Index, flip in 1..=255u8) {
        let mut bytes = ramp_file();
        let at = at.index(bytes.len());
        prop_assert!(measured::decode(&bytes[..at]).is_err());
        bytes[at] ^= flip;
        if let Ok((_, read)) = measured::decode(&bytes) {
            prop_assert_eq!(&read.planes[0].level, &ramp(120, 0.0).measurements.planes[0].level);
        }
    }

    #[test]
    fn any_text_makes_one_visible_name(text in "(\\PC|[./\\\\\n\0-]){0,300}") {
        let folder = layout::satellite_folder(&text);
        prop_assert!(layout::is_plain_name(&folder) && !folder.starts_with('-') && folder.len() < 140);
        prop_assert_ne!(folder, layout::satellite_folder(&format!("{text}.")));
    }

    #[test]
    fn the_plan_frees_enough_and_no_more(
        items in prop::collection::vec((0..3usize, 0..1000i64, 1..100u64), 0..30),
        max_bytes in 0..1500u64,
        delete_pictures: bool,
    ) {
        let kinds = [Kind::Recordings, Kind::SilentPass, Kind::PassWithPictures];
        let item = |&(kind, time, bytes): &(usize, i64, u64)| Item { kind: kinds[kind], time: at(time), bytes, folder: PathBuf::new() };
        let items: Vec<Item> = items.iter().map(item).collect();
        let total = |items: &[Item]| items.iter().map(|item| item.bytes).sum::<u64>();
        let limits = Limits { max_bytes: Some(max_bytes), delete_pictures, ..Limits::default() };
        let plan = retention::plan(items.clone(), total(&items), 0, &limits, at(1000));
        let left = total(&items) - total(&plan);
        let allowed = |item: &&Item| delete_pictures || item.kind != Kind::PassWithPictures;
        prop_assert!(plan.iter().all(|item| allowed(&item)));
        prop_assert!(left <= max_bytes || plan.len() == items.iter().filter(allowed).count());
        prop_assert!(plan.last().is_none_or(|last| left + last.bytes > max_bytes));
        prop_assert!(plan.is_sorted_by_key(|item| (item.kind, item.time)));
    }
}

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
fn the_latest_checkpoint_becomes_a_picture_after_a_crash() {
    let (_folder, archive) = fresh();
    let pass = archive.begin_pass(pass_at(0)).unwrap();
    for (rows, offset_s) in [(30, 14.0), (60, 11.0)] {
        pass.checkpoint(&ramp(rows, offset_s), &from_iss(0), Rendering::default())
            .unwrap();
    }
    fs::write(pass.folder().join(".sstvd-tmp-abc"), "torn").unwrap();
    let (folder, record) = crash(archive, pass);
    assert_eq!(record.outcome, Outcome::Pictures);
    assert_eq!(record.pictures, ["20261112T100011Z_iss_robot8bw.png"]);
    let picture = picture::all_in(&folder).next().unwrap().record;
    assert_eq!((picture.rows_received, picture.recovered), (60, true));
}

#[test]
fn a_crash_at_any_step_of_a_save_leaves_one_whole_picture() {
    for missing in [&[][..], &["json"], &["json", "png"]] {
        let (_folder, archive) = fresh();
        let pass = archive.begin_pass(pass_at(0)).unwrap();
        pass.checkpoint(&ramp(60, 10.4), &from_iss(0), Rendering::default())
            .unwrap();
        let saved = save_picture(
            pass.folder(),
            &ramp(120, 9.9),
            &from_iss(0),
            Rendering::default(),
        )
        .unwrap();
        let png = fs::read(&saved.path).unwrap();
        missing
            .iter()
            .for_each(|end| fs::remove_file(saved.path.with_extension(end)).unwrap());
        let (folder, record) = crash(archive, pass);
        assert_eq!(record.pictures, [saved.name().unwrap()]);
        assert_eq!(
            picture::all_in(&folder).next().unwrap().record,
            saved.record
        );
        assert_eq!(fs::read(&saved.path).unwrap(), png);
    }
}

#[test]
fn a_picture_that_interrupts_another_has_its_own_checkpoint() {
    let (_folder, archive) = fresh();
    let pass = archive.begin_pass(pass_at(0)).unwrap();
    pass.checkpoint(&ramp(50, 10.0), &from_iss(0), Rendering::default())
        .unwrap();
    pass.checkpoint(&ramp(20, 14.0), &from_iss(0), Rendering::default())
        .unwrap();
    assert_eq!(crash(archive, pass).1.pictures.len(), 2);
}

#[test]
fn a_saved_picture_leaves_no_checkpoint() {
    let (_folder, archive) = fresh();
    let mut pass = archive.begin_pass(pass_at(0)).unwrap();
    pass.checkpoint(&ramp(50, 14.0), &from_iss(0), Rendering::default())
        .unwrap();
    pass.save_picture(&ramp(120, 10.0), &from_iss(0), Rendering::default())
        .unwrap();
    let record = pass
        .finish(Outcome::ReceiverFault, Some("unplugged".into()))
        .unwrap();
    assert_eq!(
        (record.outcome, record.pictures.len()),
        (Outcome::Pictures, 1)
    );
    assert_eq!(record.warnings, ["unplugged"]);
}

#[test]
fn recordings_cut_off_by_a_crash_are_made_whole() {
    let (_folder, archive) = fresh();
    let pass = archive.begin_pass(pass_at(0)).unwrap();
    let mut iq = pass.keep_iq(145_800_000, 16_000.0, at(5)).unwrap();
    let mut audio = pass.keep_audio(145_800_000, 16_000.0, at(5)).unwrap();
    iq.write(&[Complex32::new(0.5, -0.25); 100]).unwrap();
    audio.write(&[0.5; 100]).unwrap();
    drop((iq, audio, pass.keep_iq(1, 1.0, at(0)).unwrap()));
    let stem = "sstvd_20261112_100005Z_145800000Hz";
    for (end, bytes) in [("IQ.sigmf-data", 797), ("AF.wav", 243)] {
        let path = pass.folder().join(format!(".unfinished_{stem}_{end}"));
        fs::File::options()
            .write(true)
            .open(path)
            .unwrap()
            .set_len(bytes)
            .unwrap();
    }
    let (folder, record) = crash(archive, pass);
    assert_eq!(record.outcome, Outcome::DaemonNotRunning);
    assert_eq!(
        record.recordings,
        ["AF.wav", "IQ.sigmf-data", "IQ.sigmf-meta"].map(|end| format!("{stem}_{end}"))
    );
    let [wav, iq] = [0, 1].map(|at| fs::read(folder.join(&record.recordings[at])).unwrap());
    assert_eq!(
        (iq.len(), &iq[4..8]),
        (99 * 8, &(-0.25f32).to_le_bytes()[..])
    );
    let number = |at: usize| u32::from_le_bytes(wav[at..at + 4].try_into().unwrap());
    assert_eq!(
        (wav.len(), number(4), number(24), number(40)),
        (242, 234, 16_000, 198)
    );
}

#[test]
fn a_pass_keeps_one_record_and_its_most_telling_outcome() {
    let (folder, archive) = fresh();
    archive
        .begin_pass(pass_at(0))
        .unwrap()
        .finish(Outcome::CarrierWithoutSstv, None)
        .unwrap();
    assert!(archive.has_pass("iss", at(700), at(800)));
    assert!(
        !archive.has_pass("iss", at(5400), at(6000)) && !archive.has_pass("umka", at(0), at(600))
    );
    let record = archive
        .begin_pass(pass_at(7))
        .unwrap()
        .finish(Outcome::NothingHeard, None)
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

/// A pass a day: pictures on even days, and a recording on each.
fn fill(archive: &Archive, days: i64) -> Vec<PathBuf> {
    let day = |day: i64| {
        let mut pass = archive.begin_pass(pass_at(day * 86_400)).unwrap();
        let mut audio = pass.keep_audio(1, 8000.0, at(0)).unwrap();
        audio
            .write(&[0.0; 50_000])
            .and_then(|()| audio.finish())
            .unwrap();
        if day % 2 == 0 {
            pass.save_picture(
                &ramp(120, 0.0),
                &from_iss(day * 86_400),
                Rendering::default(),
            )
            .unwrap();
        }
        let folder = pass.folder().to_owned();
        pass.finish(Outcome::NothingHeard, None).unwrap();
        folder
    };
    (0..days).map(day).collect()
}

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
