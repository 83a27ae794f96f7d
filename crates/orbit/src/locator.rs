//! Maidenhead locators.

use super::Observer;

/// Each pair of characters: its first character, and into how many parts it cuts the one before.
const PAIRS: [(u8, u8); 5] = [(b'A', 18), (b'0', 10), (b'a', 24), (b'0', 10), (b'a', 24)];

impl Observer {
    /// The middle of a locator of 4, 6, 8 or 10 characters, in either case.
    #[doc(hidden)]
    pub fn from_locator(locator: &str, altitude_m: f64) -> Option<Self> {
        let locator = locator.trim().as_bytes();
        if !matches!(locator.len(), 4 | 6 | 8 | 10) {
            return None;
        }
        // Both as fractions of the whole way round.
        let (mut corner, mut size) = ([0.0; 2], 1.0);
        for (pair, (first, parts)) in locator.chunks(2).zip(PAIRS) {
            size /= f64::from(parts);
            for (corner, character) in corner.iter_mut().zip(pair) {
                let part = character
                    .to_ascii_lowercase()
                    .checked_sub(first.to_ascii_lowercase())
                    .filter(|part| *part < parts)?;
                *corner += f64::from(part) * size;
            }
        }
        let [east, north] = corner.map(|corner| corner + size / 2.0);
        Some(Self::new(
            north * 180.0 - 90.0,
            east * 360.0 - 180.0,
            altitude_m,
        ))
    }

    /// Six characters, such as `JO22dc`.
    #[doc(hidden)]
    pub fn locator(&self) -> String {
        const SUBSQUARES: u32 = 18 * 10 * 24;
        // The nudge keeps a place on a boundary, such as 52.5° N, from rounding into the square below.
        let index =
            |fraction: f64| ((fraction * f64::from(SUBSQUARES) + 1e-9) as u32).min(SUBSQUARES - 1);
        let indices = [
            index((self.longitude_deg + 180.0).rem_euclid(360.0) / 360.0),
            index((self.latitude_deg + 90.0) / 180.0),
        ];
        let mut size = SUBSQUARES;
        let mut locator = String::new();
        for (first, parts) in PAIRS.into_iter().take(3) {
            size /= u32::from(parts);
            let part = |index: u32| (index / size % u32::from(parts)) as u8;
            locator.extend(indices.map(|index| char::from(first + part(index))));
        }
        locator
    }
}
