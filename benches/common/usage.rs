//! What a process holds and has used, on Linux.

use std::fs;

use crate::memory;

#[derive(Clone, Copy)]
pub struct Usage {
    pub resident_mb: f64,
    pub threads: usize,
    pub descriptors: usize,
    pub cpu_s: f64,
    /// Handed to a disk, in whole pages.
    pub written_mb: f64,
}

/// The allocator's own slack, which comes and goes.
const ALLOWED_GROWTH_MB: f64 = 5.0;

impl Usage {
    pub fn of(process: u32) -> Self {
        let folder = format!("/proc/{process}");
        let count = |name| fs::read_dir(format!("{folder}/{name}")).unwrap().count();
        let [stat, io] =
            ["stat", "io"].map(|name| fs::read_to_string(format!("{folder}/{name}")).unwrap());
        let ticks = stat.split(' ').skip(13).take(2);
        let written = io
            .lines()
            .find_map(|line| line.strip_prefix("write_bytes: "));
        Self {
            resident_mb: memory::megabytes(process, "VmRSS").unwrap(),
            threads: count("task"),
            descriptors: count("fd"),
            cpu_s: ticks
                .map(|count| count.parse::<f64>().unwrap())
                .sum::<f64>()
                / 100.0,
            written_mb: written.unwrap().parse::<f64>().unwrap() / 1e6,
        }
    }
}

/// Prints the growth over a run, and says whether that is none to speak of.
pub fn stays_flat(history: &[Usage]) -> bool {
    // The first quarter warms up. The least of a quarter leaves out work that happened to be on.
    let least = |quarter: usize, of: fn(&Usage) -> f64| {
        let part = &history[quarter * history.len() / 4..(quarter + 1) * history.len() / 4];
        part.iter().map(of).fold(f64::INFINITY, f64::min)
    };
    let growth = |of| least(3, of) - least(1, of);
    let memory_mb = growth(|usage| usage.resident_mb);
    let threads = growth(|usage| usage.threads as f64);
    let descriptors = growth(|usage| usage.descriptors as f64);
    println!("growth: {memory_mb:+.1} MB, {threads:+} threads, {descriptors:+} descriptors");
    memory_mb < ALLOWED_GROWTH_MB && threads <= 0.0 && descriptors <= 0.0
}
