//! `sstvd give-back`.

use anyhow::anyhow;

use super::Failure;
use crate::archive::is_locked;
use crate::config::ConfigArg;
use crate::station::loan::Loan;

#[derive(clap::Args)]
#[command(
    after_help = "The systemd service runs this whenever it has stopped, also after a crash."
)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load().map_err(Failure::usage)?;
    if is_locked(&config.output.directory) {
        return Err(
            anyhow!("sstvd is running, and gives receivers back itself; stop it first").into(),
        );
    }
    let (folder, mut faults) = (config.output.state_directory(), Vec::new());
    for receiver in &config.receivers {
        match Loan::of(receiver, &folder)
            .filter(Loan::is_owed)
            .map(|loan| loan.give_back())
        {
            Some(Ok(())) => tracing::info!("{}: given back", receiver.name),
            Some(Err(fault)) => faults.push(fault),
            None => {}
        }
    }
    match faults.is_empty() {
        true => Ok(()),
        false => Err(anyhow!(faults.join(". ")).into()),
    }
}
