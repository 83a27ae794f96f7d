//! A panic in a block reaches whoever runs the flowgraph.

use std::f32::consts::TAU;
use std::sync::mpsc;

use sstvd_blocks::futuresdr::blocks::VectorSource;
use sstvd_blocks::futuresdr::prelude::*;
use sstvd_blocks::{Picture, futuresdr};

const RATE_HZ: f64 = 48_000.0;

/// Receives 36 seconds of FM.
fn receive(
    shift_hz: fn(f64) -> f64,
    on_picture: impl FnMut(Picture) + Send + 'static,
) -> Result<()> {
    let mode: sstv::Mode = "robot36".parse()?;
    let audio = sstv::Encoder::new(mode, &[200; 3 * 320 * 240], RATE_HZ as u32)?;
    let iq = audio.scan(0.0, |turns, audio| {
        *turns = (*turns + 4000.0 * audio / RATE_HZ as f32) % 1.0;
        Some(Complex32::cis(TAU * *turns))
    });
    let source = VectorSource::<Complex32>::new(iq.collect());
    let doppler = sstvd_blocks::doppler(RATE_HZ, shift_hz)?;
    let search = sstvd_blocks::carrier_search(RATE_HZ, 5_000.0)?;
    let demodulator = sstvd_blocks::fm_demodulator();
    let decoder = sstvd_blocks::sstv_decoder(on_picture);
    futuresdr::runtime::config::set("ctrlport_enable", false);
    let mut flowgraph = Flowgraph::new();
    connect!(flowgraph, source > doppler > search > demodulator > decoder);
    Runtime::new().run(flowgraph)?;
    Ok(())
}

#[test]
fn a_panic_on_the_way_is_an_error_and_the_rows_so_far_are_delivered() {
    let (sender, pictures) = mpsc::channel();
    let shift_hz = |time_s| {
        if time_s < 28.0 {
            0.0
        } else {
            panic!("no orbit")
        }
    };
    assert!(receive(shift_hz, move |picture| _ = sender.send(picture)).is_err());
    let rows = pictures.try_recv().unwrap().rows_received;
    assert!((60..190).contains(&rows), "{rows}");
}

#[test]
fn a_panic_in_the_callback_is_an_error() {
    assert!(receive(|_| 0.0, drop).is_ok());
    assert!(receive(|_| 0.0, |_| panic!("no room")).is_err());
}
