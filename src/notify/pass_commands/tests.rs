use std::path::Path;
use std::time::Instant;

use tempfile::TempDir;

use super::*;

const PATIENCE: Duration = Duration::from_secs(30);
const NOTE: &str = r#"echo "$SSTVD_EVENT $SSTVD_SATELLITE" >>log"#;

/// Commands that are shell scripts, run in a folder of their own.
struct Shack {
    folder: TempDir,
    commands: PassCommands,
    reports: mpsc::Receiver<Report>,
}

fn settings(folder: &Path, start: &str, end: &str) -> PassCommandSettings {
    let script = |text: &str| {
        let text = format!("cd \"$0\"; {text}");
        Some((["sh", "-c", &text, folder.to_str().unwrap()].map(String::from)).into())
    };
    PassCommandSettings {
        start: script(start),
        end: script(end),
        timeout: PATIENCE,
    }
}

impl Shack {
    fn new(start: &str, end: &str, timeout: Duration) -> Self {
        let (folder, (sender, reports)) = (TempDir::new().unwrap(), mpsc::channel());
        let settings = PassCommandSettings {
            timeout,
            ..settings(folder.path(), start, end)
        };
        let commands = PassCommands::start(&settings, move |report| _ = sender.send(report));
        Self {
            folder,
            commands: commands.unwrap(),
            reports,
        }
    }

    fn begin(&self, number: u64) {
        let pass = Pass {
            behind_horizon: false,
            satellite: format!("s{number}"),
            name: "Заря $(id) \"1\"".into(),
            aos: "2026-11-12T09:54:12.4Z".parse().unwrap(),
            los: "2026-11-12T10:04:50Z".parse().unwrap(),
            max_elevation: 61.7,
            frequencies_hz: vec![437.55e6, 145.8e6],
            track: Vec::new(),
        };
        self.commands.pass_began(PassId(number), pass);
    }

    fn end(&self, number: u64) {
        self.commands.pass_ended(PassId(number));
    }

    fn touch(&self, name: &str) {
        std::fs::write(self.folder.path().join(name), "").unwrap();
    }

    fn report(&self) -> Report {
        self.reports.recv_timeout(PATIENCE).unwrap()
    }

    /// The lines that the commands wrote. There must be no further report.
    fn finish(self) -> Vec<String> {
        self.commands.finish(PATIENCE);
        assert_eq!(self.reports.recv().ok(), None);
        let log = std::fs::read_to_string(self.folder.path().join("log")).unwrap();
        log.lines().map(String::from).collect()
    }
}

#[test]
fn a_command_is_told_of_its_pass() {
    let shack = Shack::new("env | grep ^SSTVD_ >log", "true", PATIENCE);
    shack.begin(1);
    let log = shack.finish();
    for line in [
        "SSTVD_EVENT=pass_start",
        "SSTVD_SATELLITE=s1",
        "SSTVD_SATELLITE_NAME=Заря $(id) \"1\"",
        "SSTVD_AOS=2026-11-12T09:54:12Z",
        "SSTVD_LOS=2026-11-12T10:04:50Z",
        "SSTVD_MAX_ELEVATION=62",
        "SSTVD_FREQUENCIES_HZ=437550000 145800000",
    ] {
        assert!(log.contains(&line.into()), "{line} is not in {log:?}");
    }
}

#[test]
fn an_end_waits_for_overlapping_passes_and_a_stop_ends_the_last() {
    // Nothing can run before `go`, so the calls below would hang if they waited.
    let start = format!("until [ -e go ]; do sleep 0.01; done; {NOTE}");
    let shack = Shack::new(&start, NOTE, PATIENCE);
    shack.end(9);
    shack.begin(1);
    shack.begin(2);
    shack.end(1);
    shack.begin(3);
    shack.end(3);
    shack.end(2);
    shack.end(2);
    shack.begin(4);
    shack.touch("go");
    assert_eq!(
        shack.finish().join(",").replace("pass_", ""),
        "start s1,start s2,start s3,end s1,end s2,end s3,start s4,end s4"
    );
}

#[test]
fn a_fault_stands_until_the_same_command_works() {
    let start = "[ -e mended ] || { echo no relay >&2; exit 3; }";
    let end = format!("{NOTE}; [ $SSTVD_SATELLITE != s2 ]");
    let shack = Shack::new(start, &end, PATIENCE);
    let bad_start = "the pass's start command, sh, failed: exit status: 3 (no relay)";
    let bad_end = "the pass's end command, sh, failed: exit status: 1";
    let report = |failure: Option<(u64, &str)>, fault: Option<&str>| Report {
        failure: failure.map(|(number, text)| (PassId(number), text.into())),
        fault: fault.map(String::from),
    };
    for number in [1, 2] {
        shack.begin(number);
        shack.end(number);
        let expected = report(Some((number, bad_start)), Some(bad_start));
        assert_eq!(shack.report(), expected);
    }
    let both = format!("{bad_start}; {bad_end}");
    assert_eq!(shack.report(), report(Some((2, bad_end)), Some(&both)));
    shack.touch("mended");
    shack.begin(3);
    assert_eq!(shack.report(), report(None, Some(bad_end)));
    shack.end(3);
    assert_eq!(shack.report(), report(None, None));
    assert_eq!(shack.finish().len(), 3);
}

#[test]
fn removing_the_commands_clears_their_fault_but_still_ends_the_pass() {
    let shack = Shack::new("false", NOTE, PATIENCE);
    shack.begin(1);
    assert!(shack.report().fault.is_some());
    shack.commands.configure(&PassCommandSettings::default());
    assert_eq!(shack.report().fault, None);
    shack.end(1);
    shack.begin(2);
    assert_eq!(shack.finish(), ["pass_end s1"]);
}

#[test]
fn the_time_limit_ends_a_flood_of_output_and_all_that_the_command_started() {
    let start = "sleep 600 & echo $! >log; yes stuck >&2";
    let shack = Shack::new(start, "true", Duration::from_secs(2));
    shack.begin(1);
    let fault = shack.report().fault.unwrap();
    assert!(fault.contains("it was stopped after 2s (…"), "{fault}");
    assert!(fault.contains("stuck stuck") && fault.len() < 400);
    let (stat, started) = (format!("/proc/{}/stat", shack.finish()[0]), Instant::now());
    while std::fs::read_to_string(&stat).is_ok_and(|stat| !stat.contains(") Z")) {
        assert!(started.elapsed() < PATIENCE, "the child lives on");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn what_a_command_leaves_running_holds_up_nothing_and_may_still_write() {
    let start = "(until [ -e go ]; do sleep 0.01; done; echo on >&2; echo alive >log) &";
    let end = "touch go; until [ -s log ]; do sleep 0.01; done";
    let shack = Shack::new(start, end, PATIENCE);
    shack.begin(1);
    assert_eq!(shack.finish(), ["alive"]);
}

#[test]
fn a_stop_waits_no_longer_than_its_patience() {
    let shack = Shack::new(
        "true",
        "until [ -e go ]; do sleep 0.01; done; false",
        PATIENCE,
    );
    shack.begin(1);
    shack.commands.finish(Duration::from_millis(50));
    assert!(shack.reports.try_recv().is_err());
    std::fs::write(shack.folder.path().join("go"), "").unwrap();
    let fault = shack.reports.recv_timeout(PATIENCE).unwrap().fault.unwrap();
    assert!(fault.ends_with("exit status: 1"), "{fault}");
}
