//! A picture's files and their formats.

use super::*;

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
        .finish(listened(false), &[].into())
        .unwrap();
    let cleanup = delete_all(&archive);
    assert_eq!(cleanup.deleted, 1);
    assert!(fs::read_to_string(later).unwrap().contains("\"format\": 2"));
}
