//! One HTTP request to a service, and what its reply means.

use std::fmt;
use std::io::Read;
use std::time::Duration;

use serde_json::Value;
use url::Url;

use super::message::{Delivered, Message, Undelivered, one_line};
use super::secrets::Secrets;

const TIMEOUT: Duration = Duration::from_secs(60);
const REPLY_BYTES: u64 = 65_536;
const QUOTED_LETTERS: usize = 200;
/// Discord takes only ASCII names in `attachment://`.
pub(super) const FILE_NAME: &str = "picture.png";

pub(super) struct Request {
    pub url: Url,
    pub content_type: String,
    pub body: Vec<u8>,
}

impl Request {
    pub fn json(url: Url, body: &Value) -> Self {
        Self {
            url,
            content_type: "application/json".into(),
            body: body.to_string().into_bytes(),
        }
    }

    /// Each field has a name, a media type and a text. The PNG follows them as `png_field`.
    pub fn form(url: Url, fields: &[(&str, &str, &str)], png_field: &str, png: &[u8]) -> Self {
        let boundary = format!("sstvd{:032x}", fastrand::u128(..));
        let part = format!("--{boundary}\r\nContent-Disposition: form-data; name=");
        let mut head = String::new();
        for (name, media_type, text) in fields {
            head += &format!("{part}\"{name}\"\r\nContent-Type: {media_type}\r\n\r\n{text}\r\n");
        }
        head += &format!(
            "{part}\"{png_field}\"; filename=\"{FILE_NAME}\"\r\nContent-Type: image/png\r\n\r\n"
        );
        let tail = format!("\r\n--{boundary}--\r\n");
        Self {
            url,
            content_type: format!("multipart/form-data; boundary={boundary}"),
            body: [head.as_bytes(), png, tail.as_bytes()].concat(),
        }
    }

    pub fn post(&self, bearer: Option<&str>, secrets: &Secrets) -> Result<Reply, Undelivered> {
        let mut post = crate::http::agent(&self.url, TIMEOUT)
            .build()
            .new_agent()
            .post(self.url.as_str())
            .content_type(&self.content_type);
        if let Some(token) = bearer {
            post = post.header("Authorization", format!("Bearer {token}"));
        }
        let mut reply = post.send(&self.body[..]).map_err(without_secrets)?;
        let mut body = Vec::new();
        // The status stands even if the body breaks off.
        let _ = (reply.body_mut().as_reader().take(REPLY_BYTES)).read_to_end(&mut body);
        let json = serde_json::from_slice(&body).unwrap_or(Value::Null);
        let words = own_words(&body, &json).map(|words| secrets.hidden_in(words));
        let retry_after = reply.headers().get("Retry-After");
        Ok(Reply {
            status: reply.status().as_u16(),
            retry_after_s: retry_after.and_then(|value| value.to_str().ok()?.parse().ok()),
            words: one_line(&words.unwrap_or_default(), QUOTED_LETTERS),
            json,
        })
    }
}

/// Telegram, ntfy and Discord each have their own key. A web page says nothing in few words.
fn own_words<'a>(body: &'a [u8], json: &'a Value) -> Option<&'a str> {
    if json.is_object() {
        let keys = ["description", "error", "message"];
        return keys.iter().find_map(|key| json[key].as_str());
    }
    let text = str::from_utf8(body).ok()?;
    (!text.trim_start().starts_with('<')).then_some(text)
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

pub(super) struct Reply {
    pub status: u16,
    pub retry_after_s: Option<f64>,
    /// May hold secrets. Null if the body is something else.
    pub json: Value,
    words: String,
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.status, self.words.as_str()) {
            (status @ 200..=299, _) | (status, "") => write!(f, "HTTP {status}"),
            (status, words) => write!(f, "HTTP {status} ({words})"),
        }
    }
}

impl Reply {
    /// `fix` is the advice for a refusal.
    pub fn judge(self, fix: &str) -> Result<Delivered, Undelivered> {
        let fix = match self.status {
            200..=299 => {
                return Ok(Delivered {
                    answer: self.to_string(),
                    is_notable: false,
                });
            }
            408 | 429 | 500..=599 => {
                let wait = (self.retry_after_s).and_then(|s| Duration::try_from_secs_f64(s).ok());
                let cause = self.to_string();
                return Err(Undelivered::for_now(cause, wait.unwrap_or_default()));
            }
            300..=399 => "redirects are not followed, so give the final url",
            _ => fix,
        };
        Err(Undelivered::for_good(format!("{self}; {fix}")))
    }
}

/// Sends the message with its picture. After one of `refusals` the news is still of use alone.
pub(super) fn with_picture_or_without(
    message: &Message,
    refusals: &[u16],
    send: impl Fn(Option<&[u8]>) -> Result<Reply, Undelivered>,
    judge: impl Fn(Reply) -> Result<Delivered, Undelivered>,
) -> Result<Delivered, Undelivered> {
    let png = message.read_png();
    let reply = send(png.as_deref())?;
    if png.is_none() || !refusals.contains(&reply.status) {
        return judge(reply);
    }
    let Delivered { answer, .. } = judge(send(None)?)?;
    Ok(Delivered {
        answer: format!("{answer} for the text alone, after {reply} for the picture"),
        is_notable: true,
    })
}
