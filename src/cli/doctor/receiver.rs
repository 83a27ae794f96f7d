//! The test of a receiver.

use std::time::Duration;

use super::Finding;
use crate::cli::interrupt::Interrupt;
use crate::config::{Config, Receiver};
use crate::radio::{Health, State, Stream};
use crate::station::status::{Problem, ProblemKind, Severity};
use crate::station::status_file;

/// Some receivers load firmware first, and a rate that is a little off takes long to tell.
const PATIENCE: Duration = Duration::from_secs(30);
/// Above this, noise alone leaves a strong signal little room.
const LOUD_DBFS: f32 = -12.0;

pub(super) fn test(config: &Config, receiver: &Receiver, interrupt: &Interrupt) -> Finding {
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
    // An interrupt waits for the receiver to be closed, which switches its bias tee off.
    let _deferred = interrupt.defer();
    let mut stream = Stream::start(&receiver.source, receiver.settings, frequency_hz);
    loop {
        stream.recv(Duration::from_millis(100));
        let health = stream.health();
        let is_done = health.is_measured() || matches!(health.state, State::Fault(_));
        if is_done || interrupt.is_raised() || stream.started().elapsed() > PATIENCE {
            return judge(&receiver.name, frequency_hz, &health);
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
    } else if let Some(doubt) = health.tuning_doubt {
        Finding::Warning(format!("{heard}, but {doubt}"))
    } else if health.has_fallen_behind {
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

/// What the running daemon has found, in place of a test.
pub(super) fn ask_daemon(config: &Config, receiver: &Receiver) -> Finding {
    let name = &receiver.name;
    let Ok(status) = status_file::read(&config.output.directory) else {
        return Finding::Warning(format!(
            "{name} is left to the running daemon, whose status cannot be read; stop the daemon to test it"
        ));
    };
    if status.receivers.iter().all(|known| known.name != *name) {
        return Finding::Fault(format!(
            "the running daemon does not know {name}; reload it (sudo systemctl reload sstvd)"
        ));
    }
    let is_its = |problem: &Problem| {
        matches!(
            problem.kind,
            ProblemKind::ReceiverDown | ProblemKind::ReceiverInput | ProblemKind::ReceiverTuning
        ) && problem.subject == *name
    };
    match status.problems.into_iter().find(is_its) {
        Some(problem) if problem.severity == Severity::Error => Finding::Fault(problem.message),
        Some(problem) => Finding::Warning(problem.message),
        None => Finding::Good(format!(
            "{name} is left to the running daemon, which reports no fault"
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receiver_that_never_delivers_is_a_fault() {
        let finding = judge("roof", 437.55e6, &Health::default());
        assert!(
            matches!(finding, Finding::Fault(text) if text.starts_with("roof gives too few samples; "))
        );
    }
}
