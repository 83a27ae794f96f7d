//! `sstvd generate`.

use std::io::{self, Write};

use clap::{Command, CommandFactory, ValueEnum};
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use super::{Cli, Failure};

#[derive(clap::Args)]
pub(super) struct Args {
    /// What to print
    what: What,
}

#[derive(Clone, Copy, ValueEnum)]
enum What {
    /// The man page, for all commands
    Man,
    /// Completions for Bash
    Bash,
    /// Completions for Zsh
    Zsh,
    /// Completions for fish
    Fish,
}

/// What `--help` does not say: sections of the man page, with their entries.
const APPENDIX: [(&str, &[(&str, &str)]); 3] = [
    (
        "EXIT STATUS",
        &[
            ("0", "Success, also when a recording holds no picture."),
            ("1", "Failure."),
            ("2", "Bad usage or configuration."),
        ],
    ),
    (
        "ENVIRONMENT",
        &[("SSTVD_LOG", "What to log, such as sstvd=debug.")],
    ),
    (
        "FILES",
        &[
            (
                "./sstvd.toml, /etc/sstvd/sstvd.toml",
                "The configuration, looked for in this order.",
            ),
            (
                "satellites/*.toml",
                "Beside the configuration: one file for each satellite.",
            ),
            ("/var/lib/sstvd", "The service's pictures and pass records."),
            ("/usr/share/doc/sstvd", "The manual."),
        ],
    ),
];

pub(super) fn run(args: Args) -> Result<(), Failure> {
    // Into memory first, because the completion writer panics on a closed pipe.
    let mut text = Vec::new();
    let mut complete =
        |shell| clap_complete::generate(shell, &mut Cli::command(), "sstvd", &mut text);
    match args.what {
        What::Bash => complete(Shell::Bash),
        What::Zsh => complete(Shell::Zsh),
        What::Fish => complete(Shell::Fish),
        What::Man => write_man_page(Cli::command(), &mut text)?,
    }
    Ok(io::stdout().write_all(&text)?)
}

fn write_man_page(command: Command, page: &mut Vec<u8>) -> io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let man = Man::new(command.clone());
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    man.render_options_section(page)?;
    Roff::new().control("SH", ["COMMANDS"]).to_writer(page)?;
    for subcommand in command.get_subcommands() {
        let man = Man::new(subcommand.clone());
        let title = format!("sstvd {}", subcommand.get_name());
        Roff::new()
            .control("SS", [title.as_str()])
            .to_writer(page)?;
        for render in [
            Man::render_synopsis_section,
            Man::render_description_section,
            Man::render_options_section,
        ] {
            let mut section = Vec::new();
            render(&man, &mut section)?;
            // Within a command, each of these is a paragraph and not a section.
            for line in String::from_utf8_lossy(&section).lines() {
                writeln!(
                    page,
                    "{}",
                    if line.starts_with(".SH") { ".PP" } else { line }
                )?;
            }
        }
    }
    let mut appendix = Roff::new();
    for (title, entries) in APPENDIX {
        appendix.control("SH", [title]);
        for &(term, meaning) in entries {
            appendix
                .control("TP", [])
                .text([bold(term)])
                .text([roman(meaning)]);
        }
    }
    appendix.to_writer(page)
}
