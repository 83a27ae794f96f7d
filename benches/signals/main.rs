//! Measures the `sstvd` command on simulated signals:
//! `cargo bench --bench signals -- [ladder] [faults] [denoise] [speed] [audio] [figure]`; all but the last by default.
//! `agreement` compares it with the program that `OTHER_SSTVD` names.

mod agreement;
mod audio;
mod denoise;
mod faults;
mod kit;
mod ladder;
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
            "agreement" => {
                let other = std::env::var_os("OTHER_SSTVD").context("OTHER_SSTVD is not set")?;
                agreement::table(&bench, &other)?;
            }
            other => {
                bail!("{other:?} is not ladder, faults, denoise, speed, audio, figure or agreement")
            }
        }
    }
    Ok(())
}
