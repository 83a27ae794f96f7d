//! Frequencies and coordinates as people write them.

use std::ops::Range;

/// Below this a number is far more likely megahertz or kilohertz than a radio frequency in hertz.
const LOWEST_RADIO_HZ: f64 = 1e6;
const HIGHEST_RADIO_HZ: f64 = 100e9;
const HIGHEST_DONGLE_HZ: f64 = 2.2e9;
const USUAL_BANDS_MHZ: [Range<f64>; 2] = [144.0..148.0, 420.0..450.0];

/// Reads `437550000`, `145.8M` or `145.800 MHz`, of any size and sign.
pub(crate) fn parse_hertz(text: &str) -> Result<f64, String> {
    let compact = text
        .to_lowercase()
        .replace(|c: char| c.is_whitespace() || c == '_', "");
    let number = ["hz", "s/s", "sps"]
        .iter()
        .find_map(|unit| compact.strip_suffix(unit))
        .unwrap_or(&compact);
    let prefixed = [('k', 3), ('m', 6), ('g', 9)]
        .into_iter()
        .find_map(|(prefix, power)| Some((number.strip_suffix(prefix)?, power)));
    // Scaling in the exponent keeps 145.8 MHz a whole number of hertz.
    let number = match prefixed {
        // "145,800 kHz" could be either kind of comma, but nobody means 145,800 MHz.
        Some((digits, 3)) => format!("{digits}e3"),
        Some((digits, power)) => format!("{}e{power}", digits.replace(',', ".")),
        None => number.to_owned(),
    };
    let hertz = number.parse().ok().filter(|hertz: &f64| hertz.is_finite());
    hertz.ok_or_else(|| {
        format!("{text:?} is not a frequency; write it like 145800000 or \"145.8 MHz\"")
    })
}

/// Why a frequency is probably a slip, though a converter in front of the receiver could make it right.
pub(crate) fn frequency_doubt(hertz: f64) -> Option<String> {
    let is_usual = |megahertz: &f64| USUAL_BANDS_MHZ.iter().any(|band| band.contains(megahertz));
    let fix = match [1e7, 1e8, 1e9]
        .map(|unit| hertz / unit)
        .into_iter()
        .find(is_usual)
    {
        Some(megahertz) => format!("for {megahertz} MHz write \"{megahertz} MHz\""),
        None => "check the unit and the number of zeros, or give the receiver a \
                 converter_offset_hz"
            .into(),
    };
    let gigahertz = hertz / 1e9;
    (hertz > HIGHEST_DONGLE_HZ).then(|| format!("no dongle reaches {gigahertz} GHz; {fix}"))
}

/// Reads a radio frequency like [`parse_hertz`], and refuses one that has lost its unit.
pub(crate) fn parse_frequency_hz(text: &str) -> Result<f64, String> {
    let hertz = parse_hertz(text)?;
    if hertz > HIGHEST_RADIO_HZ {
        return Err(format!(
            "{text} is above 100 GHz; check the unit and the number of zeros"
        ));
    }
    if hertz < LOWEST_RADIO_HZ {
        let megahertz = match hertz {
            ..1.0 => 145.8,
            ..10_000.0 => hertz,
            _ => hertz / 1e3,
        };
        return Err(format!(
            "{hertz} Hz is too low for a radio frequency; for {megahertz} MHz write {:.0} or \"{megahertz} MHz\"",
            megahertz * 1e6
        ));
    }
    Ok(hertz)
}

/// Reads `52.1`, `52.1 N` or `52°6'0"N`.
pub(crate) fn parse_latitude_deg(text: &str) -> Result<f64, String> {
    parse_angle_deg(text, ['N', 'S'], 90.0).ok_or_else(|| {
        format!(
            "{text} is not a latitude; write degrees from -90 to 90, negative south of the \
             equator, and check that it is not swapped with the longitude"
        )
    })
}

/// Reads `-4.3`, `4.3 W` or `4°18'W`.
pub(crate) fn parse_longitude_deg(text: &str) -> Result<f64, String> {
    parse_angle_deg(text, ['E', 'W'], 180.0).ok_or_else(|| {
        format!(
            "{text} is not a longitude; write degrees from -180 to 180, negative west of Greenwich"
        )
    })
}

fn parse_angle_deg(text: &str, [plus, minus]: [char; 2], limit_deg: f64) -> Option<f64> {
    let text = text
        .trim()
        .to_uppercase()
        .replace('−', "-")
        .replace(',', ".");
    let without = |letter| {
        text.strip_suffix(letter)
            .or_else(|| text.strip_prefix(letter))
    };
    let (sign, digits) = match (without(minus).or(text.strip_prefix('-')), without(plus)) {
        (Some(digits), _) => (-1.0, digits),
        (None, digits) => (1.0, digits.unwrap_or(&text)),
    };
    let parts: Vec<f64> = digits
        .split(|c: char| c.is_whitespace() || "°º'′’\"″”".contains(c))
        .filter(|part| !part.is_empty())
        .map(|part| part.parse().ok().filter(|n: &f64| n.is_sign_positive()))
        .collect::<Option<_>>()?;
    let degrees = match parts[..] {
        [degrees] => degrees,
        [degrees, minutes @ ..60.0] if degrees.fract() == 0.0 => degrees + minutes / 60.0,
        [degrees, minutes @ ..60.0, seconds @ ..60.0] if degrees.fract() == 0.0 => {
            degrees + minutes / 60.0 + seconds / 3600.0
        }
        _ => return None,
    };
    (degrees <= limit_deg).then_some(sign * degrees)
}
