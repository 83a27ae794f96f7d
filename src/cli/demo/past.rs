//! The days before the live pass: quiet ones with only the repeater, and then a campaign.

use std::thread;

use anyhow::{Result, anyhow};
use chrono::{TimeDelta, Utc};
use sstv::Denoise;

use super::replay::{self, OnAir};
use super::sky::{RECEIVER_NAME, SATELLITE_ID, Sky};
use crate::archive::Archive;
use crate::config::Config;
use crate::pipeline::writer::StateFile;
use crate::stack;
use crate::station::hearing::HearingLog;

const DAYS: i64 = 3;
/// The campaign's passes, from the newest back, and their slides. Pictures take most of the time.
const SLIDES: [u32; 3] = [2, 4, 4];

pub(super) fn simulate(archive: &Archive, sky: &Sky, config: &Config) -> Result<()> {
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
        let mut log = HearingLog::load(archive.root());
        for receiving in plan.map(receive).collect::<Vec<_>>() {
            let received = receiving
                .join()
                .map_err(|_| anyhow!("a simulated pass failed"))?;
            let (record, pictures) = received?;
            for picture in pictures {
                log.note_picture(&record, RECEIVER_NAME, &picture.record, config);
            }
            log.note_pass(&record, config);
        }
        log.write(archive.root())?;
        // Stacking lowers its thread's priority for good, which the station must not inherit.
        let stacking = scope.spawn(|| stack::update(archive.root(), Denoise::Auto, &false.into()));
        let stacked = stacking.join().map_err(|_| anyhow!("stacking failed"))?;
        stacked.map(drop)
    })
}
