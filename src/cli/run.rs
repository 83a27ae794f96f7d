//! `sstvd run`.

use std::time::Duration;

use chrono::Utc;
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

use super::Failure;
use crate::archive::Archive;
use crate::config::{Config, ConfigArg};
use crate::elements::Store;
use crate::station::Station;
use crate::{notify, web};

/// An address may not exist yet at boot, and a port may come free.
const WEB_RETRY: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    serve(args.config.load().map_err(Failure::usage)?)
}

/// Runs the station until SIGTERM or SIGINT.
pub(super) fn serve(config: Config) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(supervise(config))
}

async fn supervise(config: Config) -> Result<(), Failure> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;

    let mut station = open(config)?;
    let notifier = notify::spawn(&station.config().notify, &station.live());
    let mut server = serve_web(&mut station);
    let mut web_retry =
        tokio::time::interval_at(tokio::time::Instant::now() + WEB_RETRY, WEB_RETRY);
    web_retry.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    station.announce_ready();
    let outcome = loop {
        if let Some(server) = &server {
            server.set_callsign(station.config().callsign.clone());
        }
        let lacks_web = server.is_none() && station.config().web.is_some();
        tokio::select! {
            biased;
            _ = terminate.recv() => break Ok(()),
            _ = interrupt.recv() => break Ok(()),
            _ = hang_up.recv() => {
                let old = station.config().clone();
                station.reload();
                let new = station.config();
                notifier.reconfigure(&new.notify);
                if (&old.web, old.station) != (&new.web, new.station) {
                    drop(server);
                    server = serve_web(&mut station);
                }
            }
            _ = web_retry.tick(), if lacks_web => server = serve_web(&mut station),
            attended = station.attend() => if attended.is_err() {
                break attended;
            }
        }
    };
    info!("stopping");
    station.stop().await;
    notifier.finish().await;
    Ok(outcome?)
}

fn open(config: Config) -> Result<Station, Failure> {
    let store = Store::open(&config.elements, &config.output.state_directory());
    let orbits = store.orbits(&config.norad_ids(), Utc::now(), Vec::new());
    // A download may bring the satellite back, and its loss must not keep the others off the air.
    if config.elements.are_all_files()
        && let Some(error) = config.unknown_satellite(&orbits.lacking)
    {
        return Err(Failure::usage(error));
    }
    let archive = Archive::open(&config.output.directory)?;
    let place = (config.station).map_or(String::new(), |place| format!("station at {place}, "));
    info!("{place}writing to {}", archive.root().display());
    Ok(Station::new(config, archive, orbits)?)
}

/// A page that cannot be served is no reason to miss a pass.
fn serve_web(station: &mut Station) -> Option<web::Server> {
    let config = station.config();
    let serve = |web| {
        web::serve(
            web,
            config.station,
            &config.output.directory,
            station.live(),
        )
    };
    let server = config.web.as_ref().map(serve).transpose();
    station.set_web_fault(server.as_ref().err().map(|error| format!("{error:#}")));
    server.ok().flatten()
}
