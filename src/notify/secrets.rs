//! Makes a server's or a program's own words fit for a log. Both like to quote what they were given.

use url::Url;

/// Shorter parts of an address, such as `api`, turn up in harmless words.
const SHORTEST_IN_ADDRESS: usize = 4;
/// Arguments are mostly plain words, such as `relay`.
const SHORTEST_ARGUMENT: usize = 8;

pub(super) struct Secrets(Vec<String>);

impl Secrets {
    /// All of the address but its host, and the token.
    pub fn of_request(url: &Url, token: Option<&str>) -> Self {
        let wholes = [Some(url.username()), url.password(), token];
        let steps = url.path().split('/');
        let decoded = steps.clone().flat_map(|step| {
            url::form_urlencoded::parse(step.as_bytes()).map(|(text, _)| text.into_owned())
        });
        let values = url.query_pairs().map(|(_, value)| value.into_owned());
        let texts: Vec<String> = (wholes.into_iter().flatten().chain(steps))
            .chain([url.path()])
            .chain(url.query())
            .map(str::to_owned)
            .chain(decoded.chain(values))
            .collect();
        // An echo may escape the punctuation, so what lies between it counts too.
        let parts = (texts.iter()).flat_map(|text| text.split([':', '+', '/', '=', ' ']));
        let all = parts.chain(texts.iter().map(String::as_str));
        let long = all.filter(|text| text.len() >= SHORTEST_IN_ADDRESS);
        Self(long.map(str::to_owned).collect())
    }

    /// The arguments, but for options' names and files, without which an error would say little.
    pub fn of_command(words: &[String]) -> Self {
        // An argument may be a whole script.
        let is_break = |c: char| c.is_whitespace() || "='\";".contains(c);
        let parts = words.iter().skip(1).flat_map(|word| word.split(is_break));
        let long = parts.filter(|part| {
            part.len() >= SHORTEST_ARGUMENT && !part.starts_with('/') && !part.starts_with("--")
        });
        Self(long.map(str::to_owned).collect())
    }

    /// `text` as one line, with `[hidden]` for each word that holds a secret.
    pub fn hidden_in(&self, text: &str) -> String {
        let words = text.split(|c: char| c.is_whitespace() || c.is_control());
        let shown = words.filter(|word| !word.is_empty()).map(|word| {
            let is_secret = self.0.iter().any(|secret| word.contains(secret));
            if is_secret { "[hidden]" } else { word }
        });
        shown.collect::<Vec<_>>().join(" ")
    }
}
