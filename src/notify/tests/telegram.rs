//! The replies here have the form that the Bot API server gives them.

use super::*;

fn chat(hook: &Hook) -> NotifyTarget {
    NotifyTarget::Telegram(TelegramChat {
        server: hook.url.join("/").unwrap(),
        token: "123:secret-token".into(),
        chat_id: "-1001234567890".into(),
    })
}

/// The fields of a form, by all that follows `name=` in their first header.
fn form(seen: &Seen) -> HashMap<String, String> {
    let content_type = seen.headers["content-type"].to_str().unwrap();
    let boundary = content_type.strip_prefix("multipart/form-data; boundary=");
    let boundary = format!("--{}", boundary.unwrap());
    let body = String::from_utf8_lossy(&seen.body);
    let parts = body.strip_suffix(&format!("{boundary}--\r\n")).unwrap();
    let fields = parts.split(&boundary).skip(1).map(|part| {
        let part = part.strip_prefix("\r\nContent-Disposition: form-data; name=");
        let (head, value) = part.unwrap().split_once("\r\n\r\n").unwrap();
        let (name, value) = (head.lines().next(), value.strip_suffix("\r\n"));
        (name.unwrap().into(), value.unwrap().into())
    });
    fields.collect()
}

#[test]
fn a_picture_is_a_photo_with_a_plain_caption() {
    let (hook, folder) = (Hook::answering(&[]), TempDir::new().unwrap());
    deliver(&chat(&hook), &message(picture(&folder))).unwrap();
    let seen = hook.next();
    assert_eq!(seen.path, "/bot123:secret-token/sendPhoto");
    assert!(!seen.headers.contains_key("authorization"));
    let caption = "Picture from Спутник $(id) @everyone *1*  X: &a=b\n\
                   Robot 36 came on 437.550 MHz at 2026-11-12 10:00:09 UTC, 7 dB above the noise.";
    let png = String::from_utf8_lossy(PNG);
    let expected = [
        (r#""chat_id""#, "-1001234567890"),
        (r#""caption""#, caption),
        (r#""photo"; filename="picture.png""#, &png),
    ];
    let expected = expected.map(|(name, value)| (name.into(), value.into()));
    assert_eq!(form(&seen), expected.into());
}

#[test]
fn a_caption_is_cut_to_its_limit() {
    let (hook, folder) = (Hook::answering(&[]), TempDir::new().unwrap());
    let mut long = new_picture(&folder);
    (long.name, long.mode) = ("🛰".repeat(9000), "🛰".repeat(9000));
    deliver(&chat(&hook), &message(Notice::Picture(long))).unwrap();
    let units = form(&hook.next())[r#""caption""#].encode_utf16().count();
    assert!((1023..=1024).contains(&units), "{units}");
}

#[test]
fn other_events_are_plain_messages() {
    let hook = Hook::answering(&[]);
    deliver(&chat(&hook), &trouble("<b>_a_</b>")).unwrap();
    let seen = hook.next();
    assert_eq!(seen.path, "/bot123:secret-token/sendMessage");
    let expected = json!({
        "chat_id": "-1001234567890",
        "text": "Receiver down: attic\n<b>_a_</b>",
        "link_preview_options": { "is_disabled": true },
    });
    assert_eq!(seen.json(), expected);
}

#[test]
fn a_chat_that_takes_no_photos_gets_the_text() {
    let refusal = r#"{"ok":false,"description":"Bad Request: not enough rights"}"#;
    let (hook, folder) = (Hook::replying(&[(400, refusal)]), TempDir::new().unwrap());
    let delivered = deliver(&chat(&hook), &message(picture(&folder))).unwrap();
    assert_eq!(
        delivered.answer,
        "HTTP 200 for the text alone, after HTTP 400 (Bad Request: not enough rights) for the picture"
    );
    assert!(hook.next().path.ends_with("/sendPhoto"));
    assert!(hook.next().path.ends_with("/sendMessage"));
}

#[test]
fn a_refusal_gives_its_description_the_fix_and_the_wait() {
    #[rustfmt::skip]
    let cases = [
        (429, r#"{"ok":false,"description":"Too Many Requests: retry after 41","parameters":{"retry_after":41}}"#,
         "HTTP 429 (Too Many Requests: retry after 41)", Some(41)),
        (429, r#"{"ok":false,"parameters":{"retry_after":-1}}"#, "HTTP 429", Some(0)),
        (401, r#"{"ok":false,"description":"Unauthorized"}"#, "HTTP 401 (Unauthorized); check its token", None),
        (400, r#"{"ok":false,"description":"Bad Request: chat not found"}"#,
         "HTTP 400 (Bad Request: chat not found); check its chat_id, and start the bot or add it to that chat", None),
        (400, r#"{"ok":false,"parameters":{"migrate_to_chat_id":-1009}}"#, "HTTP 400; set chat_id = -1009", None),
        (502, "no route to {uri} or bot123%3Asecret-token", "HTTP 502 (no route to [hidden] or [hidden])", Some(0)),
        (200, "Welcome", "HTTP 200, but not from Telegram's Bot API; check its url", None),
    ];
    let hook = Hook::replying(&cases.map(|(status, body, ..)| (status, body)));
    for (_, _, cause, wait_s) in cases {
        let failure = deliver(&chat(&hook), &trouble("")).unwrap_err();
        assert_eq!(failure.cause, cause);
        assert_eq!(failure.retry_after, wait_s.map(Duration::from_secs));
    }
}
