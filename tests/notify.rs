//! `sstvd notify`, against loopback servers and small programs.

use std::future::IntoFuture;
use std::process::Command;
use std::sync::mpsc;

use axum::body::Bytes;
use axum::http::{StatusCode, Uri};
use tempfile::TempDir;
use tokio::runtime::Builder;

const STATION: &str = "station = { locator = 'JO22' }
receiver = { source = 'rtl_tcp://127.0.0.1:1' }
elements = { sources = ['elements.tle'] }
output = { directory = 'passes' }
";

/// Refuses an address with `wrong` in it, and quotes that address.
struct Server {
    address: std::net::SocketAddr,
    requests: mpsc::Receiver<(String, Bytes)>,
}

impl Server {
    fn start() -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"));
        let (listener, (sender, requests)) = (listener.unwrap(), mpsc::channel());
        let address = listener.local_addr().unwrap();
        let answer = move |uri: Uri, body: Bytes| async move {
            sender.send((uri.path().to_owned(), body)).unwrap();
            if uri.path().contains("wrong") {
                let body = format!(r#"{{"ok":false,"description":"Unauthorized for {uri}"}}"#);
                return (StatusCode::UNAUTHORIZED, body);
            }
            (StatusCode::OK, r#"{"ok":true}"#.into())
        };
        let router = axum::Router::new().fallback(axum::routing::post(answer));
        std::thread::spawn(move || runtime.block_on(axum::serve(listener, router).into_future()));
        Self { address, requests }
    }

    fn telegram(&self, token: &str) -> String {
        let url = format!("http://{}", self.address);
        format!("service = 'telegram'\nurl = '{url}'\ntoken = '{token}'\nchat_id = 42")
    }
}

/// The exit status, output and errors, none of which may hold a secret at any level of logging.
fn notify(folder: &TempDir, targets: &[&str]) -> (Option<i32>, String, String) {
    let sections = targets.iter().map(|keys| format!("[[notify]]\n{keys}\n"));
    let station = STATION.to_owned() + &sections.collect::<String>();
    std::fs::write(folder.path().join("sstvd.toml"), station).unwrap();
    std::fs::create_dir(folder.path().join("satellites")).unwrap();
    let iss = "norad_id = 25544\ndownlink = { frequency_hz = 437_550_000 }";
    std::fs::write(folder.path().join("satellites/iss.toml"), iss).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_sstvd"))
        .args(["notify", "--config", "sstvd.toml"])
        .env("SSTVD_LOG", "trace,ureq::run=trace,ureq::util=trace")
        .current_dir(folder)
        .output()
        .unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(
        !format!("{out}{errors}").contains("secret"),
        "{out}{errors}"
    );
    (output.status.code(), out, errors)
}

#[test]
fn every_target_gets_a_picture_at_once_whatever_its_events() {
    let (server, folder) = (Server::start(), TempDir::new().unwrap());
    let address = server.address;
    let targets = [
        // It cannot end before the last target has been tried.
        "command = ['sh', '-c', 'until [ -e copy.png ]; do sleep 0.01; done']",
        &server.telegram("1:secret"),
        &format!("service = 'ntfy'\nurl = 'http://{address}/secret'\nevents = ['trouble']"),
        "command = ['sh', '-c', 'cp $SSTVD_PICTURE copy.png; echo $SSTVD_EVENT >&2']",
    ];
    let (status, out, errors) = notify(&folder, &targets);
    assert_eq!(status, Some(0), "{out}{errors}");
    assert_eq!(
        out,
        "ok     1. command sh: exit status: 0\n\
         ok     2. Telegram chat 42: HTTP 200\n\
         ok     3. webhook at 127.0.0.1: HTTP 200\n\
         ok     4. command sh: exit status: 0 (test)\n"
    );
    let png = std::fs::read(folder.path().join("copy.png")).unwrap();
    let bars = image::load_from_memory(&png).unwrap().into_rgb8();
    assert_eq!(bars.dimensions(), (320, 240));
    assert_eq!(bars[(60, 0)].0, [255, 255, 0]);
    let mut requests: Vec<_> = server.requests.try_iter().collect();
    requests.sort();
    let paths: Vec<_> = requests.iter().map(|(path, _)| path).collect();
    assert_eq!(paths, ["/bot1:secret/sendPhoto", "/secret"]);
    for (_, body) in requests {
        assert!(body.windows(png.len()).any(|bytes| bytes == png));
    }
}

#[test]
fn each_failure_is_reported_in_its_own_words_and_none_is_retried() {
    let (server, folder) = (Server::start(), TempDir::new().unwrap());
    let targets = [
        &server.telegram("1:wrong-secret"),
        "command = ['sh', '-c', 'echo $0 has expired >&2; exit 75', 'secret-key']",
        "command = ['no-such-program']",
        r#"command = ['sh', '-c', 'key="secret-key"; echo bad $key >&2; false']"#,
        "command = ['true']",
    ];
    let (status, out, errors) = notify(&folder, &targets);
    assert_eq!(status, Some(1));
    assert_eq!(
        out,
        "FAILED 1. Telegram chat 42: HTTP 401 (Unauthorized for [hidden]); check its token\n\
         FAILED 2. command sh: exit status: 75 ([hidden] has expired)\n\
         FAILED 3. command no-such-program: cannot run it: No such file or directory (os error 2)\n\
         FAILED 4. command sh: exit status: 1 (bad [hidden])\n\
         ok     5. command true: exit status: 0\n"
    );
    assert!(errors.contains("4 of 5 notifications failed"), "{errors}");
    assert_eq!(server.requests.try_iter().count(), 1);
}

#[test]
fn with_no_target_it_says_what_to_add() {
    let (status, out, errors) = notify(&TempDir::new().unwrap(), &[]);
    assert_eq!((status, &*out), (Some(2), ""));
    assert!(errors.contains("sstvd.toml: there is nobody to notify; add a line [[notify]]"));
}
