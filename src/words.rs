//! Counts and lengths of time, as a sentence has them.

use chrono::TimeDelta;

/// "1 picture", "2 pictures".
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// In the largest unit that still gives at least two, rounded down.
pub fn span(time: TimeDelta) -> String {
    match time.num_seconds().max(0) as u64 {
        s @ ..120 => counted(s, "second", "seconds"),
        s @ ..7200 => format!("{} minutes", s / 60),
        s @ ..172_800 => format!("{} hours", s / 3600),
        s => format!("{} days", s / 86_400),
    }
}
