//! The groups of receptions, each with its merged picture kept up to date on disk.

use std::path::{Path, PathBuf};

use anyhow::Result;
use tracing::warn;

use super::index::{self, Group, Index, Member, Store};
use crate::archive::layout::MEASURED_EXTENSION;
use crate::archive::{PictureRecord, measured};
use sstv::stacking::cells;
use sstv::stacking::merge::{self, Layer};
use sstv::stacking::sketch::Sketch;
use sstv::{ColourRange, Measurements};

/// Up to this many copies are merged afresh whenever one joins, so that they can outvote each other.
/// Later ones are added to their sum, which keeps time and memory independent of their number.
const MAX_MERGED_AFRESH: usize = 6;

pub(super) struct Reception {
    pub record: PictureRecord,
    pub measurements: Measurements,
    pub sketch: Sketch,
    pub member: Member,
}

/// Receptions and what they add up to.
pub(super) struct PartialStack {
    pub members: Vec<Member>,
    pub sum: Measurements,
    colour_range: ColourRange,
    /// How much further down it belongs.
    rows: i32,
}

pub(super) struct Groups {
    pub root: PathBuf,
    pub store: Store,
    pub index: Index,
}

impl Groups {
    pub fn load(&self, path: &Path) -> Result<Reception> {
        let (record, measurements) = measured::read(&self.source(path))?;
        let sketch = Sketch::of(&measurements);
        let member = Member {
            path: path.to_owned(),
            start: record.start,
            placement: record.placement,
            roughness: cells::roughness(&measurements),
            clear_bands: sketch.clear_bands(),
            rows: 0,
            pixels: 0.0,
            share: 1.0,
            place: None,
            doubtful: false,
        };
        Ok(Reception {
            record,
            measurements,
            sketch,
            member,
        })
    }

    pub fn can_load(&self, path: &Path) -> bool {
        measured::read(&self.source(path)).is_ok()
    }

    /// The merged measurements.
    pub fn picture(&self, at: usize) -> Option<Measurements> {
        Some(self.stack(at)?.sum)
    }

    /// A damaged cache is made up for from the sources that are left, which may be fewer.
    pub fn stack(&self, at: usize) -> Option<PartialStack> {
        let group = &self.index.groups[at];
        let cached = || {
            let sum = self.store.sum(group.serial, group.mode);
            Some(PartialStack {
                members: group.members.clone(),
                sum: sum.inspect_err(|error| warn!("{error:#}")).ok()?,
                colour_range: group.colour_range,
                rows: 0,
            })
        };
        let cached = (group.members.len() > 1).then(cached).flatten();
        cached.or_else(|| self.merge_members(&group.members))
    }

    pub fn sketch(&self, at: usize) -> Option<Sketch> {
        let cached = self.store.sketch(self.index.groups[at].serial).ok();
        cached.or_else(|| Some(Sketch::of(&self.picture(at)?)))
    }

    /// Starts a group.
    pub fn found(&mut self, reception: Reception) -> Result<()> {
        let serial = self.index.next_serial();
        self.store.save_sketch(serial, &reception.sketch)?;
        self.index.groups.push(Group {
            serial,
            satellite: reception.record.satellite,
            satellite_name: reception.record.satellite_name,
            mode: reception.record.mode,
            colour_range: reception.record.colour_range,
            name: None,
            published: false,
            members: vec![reception.member],
            sum_roughness: None,
            kept_apart: false,
        });
        Ok(())
    }

    /// Adds a reception that lies `rows` further down than its own picture has it.
    pub fn join(&mut self, at: usize, reception: Reception, rows: i32) -> Result<()> {
        let group = &self.index.groups[at];
        // The surer of the two says where the top is. If neither knows, no row may be lost above it.
        let (own, theirs) = (
            index::certainty(reception.member.placement),
            group.certainty(),
        );
        let group_rows = if own > theirs || (own == 0 && theirs == 0 && rows < 0) {
            -rows
        } else {
            0
        };
        let afresh = group.members.len() < MAX_MERGED_AFRESH;
        let singles = group.members.iter().map(|member| self.single(member));
        let mut parts = afresh
            .then(|| singles.collect::<Option<Vec<PartialStack>>>())
            .flatten()
            .unwrap_or_else(|| self.stack(at).into_iter().collect());
        parts.iter_mut().for_each(|part| part.rows += group_rows);
        parts.push(PartialStack::of(reception, rows + group_rows));
        self.replace(at, PartialStack::merged(parts))
    }

    /// Takes pictures out of their groups. A group left empty goes.
    pub fn take_out(&mut self, paths: &[PathBuf]) -> Result<()> {
        for at in (0..self.index.groups.len()).rev() {
            let members = &self.index.groups[at].members;
            if members.iter().any(|member| paths.contains(&member.path)) {
                let mut kept = members.clone();
                kept.retain(|member| !paths.contains(&member.path));
                if let [alone] = &mut kept[..] {
                    alone.rows = 0;
                }
                match self.merge_members(&kept) {
                    Some(part) => self.replace(at, part)?,
                    None => drop(self.index.groups.remove(at)),
                }
            }
        }
        Ok(())
    }

    fn source(&self, path: &Path) -> PathBuf {
        self.root.join(path).with_extension(MEASURED_EXTENSION)
    }

    fn single(&self, member: &Member) -> Option<PartialStack> {
        Some(PartialStack::of(self.load(&member.path).ok()?, member.rows))
    }

    /// Merges, a few at a time, those members whose files are still there.
    pub fn merge_members(&self, members: &[Member]) -> Option<PartialStack> {
        let mut parts = Vec::new();
        for single in members.iter().filter_map(|member| self.single(member)) {
            if parts.len() == MAX_MERGED_AFRESH {
                parts = vec![PartialStack::merged(parts)];
            }
            parts.push(single);
        }
        match &parts[..] {
            [] => None,
            [alone] if alone.rows == 0 => parts.pop(),
            _ => Some(PartialStack::merged(parts)),
        }
    }

    fn replace(&mut self, at: usize, part: PartialStack) -> Result<()> {
        let serial = self.index.next_serial();
        self.store.save_sketch(serial, &Sketch::of(&part.sum))?;
        if part.members.len() > 1 {
            self.store.save_sum(serial, &part.sum)?;
        }
        let group = &mut self.index.groups[at];
        (group.serial, group.published) = (serial, false);
        group.sum_roughness = Some(cells::roughness(&part.sum));
        (group.members, group.colour_range) = (part.members, part.colour_range);
        Ok(())
    }
}

impl PartialStack {
    fn of(reception: Reception, rows: i32) -> Self {
        Self {
            members: vec![reception.member],
            sum: reception.measurements,
            colour_range: reception.record.colour_range,
            rows,
        }
    }

    fn merged(parts: Vec<Self>) -> Self {
        let (layers, about): (Vec<_>, Vec<_>) = parts
            .into_iter()
            .map(|part| {
                let layer = Layer {
                    measurements: part.sum,
                    rows: part.rows,
                };
                (layer, (part.members, part.rows, part.colour_range))
            })
            .unzip();
        let merged = merge::merge(layers);
        let colour_range = about[merged.anchor].2;
        let members = about
            .into_iter()
            .zip(merged.parts)
            .flat_map(|((members, rows, _), part)| {
                members.into_iter().map(move |member| Member {
                    rows: member.rows + rows,
                    pixels: member.pixels + part.pixels,
                    share: member.share * part.share,
                    ..member
                })
            });
        Self {
            members: members.collect(),
            sum: merged.measurements,
            colour_range,
            rows: 0,
        }
    }
}
