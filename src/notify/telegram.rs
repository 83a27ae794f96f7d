//! Delivers a message through Telegram's Bot API.

use serde_json::json;

use super::message::{Delivered, Message, Undelivered};
use super::request::{Reply, Request, with_picture_or_without};
use super::secrets::Secrets;
use crate::config::TelegramChat;

/// The API says 1024 characters. Counting UTF-16 units, as its entities do, is on the safe side.
const CAPTION_UNITS: usize = 1024;

pub(super) fn deliver(chat: &TelegramChat, message: &Message) -> Result<Delivered, Undelivered> {
    let secrets = Secrets::of_request(&chat.server, Some(&chat.token));
    let send = |png: Option<&[u8]>| request(chat, message, png).post(None, &secrets);
    // A group may let its members write but not send photos, which is a 400.
    with_picture_or_without(message, &[400, 413], send, judge)
}

/// With no `parse_mode`, the text is not read as markup.
fn request(chat: &TelegramChat, message: &Message, png: Option<&[u8]>) -> Request {
    let address = |method: &str| {
        let mut url = chat.server.clone();
        let base = chat.server.path().trim_end_matches('/');
        url.set_path(&format!("{base}/bot{}/{method}", chat.token));
        url
    };
    let text = format!("{}\n{}", message.title, message.text);
    let Some(png) = png else {
        let body = json!({
            "chat_id": chat.chat_id,
            "text": text,
            // Trouble may name a source of elements, which Telegram would fetch.
            "link_preview_options": { "is_disabled": true },
        });
        return Request::json(address("sendMessage"), &body);
    };
    let mut units = 0;
    let fits = |letter: &char| {
        units += letter.len_utf16();
        units <= CAPTION_UNITS
    };
    let caption: String = text.chars().take_while(fits).collect();
    let plain = "text/plain; charset=utf-8";
    let fields = [
        ("chat_id", plain, chat.chat_id.as_str()),
        ("caption", plain, &caption),
    ];
    Request::form(address("sendPhoto"), &fields, "photo", png)
}

fn judge(mut reply: Reply) -> Result<Delivered, Undelivered> {
    if reply.status < 300 && reply.json["ok"] != true {
        let cause = format!("{reply}, but not from Telegram's Bot API; check its url");
        return Err(Undelivered::for_good(cause));
    }
    let parameters = &reply.json["parameters"];
    reply.retry_after_s = parameters["retry_after"].as_f64().or(reply.retry_after_s);
    let fix = match (reply.status, parameters["migrate_to_chat_id"].as_i64()) {
        (_, Some(moved)) => &format!("set chat_id = {moved}"),
        (400 | 403, _) => "check its chat_id, and start the bot or add it to that chat",
        _ => "check its token",
    };
    reply.judge(fix)
}
