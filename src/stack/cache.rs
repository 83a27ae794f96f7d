//! What a sort has worked out about pictures and pairs. Losing it costs only time.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::index::{Group, Store};
use super::sorting::Progress;
use crate::archive::layout::MEASURED_EXTENSION;
use crate::archive::{atomic, measured};
use sstv::stacking::cells;
use sstv::stacking::judge::{self, Copy, Judge, Scores, Source};
use sstv::stacking::sketch::Sketch;
use sstv::{ColourRange, Measurements, Mode, Placement};

/// Goes into every key, so raising it discards all that is cached.
const FORMAT: u32 = 1;
const SCORES_FILE: &str = "scores.json";
const MAX_SCORES_BYTES: u64 = 256 << 20;
const SKETCH: &str = "outline";
const VIEW: &str = "view";

pub(super) enum Input {
    /// The PNG.
    Picture(PathBuf),
    Sum(Store, Group),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Facts {
    id: u64,
    pub satellite: Option<String>,
    pub satellite_name: Option<String>,
    pub mode: Mode,
    pub colour_range: ColourRange,
    pub start: Option<DateTime<Utc>>,
    pub placement: Placement,
    pub roughness: f32,
    noise: f32,
}

#[derive(Default, Serialize, Deserialize)]
struct Saved {
    /// By a key of each file's name, size and time.
    facts: BTreeMap<u64, Facts>,
    scores: Scores,
}

pub(super) struct Cache {
    store: Store,
    is_writable: bool,
    saved: Saved,
    used: BTreeMap<u64, Facts>,
    inputs: HashMap<u64, Input>,
    /// What could not be written.
    views: HashMap<u64, Vec<u8>>,
}

/// Loads for a sort, until told to stop.
struct Loader<'a, 'b> {
    cache: &'a mut Cache,
    progress: Progress<'b>,
    count: usize,
    loaded: HashSet<u64>,
    is_stopped: bool,
}

impl Input {
    fn file(&self) -> PathBuf {
        match self {
            Self::Picture(png) => png.with_extension(MEASURED_EXTENSION),
            Self::Sum(store, group) => store.sum_file(group.serial),
        }
    }

    fn load(&self) -> Result<Measurements> {
        match self {
            Self::Picture(_) => Ok(measured::read(&self.file())?.1),
            Self::Sum(store, group) => store.sum(group.serial, group.mode),
        }
    }

    fn describe(&self) -> Result<(Facts, Sketch)> {
        let (about, measurements) = match self {
            Self::Picture(_) => {
                let (record, measurements) = measured::read(&self.file())?;
                let sender = (record.satellite, record.satellite_name);
                (
                    (sender, record.colour_range, record.start, record.placement),
                    measurements,
                )
            }
            Self::Sum(_, group) => {
                let sender = (group.satellite.clone(), group.satellite_name.clone());
                let top = group.members.iter().find(|member| member.rows == 0);
                let (start, placement) =
                    top.map_or((None, Placement::Unknown), |top| (top.start, top.placement));
                ((sender, group.colour_range, start, placement), self.load()?)
            }
        };
        let ((satellite, satellite_name), colour_range, start, placement) = about;
        let content = measured::fingerprint(&measurements);
        let facts = Facts {
            id: judge::key((FORMAT, content, &satellite, placement as u8)),
            satellite,
            satellite_name,
            mode: measurements.mode,
            colour_range,
            start,
            placement,
            roughness: cells::roughness(&measurements),
            noise: cells::noise(&measurements),
        };
        Ok((facts, Sketch::of(&measurements)))
    }
}

impl Cache {
    pub fn new(store: Store, is_writable: bool) -> Self {
        Self {
            store,
            is_writable,
            saved: Saved::default(),
            used: BTreeMap::new(),
            inputs: HashMap::new(),
            views: HashMap::new(),
        }
    }

    pub fn recall(&mut self) {
        let json = atomic::read_limited(&self.store.file(SCORES_FILE), MAX_SCORES_BYTES);
        let saved = json
            .ok()
            .and_then(|json| serde_json::from_slice(&json).ok());
        self.saved = saved.unwrap_or_default();
    }

