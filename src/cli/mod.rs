//! The command line.

mod check;
mod decode;
mod demo;
mod doctor;
mod encode;
mod export;
mod forecast;
mod generate;
mod give_back;
mod init;
mod interrupt;
mod listen;
mod mend;
mod notify;
mod output;
mod passes;
mod run;
mod stack;
mod status;
mod values;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::radio::QUIET_DRIVERS;

/// Receives SSTV pictures from the ISS and other satellites, unattended.
#[derive(Parser)]
#[command(name = "sstvd", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a working configuration for your place
    Init(init::Args),
    /// Test the configuration, clock, elements, dongle, disk and ports
    Doctor(doctor::Args),
    /// Receive every pass and watch, until stopped
    Run(run::Args),
    /// Say what the running daemon is doing
    Status(status::Args),
    /// List the coming passes
    Passes(passes::Args),
    /// Check the configuration
    Check(check::Args),
    /// Send a test notification to every target, and show each answer
    Notify(notify::Args),
    /// Give back a shared receiver that a crashed daemon had taken
    GiveBack(give_back::Args),
    /// Get the pictures out of audio or IQ recordings
    Decode(decode::Args),
    /// Receive on one frequency now, with no satellite
    Listen(listen::Args),
    /// Turn a picture into SSTV audio
    Encode(encode::Args),
    /// Merge repeated slides into one clean picture each
    Stack(stack::Args),
    /// Draw pictures or stacks again, with other colours or denoising
    Render(mend::RenderArgs),
    /// Take pictures out of the archive and its stacks, or put them back
    Remove(mend::RemoveArgs),
    /// Say that pictures show the same slide, or different ones
    Slides(mend::SlidesArgs),
    /// Make award uploads, contact sheets and pictures for small displays
    Export(export::Args),
    /// Receive a simulated pass; needs no radio
    Demo(demo::Args),
    /// Print the man page or shell completions
    Generate(generate::Args),
}

impl Command {
    fn run(self) -> Result<(), Failure> {
        match self {
            Self::Init(args) => init::run(args),
            Self::Doctor(args) => doctor::run(args),
            Self::Run(args) => run::run(args),
            Self::Status(args) => status::run(args),
            Self::Passes(args) => passes::run(args),
            Self::Check(args) => check::run(args),
            Self::Notify(args) => notify::run(args),
            Self::GiveBack(args) => give_back::run(args),
            Self::Decode(args) => decode::run(args),
            Self::Listen(args) => listen::run(args),
            Self::Encode(args) => encode::run(args),
            Self::Stack(args) => stack::run(args),
            Self::Render(args) => mend::render(args),
            Self::Remove(args) => mend::remove(args),
            Self::Slides(args) => mend::slides(args),
            Self::Export(args) => export::run(args),
            Self::Demo(args) => demo::run(args),
            Self::Generate(args) => generate::run(args),
        }
    }
}

/// Why a command ended badly. `?` makes any error a `Runtime` one.
enum Failure {
    /// Bad usage or configuration: exit status 2.
    Usage(anyhow::Error),
    /// Anything else: exit status 1.
    Runtime(anyhow::Error),
}

impl Failure {
    fn usage(error: impl Into<anyhow::Error>) -> Self {
        Self::Usage(error.into())
    }
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Runtime(error.into())
    }
}

/// The `sstvd` command.
pub fn main() -> ExitCode {
    start_logging();
    let cli = Cli::parse();
    let (error, status) = match cli.command.run() {
        Ok(()) => return ExitCode::SUCCESS,
        // `sstvd passes | head` is no failure.
        Err(Failure::Runtime(error)) if is_closed_output(&error) => return ExitCode::SUCCESS,
        Err(Failure::Runtime(error)) => (error, 1),
        Err(Failure::Usage(error)) => (error, 2),
    };
    let _ = io::Write::write_all(&mut io::stderr(), format!("error: {error:#}\n").as_bytes());
    ExitCode::from(status)
}

/// Only a bare error counts: one with context comes from a file or a socket.
fn is_closed_output(error: &anyhow::Error) -> bool {
    let broken = |cause: &io::Error| cause.kind() == io::ErrorKind::BrokenPipe;
    error.chain().count() == 1 && error.downcast_ref().is_some_and(broken)
}

fn start_logging() {
    let usual = || EnvFilter::new(format!("error,sstvd=info,{QUIET_DRIVERS}"));
    let filter = EnvFilter::try_from_env("SSTVD_LOG").unwrap_or_else(|_| usual());
    // The HTTP client's traces hold whole requests, with their tokens.
    let without_secrets = filter_fn(|event| !event.target().starts_with("ureq"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .log_internal_errors(false)
        .with_target(false);
    // The journal stamps each line itself.
    if std::env::var_os("JOURNAL_STREAM").is_some() {
        logger.without_time().finish().with(without_secrets).init();
    } else {
        logger.finish().with(without_secrets).init();
    }
}
