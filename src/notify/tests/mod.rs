mod telegram;

use std::collections::HashMap;
use std::future::IntoFuture;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, Uri};
use base64::Engine;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::delivery::{DeliveryQueue, QUEUE_LENGTH, deliver};
use super::message::Message;
use super::{command, spawn};
use crate::config::{Notify, NotifyTarget, Service, TelegramChat};
use crate::station::live::{NewPicture, Notice, Publisher};
use crate::station::status::{Problem, ProblemKind, Severity};

const PATIENCE: Duration = Duration::from_secs(30);
const PNG: &[u8] = b"\x89PNG\r\n\x1a\n\0\xff";
const AWKWARD_NAME: &str = "Спутник $(id) @everyone *1*\r\nX: &a=b";

struct Seen {
    path: String,
    query: HashMap<String, String>,
    headers: HeaderMap,
    body: Bytes,
}

impl Seen {
    fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// A loopback server that answers with the given statuses in turn, and then with 200.
struct Hook {
    url: url::Url,
    seen: mpsc::Receiver<Seen>,
    runtime: Handle,
    /// Dropping the first ends the second.
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Drop for Hook {
    fn drop(&mut self) {
        _ = self
            .running
            .take()
            .map(|running| running.1)
            .map(JoinHandle::join);
    }
}

impl Hook {
    /// Each body echoes the address, as error pages do.
    fn answering(statuses: &[u16]) -> Self {
        let replies: Vec<_> = statuses.iter().map(|&status| (status, "{uri}")).collect();
        Self::replying(&replies)
    }

