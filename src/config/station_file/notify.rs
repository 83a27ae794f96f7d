//! `[[notify]]` and `[pass_commands]`. No error here quotes a value, as it may be a secret.

use std::time::Duration;

use url::Url;

use super::web_address;
use crate::config::command::command_words;
use crate::config::reader::{Result, Section};
use crate::config::{Notify, NotifyTarget, PassCommandSettings, Service, TelegramChat};

const TELEGRAM_HOST: &str = "api.telegram.org";

pub(super) fn read(section: &Section) -> Result<Notify> {
    let target = target(section)?;
    let events = section.optional("events", |events| {
        let choices = ["picture", "trouble", "campaign"].map(|name| (name, name));
        let names = events.list().into_iter().map(|name| name.choice(&choices));
        match names.collect::<Result<Vec<_>>>()? {
            names if names.is_empty() => Err(events.error(
                "`events` is empty",
                "list any of \"picture\", \"trouble\" and \"campaign\"",
            )),
            names => Ok(names),
        }
    })?;
    let wants = |name| events.as_ref().is_none_or(|names| names.contains(&name));
    Ok(Notify {
        target,
        pictures: wants("picture"),
        trouble: wants("trouble"),
        campaigns: wants("campaign"),
    })
}

/// What `service` can name.
#[derive(Clone, Copy)]
enum Api {
    Webhook(Service),
    Telegram,
}

fn target(section: &Section) -> Result<NotifyTarget> {
    let ambiguous = || {
        section.error(
            "a notification needs either `url` or `command`, or `service = \"telegram\"`",
            "give each its own [[notify]] section",
        )
    };
    let url = section.optional("url", web_address)?;
    if let Some(command) = section.get("command") {
        if url.is_some() {
            return Err(ambiguous());
        }
        let for_the_web = ["service", "token", "chat_id"];
        return match for_the_web.iter().find_map(|key| section.get(key)) {
            Some(stray) => Err(stray.refusal("a command has no use for it; remove it")),
            None => command_words(&command).map(NotifyTarget::Command),
        };
    }
    let apis = [
        ("generic", Api::Webhook(Service::Generic)),
        ("ntfy", Api::Webhook(Service::Ntfy)),
        ("discord", Api::Webhook(Service::Discord)),
        ("telegram", Api::Telegram),
    ];
    let by_host = match url.as_ref().and_then(Url::host_str) {
        Some("ntfy.sh") => Api::Webhook(Service::Ntfy),
        Some("discord.com" | "discordapp.com") => Api::Webhook(Service::Discord),
        Some(TELEGRAM_HOST) => Api::Telegram,
        _ => Api::Webhook(Service::Generic),
    };
    let named = section.optional("service", |value| value.choice(&apis))?;
    match (named.unwrap_or(by_host), url) {
        (Api::Telegram, url) => telegram(section, url).map(NotifyTarget::Telegram),
        (Api::Webhook(service), Some(url)) => webhook(section, url, service),
        (Api::Webhook(_), None) => Err(ambiguous()),
    }
}

fn webhook(section: &Section, url: Url, service: Service) -> Result<NotifyTarget> {
    if let Some(stray) = section.get("chat_id") {
        return Err(
            stray.refusal("only Telegram uses it; remove it, or set service = \"telegram\"")
        );
    }
    let token = section.optional("token", |value| match value.text()? {
        token if token.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(token.to_owned()),
        _ => Err(value.refusal(
            "it holds a space or an odd character; write the token alone, without `Bearer`",
        )),
    })?;
    Ok(NotifyTarget::Webhook {
        url,
        service,
        token,
    })
}

/// An address pasted from a browser may bring the token and the chat with it.
fn telegram(section: &Section, url: Option<Url>) -> Result<TelegramChat> {
    let usual = || Url::parse(&format!("https://{TELEGRAM_HOST}")).expect("it is an address");
    let mut server = url.unwrap_or_else(usual);
    let pasted_chat = (server.query_pairs())
        .find(|(key, _)| key == "chat_id")
        .and_then(|(_, chat)| parse_chat_id(&chat).ok());
    let path = server.path().replace("%3A", ":").replace("%3a", ":");
    let steps = || path.split('/').filter(|step| !step.is_empty());
    let pasted_token = steps().find_map(|step| parse_bot_token(step).ok());
    let before_token = steps().take_while(|step| parse_bot_token(step).is_err());
    server.set_path(&before_token.collect::<Vec<_>>().join("/"));
    server.set_query(None);
    server.set_fragment(None);

    let read = |key, pasted, example, parse: fn(&str) -> _| match (section.get(key), pasted) {
        (None, Some(pasted)) => Ok(pasted),
        _ => section.required(key, example)?.parsed::<_, &str>(parse),
    };
    let token_example = "token = \"123456:ABC-DEF\", which @BotFather gives you";
    Ok(TelegramChat {
        server,
        token: read("token", pasted_token, token_example, parse_bot_token)?,
        chat_id: read("chat_id", pasted_chat, "chat_id = 12345678", parse_chat_id)?,
    })
}

fn is_word(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    !text.is_empty() && text.chars().all(is_plain)
}

fn parse_bot_token(text: &str) -> std::result::Result<String, &'static str> {
    let token = text.strip_prefix("bot").unwrap_or(text);
    match token.split_once(':') {
        Some((bot, key)) if is_word(bot) && bot.parse::<u64>().is_ok() && is_word(key) => {
            Ok(token.to_owned())
        }
        _ => Err("this is not a bot's token; copy all of it from @BotFather, like 123456:ABC-DEF"),
    }
}

fn parse_chat_id(text: &str) -> std::result::Result<String, &'static str> {
    match text.parse::<i64>() {
        Ok(number) => Ok(number.to_string()),
        Err(_) if text.strip_prefix('@').is_some_and(is_word) => Ok(text.to_owned()),
        Err(_) => Err("this is not a chat; write its number, or a public channel's \"@name\""),
    }
}

pub(super) fn pass_commands(section: &Section) -> Result<PassCommandSettings> {
    let timeout_s = section.number("timeout_s", 0.1..=300.0)?;
    Ok(PassCommandSettings {
        start: section.optional("start", command_words)?,
        end: section.optional("end", command_words)?,
        timeout: timeout_s.map_or(
            PassCommandSettings::default().timeout,
            Duration::from_secs_f64,
        ),
    })
}
