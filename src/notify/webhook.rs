//! Delivers a message over HTTP, in the form that each service takes.

use base64::Engine;
use serde_json::json;
use url::Url;

use super::message::{Delivered, Event, Message, Undelivered};
use super::request::{FILE_NAME, Reply, Request, with_picture_or_without};
use super::secrets::Secrets;
use crate::config::Service;

pub(super) fn deliver(
    url: &Url,
    service: Service,
    token: Option<&str>,
    message: &Message,
) -> Result<Delivered, Undelivered> {
    let secrets = Secrets::of_request(url, token);
    let send = |png: Option<&[u8]>| {
        let request = match service {
            Service::Generic => generic(url, message, png),
            Service::Ntfy => ntfy(url, message, png),
            Service::Discord => discord(url, message, png),
        };
        request.post(token, &secrets)
    };
    let refusals: &[u16] = match service {
        // A self-hosted one has attachments off by default.
        Service::Ntfy => &[400, 413],
        Service::Generic | Service::Discord => &[413],
    };
    with_picture_or_without(message, refusals, send, |reply: Reply| match reply.status {
        401 | 403 => reply.judge("check its url and token"),
        _ => reply.judge("check its url and service"),
    })
}

fn generic(url: &Url, message: &Message, png: Option<&[u8]>) -> Request {
    let mut body = message.to_json();
    if let Some(png) = png {
        body["picture"]["png_base64"] = base64::prelude::BASE64_STANDARD.encode(png).into();
    }
    Request::json(url.clone(), &body)
}

/// ntfy takes its parameters as headers or in the query; only the query carries any text safely.
fn ntfy(url: &Url, message: &Message, png: Option<&[u8]>) -> Request {
    let (tag, priority) = match message.event {
        Event::Picture | Event::Campaign | Event::Test => ("satellite", "default"),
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
        Event::Picture | Event::Campaign | Event::Test => 0x2f_6f_ed,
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
        return Request::json(url, &payload);
    };
    payload["embeds"][0]["image"] = json!({ "url": format!("attachment://{FILE_NAME}") });
    payload["attachments"] = json!([{ "id": 0, "filename": FILE_NAME }]);
    let field = ("payload_json", "application/json", &*payload.to_string());
    Request::form(url, &[field], "files[0]", png)
}

fn without_markdown(text: &str) -> String {
    let escape = |c: char| r"\*_~`|<>[]#@".contains(c).then_some('\\');
    text.chars()
        .flat_map(|c| escape(c).into_iter().chain([c]))
        .collect()
}
