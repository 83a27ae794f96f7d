//! `sstvd stack` and `sstvd export`, on pictures that went through `encode` and `decode`.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use image::{GrayImage, Luma, Rgb, RgbImage};

const SSTVD: &str = env!("CARGO_BIN_EXE_sstvd");

fn sstvd(folder: &Path, line: &str) -> Output {
    Command::new(SSTVD)
        .args(line.split(' '))
        .current_dir(folder)
        .output()
        .unwrap()
}

fn succeed(folder: &Path, line: &str) -> String {
    let output = sstvd(folder, line);
    assert!(
        output.status.success(),
        "{line}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

fn refuse(folder: &Path, line: &str, status: i32, reason: &str) {
    let output = sstvd(folder, line);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(status) && message.contains(reason),
        "{line}: {message}"
    );
}

/// Writes `name`.wav: a slide of grey tiles, with noise added to the sound.
fn record(folder: &Path, name: &str, slide: u64, noise: i16) -> GrayImage {
    let tile = |x: u32, y: u32| {
        fastrand::Rng::with_seed(slide << 16 | u64::from(y / 15 * 8 + x / 20)).u8(30..225)
    };
    let sent = GrayImage::from_fn(160, 120, |x, y| Luma([tile(x, y)]));
    sent.save(folder.join("sent.png")).unwrap();
    succeed(
        folder,
        &format!(
            "encode sent.png --mode robot12bw --colour-range full --rate 11025 --out {name}.wav"
        ),
    );
    let path = folder.join(name).with_extension("wav");
    let mut wav = fs::read(&path).unwrap();
    let mut random = fastrand::Rng::with_seed(noise as u64);
    for sample in wav[44..].chunks_exact_mut(2) {
        let noisy = i16::from_le_bytes([sample[0], sample[1]]) / 2 + random.i16(-noise..=noise);
        sample.copy_from_slice(&noisy.to_le_bytes());
    }
    fs::write(path, wav).unwrap();
    sent
}

fn squared_error(sent: &GrayImage, path: &Path) -> u64 {
    let got = image::open(path).unwrap().into_luma8();
    sent.iter()
        .zip(got.iter())
        .map(|(&sent, &got)| u64::from(sent.abs_diff(got)).pow(2))
        .sum()
}

#[test]
fn a_campaign_becomes_stacks_an_award_upload_and_a_sheet() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let copies = [
        ("a", 1, 9000),
        ("b", 1, 6000),
        ("c", 1, 8000),
        ("d", 2, 5000),
    ];
    let sent = copies.map(|(name, slide, noise)| record(folder, name, slide, noise));
    for ((name, ..), day) in copies.iter().zip(11..) {
        succeed(
            folder,
            &format!("decode {name}.wav --out archive --start 2026-11-{day}T10:00:00Z"),
        );
    }

    let table = succeed(folder, "export award archive --out award --locator JO22dc");
    assert!(
        !folder.join("archive/stacks").exists(),
        "export only reads the archive"
    );
    let rows: Vec<Vec<&str>> = table
        .lines()
        .skip(1)
        .map(|row| row.split(',').collect())
        .collect();
    let facts: Vec<_> = rows
        .iter()
        .map(|row| (row[1], &row[2][..5], row[3]))
        .collect();
    assert_eq!(
        facts,
        [
            ("2026-11-12", "10:00", "JO22dc"),
            ("2026-11-14", "10:00", "JO22dc")
        ]
    );
    let best = folder.join("archive").join(rows[0][0]);
    assert_eq!(
        fs::read(folder.join("award").join(rows[0][0])).unwrap(),
        fs::read(&best).unwrap()
    );
    assert_eq!(
        fs::read_to_string(folder.join("award/uploads.csv")).unwrap(),
        table
    );

    let stacks = succeed(folder, "stack archive");
    assert_eq!(stacks.lines().count(), 1);
    assert!(squared_error(&sent[0], &folder.join(stacks.trim())) < squared_error(&sent[0], &best));
    assert_eq!(succeed(folder, "stack --update archive"), "");

    let early = succeed(
        folder,
        "export award archive --out award --until 2026-11-11",
    );
    assert!(
        early.lines().count() == 2 && early.contains("2026-11-11,"),
        "{early}"
    );
    refuse(
        folder,
        "export award archive --out award --satellite iss",
        1,
        "no such pictures",
    );
    succeed(folder, "export sheet archive --out sheet.png");
    assert_eq!(
        image::image_dimensions(folder.join("sheet.png")).unwrap(),
        (676, 304)
    );
}

#[test]
fn dithering_keeps_the_brightness_with_only_the_display_s_greys() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    RgbImage::from_fn(200, 100, |x, _| Rgb([if x < 100 { 60 } else { 200 }; 3]))
        .save(folder.join("in.png"))
        .unwrap();
    for (levels, greys) in [(2u8, &[0, 255][..]), (4, &[0, 85, 170, 255])] {
        succeed(
            folder,
            &format!("export dither in.png --out out.png --force --size 101x70 --levels {levels}"),
        );
        assert_eq!(
            fs::read(folder.join("out.png")).unwrap()[24],
            levels / 2,
            "bits to a pixel"
        );
        let got = image::open(folder.join("out.png")).unwrap().into_luma8();
        assert!(got.dimensions() == (101, 70) && got.iter().all(|grey| greys.contains(grey)));
        for (left, wanted) in [(5, 60), (55, 200)] {
            let patch =
                (0..1600).map(|at| u32::from(got.get_pixel(left + at % 40, 15 + at / 40)[0]));
            assert!((patch.sum::<u32>() / 1600).abs_diff(wanted) <= 3);
        }
    }
    refuse(folder, "export dither in.png --out out.png", 2, "--force");
    refuse(
        folder,
        "export dither in.png --out new.png --size 0x9",
        2,
        "296x128",
    );
    refuse(
        folder,
        "export dither none.png --out new.png",
        1,
        "none.png",
    );
    refuse(folder, "stack in.png", 2, "give the folder");
}

#[test]
fn a_write_that_fails_half_way_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), "a", 1, 9000);
    let path = folder.path();
    succeed(path, "decode a.wav --out archive");
    succeed(path, "decode a.wav --out archive");
    // A limit on the size of files cuts a write short as a full disk does.
    let script = r#"trap "" XFSZ; ulimit -f 16; exec "$0" stack archive"#;
    let output = Command::new("sh")
        .args(["-c", script, SSTVD])
        .current_dir(path)
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && message.contains("cannot write"),
        "{message}"
    );
    let left = fs::read_dir(path.join("archive/stacks/.sstvd"))
        .unwrap()
        .flatten();
    let left: Vec<String> = left
        .map(|file| file.file_name().into_string().unwrap())
        .collect();
    assert!(
        left.iter()
            .all(|name| name == "lock" || name.ends_with(".sketch")),
        "{left:?}"
    );
    assert_eq!(succeed(path, "stack --update archive").lines().count(), 1);
}
