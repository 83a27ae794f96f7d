//! The coming passes as an iCalendar feed (RFC 5545).

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use chrono::{DateTime, Utc};

use super::request::Filter;
use super::site::Site;
use crate::station::status::Pass;

const LINE_BYTES: usize = 75;
const TIME_FORMAT: &str = "%Y%m%dT%H%M%SZ";
/// New elements move a pass by seconds; an event keeps its identity within a slot this long.
const IDENTITY_SLOT_S: i64 = 1200;

pub(super) async fn feed(
    State(site): State<Arc<Site>>,
    Query(filter): Query<Filter>,
) -> impl IntoResponse {
    let passes = site.live.passes.borrow().clone();
    let wanted = passes.iter().filter(|pass| filter.admits(pass));
    let text = calendar(wanted, Utc::now());
    ([(CONTENT_TYPE, "text/calendar; charset=utf-8")], text)
}

fn calendar<'a>(passes: impl Iterator<Item = &'a Pass>, now: DateTime<Utc>) -> String {
    let head = [
        "BEGIN:VCALENDAR",
        "VERSION:2.0",
        "PRODID:-//sstvd//passes//EN",
        "X-WR-CALNAME:Satellite passes",
        "REFRESH-INTERVAL;VALUE=DURATION:PT6H",
        // A calendar must hold at least one component, also when no pass is predicted.
        "BEGIN:VTIMEZONE",
        "TZID:UTC",
        "BEGIN:STANDARD",
        "DTSTART:19700101T000000",
        "TZOFFSETFROM:+0000",
        "TZOFFSETTO:+0000",
        "END:STANDARD",
        "END:VTIMEZONE",
    ];
    let events = passes.flat_map(|pass| event(pass, now));
    let lines = head.map(String::from).into_iter().chain(events);
    let lines = lines.chain(["END:VCALENDAR".into()]);
    lines.map(|line| folded(&line)).collect()
}

fn event(pass: &Pass, now: DateTime<Utc>) -> [String; 9] {
    let slot = (pass.aos + (pass.los - pass.aos) / 2).timestamp() / IDENTITY_SLOT_S;
    let megahertz = |hz: &f64| format!("{:.3} MHz", hz / 1e6);
    let frequencies: Vec<String> = pass.frequencies_hz.iter().map(megahertz).collect();
    let mut description = frequencies.join(" or ");
    if let [rise, .., set] = &pass.track[..] {
        description += &format!("\nAzimuth {:.0}° to {:.0}°", rise.azimuth, set.azimuth);
    }
    [
        "BEGIN:VEVENT".into(),
        format!("UID:{}-{slot}@sstvd", escaped(&pass.satellite)),
        format!("DTSTAMP:{}", now.format(TIME_FORMAT)),
        format!("DTSTART:{}", pass.aos.format(TIME_FORMAT)),
        format!("DTEND:{}", pass.los.format(TIME_FORMAT)),
        format!(
            "SUMMARY:{} ({:.0}° high{})",
            escaped(&pass.name),
            pass.max_elevation,
            if pass.behind_horizon {
                " but behind your horizon"
            } else {
                ""
            }
        ),
        format!("DESCRIPTION:{}", escaped(&description)),
        "TRANSP:TRANSPARENT".into(),
        "END:VEVENT".into(),
    ]
}

fn escaped(text: &str) -> String {
    let escape = |letter: char| match letter {
        '\\' | ';' | ',' => format!("\\{letter}"),
        '\n' => "\\n".into(),
        _ if letter.is_control() => String::new(),
        _ => letter.into(),
    };
    text.chars().map(escape).collect()
}

/// Breaks a line into pieces that are short enough, never inside a character, and ends it.
fn folded(mut line: &str) -> String {
    let mut text = String::new();
    let mut room = LINE_BYTES;
    while line.len() > room {
        let (piece, rest) = line.split_at(line.floor_char_boundary(room));
        text.extend([piece, "\r\n "]);
        (line, room) = (rest, LINE_BYTES - 1);
    }
    text + line + "\r\n"
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::web::tests::pass;

    #[test]
    fn a_pass_becomes_one_event_whatever_its_name() {
        let pass = pass("iss", "A;B,C\\\r\nEND:VEVENT");
        let text = calendar([&pass].into_iter(), pass.aos);
        let lines: Vec<&str> = text.split_terminator("\r\n").collect();
        for line in [
            "DTSTART:20261112T095412Z",
            "DTEND:20261112T100412Z",
            r"SUMMARY:A\;B\,C\\\nEND:VEVENT (67° high)",
            r"DESCRIPTION:437.550 MHz or 145.800 MHz\nAzimuth 250° to 80°",
            "END:VEVENT",
        ] {
            assert_eq!(
                lines.iter().filter(|found| **found == line).count(),
                1,
                "{line}"
            );
        }
        assert_eq!(lines.last(), Some(&"END:VCALENDAR"));
    }

    #[test]
    fn a_calendar_without_passes_still_holds_a_component() {
        let text = calendar([].into_iter(), Utc::now());
        assert!(
            text.ends_with("END:VTIMEZONE\r\nEND:VCALENDAR\r\n"),
            "{text}"
        );
    }

    #[test]
    fn a_pass_keeps_its_identity_when_new_elements_move_it() {
        let identity = |shift_s| {
            let mut pass = pass("iss", "ISS");
            pass.aos += TimeDelta::seconds(shift_s);
            pass.los += TimeDelta::seconds(shift_s);
            event(&pass, pass.aos)[1].clone()
        };
        assert_eq!(identity(0), identity(5));
        assert_ne!(identity(0), identity(5400));
    }

    #[test]
    fn folding_keeps_lines_short_and_loses_nothing() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in 0..200 {
            let letter = |_| ['a', ' ', 'é', '宇', '🛰'][random.usize(..5)];
            let line: String = (0..length).map(letter).collect();
            let text = folded(&line);
            assert!(text.split("\r\n").all(|piece| piece.len() <= 75));
            assert_eq!(text.replace("\r\n ", ""), line + "\r\n");
        }
    }
}
