//! `sstvd demo`: the real flowgraph, or the whole station, on a simulated satellite.

mod dongle;
mod past;
mod repeater;
mod replay;
mod sky;

use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use chrono::{TimeDelta, Utc};

use self::replay::OnAir;
use self::sky::Sky;
use super::Failure;
use crate::archive::Archive;
use crate::config::Config;

/// With `--serve`, the satellite has just risen when the station starts.
const CULMINATES_IN: TimeDelta = TimeDelta::seconds(170);

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where the pictures go [default: sstvd-demo; with --serve, a temporary folder]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run the station and its web page on a simulated pass in real time, until stopped
    #[arg(long)]
    serve: bool,
    /// The web page's address; 0.0.0.0:8437 opens it to the home network
    #[arg(
        long,
        value_name = "IP:PORT",
        default_value = "127.0.0.1:8437",
        requires = "serve"
    )]
    listen: SocketAddr,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    match args.serve {
        true => serve(args.out, args.listen),
        false => receive_one_pass(&args.out.unwrap_or("sstvd-demo".into())),
    }
}

fn receive_one_pass(out: &Path) -> Result<(), Failure> {
    let archive = open(out)?;
    let now = Utc::now();
    let sky = Sky::culminating_at(now - TimeDelta::minutes(4))?;
    let pass = sky
        .passes_before(now, 1)
        .pop()
        .context("the simulated orbit has no pass")?;
    say(format_args!(
        "Simulating the ISS, {:.0}° high over {}: Robot 36 on {:.3} MHz, with Doppler and noise.",
        pass.max_elevation_deg,
        sky::observer(),
        sky::DOWNLINK_HZ / 1e6,
    ));
    let on_air = OnAir::Slides {
        count: 3,
        keeps_audio: false,
    };
    let (_, pictures) = replay::receive(&archive, &sky, &pass, on_air, 1)?;
    if pictures.is_empty() {
        return Err(anyhow!("the flowgraph found no picture in the simulated pass").into());
    }
    for picture in &pictures {
        writeln!(io::stdout(), "{}", picture.path.display())?;
    }
    say(format_args!(
        "{} pictures are in {}. `sstvd demo --serve` shows a pass live in your browser.",
        pictures.len(),
        out.display()
    ));
    Ok(())
}

fn serve(out: Option<PathBuf>, listen: SocketAddr) -> Result<(), Failure> {
    // The station would carry on without its page, and the page is the point here.
    let advice = || format!("cannot serve the page on {listen}; choose another with --listen");
    drop(TcpListener::bind(listen).with_context(advice)?);
    // Each run has an orbit of its own, so the records of an earlier one would not fit.
    let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
    let out = out.unwrap_or_else(|| scratch.path().join("passes"));
    let archive = open(&out)?;
    let sky = Sky::culminating_at(Utc::now() + CULMINATES_IN)?.in_a_garden();
    std::fs::write(scratch.path().join("elements.json"), sky.omm_json())?;
    let receiver = dongle::start(sky.clone()).context("cannot start the simulated receiver")?;
    let mut config = config(scratch.path(), receiver, listen)?;
    config.output.directory = std::path::absolute(out)?;

    say(format_args!(
        "Simulating earlier passes: the repeater, and then a campaign."
    ));
    past::simulate(&archive, &sky, &config)?;
    // The station takes the lock itself.
    drop(archive);
    say(format_args!(
        "A simulated pass begins now. Ctrl-C stops it."
    ));
    super::run::serve(config)
}

fn config(folder: &Path, receiver: SocketAddr, listen: SocketAddr) -> anyhow::Result<Config> {
    let (latitude, longitude) = (sky::LATITUDE_DEG, sky::LONGITUDE_DEG);
    let station = format!(
        "station = {{ latitude = {latitude}, longitude = {longitude}, callsign = 'N0CALL', horizon = {:?} }}
         receiver = {{ name = '{}', source = 'rtl_tcp://{receiver}', sample_rate_hz = {} }}
         elements = {{ sources = ['elements.json'] }}
         output = {{ directory = 'passes', min_free_gb = 0 }}
         web = {{ listen = '{listen}' }}",
        sky::HORIZON_DEG,
        sky::RECEIVER_NAME,
        dongle::RATE_HZ,
    );
    let satellite = format!(
        "name = '{}'
         norad_id = {}
         min_elevation = {}
         downlink = [{{ frequency_hz = {} }}]",
        sky::SATELLITE_NAME,
        sky::NORAD_ID,
        sky::MIN_ELEVATION_DEG,
        sky::DOWNLINK_HZ,
    );
    let satellites = [(sky::SATELLITE_ID, satellite.as_str())];
    Ok(Config::from_texts(
        &folder.join("sstvd.toml"),
        &station,
        &satellites,
    )?)
}

fn open(out: &Path) -> anyhow::Result<Archive> {
    let advice = || {
        format!(
            "cannot use {}; choose another folder with --out",
            out.display()
        )
    };
    Archive::open(out).with_context(advice)
}

fn say(text: std::fmt::Arguments) {
    let _ = writeln!(io::stderr(), "{text}");
}
