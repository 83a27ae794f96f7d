//! How long the web page's requests take with 10,000 pictures in the archive.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, TimeDelta};
use serde_json::Value;

const SSTVD: &str = env!("CARGO_BIN_EXE_sstvd");
const PICTURES: usize = 10_000;
/// Every second pass is empty, and the others have four pictures.
const PASSES: usize = PICTURES / 2;
const STACKS: usize = 500;
const REPEATS: usize = 30;
const LIMIT: Duration = Duration::from_millis(100);

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    fill_archive(folder.path())?;
    let mute_receiver = TcpListener::bind("127.0.0.1:0")?;
    let (_daemon, url) = start(folder.path(), mute_receiver.local_addr()?.port())?;
    let agent = ureq::Agent::config_builder()
        .proxy(None)
        .build()
        .new_agent();
    let get = |path: &str| -> Result<(Duration, Vec<u8>)> {
        let started = Instant::now();
        let body = agent
            .get(format!("{url}{path}"))
            .call()?
            .body_mut()
            .read_to_vec()?;
        Ok((started.elapsed(), body))
    };

    let (waited, first) = get("api/v1/pictures")?;
    let first: Value = serde_json::from_slice(&first)?;
    ensure!(
        first["total"] == PICTURES,
        "{} pictures are listed",
        first["total"]
    );
    println!("{PICTURES} pictures, {PASSES} passes, {STACKS} stacks");
    println!("first listing after the start: {waited:.0?}");
    let (waited, _) = get("api/v1/campaigns")?;
    println!("campaigns, with no picture stacked yet: {waited:.0?}");
    let picture = first["items"][0]["path"]
        .as_str()
        .context("no picture is listed")?;
    let (pass, _) = picture
        .rsplit_once('/')
        .context("the picture has no pass")?;

    println!("{:>10} {:>10}  request", "median", "slowest");
    let mut slowest = Duration::ZERO;
    for path in [
        "api/v1/pictures",
        "api/v1/pictures?offset=9950&limit=50",
        "api/v1/pictures?satellite=demo&offset=5000",
        "api/v1/pictures?from=2019-06-01T00:00:00Z&until=2019-07-01T00:00:00Z",
        &format!("api/v1/pictures/{picture}"),
        "api/v1/satellites",
        "api/v1/history",
        "api/v1/history?offset=4950&limit=50",
        &format!("api/v1/history/{pass}"),
        "api/v1/stacks",
        &format!("archive/{picture}"),
    ] {
        let times = (0..REPEATS).map(|_| Ok(get(path)?.0));
        let mut times = times.collect::<Result<Vec<_>>>()?;
        times.sort();
        println!(
            "{:>10.1?} {:>10.1?}  /{path}",
            times[REPEATS / 2],
            times[REPEATS - 1]
        );
        slowest = slowest.max(times[REPEATS - 1]);
    }
    ensure!(
        slowest < LIMIT,
        "a request took {slowest:.0?}; the limit is {LIMIT:?}"
    );
    Ok(())
}

/// Multiplies what the demo receives, so that the records have their true size.
fn fill_archive(folder: &Path) -> Result<()> {
    let seed = folder.join("seed");
    let demo = || {
        let mut command = Command::new(SSTVD);
        command.args(["demo", "--out"]).arg(&seed).output()
    };
    // A stack needs two copies of a slide.
    demo()?;
    let listing = String::from_utf8(demo()?.stdout)?;
    let picture = PathBuf::from(listing.lines().next().context("the demo gave no picture")?);
    Command::new(SSTVD).arg("stack").arg(&seed).output()?;
    let stack = seed
        .join("stacks")
        .read_dir()?
        .flatten()
        .map(|entry| entry.path());
    let stack = stack
        .filter(|path| path.extension().is_some_and(|end| end == "png"))
        .min();
    let stack = stack.context("the demo gave no stack")?;

    let link = |from: &Path, to: PathBuf| {
        let link = |end| fs::hard_link(from.with_extension(end), to.with_extension(end));
        link("png").and(link("json"))
    };
    for number in 0..PASSES {
        let aos = DateTime::UNIX_EPOCH + TimeDelta::days(18_000) + TimeDelta::hours(number as i64);
        let stamp = |minute| (aos + TimeDelta::minutes(minute)).format("%Y%m%dT%H%M%SZ");
        let pass = folder.join(format!("passes/demo/{}", stamp(0)));
        fs::create_dir_all(&pass)?;
        fs::hard_link(picture.with_file_name("pass.json"), pass.join("pass.json"))?;
        for minute in (0..4).filter(|_| number % 2 == 0) {
            link(
                &picture,
                pass.join(format!("{}_demo_robot36", stamp(minute))),
            )?;
        }
    }
    fs::create_dir(folder.join("passes/stacks"))?;
    for number in 0..STACKS {
        link(&stack, folder.join(format!("passes/stacks/{number}")))?;
    }
    Ok(())
}

struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A station without elements, which only serves its page. Returns the page's URL too.
fn start(folder: &Path, receiver_port: u16) -> Result<(Daemon, String)> {
    let config = format!(
        "station.locator = 'JO22'
         receiver.source = 'rtl_tcp://127.0.0.1:{receiver_port}'
         elements.sources = ['none.tle']
         output = {{ directory = 'passes', min_free_gb = 0, stack = false }}
         web.listen = '127.0.0.1:0'"
    );
    fs::write(folder.join("sstvd.toml"), config)?;
    fs::create_dir(folder.join("satellites"))?;
    let satellite = "norad_id = 25544\ndownlink = [{ frequency_hz = 437_550_000 }]";
    fs::write(folder.join("satellites/demo.toml"), satellite)?;
    let mut command = Command::new(SSTVD);
    command
        .arg("run")
        .current_dir(folder)
        .env("SSTVD_LOG", "sstvd=info");
    let mut daemon = Daemon(command.stderr(Stdio::piped()).spawn()?);
    let log = BufReader::new(daemon.0.stderr.take().context("no log")?);
    let url = log.lines().map_while(Result::ok).find_map(|line| {
        let (_, url) = line.split_once("web page is at ")?;
        Some(url.to_owned())
    });
    Ok((daemon, url.context("the daemon did not start")?))
}
