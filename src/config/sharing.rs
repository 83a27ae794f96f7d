//! `[receiver.sharing]`: a receiver that belongs to another program between passes.

use chrono::TimeDelta;

use super::Window;
use super::command::command_words;
use super::reader::{Result, Section};
use super::satellite_file::window;

#[rustfmt::skip]
pub(super) const KEYS: &[&str] = &[
    "take", "give_back", "lead_s", "min_elevation", "from", "until",
];

#[derive(Clone, PartialEq)]
pub(crate) struct Sharing {
    /// Frees the receiver: a program, then its arguments.
    pub take: Option<Vec<String>>,
    pub give_back: Option<Vec<String>>,
    /// How long before the rise it is taken.
    pub lead: TimeDelta,
    /// It is taken only for passes that climb this high.
    pub min_elevation_deg: f64,
    pub window: Option<Window>,
}

impl Sharing {
    /// Without their arguments, which may be secrets.
    pub fn programs(&self) -> impl Iterator<Item = &String> {
        (self.take.iter().chain(&self.give_back)).filter_map(|words| words.first())
    }
}

impl std::fmt::Debug for Sharing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.programs()).finish()
    }
}

pub(super) fn read(section: &Section) -> Result<Sharing> {
    let has_dates = section.get("from").or(section.get("until")).is_some();
    let lead_s = section.number("lead_s", 5.0..=600.0)?.unwrap_or(30.0);
    let sharing = Sharing {
        take: section.optional("take", command_words)?,
        give_back: section.optional("give_back", command_words)?,
        lead: TimeDelta::seconds(lead_s as i64),
        min_elevation_deg: section
            .number("min_elevation", -5.0..=89.0)?
            .unwrap_or(-5.0),
        window: has_dates.then(|| window(section)).transpose()?,
    };
    if sharing.take.is_some() && sharing.give_back.is_none() {
        return Err(section.error(
            "the receiver would be taken and never given back",
            "add `give_back`, with the command that undoes `take`",
        ));
    }
    Ok(sharing)
}
