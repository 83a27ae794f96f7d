//! What is left after a crash.

use super::*;

#[test]
fn the_latest_checkpoint_becomes_a_picture_after_a_crash() {
    let (_folder, archive) = fresh();
    let pass = archive.begin_pass(pass_at(0)).unwrap();
    for (rows, offset_s) in [(30, 14.0), (60, 11.0)] {
        checkpoint(&pass, 1, &ramp(rows, offset_s));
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
        checkpoint(&pass, 1, &ramp(60, 10.4));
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
    checkpoint(&pass, 1, &ramp(50, 10.0));
    checkpoint(&pass, 2, &ramp(20, 14.0));
    assert_eq!(crash(archive, pass).1.pictures.len(), 2);
}

#[test]
fn the_checkpoint_of_a_picture_that_may_yet_be_saved_outlasts_its_pass() {
    let (folder, archive) = fresh();
    let pass = archive.begin_pass(pass_at(0)).unwrap();
    let (name, path) = (
        checkpoint(&pass, 1, &ramp(50, 14.0)),
        pass.folder().join("pass.json"),
    );
    assert!(
        pass.finish(listened(true), &[name].into())
            .unwrap()
            .pictures
            .is_empty()
    );
    drop(archive);
    Archive::open(folder.path()).unwrap();
    assert_eq!(read_json::<PassRecord>(&path).unwrap().pictures.len(), 1);
}

#[test]
fn a_picture_that_found_no_room_is_told_of_at_the_next_start_even_if_the_rest_is_silent() {
    let (folder, archive) = fresh();
    let pass = archive.begin_pass(pass_at(0)).unwrap();
    CheckpointName::new(&from_iss(0), 1).mark(pass.folder());
    assert_eq!(crash(archive, pass).1.outcome, Outcome::DiskFault);
    let again = Archive::open(folder.path())
        .unwrap()
        .begin_pass(pass_at(0))
        .unwrap();
    let record = again.finish(listened(false), &[].into()).unwrap();
    assert_eq!(record.outcome, Outcome::DiskFault);
    assert!(record.detail.unwrap().contains("no room"));
}

#[test]
fn the_time_listened_is_that_of_all_runs_together() {
    let (folder, archive) = fresh();
    let listen = |archive: &Archive, seconds: std::ops::RangeInclusive<i64>| {
        let mut pass = archive.begin_pass(pass_at(0)).unwrap();
        for (second, hz) in seconds.flat_map(|second| [(second, 1), (second, 2)]) {
            pass.record
                .note_listening("roof", hz, at(second - 1)..at(second));
        }
        pass.save_record().unwrap();
        pass
    };
    let pass = listen(&archive, -3..=340);
    let (_, record) = crash(archive, pass);
    assert_eq!(record.outcome, Outcome::NothingHeard);
    assert_eq!(
        record.detail.unwrap(),
        "Listened for 5 min 40 s of the pass's 10 min 0 s."
    );

    let pass = listen(&Archive::open(folder.path()).unwrap(), 501..=600);
    let record = pass.finish(listened(false), &[].into()).unwrap();
    assert_eq!(
        record.detail.unwrap(),
        "Listened for 7 min 20 s of the pass's 10 min 0 s."
    );
    assert_eq!(
        record.warnings,
        [concat!(
            "A crash, a power cut or a full disk interrupted this record. ",
            "sstvd may have listened for longer than it shows."
        )]
    );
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
