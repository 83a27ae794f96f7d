//! Whether a build for another processor gives the same pictures.

use std::ffi::OsStr;

use anyhow::{Result, ensure};

use crate::kit::{Bench, FADING, Transmission, psnr};
use dsp::simulation::Transmitter;

const TOLERANCE_DB: f64 = 0.2;
/// The weak-signal search, the discriminator, and each way of sending colour.
const CASES: [(&str, f32, bool); 6] = [
    ("robot36", -8.0, false),
    ("robot36", 0.0, true),
    ("robot36", 25.0, false),
    ("robot8bw", -4.0, false),
    ("pd50", 3.0, false),
    ("scottie2", 15.0, false),
];

/// `other` runs that build of `sstvd`.
pub fn table(bench: &Bench, other: &OsStr) -> Result<()> {
    println!("Mode      CNR dB  fading  PSNR here  there");
    let mut worst_db = 0.0_f64;
    for (slide, (mode, cnr_db, fading)) in (1..).zip(CASES) {
        let sent = Transmission {
            mode: mode.parse()?,
            slide,
            transmitter: Transmitter::default(),
            fault: fading.then_some(FADING),
        };
        bench.transmit(&sent, cnr_db)?;
        let here = bench.receive(sent.mode, &[])?;
        ensure!(
            here.iter().any(|&level| level != 128),
            "{mode} gave no picture"
        );
        let there = bench.receive_with(other, sent.mode, &[])?;
        let [here, there] = [here, there].map(|got| psnr(&sent.picture(), &got));
        println!("{mode:9} {cnr_db:6} {fading:>7} {here:10.2} {there:6.2}");
        worst_db = worst_db.max((here - there).abs());
    }
    ensure!(worst_db <= TOLERANCE_DB, "they differ by {worst_db:.2} dB");
    Ok(())
}
