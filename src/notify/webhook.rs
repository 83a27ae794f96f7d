//! Delivers a message over HTTP, in the form that each service takes.

use std::time::Duration;

use base64::Engine;
use serde_json::json;
use url::Url;

use super::message::{Event, Message, Undelivered};
use crate::config::Service;

const TIMEOUT: Duration = Duration::from_secs(60);
/// Discord takes only ASCII names in `attachment://`.
const DISCORD_FILE_NAME: &str = "picture.png";

struct Request {
    url: Url,
    content_type: String,
    body: Vec<u8>,
}

pub(super) fn deliver(
    url: &Url,
    service: Service,
    token: Option<&str>,
    message: &Message,
) -> Result<(), Undelivered> {
    let send = |png: Option<&[u8]>| {
        let request = match service {
            Service::Generic => generic(url, message, png),
            Service::Ntfy => ntfy(url, message, png),
            Service::Discord => discord(url, message, png),
        };
        post(&request, token)
    };
    let png = message.read_png();
    let mut reply = send(png.as_deref())?;
    // A self-hosted ntfy has attachments off by default and answers 400. The news is still of use.
    let status = reply.status().as_u16();
    if png.is_some() && (status == 413 || (status == 400 && service == Service::Ntfy)) {
        tracing::warn!("a webhook refused the picture (HTTP {status}); sending the text alone");
        reply = send(None)?;
    }
    judge(&reply)
}

fn generic(url: &Url, message: &Message, png: Option<&[u8]>) -> Request {
    let mut body = message.to_json();
    if let Some(png) = png {
        body["picture"]["png_base64"] = base64::prelude::BASE64_STANDARD.encode(png).into();
    }
    Request {
        url: url.clone(),
        content_type: "application/json".into(),
        body: body.to_string().into_bytes(),
    }
}

/// ntfy takes its parameters as headers or in the query; only the query carries any text safely.
fn ntfy(url: &Url, message: &Message, png: Option<&[u8]>) -> Request {
    let (tag, priority) = match message.event {
        Event::Picture => ("satellite", "default"),
        Event::Trouble => ("warning", "high"),
        Event::Recovery => ("white_check_mark", "default"),
    };
    let mut url = url.clone();
    // The server reads the first of a repeated parameter, so those in the user's URL win.
    let mut query = url.query_pairs_mut();
    query.extend_pairs([
        ("title", message.title.as_str()),
        ("tags", tag),
        ("priority", priority),
    ]);
    let (content_type, body) = match png.zip(message.picture_path().and_then(|p| p.file_name())) {
        Some((png, name)) => {
            query.append_pair("message", &message.text);
            query.append_pair("filename", &name.to_string_lossy());
            ("image/png", png)
        }
        None => ("text/plain; charset=utf-8", message.text.as_bytes()),
    };
    drop(query);
    Request {
        url,
        content_type: content_type.into(),
        body: body.to_vec(),
    }
}

fn discord(url: &Url, message: &Message, png: Option<&[u8]>) -> Request {
    let colour = match message.event {
        Event::Picture => 0x2f_6f_ed,
        Event::Trouble => 0xd1_43_43,
        Event::Recovery => 0x1f_9d_63,
    };
    let mut payload = json!({
        "embeds": [{
            "title": without_markdown(&message.title),
            "description": without_markdown(&message.text),
            "timestamp": message.time,
            "color": colour,
        }],
        "allowed_mentions": { "parse": [] },
    });
    let mut url = url.clone();
    // Without this, Discord reports success for a message that it then fails to save.
    url.query_pairs_mut().append_pair("wait", "true");
    let Some(png) = png else {
        return Request {
            url,
            content_type: "application/json".into(),
            body: payload.to_string().into_bytes(),
        };
    };
    payload["embeds"][0]["image"] = json!({ "url": format!("attachment://{DISCORD_FILE_NAME}") });
    payload["attachments"] = json!([{ "id": 0, "filename": DISCORD_FILE_NAME }]);
    let boundary = format!("sstvd{:032x}", fastrand::u128(..));
    let head = format!(
        "--{boundary}\r\n\
         Content-Disposition: form-data; name=\"payload_json\"\r\n\
         Content-Type: application/json\r\n\r\n\
         {payload}\r\n\
         --{boundary}\r\n\
         Content-Disposition: form-data; name=\"files[0]\"; filename=\"{DISCORD_FILE_NAME}\"\r\n\
         Content-Type: image/png\r\n\r\n"
    );
    let tail = format!("\r\n--{boundary}--\r\n");
    Request {
        url,
        content_type: format!("multipart/form-data; boundary={boundary}"),
        body: [head.as_bytes(), png, tail.as_bytes()].concat(),
    }
}

fn without_markdown(text: &str) -> String {
    let escape = |c: char| r"\*_~`|<>[]#@".contains(c).then_some('\\');
    text.chars()
        .flat_map(|c| escape(c).into_iter().chain([c]))
        .collect()
}

type Reply = ureq::http::Response<ureq::Body>;

fn post(request: &Request, token: Option<&str>) -> Result<Reply, Undelivered> {
    let mut post = crate::http::agent(&request.url, TIMEOUT)
        .build()
        .new_agent()
        .post(request.url.as_str())
        .content_type(&request.content_type);
    if let Some(token) = token {
        post = post.header("Authorization", format!("Bearer {token}"));
    }
    post.send(&request.body[..]).map_err(without_secrets)
}

/// Several of ureq's messages quote the URL, so only those known not to are passed on.
fn without_secrets(error: ureq::Error) -> Undelivered {
    use ureq::Error;
    match error {
        Error::BadUri(_) | Error::Http(_) => {
            Undelivered::for_good("its url or token cannot be sent over HTTP; check them")
        }
        Error::Io(_)
        | Error::Timeout(_)
        | Error::HostNotFound
        | Error::ConnectionFailed
        | Error::Tls(_)
        | Error::Rustls(_) => Undelivered::for_now(error.to_string(), Duration::ZERO),
        _ => Undelivered::for_now("the exchange was not valid HTTP", Duration::ZERO),
    }
}

/// The reply's body is never logged: servers echo the URL in it.
fn judge(reply: &Reply) -> Result<(), Undelivered> {
    let status = reply.status().as_u16();
    let fix = match status {
        200..=299 => return Ok(()),
        408 | 429 | 500..=599 => {
            let header = reply.headers().get("Retry-After");
            let seconds = header.and_then(|value| value.to_str().ok()?.parse().ok());
            let wait = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
            let cause = format!("HTTP {status}");
            return Err(Undelivered::for_now(cause, wait.unwrap_or_default()));
        }
        300..=399 => "redirects are not followed, so give the final url",
        401 | 403 => "check its url and token",
        _ => "check its url and format",
    };
    Err(Undelivered::for_good(format!("HTTP {status}; {fix}")))
}
