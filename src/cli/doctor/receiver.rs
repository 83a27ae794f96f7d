//! The test of a receiver.

use std::path::Path;
use std::time::Duration;

use super::Finding;
use super::interference::WhistleSurvey;
use super::service::Service;
use crate::cli::interrupt::Interrupt;
use crate::config::{Config, Receiver, Source};
use crate::radio::{Block, Health, Rig, State, Stream};
use crate::station::loan::Loan;
use crate::station::status::{Problem, ProblemKind, Severity};
use crate::station::status_file;

/// Some receivers load firmware first, and a rate that is a little off takes long to tell.
const PATIENCE: Duration = Duration::from_secs(30);
/// Above this, noise alone leaves a strong signal little room.
const LOUD_DBFS: f32 = -12.0;
/// Below this, a sound card gives only its own noise.
const SILENT_DBFS: f32 = -60.0;
/// Time for the other program to let go of a shared receiver.
const HANDOVER: Duration = Duration::from_secs(5);

/// What it finds of the receiver, and of any whistles that it hears.
pub(super) fn borrow_and_test(
    config: &Config,
    receiver: &Receiver,
    interrupt: &Interrupt,
) -> (Finding, Option<Finding>) {
    // An interrupt waits for the receiver to be closed, which switches its bias tee off.
    let _deferred = interrupt.defer();
    let Some(loan) = Loan::of(receiver, &config.output.state_directory()) else {
        return test(config, receiver, interrupt);
    };
    let tested = loan.take().map(|()| test(config, receiver, interrupt));
    let given_back = loan.give_back();
    (tested.and_then(|findings| given_back.map(|()| findings)))
        .unwrap_or_else(|fault| (Finding::Fault(fault), None))
}

fn test(config: &Config, receiver: &Receiver, interrupt: &Interrupt) -> (Finding, Option<Finding>) {
    let mut frequencies = config.downlinks().map(|downlink| downlink.frequency_hz);
    let Some(frequency_hz) = frequencies.find(|hz| receiver.covers(*hz)) else {
        let unused = Finding::Warning(format!(
            "{} covers no downlink or watch, so it is never used; widen its min_frequency_hz and max_frequency_hz",
            receiver.name
        ));
        return (unused, None);
    };
    let frequency_hz = receiver.fixed_hz.unwrap_or(frequency_hz);
    let mut stream = Stream::start(&receiver.source, receiver.settings, frequency_hz);
    let rig = receiver.rigctld.as_deref().map(Rig::start);
    let mut survey = (!receiver.source.is_audio())
        .then(|| WhistleSurvey::new(receiver.settings.sample_rate_hz, frequency_hz));
    let (health, control) = loop {
        let block = stream.recv(Duration::from_millis(100));
        if let (Some(survey), Some(Block::Samples(samples))) = (&mut survey, block) {
            survey.add(samples);
        }
        let health = stream.health();
        let control = rig.as_ref().map_or(Some(Ok(())), Rig::outcome);
        let is_surveyed = survey.as_ref().is_none_or(WhistleSurvey::is_done);
        let is_done = (health.is_measured() && is_surveyed && control.is_some())
            || (matches!(health.state, State::Fault(_))
                && (receiver.sharing.is_none() || stream.started().elapsed() > HANDOVER));
        if is_done || interrupt.is_raised() || stream.started().elapsed() > PATIENCE {
            break (health, control);
        }
    };
    let finding = judge(receiver, frequency_hz, &health);
    if matches!(finding, Finding::Fault(_)) {
        return (finding, None);
    }
    if let Some(survey) = survey {
        return (finding, survey.finding());
    }
    let service = Service::running(&config.path, Path::new("/"));
    let untuned = (control.and_then(Result::err))
        .map(|fault| Finding::Fault(format!("{}: {fault}", receiver.name)));
    let service = service.filter(|_| matches!(receiver.source, Source::Alsa { .. }));
    let card = service.and_then(|service| service.judge_sound_card());
    (card.or(untuned).unwrap_or(finding), None)
}

fn judge(receiver: &Receiver, frequency_hz: f64, health: &Health) -> Finding {
    let name = &receiver.name;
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
    if receiver.source.is_audio() {
        return judge_sound(receiver, level.rms_dbfs, health);
    }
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

fn judge_sound(receiver: &Receiver, rms_dbfs: f32, health: &Health) -> Finding {
    let name = &receiver.name;
    let heard = format!("{name}: sound at {rms_dbfs:.0} dBFS");
    if let Some(fault) = health.input_fault(&receiver.source) {
        Finding::Fault(format!("{name}: {fault}"))
    } else if rms_dbfs < SILENT_DBFS {
        Finding::Warning(format!(
            "{name} is silent, so its cable is untested; open the squelch, and turn up the volume"
        ))
    } else if health.has_fallen_behind {
        Finding::Warning(format!(
            "{heard}, but samples were lost; check the machine's load, and the card's cable"
        ))
    } else if let Some(address) = &receiver.rigctld {
        Finding::Good(format!("{heard}, and the radio answers at {address}"))
    } else if let Some(megahertz) = receiver.fixed_hz.map(|hz| hz / 1e6) {
        Finding::Good(format!(
            "{heard}, from a radio to be left on {megahertz:.3} MHz"
        ))
    } else {
        Finding::Good(heard)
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
            ProblemKind::ReceiverDown
                | ProblemKind::ReceiverInput
                | ProblemKind::ReceiverTuning
                | ProblemKind::RadioControl
                | ProblemKind::ReceiverNotTaken
                | ProblemKind::ReceiverNotGivenBack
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
        let receiver = Receiver {
            name: "roof".into(),
            ..Receiver::new(Source::RtlSdr { serial: None })
        };
        let finding = judge(&receiver, 437.55e6, &Health::default());
        assert!(
            matches!(finding, Finding::Fault(text) if text.starts_with("roof gives too few samples; "))
        );
    }
}
