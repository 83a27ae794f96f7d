//! A campaign's copies in order of time, with those that look alike marked as such.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};

use super::campaign::PAUSE;
use super::groups::{Groups, Reception};
use super::index::{self, CERTAIN, Member};
use super::slide::read_record;
use dsp::filter::median;
use sstv::Mode;
use sstv::stacking::rhythm::{self, Slot};
use sstv::stacking::sketch::{Likeness, Sketch};

/// Limits the time that an update takes. A week of the ISS gives about 150.
const MAX_COPIES: usize = 400;

/// One satellite's newest receptions in one mode, with no long pause between them.
pub(super) struct Series {
    pub mode: Mode,
    paths: Vec<PathBuf>,
}

pub(super) struct Copy {
    pub member: Member,
    /// Shared by the members of a group.
    pub unit: usize,
    /// Shared by copies that differ in small details at most: the unit of the clearest of them.
    pub look: usize,
    /// How surely that one is at its true height.
    pub look_certainty: u8,
    /// How far down it goes to lie over the others of its look, to within a few rows.
    pub rows: i32,
    /// When row 0 began.
    pub start_s: f64,
    pub slot: Option<Slot>,
    /// False if it shows much less than most, and so may have missed all that marks its slide.
    pub is_whole: bool,
}

/// A group, or a picture that was set aside.
struct Unit {
    members: Vec<Member>,
    sketch: Sketch,
    certainty: u8,
    roughness: f32,
}

impl Copy {
    /// As a member of a sum of copies of its look.
    pub fn lowered(&self) -> Member {
        Member {
            rows: self.rows,
            ..self.member.clone()
        }
    }
}

impl Series {
    /// Those with a reception that began at one of the `times`, the oldest of a satellite first.
    pub fn around(groups: &Groups, times: &BTreeSet<DateTime<Utc>>) -> Vec<Self> {
        let grouped = groups.index.groups.iter().flat_map(|group| {
            group.members.iter().filter_map(|member| {
                let source = (group.satellite.clone(), group.mode);
                Some((source, member.start?, &member.path))
            })
        });
        let set_aside = groups.index.set_aside.iter().filter_map(|path| {
            let record = read_record(&groups.root, path)?;
            Some(((record.satellite, record.mode), record.start?, path))
        });
        let mut all: Vec<_> = grouped.chain(set_aside).collect();
        all.sort_by_cached_key(|((satellite, mode), start, _)| {
            (satellite.clone(), mode.id(), *start)
        });
        let runs = all.chunk_by(|a, b| a.0 == b.0 && b.1 - a.1 < PAUSE);
        let runs = runs.map(|run| &run[run.len().saturating_sub(MAX_COPIES)..]);
        runs.filter(|run| run.iter().any(|(_, start, _)| times.contains(start)))
            .map(|run| Self {
                mode: run[0].0.1,
                paths: run.iter().map(|&(.., path)| path.clone()).collect(),
            })
            .collect()
    }

    /// In order of time, without those whose measurements cannot be had.
    pub fn copies(&self, groups: &Groups) -> Vec<Copy> {
        let mut units = self.units(groups);
        units.sort_by(|a, b| {
            let by_certainty = b.certainty.cmp(&a.certainty);
            by_certainty.then(a.roughness.total_cmp(&b.roughness))
        });
        let row_s = self.mode.duration_s() / f64::from(self.mode.height());
        let bands = |member: &Member| member.clear_bands.count_ones() as f32;
        let members = units.iter().flat_map(|unit| &unit.members);
        let usual_bands = median(members.map(bands)).unwrap_or(0.0);
        let (mut looks, mut copies) = (Vec::<usize>::new(), Vec::new());
        for (at, unit) in units.iter().enumerate() {
            let alike = looks.iter().filter_map(|&look| {
                let likeness = match unit.certainty {
                    CERTAIN => units[look].sketch.likeness(&unit.sketch, 0),
                    _ => units[look].sketch.search(&unit.sketch),
                };
                Some((look, likeness.filter(Likeness::is_close)?))
            });
            let closest = alike.min_by(|a, b| a.1.misfit.total_cmp(&b.1.misfit));
            let (look, rows) = closest.map_or((at, 0), |(look, likeness)| (look, likeness.rows));
            looks.extend((look == at).then_some(at));
            copies.extend(unit.members.iter().filter_map(|member| {
                let (rows, start) = (rows + member.rows, member.start?);
                Some(Copy {
                    member: member.clone(),
                    unit: at,
                    look,
                    look_certainty: units[look].certainty,
                    rows,
                    start_s: start.timestamp_millis() as f64 / 1e3 - f64::from(rows) * row_s,
                    slot: None,
                    is_whole: bands(member) >= 0.7 * usual_bands,
                })
            }));
        }
        copies.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
        // If nothing shows where a picture's top is, nothing shows when it began.
        let timed = copies.iter_mut().filter(|copy| copy.look_certainty > 0);
        let timed: Vec<&mut Copy> = timed.collect();
        let starts_s: Vec<f64> = timed.iter().map(|copy| copy.start_s).collect();
        let slots = rhythm::slots(&starts_s, self.mode.duration_s());
        for (copy, slot) in timed.into_iter().zip(slots) {
            copy.slot = slot;
        }
        copies
    }

    fn units(&self, groups: &Groups) -> Vec<Unit> {
        let own: HashSet<&Path> = self.paths.iter().map(PathBuf::as_path).collect();
        let is_own = |path: &Path| own.contains(path);
        let grouped = groups
            .index
            .groups
            .iter()
            .enumerate()
            .filter_map(|(at, group)| {
                let members = group.members.iter().filter(|member| is_own(&member.path));
                Some(Unit {
                    members: Some(members.cloned().collect())
                        .filter(|own: &Vec<_>| !own.is_empty())?,
                    sketch: groups.sketch(at)?,
                    certainty: group.certainty(),
                    roughness: group.roughness(),
                })
            });
        let set_aside = groups.index.set_aside.iter().filter(|path| is_own(path));
        let set_aside = set_aside.filter_map(|path| {
            let Reception { member, sketch, .. } = groups.load(path).ok()?;
            Some(Unit {
                sketch,
                certainty: index::certainty(member.placement),
                roughness: member.roughness,
                members: vec![member],
            })
        });
        grouped.chain(set_aside).collect()
    }
}
