//! sstvd's blocks behind FutureSDR's own, on FutureSDR's own buffers and scheduler.

use std::f32::consts::TAU;
use std::sync::mpsc;

use sstvd_blocks::futuresdr;

use futuresdr::blocks::{Apply, VectorSource};
use futuresdr::prelude::*;

const RATE_HZ: u32 = 96_000;

fn main() -> Result<()> {
    // A transmitter stands in for a receiver: FM, 20 kHz above the centre and drifting.
    let mode: sstv::Mode = "robot8bw".parse()?;
    let grey = vec![200; 3 * (mode.width() * mode.height()) as usize];
    let audio = VectorSource::<f32>::new(sstv::Encoder::new(mode, &grey, RATE_HZ)?.collect());
    let (mut turns, mut count) = (0.0_f32, 0.0_f32);
    let transmitter = Apply::new(move |audio: &f32| {
        count += 1.0;
        let hertz = 20_000.0 - 50.0 * count / RATE_HZ as f32 + 4000.0 * audio;
        turns = (turns + hertz / RATE_HZ as f32).fract();
        Complex32::cis(TAU * turns)
    });

    let (downconvert, rate_hz) = sstvd_blocks::downconvert(RATE_HZ.into(), 20_000.0, 12_000.0)?;
    let doppler = sstvd_blocks::doppler(rate_hz, |seconds| -50.0 * seconds)?;
    let search = sstvd_blocks::carrier_search(rate_hz, 5_000.0)?;
    let demodulator = sstvd_blocks::fm_demodulator();
    let (sender, pictures) = mpsc::channel();
    let decoder = sstvd_blocks::sstv_decoder(move |picture| _ = sender.send(picture));

    futuresdr::runtime::config::set("ctrlport_enable", false);
    let mut flowgraph = Flowgraph::new();
    connect!(flowgraph, audio > transmitter > downconvert > doppler > search > demodulator > decoder);
    Runtime::new().run(flowgraph)?;

    let picture = pictures.try_recv()?;
    let level = picture.rgb[picture.rgb.len() / 2 + 240];
    println!("{}, with a grey of {level}", picture.mode);
    assert!(picture.mode == mode && level.abs_diff(200) <= 3);
    Ok(())
}
