//! What the first release stored must open whole, for ever.

use std::fs;
use std::path::{Path, PathBuf};

use sstv::Denoise;
use tempfile::TempDir;

use super::saved_state::SavedState;
use super::status_file;
use crate::archive::{self, Archive, Catalogue, Outcome, measured};
use crate::config::Config;
use crate::elements::Store;
use crate::stack;

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format-1");

/// Relative to `STORED`.
fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = Path::new(STORED).join(folder).read_dir().unwrap();
    let below = |entry: fs::DirEntry| match entry.path().is_dir() {
        true => files(&folder.join(entry.file_name())),
        false => vec![folder.join(entry.file_name())],
    };
    entries.flatten().flat_map(below).collect()
}

fn station() -> (Config, TempDir) {
    let copy = tempfile::tempdir().unwrap();
    for file in files(Path::new("")) {
        fs::create_dir_all(copy.path().join(&file).parent().unwrap()).unwrap();
        fs::copy(Path::new(STORED).join(&file), copy.path().join(&file)).unwrap();
    }
    (Config::load(&copy.path().join("sstvd.toml")).unwrap(), copy)
}

#[test]
fn the_configuration_and_the_state_open() {
    let (config, _copy) = station();
    assert_eq!(
        (config.satellites.len(), config.norad_ids()),
        (10, vec![90_002])
    );
    assert_eq!(config.receivers[0].settings.sample_rate_hz, 250_000.0);

    let state = SavedState::load(&config.output.directory);
    assert_eq!(state.heard["finished"].frequency_hz, 145.8e6);
    assert_eq!(state.error_ppm(&config.receivers[0]), Some(0.0));
    let status = status_file::read(&config.output.directory).unwrap();
    assert_eq!(status.current_passes[0].pass.satellite, "killed");

    let store = Store::open(&config.elements, &config.output.state_directory());
    let cached = store.nearest(90_002, status.updated).unwrap();
    assert_eq!(cached.mean().revolutions_per_day, 1.0027);
}

#[test]
fn the_archive_opens_whole_and_what_was_finished_is_not_touched() {
    let (config, copy) = station();
    let root = &config.output.directory;
    let _archive = Archive::open(root).unwrap();
    let mut catalogue = Catalogue::new(root);
    let passes = catalogue.passes(None, 0, 9).items;
    let outcomes: Vec<_> = passes.iter().map(|pass| pass.record.outcome).collect();
    assert_eq!(outcomes, [Outcome::Pictures; 2]);

    let pictures = catalogue.pictures(None, 0, 9).items;
    let recovered: Vec<_> = pictures.iter().map(|p| p.record.recovered).collect();
    assert_eq!(recovered, [true, false, false]);
    for picture in pictures {
        let path = root.join(picture.path);
        let (record, measurements) = measured::read(&path.with_extension("measured")).unwrap();
        assert_eq!(record, picture.record);
        let again = measurements.render(record.colour_range, record.denoise);
        let stored = image::open(path).unwrap().into_rgb8();
        let differences = again.iter().zip(&*stored).map(|(a, b)| a.abs_diff(*b));
        assert!(dsp::filter::mean(differences.map(f32::from)) < 1.5);
    }

    let summary = stack::update(root, Denoise::Auto, &false.into()).unwrap();
    assert_eq!(
        (summary.added, summary.stacks, summary.written.len()),
        (1, 1, 0)
    );
    assert_eq!(archive::stacks(root, 0, 9).items[0].record.sources.len(), 2);
    for file in files(Path::new("passes/finished")) {
        let [before, after] = [Path::new(STORED), copy.path()].map(|top| fs::read(top.join(&file)));
        assert!(before.unwrap() == after.unwrap(), "{}", file.display());
    }
}
