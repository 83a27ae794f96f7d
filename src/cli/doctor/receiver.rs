//! The test of a receiver.

use std::time::{Duration, Instant};

use super::Finding;
use crate::config::{Config, Receiver};
use crate::radio::{Health, State, Stream};

/// Of samples, once they flow.
const LISTENING: Duration = Duration::from_secs(2);
/// Some receivers load firmware first.
const PATIENCE: Duration = Duration::from_secs(20);
/// Above this, noise alone leaves a strong signal little room.
const LOUD_DBFS: f32 = -12.0;

pub(super) fn test(config: &Config, receiver: &Receiver) -> Finding {
    let downlinks = config
        .enabled_satellites()
        .flat_map(|satellite| &satellite.downlinks);
    let mut frequencies = downlinks.map(|downlink| downlink.frequency_hz);
    let Some(frequency_hz) = frequencies.find(|hz| receiver.covers(*hz)) else {
        return Finding::Warning(format!(
            "{} covers no downlink, so it is never used; widen its min_frequency_hz and max_frequency_hz",
            receiver.name
        ));
    };
    // The finding says all that the stream would log.
    let health =
        tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
            listen(Stream::start(
                &receiver.source,
                receiver.settings,
                frequency_hz,
            ))
        });
    judge(&receiver.name, frequency_hz, &health)
}

fn listen(mut stream: Stream) -> Health {
    let mut flowing_since = None;
    loop {
        stream.recv(Duration::from_millis(100));
        let health = stream.health();
        let is_done = match health.state {
            State::Fault(_) => true,
            State::Opening => false,
            State::Streaming => {
                let flowed = flowing_since.get_or_insert_with(Instant::now).elapsed();
                flowed >= LISTENING && health.level.is_some()
            }
        };
        if is_done || stream.started().elapsed() > PATIENCE {
            return health;
        }
    }
}

fn judge(name: &str, frequency_hz: f64, health: &Health) -> Finding {
    let level = match (&health.state, health.level) {
        (State::Fault(why), _) if why.contains("; ") => {
            return Finding::Fault(format!("{name}: {why}"));
        }
        (State::Fault(why), _) => {
            return Finding::Fault(format!(
                "{name}: {why}; plug it in again, or restart its server"
            ));
        }
        (_, None) => {
            return Finding::Fault(format!(
                "{name} gives too few samples; plug it in again, or lower `sample_rate_hz`"
            ));
        }
        (_, Some(level)) => level,
    };
    let heard = format!(
        "{name}: noise at {:.0} dBFS around {:.3} MHz",
        level.rms_dbfs,
        frequency_hz / 1e6
    );
    if health.clipping {
        Finding::Fault(format!(
            "{heard}, and {:.0} % of samples clip; lower `gain_db`, or filter out the strong signal",
            level.clipped_share * 100.0
        ))
    } else if health.dead_input {
        Finding::Fault(format!(
            "{heard}, which is a dead input; raise `gain_db`, and check the antenna and its cable"
        ))
    } else if health.overruns > 0 {
        Finding::Warning(format!(
            "{heard}, but samples were lost; lower `sample_rate_hz`, or use a better cable or network"
        ))
    } else if level.rms_dbfs > LOUD_DBFS {
        Finding::Warning(format!(
            "{heard}, which is close to clipping; lower `gain_db` by 10"
        ))
    } else {
        Finding::Good(format!("{heard}, no clipping"))
    }
}

pub(super) fn ask_daemon(_config: &Config, receiver: &Receiver) -> Finding {
    Finding::Warning(format!(
        "{} is left to the running daemon; see `sstvd status`, or stop the daemon to test it",
        receiver.name
    ))
}
