//! A terminal that closes under `sstvd listen`.

use std::process::Command;

use rustix::process::Signal;

use crate::common::{RtlTcp, wait_until};
use crate::kit::sky::Satellite;
use crate::kit::{PATIENCE_S, Site};

const BIAS_TEE_ON: (u8, u32) = (14, 1);
const BIAS_TEE_OFF: (u8, u32) = (14, 0);

#[test]
fn a_hangup_switches_the_bias_tee_off_unless_under_nohup() {
    for (starter, options) in [("env", &["--default-signal=HUP"][..]), ("nohup", &[])] {
        let (site, dongle) = (Site::default(), RtlTcp::noise());
        site.configure(
            &dongle.source(),
            "sample_rate_hz = 250_000\nbias_tee = true",
            "",
        );
        site.set_satellites(&[Satellite::up("iss", 25544, 145_800_000.0)]);
        let mut command = Command::new(starter);
        command.args(options).current_dir(site.path());
        command.args([
            env!("CARGO_BIN_EXE_sstvd"),
            "listen",
            "145.8M",
            "--out",
            "heard",
        ]);
        let mut listening = site.spawn(&mut command);
        wait_until(PATIENCE_S, "power", || {
            dongle.commands().contains(&BIAS_TEE_ON)
        });
        listening.signal(Signal::HUP);
        if starter == "nohup" {
            // It says so only after some seconds of samples.
            let has_gone_on = || listening.log().contains("no signal");
            wait_until(PATIENCE_S, "it to listen on", has_gone_on);
            listening.signal(Signal::TERM);
        }
        assert_eq!(listening.wait().code(), Some(0));
        assert_eq!(dongle.commands().last(), Some(&BIAS_TEE_OFF));
    }
}
