//! The `[[watch]]` sections of `sstvd.toml`.

use std::ops::Range;

use super::reader::{Result, Section, Value};
use super::satellite_file::checked_id;
use super::{Downlink, Place, Receiver, downlink, parse_frequency_hz};

#[rustfmt::skip]
pub(super) const KEYS: &[&str] = &[
    "id", "name", "enabled", "frequency_hz", "flowgraph", "mode", "deviation_hz",
];

/// Each costs a flowgraph while it is received.
const MOST_WATCHES: usize = 16;
const QO_100_HZ: Range<f64> = 10_489.5e6..10_490e6;

/// A fixed frequency that is received whenever a receiver is free for it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Watch {
    /// Like a satellite's, and different from them all.
    pub id: String,
    pub id_place: Place,
    pub name: String,
    pub downlink: Downlink,
}

/// Those that are switched on. The first has the first claim on a receiver.
pub(super) fn read_all(top: &Section, receivers: &[Receiver]) -> Result<Vec<Watch>> {
    let mut watches: Vec<Watch> = Vec::new();
    for section in top.sections("watch")? {
        let watch = read(&section)?;
        if !section.flag("enabled", true)? {
            continue;
        }
        let frequency_hz = watch.downlink.frequency_hz;
        if (watches.iter()).any(|other| other.id.eq_ignore_ascii_case(&watch.id)) {
            let cause = format!("two watches have the ID {}", watch.id);
            return Err(section.error(cause, "rename one"));
        }
        if (watches.iter()).any(|other| other.downlink.frequency_hz == frequency_hz) {
            let cause = format!("{} MHz is watched twice", frequency_hz / 1e6);
            return Err(section.error(cause, "remove one; without `mode`, every mode is found"));
        }
        if watches.len() == MOST_WATCHES {
            let fix = format!("keep at most {MOST_WATCHES}");
            return Err(section.error("there are too many watches", fix));
        }
        check_coverage(&section, frequency_hz, receivers)?;
        watches.push(watch);
    }
    Ok(watches)
}

fn read(section: &Section) -> Result<Watch> {
    let written = section.required("id", "id = \"calling\"")?;
    let id = checked_id(written.text()?)
        .map_err(|fix| written.error("this cannot be a watch's ID", fix))?;
    let frequency_hz = section
        .required("frequency_hz", "frequency_hz = 144_500_000")?
        .parsed(parse_frequency_hz)?;
    let name = section.optional("name", Value::name)?.unwrap_or(id);
    Ok(Watch {
        id: id.to_owned(),
        id_place: written.place(),
        name: name.to_owned(),
        downlink: downlink::read(section, frequency_hz, usual_flowgraph(frequency_hz))?,
    })
}

/// What amateurs send with on this frequency.
fn usual_flowgraph(frequency_hz: f64) -> &'static str {
    if frequency_hz < 10e6 {
        "lsb"
    } else if frequency_hz < 29e6 || QO_100_HZ.contains(&frequency_hz) {
        "ssb"
    } else {
        "fm"
    }
}

fn check_coverage(section: &Section, frequency_hz: f64, receivers: &[Receiver]) -> Result<()> {
    let megahertz = frequency_hz / 1e6;
    let covering = || receivers.iter().filter(|one| one.covers(frequency_hz));
    if covering().next().is_none() {
        return Err(section.error(
            format!("no receiver covers {megahertz} MHz"),
            "correct it, remove this watch, or change the frequencies in [receiver]",
        ));
    }
    if covering().all(|receiver| receiver.sharing.is_some()) {
        return Err(section.error(
            format!("the receiver for {megahertz} MHz is shared, and is used for passes only"),
            "remove this watch or [receiver.sharing], or add a second receiver",
        ));
    }
    Ok(())
}
