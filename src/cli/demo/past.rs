//! The days before the live pass: quiet ones with only the repeater, and then a campaign.

use std::thread;

use anyhow::{Result, anyhow};
use chrono::{TimeDelta, Utc};
use sstv::Denoise;

use super::replay::{self, OnAir};
use super::sky::{SATELLITE_ID, Sky};
use crate::archive::Archive;
use crate::stack;

const DAYS: i64 = 3;
/// The campaign's passes, from the newest back, and their slides. Pictures take most of the time.
const SLIDES: [u32; 3] = [2, 4, 3];

pub(super) fn simulate(archive: &Archive, sky: &Sky) -> Result<()> {
    let passes = sky.passes_before(Utc::now() - TimeDelta::hours(1), DAYS);
    let campaign = SLIDES.map(|count| OnAir::Slides {
        count,
        keeps_audio: true,
    });
    let on_air = campaign
        .into_iter()
        .chain(std::iter::repeat(OnAir::Repeater));
    let plan = (passes.iter().rev().zip(on_air).zip(1..))
        .filter(|((pass, _), _)| !archive.has_pass(SATELLITE_ID, pass.aos, pass.los));
    thread::scope(|scope| {
        let receive = |((pass, on_air), seed)| {
            scope.spawn(move || replay::receive(archive, sky, pass, on_air, seed))
        };
        for receiving in plan.map(receive).collect::<Vec<_>>() {
            receiving
                .join()
                .map_err(|_| anyhow!("a simulated pass failed"))??;
        }
        // Stacking lowers its thread's priority for good, which the station must not inherit.
        let stacking = scope.spawn(|| stack::update(archive.root(), Denoise::Auto, &false.into()));
        let stacked = stacking.join().map_err(|_| anyhow!("stacking failed"))?;
        stacked.map(drop)
    })
}
