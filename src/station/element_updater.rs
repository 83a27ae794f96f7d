//! The thread that keeps the elements fresh, as a download can take 20 s.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use chrono::Utc;

use crate::config::ElementSources;
use crate::elements::{Https, Orbits, Store};
use crate::pipeline::Worker;

#[derive(Clone, PartialEq)]
pub struct Wanted {
    pub sources: ElementSources,
    pub norad_ids: Vec<u32>,
}

/// It works for what it was last sent, and names that in each report.
pub fn spawn(
    state_directory: PathBuf,
    report: impl Fn((Wanted, Orbits)) + Send + 'static,
) -> Result<Worker<Wanted>> {
    let mut current: Option<(Wanted, Store)> = None;
    Worker::spawn("elements", move |wanted: Option<Wanted>, _| {
        if let Some(wanted) = wanted {
            let store = match current.take() {
                Some((old, store)) if old.sources == wanted.sources => store,
                _ => Store::open(&wanted.sources, &state_directory),
            };
            current = Some((wanted, store));
        }
        let (wanted, store) = current.as_mut()?;
        let refresh = store.refresh(&wanted.norad_ids, Utc::now(), &mut Https::default());
        report((
            wanted.clone(),
            store.orbits(&wanted.norad_ids, Utc::now(), refresh.problems),
        ));
        let wait = (refresh.next - Utc::now()).to_std().unwrap_or_default();
        Some(wait.max(Duration::from_secs(1)))
    })
}
