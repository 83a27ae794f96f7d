//! What `sstvd init` asks at a terminal.

use std::io::{self, BufRead, Write};

use crate::config;
use crate::config::shipped::{UsualWatch, WATCHES};
use orbit::Observer;

/// Asks until the user confirms a place, or ends the input.
pub(super) fn ask_place(
    input: &mut impl BufRead,
    prompts: &mut impl Write,
) -> io::Result<Option<Observer>> {
    let mut answer = |prompt: &str| answer(input, prompts, prompt);
    let mut complaint = String::new();
    loop {
        let question = "Where is the antenna? Type a locator (JO22dc), or latitude and longitude (52.1, 4.3): ";
        let Some(typed) = answer(&format!("{}{question}", std::mem::take(&mut complaint)))? else {
            return Ok(None);
        };
        match parse_place(&typed) {
            Err(why) => complaint = format!("{why}\n"),
            Ok(place) => match answer(&format!("That is {place}. Is it right? [Y/n] "))? {
                Some(word) if word.is_empty() || word.starts_with(['y', 'Y']) => {
                    return Ok(Some(place));
                }
                Some(_) => complaint = "South and west are negative.\n".to_owned(),
                None => return Ok(None),
            },
        }
    }
}

/// Asks until the answer names usual watches, or none.
pub(super) fn ask_watches(
    input: &mut impl BufRead,
    prompts: &mut impl Write,
) -> io::Result<Vec<UsualWatch>> {
    writeln!(
        prompts,
        "Between passes, sstvd can watch a frequency on which amateurs send pictures."
    )?;
    // An LNB leaves the dongle no way to the satellites.
    for watch in WATCHES.iter().filter(|watch| watch.id != "qo-100") {
        writeln!(
            prompts,
            "  {:4} {:7.3} MHz",
            watch.id,
            watch.frequency_hz / 1e6
        )?;
    }
    loop {
        let typed = answer(
            input,
            prompts,
            "Type one, such as 2m, or press Enter for none: ",
        )?;
        let typed = typed.unwrap_or_default();
        match typed
            .split([' ', ','])
            .filter(|id| !id.is_empty())
            .map(parse_watch)
            .collect()
        {
            Ok(watches) => return Ok(watches),
            Err(why) => writeln!(prompts, "{why}")?,
        }
    }
}

pub(super) fn parse_watch(text: &str) -> Result<UsualWatch, String> {
    let found = WATCHES
        .iter()
        .find(|watch| watch.id.eq_ignore_ascii_case(text));
    found.copied().ok_or_else(|| {
        let ids = WATCHES.map(|watch| watch.id).join(", ");
        format!("{text} is not one of {ids}; any other goes into sstvd.toml as a [[watch]]")
    })
}

/// `None` at the end of the input.
fn answer(
    input: &mut impl BufRead,
    prompts: &mut impl Write,
    prompt: &str,
) -> io::Result<Option<String>> {
    write!(prompts, "{prompt}")?;
    let mut line = Vec::new();
    let is_ended = input.read_until(b'\n', &mut line)? == 0;
    Ok((!is_ended).then(|| String::from_utf8_lossy(&line).trim().to_owned()))
}

/// A locator, or two coordinates as a map gives them.
fn parse_place(text: &str) -> Result<Observer, String> {
    if let Ok(square) = config::parse_locator(text) {
        return Ok(square);
    }
    let after_hemisphere = text.find(['N', 'S', 'n', 's']).filter(|at| *at > 0);
    let pair = after_hemisphere
        .map(|at| text.split_at(at + 1))
        .or_else(|| {
            [";", ", ", " "]
                .iter()
                .find_map(|mark| text.split_once(mark))
        })
        // In "52,1" the comma may be a decimal one.
        .or_else(|| text.split_once(',').filter(|_| text.contains('.')));
    let (north, east) = pair.ok_or("That is neither a locator nor two coordinates.")?;
    Ok(Observer::new(
        config::parse_latitude_deg(north)?,
        config::parse_longitude_deg(east.trim_start_matches([',', ';', ' ']))?,
        0.0,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_places_as_maps_give_them() {
        for text in [
            "40.5, -74.25",
            "40.5,-74.25",
            "40.5 -74.25",
            "40,5; -74,25",
            "40,5 -74,25",
            "40.5° N, 74.25° W",
            "40°30'00.0\"N 74°15'00.0\"W",
            "N40.5 W74.25",
        ] {
            assert_eq!(
                parse_place(text),
                Ok(Observer::new(40.5, -74.25, 0.0)),
                "{text}"
            );
        }
        for text in ["", "52,1", "52.1", "Delft", "95, 4", "52 N, -4 W"] {
            assert!(parse_place(text).is_err(), "{text}");
        }
    }

    #[test]
    fn asks_until_the_place_is_confirmed() {
        let mut prompts = Vec::new();
        let place = ask_place(
            &mut &b"nowhere\n40.7, 74\nn\n40.7, -74\n\n"[..],
            &mut prompts,
        )
        .unwrap();
        assert_eq!(place, Some(Observer::new(40.7, -74.0, 0.0)));
        let prompts = String::from_utf8(prompts).unwrap();
        assert!(
            prompts.contains("40.7° N, 74.0° E, MN70")
                && prompts.contains("40.7° N, 74.0° W, FN30")
        );
        assert_eq!(
            ask_place(&mut &b"JO22\n"[..], &mut io::sink()).unwrap(),
            None
        );
    }

    #[test]
    fn offers_the_usual_watches_and_takes_none_for_an_answer() {
        let ask = |typed: &str| ask_watches(&mut typed.as_bytes(), &mut io::sink()).unwrap();
        assert_eq!(ask("11m\n20M, 2m\n"), [WATCHES[1], WATCHES[0]]);
        assert_eq!((ask("\n"), ask("")), (vec![], vec![]));
    }
}
