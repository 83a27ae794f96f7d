//! An archive's campaigns and their slides, from the index alone: no picture is opened.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;

use super::export::has_end;
use super::index::{Index, Member, Store};
use super::slide::{Slide, read_record};
use crate::archive::PictureRecord;
use crate::archive::layout::MEASURED_EXTENSION;

pub const PAUSE: TimeDelta = TimeDelta::seconds(sstv::stacking::sort::PAUSE_S);

/// One satellite's receptions with no long pause between them.
#[derive(Clone, Debug, Serialize)]
pub struct Campaign {
    /// Such as `20261112-iss`: only ASCII letters, digits, `-` and `_`.
    pub id: String,
    pub satellite: Option<String>,
    pub satellite_name: Option<String>,
    /// When its first and its last reception began.
    pub from: DateTime<Utc>,
    pub until: DateTime<Utc>,
    /// At least one: in the order of the loop where that is known, else of their first reception.
    /// Those that are not `sorted` come last.
    pub slides: Vec<Slide>,
    /// How many of `slides` are not `sorted`, because stacking is off or has not caught up.
    pub unsorted: usize,
    /// Pictures that fit more than one of its slides.
    pub left_out: Vec<PathBuf>,
    /// How many slides its loop has, if that is known.
    pub loop_length: Option<usize>,
}

impl Campaign {
    /// Whether no picture that it names has since been deleted or cut short.
    pub fn is_intact(&self, root: &Path) -> bool {
        let sorted = self.slides.iter().filter(|slide| slide.sorted);
        let mut best = sorted.filter_map(|slide| slide.best.as_ref());
        let slides = self.slides.iter();
        let all = slides.flat_map(|slide| slide.best.iter().chain(&slide.stack));
        best.all(|path| has_end(&root.join(path)))
            && all
                .chain(&self.left_out)
                .all(|path| root.join(path).exists())
    }
}

enum Reception<'a> {
    /// With the place of its group in the index.
    Sorted(usize, &'a Member),
    Unsorted(PathBuf, Box<PictureRecord>),
    LeftOut(PathBuf),
}

type Timed<'a> = (DateTime<Utc>, Reception<'a>);

/// Newest first. Pictures with no time belong to none. The archive is only read.
pub fn campaigns(root: &Path) -> Result<Vec<Campaign>> {
    let index = Store::of(root).index()?;
    let mut campaigns = Vec::new();
    for (satellite, mut receptions) in by_satellite(root, &index)? {
        receptions.sort_by_key(|(start, _)| *start);
        let runs = receptions.chunk_by(|earlier, later| later.0 - earlier.0 < PAUSE);
        campaigns.extend(runs.filter_map(|run| campaign(root, &index, &satellite, run)));
    }
    campaigns.sort_by_key(|campaign| Reverse(campaign.until));
    Ok(campaigns)
}

fn by_satellite<'a>(
    root: &Path,
    index: &'a Index,
) -> Result<BTreeMap<Option<String>, Vec<Timed<'a>>>> {
    let mut found: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (at, group) in index.groups.iter().enumerate() {
        let own = group.members.iter();
        let own = own.filter(|member| member.path.is_relative());
        let timed = own.filter_map(|member| Some((member.start?, Reception::Sorted(at, member))));
        let satellite = group.satellite.clone();
        found.entry(satellite).or_default().extend(timed);
    }
    let set_aside = index.set_aside.iter();
    let set_aside = set_aside.filter(|path| path.is_relative() && !index.repeats.contains(path));
    let has_measurements =
        |path: &Path| root.join(path).with_extension(MEASURED_EXTENSION).exists();
    let set_aside = set_aside.map(|path| (path.clone(), has_measurements(path)));
    let unseen = super::unseen(root, index)?.into_iter();
    for (path, is_left_out) in unseen.map(|path| (path, false)).chain(set_aside) {
        if let Some(record) = read_record(root, &path)
            && let Some(start) = record.start
        {
            let receptions = found.entry(record.satellite.clone()).or_default();
            receptions.push(match is_left_out {
                true => (start, Reception::LeftOut(path)),
                false => (start, Reception::Unsorted(path, record.into())),
            });
        }
    }
    Ok(found)
}

/// `None` if all its pictures and stacks have been deleted.
fn campaign(
    root: &Path,
    index: &Index,
    satellite: &Option<String>,
    receptions: &[Timed],
) -> Option<Campaign> {
    let (from, until) = (receptions.first()?.0, receptions.last()?.0);
    let (mut groups, mut unsorted) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    let mut left_out = Vec::new();
    for (_, reception) in receptions {
        match reception {
            Reception::LeftOut(path) => left_out.push(path.clone()),
            Reception::Sorted(at, member) => groups.entry(*at).or_default().push(*member),
            Reception::Unsorted(path, record) => {
                unsorted.push(Slide::unsorted(path.clone(), (**record).clone()));
            }
        }
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, members)| members[0].start);
    let mut members = groups.iter().flat_map(|(_, members)| members);
    let loop_length = members.find_map(|member| member.loop_length);
    let mut names = groups
        .iter()
        .map(|(at, _)| &index.groups[*at].satellite_name)
        .chain((unsorted.iter()).filter_map(|slide| Some(&slide.record.as_ref()?.satellite_name)));
    let satellite_name = names.next()?.clone();
    let is_usable = |path: &Path, _: &PictureRecord| has_end(&root.join(path));
    let mut slides: Vec<Slide> = groups
        .into_iter()
        .filter_map(|(at, members)| Slide::of(root, &index.groups[at], members, &is_usable))
        .chain(unsorted)
        .collect();
    slides.sort_by_key(|slide| slide.number.unwrap_or(usize::MAX));
    slides.first()?;
    Some(Campaign {
        id: id(from, satellite.as_deref()),
        satellite: satellite.clone(),
        satellite_name,
        left_out,
        loop_length,
        from,
        until,
        unsorted: slides.iter().filter(|slide| !slide.sorted).count(),
        slides,
    })
}

fn id(from: DateTime<Utc>, satellite: Option<&str>) -> String {
    let escaped = |byte: u8| match byte.is_ascii_alphanumeric() || byte == b'-' {
        true => char::from(byte).to_string(),
        false => format!("_{byte:02x}"),
    };
    let date = from.format("%Y%m%d");
    match satellite {
        Some(id) => format!("{date}-{}", id.bytes().map(escaped).collect::<String>()),
        None => date.to_string(),
    }
}
