//! Typed values out of a TOML file, each with its line.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::choose_from;
use super::{ConfigError, Place};

pub(super) type Result<T> = std::result::Result<T, ConfigError>;

/// The keys that each section of a file may hold. The top level is the section `""`.
pub(super) type Schema = &'static [(&'static str, &'static [&'static str])];

const FORMAT: i64 = 1;
/// It has to fit a table's column and a notification's title.
const LONGEST_NAME: usize = 100;

pub(super) struct Document<'a> {
    file: &'a Path,
    text: &'a str,
    schema: Schema,
    root: DeTable<'a>,
}

impl<'a> Document<'a> {
    pub fn parse(file: &'a Path, text: &'a str, schema: Schema) -> Result<Self> {
        let root = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let place = Place::at(file, text, offset);
            let line = text.lines().nth(place.line.unwrap_or(1) - 1).unwrap_or("");
            let cause = format!("this is not valid TOML ({})", error.message());
            ConfigError::new(place, cause, syntax_fix(line, error.message()))
        })?;
        Ok(Self {
            file,
            text,
            schema,
            root: root.into_inner(),
        })
    }

    pub fn top(&'a self) -> Result<Section<'a>> {
        let top = Section {
            document: self,
            name: "",
            table: &self.root,
            offset: None,
        };
        // First, because a newer format has keys that this version does not know.
        if let Some(format) = top.get("format")
            && format.whole(1..=i64::MAX)? > FORMAT
        {
            let cause = format!("this file is for a newer sstvd: this one reads format {FORMAT}");
            return Err(format.error(cause, "upgrade sstvd"));
        }
        top.checked_as("", &[])
    }

    fn place(&self, offset: Option<usize>) -> Place {
        match offset {
            Some(offset) => Place::at(self.file, self.text, offset),
            None => Place::file(self.file),
        }
    }
}

/// Advice on a line that TOML refuses. It does not quote the line, which may hold a secret.
fn syntax_fix(line: &str, message: &str) -> &'static str {
    let line = line.split('#').next().unwrap_or("");
    let value = line.split_once('=').map(|(_, value)| value.trim());
    let is_bare = |value: &str| !value.is_empty() && !value.starts_with(['"', '\'', '[', '{']);
    let is_number = |value: &str| {
        value
            .chars()
            .all(|c| c.is_ascii_digit() || "+-,.".contains(c))
    };
    match value {
        _ if message.contains("duplicate") => {
            "remove one of the two, or write [[double brackets]] around a section that repeats"
        }
        _ if line.contains(['“', '”', '„', '‘', '’']) => {
            "use straight quotes (\") for the curly ones"
        }
        _ if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => {
            "replace the non-breaking space with a plain one"
        }
        Some(value) if value.contains('\\') => "write / for \\, or put the text in 'single quotes'",
        Some(value) if is_bare(value) && is_number(value) => {
            "write a number with a decimal point, and without commas or leading zeros"
        }
        Some(value) if is_bare(value) => {
            "put text and values with a unit in \"quotes\", and write true and false in lower case"
        }
        _ => "write `key = value` or `[section]`, and close every quote and bracket",
    }
}

pub(super) struct Section<'a> {
    document: &'a Document<'a>,
    name: &'a str,
    table: &'a DeTable<'a>,
    offset: Option<usize>,
}

impl<'a> Section<'a> {
    pub fn get(&self, key: &'a str) -> Option<Value<'a>> {
        self.table.get(key).map(|value| Value {
            document: self.document,
            key,
            value,
        })
    }

    /// Reads `key` with `read`, if it is there.
    pub fn optional<T>(
        &self,
        key: &'a str,
        read: impl FnOnce(&Value<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    pub fn flag(&self, key: &'a str, default: bool) -> Result<bool> {
        Ok(self.optional(key, Value::flag)?.unwrap_or(default))
    }

    pub fn number(&self, key: &'a str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        self.optional(key, |value| value.number(range))
    }

    /// `example` is the text to add if `key` is missing.
    pub fn required(&self, key: &'a str, example: &str) -> Result<Value<'a>> {
        self.get(key).ok_or_else(|| {
            let cause = format!("`{key}` is missing {}", self.whereabouts());
            self.error(cause, format!("add it, like this: {example}"))
        })
    }

    /// `example` is a line to put in the section if it is missing.
    pub fn required_section(&self, key: &'a str, example: &str) -> Result<Section<'a>> {
        let fix = || format!("add a line [{key}], and below it {example}");
        let value = self
            .get(key)
            .ok_or_else(|| self.error(format!("there is no [{key}] section"), fix()))?;
        value.section()
    }

    /// Every `[[key]]`, or the one `[key]`.
    pub fn sections(&self, key: &'a str) -> Result<Vec<Section<'a>>> {
        let values = self.get(key).map_or(Vec::new(), |value| value.list());
        values.iter().map(Value::section).collect()
    }

    pub fn error(&self, cause: impl Into<String>, fix: impl Into<String>) -> ConfigError {
        ConfigError::new(self.document.place(self.offset), cause, fix)
    }

    fn whereabouts(&self) -> String {
        whereabouts(self.name)
    }

    /// Refuses the keys that the schema does not give `name`, or if it has no such section, `usual`.
    pub fn checked_as(mut self, name: &'a str, usual: &[&str]) -> Result<Self> {
        self.name = name;
        let schema = self.document.schema;
        let known = schema.iter().find(|(name, _)| *name == self.name);
        let known = known.map_or(usual, |(_, keys)| keys);
        let unknown = self
            .table
            .keys()
            .filter(|key| !known.contains(&&**key.get_ref()));
        let Some(key) = unknown.min_by_key(|key| key.span().start) else {
            return Ok(self);
        };
        let word: &str = key.get_ref();
        let fix = match schema.iter().find(|(_, keys)| keys.contains(&word)) {
            Some((home, _)) => format!("it belongs {}", whereabouts(home)),
            None => choose_from(word, known),
        };
        let place = self.document.place(Some(key.span().start));
        let cause = format!("unknown key `{word}` {}", self.whereabouts());
        Err(ConfigError::new(place, cause, fix))
    }
}

fn whereabouts(section: &str) -> String {
    match section {
        "" => "at the top of the file".to_owned(),
        name => format!("in [{name}]"),
    }
}

#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    document: &'a Document<'a>,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub fn place(&self) -> Place {
        self.document.place(Some(self.value.span().start))
    }

    pub fn error(&self, cause: impl Into<String>, fix: impl Into<String>) -> ConfigError {
        ConfigError::new(self.place(), cause, fix)
    }

    /// An error from a message that holds both cause and fix.
    pub fn refusal(&self, message: impl std::fmt::Display) -> ConfigError {
        let message = format!("`{}`: {message}", self.key);
        let (cause, fix) = message.split_once("; ").unwrap_or((&message, ""));
        self.error(cause, fix)
    }

    fn expected(&self, fix: impl Into<String>) -> ConfigError {
        let kind = match self.value.get_ref() {
            DeValue::String(text) if text.trim().is_empty() => "empty",
            DeValue::String(_) => "text",
            DeValue::Integer(_) | DeValue::Float(_) => "a number",
            DeValue::Boolean(_) => "true or false",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a section",
        };
        self.error(format!("`{}` cannot be {kind}", self.key), fix)
    }

    pub fn section(&self) -> Result<Section<'a>> {
        self.table()?.checked_as(self.key, &[])
    }

    /// A section whose keys have not been checked.
    pub fn table(&self) -> Result<Section<'a>> {
        let table = self.value.get_ref().as_table();
        let fix = || {
            format!(
                "write [{}] on a line of its own, and its keys below",
                self.key
            )
        };
        Ok(Section {
            document: self.document,
            name: self.key,
            table: table.ok_or_else(|| self.expected(fix()))?,
            offset: Some(self.value.span().start),
        })
    }

    /// The items of a list. Anything else counts as a list of one.
    pub fn list(&self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Self { value, ..*self }).collect(),
            _ => vec![*self],
        }
    }