    pub fn describe(&mut self, input: Input) -> Result<(Facts, Copy)> {
        let file = input.file();
        let about = (file.metadata()).with_context(|| format!("cannot read {}", file.display()))?;
        let times = (
            about.mtime(),
            about.mtime_nsec(),
            about.ctime(),
            about.ctime_nsec(),
        );
        let key = judge::key((
            FORMAT,
            file.file_name(),
            file.parent().and_then(|folder| folder.file_name()),
            about.len(),
            times,
        ));
        let known = self.saved.facts.get(&key).cloned();
        let known = known.and_then(|facts| Some((self.read(facts.id, SKETCH)?, facts)));
        let (sketch, facts) = match known {
            Some(known) => known,
            None => {
                let (facts, sketch) = input.describe()?;
                self.write(facts.id, SKETCH, &sketch.to_bytes());
                (sketch.to_bytes(), facts)
            }
        };
        let copy = Copy {
            id: facts.id,
            start_s: (facts.start).map(|start| start.timestamp_millis() as f64 / 1e3),
            placement: facts.placement,
            roughness: facts.roughness,
            noise: facts.noise,
            sketch: Sketch::from_bytes(&sketch),
        };
        self.used.insert(key, facts.clone());
        self.inputs.insert(facts.id, input);
        Ok((facts, copy))
    }

    /// Lends `work` a judge of the `count` pictures that were described. False if it was stopped.
    pub fn judge(
        &mut self,
        count: usize,
        progress: Progress,
        work: impl FnOnce(&mut Judge),
    ) -> bool {
        let earlier = std::mem::take(&mut self.saved.scores);
        let mut loader = Loader {
            cache: self,
            progress,
            count,
            loaded: HashSet::new(),
            is_stopped: false,
        };
        let mut judge = Judge::new(&mut loader, earlier);
        work(&mut judge);
        let (mut scores, unused) = judge.into_scores();
        let is_stopped = loader.is_stopped;
        if is_stopped {
            scores.keep_pairs_of(unused);
        }
        self.saved.scores = scores;
        if !is_stopped {
            self.saved.facts.clear();
        }
        !is_stopped
    }

    /// Deletes what the sort did not use.
    pub fn save(mut self) -> Result<()> {
        self.saved.facts.append(&mut self.used);
        let (path, json) = (
            self.store.file(SCORES_FILE),
            serde_json::to_vec(&self.saved)?,
        );
        if !atomic::read_limited(&path, MAX_SCORES_BYTES).is_ok_and(|old| old == json) {
            atomic::write_atomically(&path, &json).with_context(|| atomic::cannot_write(&path))?;
        }
        let ids: HashSet<u64> = self.saved.facts.values().map(|facts| facts.id).collect();
        self.store.remove_unless(SKETCH, |id| ids.contains(&id))?;
        (self.store).remove_unless(VIEW, |key| self.saved.scores.has_view(key))
    }

    fn read(&self, key: u64, kind: &str) -> Option<Vec<u8>> {
        self.store.read(key, kind).ok()
    }

    fn write(&self, key: u64, kind: &str, bytes: &[u8]) -> bool {
        self.is_writable && self.store.write_unsynced(key, kind, bytes).is_ok()
    }
}

impl Source for Loader<'_, '_> {
    fn measurements(&mut self, id: u64) -> Option<Measurements> {
        self.loaded.insert(id);
        let done = self.count + self.loaded.len().min(self.count);
        self.is_stopped |= !(self.progress)(done, 2 * self.count);
        let input = self.cache.inputs.get(&id).filter(|_| !self.is_stopped);
        input?.load().ok()
    }

    fn view(&mut self, key: u64) -> Option<Vec<u8>> {
        let held = self.cache.views.get(&key).cloned();
        held.or_else(|| self.cache.read(key, VIEW))
    }

    fn keep_view(&mut self, key: u64, bytes: Vec<u8>) {
        if !self.cache.write(key, VIEW, &bytes) {
            self.cache.views.insert(key, bytes);
        }
    }
}
