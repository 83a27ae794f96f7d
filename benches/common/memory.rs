//! A running process's memory, from Linux's `/proc`.

/// A line of its status: `VmRSS` for now, or `VmHWM` for the peak. None once it has ended.
pub fn megabytes(process: u32, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field))?;
    let kibibytes: f64 = line
        .trim_matches(|c: char| !c.is_ascii_digit())
        .parse()
        .ok()?;
    Some(kibibytes * 1024.0 / 1e6)
}
