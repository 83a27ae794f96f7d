//! What interference, hum and a moving carrier cost, and what they leave of the lead.

use anyhow::Result;

use crate::kit::{Bench, PLAIN_DISCRIMINATOR, Transmission, psnr};
use dsp::simulation::{Fault, Transmitter};

const RUNGS_DB: [f32; 3] = [-6.0, 0.0, 15.0];
const USABLE_PSNR_DB: f64 = 18.0;
/// Six halvings of this range leave half a decibel.
const SEARCHED_DB: [f32; 2] = [-15.0, 17.0];

fn faults() -> [(&'static str, Fault); 9] {
    let low_tone = |hz, share| Fault::LowTone { hz, share };
    let retuning = |step_hz, every_s| Fault::Retuning { step_hz, every_s };
    let neighbour = |offset_hz, db| Fault::Neighbour { offset_hz, db };
    let sensor = |offset_hz, db| Fault::Sensor { offset_hz, db };
    let carrier = |offset_hz, db| Fault::Carrier { offset_hz, db };
    [
        ("CTCSS", low_tone(67.0, 0.15)),
        ("Flutter", Fault::Fading { speed: 25.0 }),
        ("Doppler", Fault::Drift { hz_per_s: -180.0 }),
        ("Retuning", retuning(1000.0, 3.0)),
        ("Gain steps", Fault::GainSteps { db: 20.0 }),
        ("Neighbour", neighbour(12_500.0, 20.0)),
        ("Carrier", carrier(-2900.0, 6.0)),
        ("Sensor", sensor(3100.0, 25.0)),
        ("Sparks", Fault::Sparks { db: 20.0 }),
    ]
}

pub fn table(bench: &Bench) -> Result<()> {
    println!("Robot 36: PSNR in dB at three CNRs, and the CNR from which it is usable");
    println!("Fault          -6      0     15   sstvd  discriminator   lead");
    let faults = faults().map(|(name, fault)| (name, Some(fault)));
    for (name, fault) in [("None", None)].into_iter().chain(faults) {
        let sent = Transmission {
            mode: "robot36".parse()?,
            slide: 1,
            transmitter: Transmitter::default(),
            fault,
        };
        print!("{name:10}");
        for cnr_db in RUNGS_DB {
            print!(" {:6.1}", score(bench, &sent, cnr_db, &[])?);
        }
        let ours_db = usable_from_db(bench, &sent, &[])?;
        let plain_db = usable_from_db(bench, &sent, &PLAIN_DISCRIMINATOR)?;
        println!(" {ours_db:7.1} {plain_db:14.1} {:6.1}", plain_db - ours_db);
    }
    Ok(())
}

fn score(bench: &Bench, sent: &Transmission, cnr_db: f32, options: &[&str]) -> Result<f64> {
    bench.transmit(sent, cnr_db)?;
    Ok(psnr(&sent.picture(), &bench.receive(sent.mode, options)?))
}

/// By bisection; infinite if no CNR that it tried was enough.
fn usable_from_db(bench: &Bench, sent: &Transmission, options: &[&str]) -> Result<f32> {
    let ([mut low_db, mut high_db], mut usable_db) = (SEARCHED_DB, f32::INFINITY);
    for _ in 0..6 {
        let middle_db = (low_db + high_db) / 2.0;
        if score(bench, sent, middle_db, options)? >= USABLE_PSNR_DB {
            (high_db, usable_db) = (middle_db, middle_db);
        } else {
            low_db = middle_db;
        }
    }
    Ok(usable_db)
}
