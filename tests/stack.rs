//! `sstvd stack` and `sstvd export`, on pictures that went through `encode` and `decode`.

use std::fs;
use std::io::Cursor;
use std::path::Path;
use std::process::{Command, Output};

use image::{GrayImage, Luma, Rgb, RgbImage};
use serde_json::Value;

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

fn tiles(slide: u64) -> GrayImage {
    let tile = |x: u32, y: u32| {
        fastrand::Rng::with_seed(slide << 16 | u64::from(y / 15 * 8 + x / 20)).u8(30..225)
    };
    GrayImage::from_fn(160, 120, |x, y| Luma([tile(x, y)]))
}

/// Writes `name`.wav: a slide of grey tiles, with noise added to the sound.
fn record(folder: &Path, name: &str, slide: u64, noise: i16) -> GrayImage {
    let sent = tiles(slide);
    encode(folder, name, &sent);
    add_noise(folder, name, name, noise);
    sent
}

fn encode(folder: &Path, name: &str, sent: &GrayImage) {
    sent.save(folder.join("sent.png")).unwrap();
    succeed(
        folder,
        &format!(
            "encode sent.png --mode robot12bw --colour-range full --rate 11025 --out {name}.wav"
        ),
    );
}

fn add_noise(folder: &Path, from: &str, to: &str, noise: i16) {
    let mut wav = fs::read(folder.join(from).with_extension("wav")).unwrap();
    // Forked, as nearby seeds give similar numbers.
    let mut random = fastrand::Rng::with_seed(noise as u64).fork();
    for sample in wav[44..].chunks_exact_mut(2) {
        let noisy = i16::from_le_bytes([sample[0], sample[1]]) / 2 + random.i16(-noise..=noise);
        sample.copy_from_slice(&noisy.to_le_bytes());
    }
    fs::write(folder.join(to).with_extension("wav"), wav).unwrap();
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
fn twelve_weak_slides_that_differ_in_a_number_give_twelve_stacks() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for (slide, digit) in "123456789ABC".bytes().enumerate() {
        let (mut sent, rows) = (tiles(1), font8x8::legacy::BASIC_LEGACY[usize::from(digit)]);
        for (x, y) in (0..64).map(|at| (at % 8, at / 8)) {
            let is_ink = rows[y as usize] >> x & 1 == 1;
            sent.put_pixel(106 + x, 94 + y, Luma([if is_ink { 90 } else { 170 }]));
        }
        encode(folder, &slide.to_string(), &sent);
    }
    let receive = |passes: std::ops::Range<i16>| {
        for slot in passes.flat_map(|pass| 40 * pass..40 * pass + 4) {
            let (slide, start_s) = (slot % 12, 1_794_477_600 + 156 * i64::from(slot));
            let start = chrono::DateTime::from_timestamp(start_s, 0).unwrap();
            add_noise(folder, &slide.to_string(), "weak", 10_000 + slot);
            let start = start.to_rfc3339();
            succeed(
                folder,
                &format!("decode weak.wav --out archive/{slide} --start {start}"),
            );
        }
    };
    // Of each stack, whether it is doubtful, and the folders of its sources.
    let stacks = || {
        let files = fs::read_dir(folder.join("archive/stacks")).unwrap();
        let records = files.filter_map(|file| fs::read(file.unwrap().path()).ok());
        let records = records.filter_map(|json| serde_json::from_slice::<Value>(&json).ok());
        let facts = |record: Value| {
            let sources = record["sources"].as_array().unwrap().iter();
            let paths = sources.map(|source| source["path"].as_str().unwrap());
            let slides = paths.map(|path| path.split('/').next().unwrap().parse().unwrap());
            (slides.collect(), record["doubtful"] == true)
        };
        let mut stacks: Vec<(Vec<u8>, bool)> = records.map(facts).collect();
        stacks.sort();
        stacks
    };
    receive(0..1);
    let warnings = sstvd(folder, "stack archive").stderr;
    let first = stacks();
    receive(1..12);
    succeed(folder, "stack --update archive");
    // The last pass has none after it to bear out its place, and may be left out.
    let stacks = stacks();
    assert_eq!(stacks.len(), 12, "{stacks:?}");
    for ((sources, is_doubtful), slide) in stacks.iter().zip(0..) {
        let least = if slide < 8 { 4 } else { 3 };
        assert!(
            !is_doubtful && sources.len() >= least && sources.iter().all(|source| *source == slide),
            "{stacks:?}"
        );
    }
    assert!(
        matches!(&first[..], [(slides, true)] if slides.len() == 4),
        "{first:?}"
    );
    assert!(String::from_utf8_lossy(&warnings).contains(".png is doubtful"));
}

