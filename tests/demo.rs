//! `sstvd demo`, run as a new user would.

pub mod common;

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

fn demo(folder: &Path, arguments: &[&str]) -> Output {
    let mut command = Command::new(crate::common::sstvd());
    command
        .arg("demo")
        .args(arguments)
        .current_dir(folder)
        .output()
        .unwrap()
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

#[test]
fn from_an_empty_folder_it_receives_three_whole_pictures_and_prints_their_paths() {
    let folder = tempfile::tempdir().unwrap();
    let output = demo(folder.path(), &[]);
    assert!(output.status.success(), "{output:?}");
    let listing = String::from_utf8(output.stdout).unwrap();
    let pictures: Vec<_> = listing
        .lines()
        .map(|line| folder.path().join(line))
        .collect();
    assert_eq!(pictures.len(), 3, "{listing}");
    for picture in &pictures {
        assert!(picture.starts_with(folder.path().join("sstvd-demo/demo")));
        assert_eq!(image::image_dimensions(picture).unwrap(), (320, 240));
        let record = read_json(&picture.with_extension("json"));
        assert_eq!(record["mode"], "robot36");
        assert_eq!(record["complete"], true);
        // With Doppler removed, what is left is the simulated dongle's 4 ppm.
        let error_hz = record["frequency_error_hz"].as_f64().unwrap();
        assert!((error_hz - 1750.0).abs() < 150.0, "{error_hz} Hz");
    }
    let pass = read_json(&pictures[0].with_file_name("pass.json"));
    assert_eq!(pass["outcome"], "pictures");
}

#[test]
fn a_folder_that_cannot_be_made_is_named_with_the_fix() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a file"), "").unwrap();
    let output = demo(folder.path(), &["--out", "a file/pictures"]);
    assert_eq!(output.status.code(), Some(1));
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(
        error.contains("a file/pictures") && error.contains("--out"),
        "{error}"
    );
}
