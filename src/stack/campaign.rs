//! An archive's campaigns and their slides, from the index alone: no picture is opened.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;

use super::index::{Index, Member};
use super::slide::{Slide, read_record};
use crate::archive::PictureRecord;
use crate::archive::layout::MEASURED_EXTENSION;

/// A spacewalk or a docking interrupts a campaign for less than this.
pub const PAUSE: TimeDelta = TimeDelta::days(4);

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
}

enum Reception<'a> {
    /// With the place of its group in the index.
    Sorted(usize, &'a Member),
    Unsorted(PathBuf, Box<PictureRecord>),
}

type Timed<'a> = (DateTime<Utc>, Reception<'a>);

/// Newest first. Pictures with no time belong to none. The archive is only read.
pub fn campaigns(root: &Path) -> Result<Vec<Campaign>> {
    let index = super::store(root).index()?;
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
    // The others that were set aside repeat a slide that is listed.
    let unmeasured = index.set_aside.iter().filter(|path| {
        path.is_relative() && !root.join(path).with_extension(MEASURED_EXTENSION).exists()
    });
    let unseen = super::unseen(root, &[], index)?;
    for path in unseen.into_iter().chain(unmeasured.cloned()) {
        if let Some(record) = read_record(root, &path)
            && let Some(start) = record.start
        {
            let receptions = found.entry(record.satellite.clone()).or_default();
            receptions.push((start, Reception::Unsorted(path, record.into())));
        }
    }
    Ok(found)
}

/// `None` if all its pictures have been deleted.
fn campaign(
    root: &Path,
    index: &Index,
    satellite: &Option<String>,
    receptions: &[Timed],
) -> Option<Campaign> {
    let (from, until) = (receptions.first()?.0, receptions.last()?.0);
    let (mut groups, mut unsorted) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for (_, reception) in receptions {
        match reception {
            Reception::Sorted(at, member) => groups.entry(*at).or_default().push(*member),
            Reception::Unsorted(path, record) => {
                unsorted.push(Slide::unsorted(path.clone(), (**record).clone()));
            }
        }
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, members)| {
        let place = members.iter().filter_map(|member| member.place).min();
        (place.unwrap_or(usize::MAX), members[0].start)
    });
    let slides: Vec<Slide> = groups
        .into_iter()
        .filter_map(|(at, members)| Slide::of(root, &index.groups[at], members, &|_| true))
        .chain(unsorted)
        .collect();
    Some(Campaign {
        id: id(from, satellite.as_deref()),
        satellite: satellite.clone(),
        satellite_name: slides.first()?.record.satellite_name.clone(),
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
