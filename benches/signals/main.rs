//! Measures the `sstvd` command on simulated signals:
//! `cargo bench --bench signals -- [ladder] [faults] [denoise] [speed] [audio]`, all five by default.
//! `figure` draws the README's figure, and `look-alikes` measures how slides are sorted.
//! That and `agreement` compare it with the program that `OTHER_SSTVD` names.

mod agreement;
mod audio;
mod denoise;
mod faults;
mod kit;
mod ladder;
mod look_alikes;
#[path = "../common/memory.rs"]
mod memory;
mod speed;

use anyhow::{Context, Result, bail};

fn main() -> Result<()> {
    let mut parts: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    if parts.is_empty() {
        parts = ["ladder", "faults", "denoise", "speed", "audio"]
            .map(String::from)
            .into();
    }
    for part in parts {
        let bench = kit::Bench::new()?;
        match part.as_str() {
            "ladder" => ladder::table(&bench)?,
            "faults" => faults::table(&bench)?,
            "figure" => ladder::figure(&bench)?,
            "denoise" => denoise::table(&bench)?,
            "speed" => speed::table(&bench)?,
            "audio" => audio::table(&bench)?,
            "look-alikes" => {
                let other = std::env::var_os("OTHER_SSTVD");
                let programs = [Some(kit::SSTVD.as_ref()), other.as_deref()];
                look_alikes::table(&bench, &Vec::from_iter(programs.into_iter().flatten()))?;
            }
            "agreement" => {
                let other = std::env::var_os("OTHER_SSTVD").context("OTHER_SSTVD is not set")?;
                agreement::table(&bench, &other)?;
            }
            other => {
                bail!(
                    "{other:?} is not ladder, faults, denoise, speed, audio, figure, look-alikes or agreement"
                )
            }
        }
    }
    Ok(())
}