#[test]
fn exports_carry_the_callsign_of_the_flag_or_else_of_the_configuration() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    record(folder, "a", 1, 5000);
    succeed(folder, "decode a.wav --out archive");
    let author = |file: &str| {
        let png = png::Decoder::new(Cursor::new(fs::read(folder.join(file)).unwrap()));
        let png = png.read_info().unwrap();
        let texts = &png.info().uncompressed_latin1_text;
        texts
            .iter()
            .find(|text| text.keyword == "Author")
            .map(|text| text.text.clone())
    };
    fs::create_dir(folder.join("satellites")).unwrap();
    let iss = "norad_id = 25544\n[[downlink]]\nfrequency_hz = 437_550_000\n";
    fs::write(folder.join("satellites/iss.toml"), iss).unwrap();
    let station = "[station]\nlatitude = 52.1\nlongitude = 4.3\ncallsign = 'n0call'\n\
                   [receiver]\nsource = 'rtlsdr'\n[elements]\nsources = ['iss.tle']\n\
                   [output]\ndirectory = 'archive'\n";
    fs::write(folder.join("sstvd.toml"), station).unwrap();
    let table = succeed(folder, "export award archive --out award");
    let picture = table.lines().nth(1).unwrap().split(',').next().unwrap();
    assert_eq!(author(&format!("award/{picture}")).unwrap(), "N0CALL");
    succeed(folder, "export sheet archive --out sheet.png");
    assert_eq!(author("sheet.png").unwrap(), "N0CALL");
    succeed(
        folder,
        "export dither sent.png --out own.png --callsign k1a",
    );
    assert_eq!(author("own.png").unwrap(), "K1A");

    // A faulty configuration stops an export only if it was asked for.
    fs::write(folder.join("sstvd.toml"), "[station").unwrap();
    succeed(folder, "export dither sent.png --out plain.png");
    assert_eq!(author("plain.png"), None);
    let [own, plain] = ["own.png", "plain.png"].map(|file| image::open(folder.join(file)).unwrap());
    assert!(own == plain);
    refuse(
        folder,
        "export dither sent.png --out x.png --config .",
        2,
        "sstvd.toml",
    );
    refuse(
        folder,
        "export sheet archive --out x.png --callsign =1+1",
        2,
        "not a callsign",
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
    record(folder.path(), "b", 1, 8000);
    let path = folder.path();
    succeed(path, "decode a.wav b.wav --out archive");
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
    let is_small_and_whole = |name: &String| {
        let ends = ["lock", "scores.json", ".outline"];
        ends.iter().any(|end| name.ends_with(end))
    };
    assert!(left.iter().all(is_small_and_whole), "{left:?}");
    assert_eq!(succeed(path, "stack --update archive").lines().count(), 1);
}

fn record_of(folder: &Path, png: &str) -> Value {
    serde_json::from_slice(&fs::read(folder.join(png).with_extension("json")).unwrap()).unwrap()
}

#[test]
fn a_friend_s_folder_is_decoded_by_content_and_a_second_decoding_adds_nothing() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    fs::create_dir_all(folder.join("in/anna/monday")).unwrap();
    record(folder, "a", 1, 6000);
    fs::rename(
        folder.join("a.wav"),
        folder.join("in/anna/monday/VID_20261112_100000.bin"),
    )
    .unwrap();
    fs::write(folder.join("in/notes.txt"), "73").unwrap();
    let decode = |flags: &str| {
        let line = format!("decode in --satellite iss --out archive{flags}");
        let mut command = Command::new(SSTVD);
        let output = command
            .args(line.split(' '))
            .current_dir(folder)
            .env("TZ", "JST-9")
            .output()
            .unwrap();
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap())
    };
    let [png, said] = decode("");
    assert!(
        said.contains("notes.txt: skipped") && said.contains("UTC+09:00"),
        "{said}"
    );
    let record = record_of(folder, png.trim());
    assert_eq!(
        (&record["satellite_name"], &record["locator"]),
        (&"ISS".into(), &Value::Null)
    );
    assert!(
        record["start"]
            .as_str()
            .unwrap()
            .starts_with("2026-11-12T01:00:0")
    );
    for (flags, words) in [("", "is left as it is"), (" --denoise off", "it replaces")] {
        let [again, said] = decode(flags);
        assert!(again == png && said.contains(words), "{said}");
    }
    assert_eq!(record_of(folder, png.trim())["denoise"], "off");
}

#[test]
fn pictures_and_stacks_are_drawn_again_removed_and_put_back() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    let copies = [("a", 5000), ("b", 6000), ("c", 7000)].map(|(name, noise)| {
        record(folder, name, 1, noise);
        succeed(folder, &format!("decode {name}.wav --out archive"))
            .trim()
            .to_owned()
    });
    let stack = succeed(folder, "stack archive").trim().to_owned();
    for png in [&copies[0], &stack] {
        let before = fs::read(folder.join(png)).unwrap();
        succeed(folder, &format!("render {png} --denoise off"));
        assert!(fs::read(folder.join(png)).unwrap() != before);
    }
    refuse(
        folder,
        &format!("render {} --up 10", copies[0]),
        1,
        "cut off 10 rows",
    );
    let sources = || {
        record_of(folder, &stack)["sources"]
            .as_array()
            .unwrap()
            .len()
    };
    succeed(folder, &format!("remove {}", copies[1]));
    assert_eq!((sources(), folder.join(&copies[1]).exists()), (2, false));
    succeed(folder, &format!("remove --undo {}", copies[1]));
    assert_eq!(
        (sources(), &record_of(folder, &stack)["denoise"]),
        (3, &"off".into())
    );
    refuse(
        folder,
        &format!("remove --undo {}", copies[1]),
        1,
        "no picture was removed",
    );
    refuse(
        folder,
        &format!("slides same {stack} {}", copies[0]),
        2,
        "this is a stack",
    );
    succeed(
        folder,
        &format!("slides different {} {}", copies[0], copies[1]),
    );
    assert!(!folder.join(&stack).exists() || sources() == 2);
}
