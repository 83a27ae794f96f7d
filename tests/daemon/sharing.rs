//! A receiver that another program has between passes, and one that is another program.

use std::fs;
use std::path::PathBuf;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::{Fault, RtlTcp, wait_until};
use crate::kit::sky::{self, Call, Satellite, Slide, Transmission, now_s};
use crate::kit::{PATIENCE_S, Site};

const DOWNLINK_HZ: f64 = 437_550_000.0;

/// A station whose commands write their names to a file. Giving back fails while `stuck` exists.
struct Shared {
    site: Site,
    stuck: PathBuf,
}

impl Shared {
    fn new(site: Site, dongle: &RtlTcp, satellite: Satellite) -> Self {
        let [log, stuck] = ["commands", "stuck"].map(|name| site.path().join(name));
        let receiver = format!(
            "sample_rate_hz = 250_000\n[receiver.sharing]\nlead_s = 8\n\
             take = ['sh', '-c', 'echo take >>$0', {log:?}]\n\
             give_back = ['sh', '-c', 'test ! -e $1 && echo give >>$0', {log:?}, {stuck:?}]"
        );
        site.configure(&dongle.source(), &receiver, "");
        site.set_satellites(&[satellite]);
        Self { site, stuck }
    }

    fn commands(&self) -> String {
        fs::read_to_string(self.site.path().join("commands")).unwrap_or_default()
    }

    fn wait_for(&self, commands: &str) {
        wait_until(PATIENCE_S, commands, || self.commands() == commands);
    }
}

fn is_lent(status: &Value) -> bool {
    status["receivers"][0]["state"] == "lent"
}

#[test]
fn a_lent_receiver_is_taken_for_the_pass_alone_and_raises_no_alarm() {
    let site = Site::default();
    let (slide, rise_s) = (Slide::new(site.path(), "robot12bw", 1), now_s() + 16.0);
    let satellite = Satellite::passing("iss", 1, DOWNLINK_HZ, rise_s, rise_s + 18.0);
    let dongle = sky::dongle(
        vec![Transmission::once(&satellite, &slide, rise_s + 1.0)],
        0.0,
    );
    // The other program has it, and is slow to let go.
    dongle.set_fault(Some(Fault::Unplug));
    let shared = Shared::new(site, &dongle, satellite);
    let mut daemon = shared.site.start();

    shared.site.wait_for_status("a lent receiver", is_lent);
    assert!(shared.site.output(&["status"]).status.success());
    shared.wait_for("take\n");
    let lead_s = rise_s - now_s();
    assert!((5.0..9.0).contains(&lead_s), "{lead_s}");
    wait_until(PATIENCE_S, "the handover", || now_s() > rise_s - 6.0);
    dongle.set_fault(None);
    shared.wait_for("take\ngive\n");
    dongle.set_fault(Some(Fault::Unplug));
    shared.site.wait_for_status("the record", |status| {
        is_lent(status) && status["totals"]["passes"] == 1
    });
    let status = shared.site.status();
    daemon.stop();

    assert_eq!(
        (&status["problems"], &status["totals"]["receiver_faults"]),
        (&json!([]), &json!(0))
    );
    assert!(!daemon.log().contains("ERROR") && !daemon.log().contains("WARN"));
    assert!(slide.difference(&shared.site.pictures("iss")[0].0, 1.0) < 8.0);
    assert_eq!(
        (shared.commands().as_str(), dongle.connections()),
        ("take\ngive\n", 1)
    );
}

#[test]
fn it_is_given_back_after_a_stop_and_after_a_crash() {
    let dongle = RtlTcp::noise();
    let shared = Shared::new(
        Site::default(),
        &dongle,
        Satellite::up("iss", 1, DOWNLINK_HZ),
    );
    let take_and_end = |signal| {
        _ = fs::remove_file(shared.site.path().join("commands"));
        let mut daemon = shared.site.start();
        shared.wait_for("take\n");
        daemon.signal(signal);
        daemon.wait();
    };
    take_and_end(Signal::TERM);
    assert_eq!(shared.commands(), "take\ngive\n");

    take_and_end(Signal::KILL);
    for _ in 0..2 {
        assert!(shared.site.output(&["give-back"]).status.success());
        assert_eq!(shared.commands(), "take\ngive\n");
    }

    take_and_end(Signal::KILL);
    let later = Satellite::passing("iss", 1, DOWNLINK_HZ, now_s() + 900.0, now_s() + 1200.0);
    shared.site.set_satellites(&[later]);
    fs::write(&shared.stuck, "").unwrap();
    let mut daemon = shared.site.start();
    shared.site.wait_for_status("the failure", |status| {
        status["problems"][0]["kind"] == "receiver_not_given_back"
    });
    fs::remove_file(&shared.stuck).unwrap();
    shared.wait_for("take\ngive\n");
    shared
        .site
        .wait_for_status("its end", |status| status["problems"] == json!([]));
    daemon.stop();
}

#[test]
fn a_command_is_a_receiver_and_is_started_again_when_it_ends() {
    let site = Site::default();
    let (slide, start_s) = (Slide::new(site.path(), "robot12bw", 1), now_s() + 9.0);
    let call = Call {
        frequency_hz: 144_500_000.0,
        slide: slide.clone(),
        start_s,
        is_sideband: false,
    };
    let dongle = sky::dongle_with_calls(vec![], vec![call], 0.0);
    let port = dongle.source().rsplit(':').next().unwrap().to_owned();
    // The least client of rtl_tcp. It sets 256 kS/s and the frequency, and the first time ends early.
    let script = r#"exec 3<>"/dev/tcp/127.0.0.1/$1"
        printf "\x02\x00\x03\xe8\x00\x01$(printf %08x "$2" | sed 's/../\\x&/g')" >&3
        mkdir once 2>/dev/null && exec head -c 600000 <&3
        exec cat <&3"#;
    fs::write(site.path().join("client"), script).unwrap();
    let receiver = format!(
        "source = 'command'\ncommand = ['bash', 'client', '{port}', '{{frequency_hz}}']\n\
         sample_format = 'cu8'\nsample_rate_hz = 256_000"
    );
    site.configure_watch(144_500_000.0, &receiver);
    let mut daemon = site.start();

    site.wait_for_status("the picture", |status| status["totals"]["pictures"] == 1);
    daemon.stop();

    assert!(daemon.log().contains("command:bash: bash has ended"));
    assert!(slide.difference(&site.pictures("calling")[0].0, 1.0) < 8.0);
}