    /// A string exactly as written, if that is what this is.
    pub fn verbatim(&self) -> Option<&'a str> {
        self.value.get_ref().as_str()
    }

    /// A string that is not blank, trimmed.
    pub fn text(&self) -> Result<&'a str> {
        let text = self
            .verbatim()
            .map(str::trim)
            .filter(|text| !text.is_empty());
        let text = text.ok_or_else(|| self.expected("write some text in \"quotes\""))?;
        if text.contains(char::is_control) {
            return Err(self.error(
                format!("`{}` holds a line break or control character", self.key),
                "remove it; a \\ stays as it is only in 'single quotes'",
            ));
        }
        Ok(text)
    }

    pub fn name(&self) -> Result<&'a str> {
        let name = self.text()?;
        if name.chars().count() > LONGEST_NAME {
            return Err(self.refusal(format!(
                "it is too long; keep it to {LONGEST_NAME} characters"
            )));
        }
        Ok(name)
    }

    pub fn flag(&self) -> Result<bool> {
        let flag = self.value.get_ref().as_bool();
        flag.ok_or_else(|| self.expected("write true or false, without quotes"))
    }

    /// Whether this is the word "auto".
    pub fn is_auto(&self) -> bool {
        self.text()
            .is_ok_and(|text| text.eq_ignore_ascii_case("auto"))
    }

    /// Reads a string, number or date with `parse`, whose error gives cause and fix.
    pub fn parsed<T, E: std::fmt::Display>(
        &self,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<T> {
        let text = match self.value.get_ref() {
            DeValue::String(_) => self.text()?.to_owned(),
            DeValue::Integer(digits) => i64::from_str_radix(digits.as_str(), digits.radix())
                .map_or_else(|_| digits.to_string(), |number| number.to_string()),
            DeValue::Float(digits) => digits.as_str().to_owned(),
            DeValue::Datetime(time) => time.to_string(),
            _ => return Err(self.expected("write a single value")),
        };
        parse(&text).map_err(|message| self.refusal(message))
    }

    pub fn number(&self, range: RangeInclusive<f64>) -> Result<f64> {
        self.parsed(|text| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            let (low, high) = range.into_inner();
            number.ok_or_else(|| format!("{text} will not do; write a number from {low} to {high}"))
        })
    }

    pub fn whole(&self, range: RangeInclusive<i64>) -> Result<i64> {
        let number = self.number(*range.start() as f64..=*range.end() as f64)?;
        if number.fract() != 0.0 {
            return Err(self.refusal(format!("{number} has a fraction; write a whole number")));
        }
        Ok(number as i64)
    }

    pub fn choice<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T> {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let word = self
            .text()
            .map_err(|_| self.expected(choose_from("", &names)))?;
        let chosen = choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word));
        chosen.map(|(_, value)| value.clone()).ok_or_else(|| {
            let cause = format!("`{}` cannot be {word:?}", self.key);
            self.error(cause, choose_from(word, &names))
        })
    }

    /// A path that starts at this file's folder, or with `~/` at the home folder.
    pub fn path(&self) -> Result<PathBuf> {
        let text = self.text()?;
        let folder = self.document.file.parent().unwrap_or(Path::new(""));
        let path = match (text.strip_prefix("~/"), std::env::home_dir()) {
            (Some(rest), Some(home)) => home.join(rest),
            _ => folder.join(text),
        };
        Ok(path.components().collect())
    }
}
