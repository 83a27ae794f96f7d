//! What is left after a crash.

use super::*;

#[test]
fn the_latest_checkpoint_becomes_a_picture_after_a_crash() {
    let (_folder, archive) = fresh();
    let pass = archive.begin_pass(pass_at(0)).unwrap();
    for (rows, offset_s) in [(30, 14.0), (60, 11.0)] {
        pass.checkpoint(
            &Checkpoint::new(&ramp(rows, offset_s), &from_iss(0), Rendering::default()).unwrap(),
        )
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
        pass.checkpoint(
            &Checkpoint::new(&ramp(60, 10.4), &from_iss(0), Rendering::default()).unwrap(),
        )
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
    pass.checkpoint(&Checkpoint::new(&ramp(50, 10.0), &from_iss(0), Rendering::default()).unwrap())
        .unwrap();
    pass.checkpoint(&Checkpoint::new(&ramp(20, 14.0), &from_iss(0), Rendering::default()).unwrap())
        .unwrap();
    assert_eq!(crash(archive, pass).1.pictures.len(), 2);
}

#[test]
fn a_saved_picture_leaves_no_checkpoint() {
    let (_folder, archive) = fresh();
    let mut pass = archive.begin_pass(pass_at(0)).unwrap();
    pass.checkpoint(&Checkpoint::new(&ramp(50, 14.0), &from_iss(0), Rendering::default()).unwrap())
        .unwrap();
    pass.save_picture(
        &Rendered::new(&ramp(120, 10.0), &from_iss(0), Rendering::default()).unwrap(),
    )
    .unwrap();
    let record = pass
        .finish(Evidence {
            receiver_fault: Some("unplugged".into()),
            ..Evidence::default()
        })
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
