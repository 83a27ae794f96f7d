//! What the targets in `fuzz/` call. Each hands any bytes to one parser, and must not panic.

use std::fs;
use std::path::Path;

use crate::config::{Config, decode_text};
use crate::{archive, config, elements};
use recording::{Facts, Recording, names};

/// A few bytes of compressed sound can hold hours.
const MOST_PIECES: usize = 40;
const STATION: &str = include_str!("../config/sstvd.toml");

/// Any container, since the content decides.
pub fn recording(bytes: &[u8]) {
    read_first_of(&[("recording", bytes)]);
}

pub fn sigmf(bytes: &[u8]) {
    read_first_of(&[("a.sigmf-meta", bytes), ("a.sigmf-data", &[0x55; 4096])]);
}

pub fn file_name(bytes: &[u8]) {
    names::read(&String::from_utf8_lossy(bytes), &chrono::Local);
}

pub fn elements(bytes: &[u8]) {
    for set in elements::formats::parse(bytes).map_or(Vec::new(), |listing| listing.elements) {
        crate::Predictor::new(&set, crate::Observer::new(52.1, 4.3, 0.0)).look(set.epoch());
    }
}

/// As the station's file, as a satellite's, and as a flowgraph.
pub fn configuration(bytes: &[u8]) {
    let (path, text) = (Path::new("/nonexistent/sstvd.toml"), decode_text(bytes));
    let errors = [
        Config::from_texts(path, &text, &[]).err(),
        Config::from_texts(path, STATION, &[("iss", &text)]).err(),
        config::flowgraph::parse(path, &text).err(),
    ];
    for error in errors.into_iter().flatten() {
        assert!(!error.to_string().is_empty());
    }
}

pub fn measured(bytes: &[u8]) {
    drop(archive::measured::decode(bytes));
}

fn read_first_of(files: &[(&str, &[u8])]) {
    let folder = tempfile::tempdir().expect("a scratch folder");
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes).expect("a scratch file");
    }
    if let Ok(mut recording) = Recording::open(&folder.path().join(files[0].0), Facts::default()) {
        (0..MOST_PIECES).all(|_| matches!(recording.read(), Ok(Some(_))));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Keeps the targets working between runs of the fuzzer.
    #[test]
    fn no_seed_causes_a_panic_whole_or_cut_short() {
        let targets = [
            ("tests/audio", recording as fn(&[u8])),
            ("fuzz/seeds/sigmf", sigmf),
            ("fuzz/seeds/file_name", file_name),
            ("fuzz/seeds/elements", elements),
            ("config/satellites", configuration),
            ("tests/format-1/passes/finished/20261221T000000Z", measured),
        ];
        for (folder, target) in targets {
            let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
            let seeds = Vec::from_iter(files.map(|file| fs::read(file.unwrap().path()).unwrap()));
            assert!(!seeds.is_empty(), "{folder}");
            for seed in seeds {
                target(&seed);
                target(&seed[..seed.len() / 2]);
            }
        }
    }
}
