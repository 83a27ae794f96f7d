//! A station whose receiver and clock go as fast as it can decode, for a benchmark.

use std::path::Path;
use std::sync::{Arc, mpsc};

use anyhow::Result;
use blocks::Pace;
use chrono::{TimeDelta, Utc};
use num_complex::Complex32;

use super::Station;
use super::clock::Clock;
use crate::archive::Archive;
use crate::config::Config;
use crate::elements::Orbits;
use crate::radio::{Block, Health, State};
use crate::station::fan_out::FanOut;
use crate::station::tuner::{OnHealth, Order};

/// Runs the station of `config` on one receiver, which gives a second of IQ for each of `seconds`.
pub fn run_fast(config: &Path, seconds: impl Iterator<Item = Vec<Complex32>>) -> Result<()> {
    let config = Config::load(config)?;
    let (rate_hz, start) = (config.receivers[0].settings.sample_rate_hz, Utc::now());
    let (opened, openings) = mpsc::channel();
    let driver = move |_, centre_hz, orders, report: OnHealth| {
        report(Health {
            state: State::Streaming,
            ..Health::default()
        });
        let (running, has_ended) = mpsc::channel::<()>();
        _ = opened.send((centre_hz, orders, running));
        _ = has_ended.recv();
    };
    let (archive, clock) = (
        Archive::open(&config.output.directory)?,
        Clock::standing_at(start),
    );
    let mut station = Station::with(config, archive, Orbits::default(), clock, Arc::new(driver))?;
    let (centre_hz, orders, running) = openings.recv()?;
    let mut out = FanOut::new(rate_hz, centre_hz, start);
    out.pace = Pace::Recorded;
    for (elapsed_s, samples) in (1..).zip(seconds) {
        for order in orders.try_iter() {
            match order {
                Order::Attach(id, listener) => out.attach(id, listener),
                Order::Detach(id) => out.detach(id),
                Order::Tune(centre_hz) => out.deliver(Block::Retuned { centre_hz }),
            }
        }
        out.deliver(Block::Samples(samples.into()));
        station.clock = Clock::standing_at(start + TimeDelta::seconds(elapsed_s));
        station.receive_waiting();
        station.tick();
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()?;
    // The stop has told its channels by the time that their input ends.
    runtime
        .block_on(async { tokio::join!(biased; station.stop(), async { drop((out, running)) }) });
    Ok(())
}