    fn replying(replies: &[(u16, &'static str)]) -> Self {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_all().build().unwrap();
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        let url = format!("http://{}/secret-path", listener.local_addr().unwrap());
        let replies = Arc::new(Mutex::new(Vec::from(replies).into_iter()));
        let (sender, seen) = mpsc::channel();
        let answer = move |uri: Uri, headers: HeaderMap, body: Bytes| async move {
            let query = url::form_urlencoded::parse(uri.query().unwrap_or("").as_bytes());
            let (path, query) = (uri.path().to_owned(), query.into_owned().collect());
            let _ = sender.send(Seen {
                path,
                query,
                headers,
                body,
            });
            let accepted = (200, r#"{"ok":true}"#);
            let (status, body) = replies.lock().unwrap().next().unwrap_or(accepted);
            let retry_after = if status == 429 { "2.5" } else { "" };
            let headers = [
                ("retry-after", retry_after),
                ("location", "/secret-elsewhere"),
            ];
            (
                StatusCode::from_u16(status).unwrap(),
                headers,
                body.replace("{uri}", &uri.to_string()),
            )
        };
        let router = axum::Router::new().fallback(axum::routing::post(answer));
        runtime.spawn(axum::serve(listener, router).into_future());
        let handle = runtime.handle().clone();
        let (stop, stopped) = oneshot::channel();
        let thread = std::thread::spawn(move || _ = runtime.block_on(stopped));
        Self {
            url: url.parse().unwrap(),
            seen,
            runtime: handle,
            running: Some((stop, thread)),
        }
    }

    fn target(&self, service: Service) -> NotifyTarget {
        let (url, token) = (self.url.clone(), Some("secret-token".into()));
        NotifyTarget::Webhook {
            url,
            service,
            token,
        }
    }

    fn next(&self) -> Seen {
        self.seen.recv_timeout(PATIENCE).unwrap()
    }
}

fn picture(folder: &TempDir) -> Notice {
    Notice::Picture(new_picture(folder))
}

fn new_picture(folder: &TempDir) -> NewPicture {
    let path = folder.path().join("a picture.png");
    std::fs::write(&path, PNG).unwrap();
    NewPicture {
        path,
        satellite: "iss".into(),
        name: AWKWARD_NAME.into(),
        mode: "robot36".into(),
        start: "2026-11-12T10:00:09Z".parse().unwrap(),
        frequency_hz: 437.55e6,
        complete: true,
        cnr_db: Some(7.2),
    }
}

fn problem(message: &str) -> Problem {
    Problem {
        kind: ProblemKind::ReceiverDown,
        subject: "attic".into(),
        severity: Severity::Error,
        message: message.into(),
        since: "2026-11-12T09:00:00Z".parse().unwrap(),
    }
}

fn message(notice: Notice) -> Arc<Message> {
    Arc::new(Message::new(
        notice,
        "2026-11-12T10:01:00Z".parse().unwrap(),
    ))
}

fn trouble(text: &str) -> Arc<Message> {
    message(Notice::Trouble(problem(text)))
}

fn send_picture(hook: &Hook, service: Service) -> Seen {
    let folder = TempDir::new().unwrap();
    deliver(&hook.target(service), &message(picture(&folder))).unwrap();
    hook.next()
}

fn script(text: &str, argument: &TempDir) -> Vec<String> {
    let folder = argument.path().to_str().unwrap();
    ["sh", "-c", text, folder, "a b; $HOME"]
        .map(String::from)
        .into()
}

#[test]
fn a_generic_webhook_gets_json_with_the_picture_in_it() {
    let seen = send_picture(&Hook::answering(&[]), Service::Generic);
    assert_eq!(seen.path, "/secret-path");
    assert_eq!(seen.headers["authorization"], "Bearer secret-token");
    assert_eq!(seen.headers["content-type"], "application/json");
    let body = seen.json();
    assert_eq!(body["event"], "picture");
    assert_eq!(
        body["message"],
        "Robot 36 came on 437.550 MHz at 2026-11-12 10:00:09 UTC, 7 dB above the noise."
    );
    assert_eq!(body["picture"]["satellite_name"], AWKWARD_NAME);
    let encoded = body["picture"]["png_base64"].as_str().unwrap();
    assert_eq!(
        base64::prelude::BASE64_STANDARD.decode(encoded).unwrap(),
        PNG
    );
}

#[test]
fn ntfy_gets_the_picture_as_the_body_or_the_text_if_it_takes_no_attachments() {
    let hook = Hook::answering(&[400]);
    let first = send_picture(&hook, Service::Ntfy);
    assert_eq!(first.body, PNG);
    assert_eq!(first.query["filename"], "a picture.png");
    assert_eq!(
        first.query["title"],
        "Picture from Спутник $(id) @everyone *1*  X: &a=b"
    );
    let second = hook.next();
    assert_eq!(second.body, first.query["message"]);
    assert!(!second.query.contains_key("filename"));
}

#[test]
fn discord_gets_a_form_with_the_picture_and_no_markup_or_mentions() {
    let seen = send_picture(&Hook::answering(&[]), Service::Discord);
    assert_eq!(seen.query["wait"], "true");
    let content_type = seen.headers["content-type"].to_str().unwrap();
    let boundary = content_type
        .strip_prefix("multipart/form-data; boundary=")
        .unwrap();
    let tail = [
        b"\r\n\r\n",
        PNG,
        format!("\r\n--{boundary}--\r\n").as_bytes(),
    ]
    .concat();
    let text = std::str::from_utf8(seen.body.strip_suffix(&tail[..]).unwrap()).unwrap();
    let parts: Vec<&str> = text.split(&format!("--{boundary}\r\n")).collect();
    let (head, payload) = parts[1].split_once("\r\n\r\n").unwrap();
    assert!(head.contains(r#"name="payload_json""#));
    assert!(parts[2].contains(r#"name="files[0]"; filename="picture.png""#));
    let payload: Value = serde_json::from_str(payload).unwrap();
    assert_eq!(payload["allowed_mentions"], json!({ "parse": [] }));
    let embed = &payload["embeds"][0];
    assert_eq!(embed["image"]["url"], "attachment://picture.png");
    assert_eq!(
        embed["title"],
        r"Picture from Спутник $(id) \@everyone \*1\*  X: &a=b"
    );
}

#[test]
fn a_campaign_names_its_satellite_and_brings_no_picture() {
    let (hook, folder) = (Hook::answering(&[]), TempDir::new().unwrap());
    let mut first = new_picture(&folder);
    first.name = "ISS".into();
    let campaign = message(Notice::Campaign(first));
    deliver(&hook.target(Service::Generic), &campaign).unwrap();
    let body = hook.next().json();
    assert_eq!(body["title"], "ISS has begun sending SSTV");
    assert_eq!(body["campaign"]["frequency_hz"], 437_550_000);
    assert_eq!(body["picture"], Value::Null);
    let text = r#"echo "$SSTVD_EVENT|$SSTVD_SATELLITE|$SSTVD_PICTURE|" >&2"#;
    let delivered = command::deliver(&script(text, &folder), &campaign, PATIENCE).unwrap();
    assert_eq!(delivered.answer, "exit status: 0 (campaign|iss||)");
}

#[test]
fn a_refusal_quotes_the_server_without_the_secrets_that_it_echoes() {
    #[rustfmt::skip]
    let cases = [
        (r#"{"code":40301,"http":403,"error":"forbidden"}"#, " (forbidden)"),
        (r#"{"message":"Unknown Webhook","code":10015}"#, " (Unknown Webhook)"),
        (r#"{"error":"no \/secret-p\u0061th here"}"#, " (no [hidden] here)"),
        ("Cannot POST {uri}\r\n\x1b[2Jas 'secret-token'", " (Cannot POST [hidden] [2Jas [hidden])"),
        ("bad key secret%2Bkey, or secret+key", " (bad key [hidden] or [hidden])"),
        ("\n<html>Forbidden</html>", ""),
    ];
    let mut hook = Hook::replying(&cases.map(|(body, _)| (403, body)));
    hook.url.set_query(Some("key=secret%2Bkey"));
    for (_, quoted) in cases {
        let failure = deliver(&hook.target(Service::Generic), &trouble("")).unwrap_err();
        let expected = format!("HTTP 403{quoted}; check its url and token");
        assert_eq!(failure.cause, expected);
    }
}

#[test]
fn long_text_is_cut_to_what_the_services_take() {
    let hook = Hook::answering(&[]);
    let mut long = problem(&"🛰".repeat(9000));
    long.subject = "*".repeat(9000);
    let long = message(Notice::Trouble(long));
    deliver(&hook.target(Service::Ntfy), &long).unwrap();
    let seen = hook.next();
    assert!(seen.body.len() <= 4096 && seen.query["priority"] == "high");
    deliver(&hook.target(Service::Discord), &long).unwrap();
    let body = hook.next().json();
    assert!(body["embeds"][0]["title"].as_str().unwrap().chars().count() <= 256);
}

#[test]
fn only_passing_failures_are_retried_and_none_reveals_a_secret() {
    let hook = Hook::answering(&[500, 429, 302, 401, 404]);
    let target = hook.target(Service::Generic);
    let retry_after_s = |target: &NotifyTarget| {
        let failure = deliver(target, &trouble("")).unwrap_err();
        let logged = format!("{target:?} {}", failure.cause);
        assert!(!logged.contains("secret"), "{logged}");
        failure.retry_after.map(|wait| wait.as_secs_f64())
    };
    for expected in [Some(0.0), Some(2.5), None, None, None] {
        assert_eq!(retry_after_s(&target), expected);
    }
    let token = Some("secret\ntoken".into());
    let (url, service) = (hook.url.clone(), Service::Generic);
    assert_eq!(
        retry_after_s(&NotifyTarget::Webhook {
            url,
            service,
            token
        }),
        None
    );
    drop(hook);
    assert_eq!(retry_after_s(&target), Some(0.0));
}

#[test]
fn retries_are_bounded_and_keep_the_order() {
    const WAITS: [Duration; 2] = [Duration::ZERO; 2];
    let hook = Hook::answering(&[500, 500, 500, 503]);
    let queue = DeliveryQueue::start(hook.target(Service::Ntfy), &WAITS).unwrap();
    for text in ["a", "b", "c"] {
        queue.send(trouble(text));
    }
    let bodies: Vec<Bytes> = (0..6).map(|_| hook.next().body).collect();
    assert_eq!(bodies, ["a", "a", "a", "b", "b", "c"]);
}

#[test]
fn a_full_queue_loses_its_oldest_and_closing_ends_the_wait() {
    const WAITS: [Duration; 1] = [Duration::from_secs(600)];
    let hook = Hook::answering(&[500]);
    let queue = DeliveryQueue::start(hook.target(Service::Ntfy), &WAITS).unwrap();
    queue.send(trouble("stuck"));
    assert_eq!(hook.next().body, "stuck");
    for number in 0..100 {
        queue.send(trouble(&number.to_string()));
    }
    drop(queue);
    let bodies = std::iter::repeat_with(|| hook.next().body).filter(|body| body != "stuck");
    let expected: Vec<String> = (100 - QUEUE_LENGTH..100).map(|n| n.to_string()).collect();
    assert_eq!(bodies.take(QUEUE_LENGTH).collect::<Vec<_>>(), expected);
}

#[test]
fn each_target_gets_its_own_events_while_another_hangs() {
    let (pictures, troubles) = (Hook::answering(&[]), Hook::answering(&[]));
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", mute.local_addr().unwrap())
        .parse()
        .unwrap();
    let service = Service::Generic;
    let notify = |target, pictures, trouble| Notify {
        target,
        pictures,
        trouble,
        campaigns: trouble,
    };
    let config = [
        notify(
            NotifyTarget::Webhook {
                url,
                service,
                token: None,
            },
            true,
            true,
        ),
        notify(pictures.target(service), true, false),
        notify(troubles.target(service), false, true),
    ];
    let (station, folder) = (Publisher::default(), TempDir::new().unwrap());
    pictures.runtime.block_on(async {
        let notifier = spawn(&config[..1], &station.live());
        notifier.reconfigure(&config);
        let notices = [
            Notice::Trouble(problem("gone")),
            picture(&folder),
            Notice::Recovery(problem("gone")),
            Notice::Campaign(new_picture(&folder)),
        ];
        for notice in notices {
            station.notices.send(notice).unwrap();
        }
        drop(station);
        let finished = tokio::time::timeout(PATIENCE, notifier.finish()).await;
        assert!(finished.is_ok());
    });
    assert_eq!(pictures.next().json()["event"], "picture");
    for title in ["Receiver down: attic", "Receiver back: attic"] {
        let body = troubles.next().json();
        assert_eq!(body["title"], title);
        assert_eq!(body["problem"]["kind"], "receiver_down");
    }
    assert_eq!(troubles.next().json()["event"], "campaign");
    assert!(pictures.seen.try_recv().is_err());
}

#[test]
fn a_command_gets_its_words_untouched_and_the_message_in_its_environment_and_input() {
    let folder = TempDir::new().unwrap();
    let text = r#"cd "$0"; cat >input; cp "$SSTVD_PICTURE" copy
        printf '%s|' "$1" "$SSTVD_EVENT" "$SSTVD_SATELLITE" "$SSTVD_TITLE" >words"#;
    command::deliver(&script(text, &folder), &message(picture(&folder)), PATIENCE).unwrap();
    let read = |name| std::fs::read(folder.path().join(name)).unwrap();
    let words = "a b; $HOME|picture|iss|Picture from Спутник $(id) @everyone *1*  X: &a=b|";
    assert_eq!(read("words"), words.as_bytes());
    assert_eq!(read("copy"), PNG);
    let input: Value = serde_json::from_slice(&read("input")).unwrap();
    assert_eq!(input["picture"]["frequency_hz"], 437_550_000);
}

#[test]
fn a_failing_command_is_retried_only_if_it_asks_and_a_hanging_one_is_stopped() {
    let folder = TempDir::new().unwrap();
    let unread = trouble(&"more than a pipe holds ".repeat(9000));
    let failure = |words: Vec<String>, limit| {
        let failure = command::deliver(&words, &unread, limit).unwrap_err();
        (failure.cause, failure.retry_after.is_some())
    };
    assert_eq!(
        failure(script("exit 1", &folder), PATIENCE),
        ("exit status: 1".into(), false)
    );
    assert_eq!(
        failure(script("exit 75", &folder), PATIENCE),
        ("exit status: 75".into(), true)
    );
    let hung = failure(
        script("sleep 600; true", &folder),
        Duration::from_millis(200),
    );
    assert_eq!(hung, ("it was stopped after 200ms".into(), false));
    let missing = folder.path().join("missing").to_str().unwrap().to_owned();
    assert!(
        failure(vec![missing], PATIENCE)
            .0
            .starts_with("cannot run it")
    );
}
