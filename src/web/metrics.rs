//! Routes for monitoring: Prometheus's text format, and a health check.

use std::fmt::Write;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use chrono::{DateTime, TimeDelta, Utc};

use super::site::Site;
use crate::station::status::{ReceiverState, Severity, Status};

/// A working station renews its status every few seconds.
const STUCK_AFTER: TimeDelta = TimeDelta::seconds(90);

pub(super) fn is_healthy(status: &Status, now: DateTime<Utc>) -> bool {
    faults(status, now).is_empty()
}

fn faults(status: &Status, now: DateTime<Utc>) -> Vec<&str> {
    let stuck = now - status.updated > STUCK_AFTER;
    let problems = status.problems.iter();
    let errors = problems.filter(|problem| problem.severity == Severity::Error);
    let messages = errors.map(|problem| problem.message.as_str());
    messages
        .chain(stuck.then_some("the station is not reporting"))
        .collect()
}

pub(super) async fn health(State(site): State<Arc<Site>>) -> (StatusCode, String) {
    match faults(&site.status(), Utc::now()) {
        faults if faults.is_empty() => (StatusCode::OK, "ok\n".into()),
        faults => (StatusCode::SERVICE_UNAVAILABLE, faults.join("\n") + "\n"),
    }
}

pub(super) async fn metrics(State(site): State<Arc<Site>>) -> impl IntoResponse {
    let (status, mut text) = (site.status(), Exposition::default());
    station(&mut text, &status, Utc::now());
    totals(&mut text, &status);
    receivers(&mut text, &status);
    satellites(&mut text, &status);
    (
        [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        text.0,
    )
}

fn station(text: &mut Exposition, status: &Status, now: DateTime<Utc>) {
    let mut version = text.family("build_info", "The version of sstvd.");
    version.sample(&[("version", &status.version)], 1.0);
    let healthy = f64::from(is_healthy(status, now));
    text.single(
        "healthy",
        "1 unless passes or pictures are being lost.",
        Some(healthy),
    );
    let started = seconds(status.started);
    text.single(
        "start_timestamp_seconds",
        "When the daemon started.",
        Some(started),
    );
    let next = status.next_pass.as_ref().map(|pass| seconds(pass.aos));
    text.single(
        "next_pass_timestamp_seconds",
        "When the next pass begins.",
        next,
    );
    let used = status.disk.map(|disk| disk.archive_bytes as f64);
    text.single("archive_bytes", "The size of the archive.", used);
    let free = status.disk.map(|disk| disk.free_bytes as f64);
    text.single("disk_free_bytes", "Free space on the archive's disk.", free);

    let mut verdict = text.family("verdict", "1 for the grade of what the station has heard.");
    verdict.sample(&[("grade", &id(status.verdict.grade))], 1.0);

    let mut problems = text.family("problem", "1 for each problem that there is now.");
    for problem in &status.problems {
        let (kind, severity) = (id(problem.kind), id(problem.severity));
        let labels = [
            ("kind", &kind),
            ("subject", &problem.subject),
            ("severity", &severity),
        ];
        problems.sample(&labels, 1.0);
    }
}

fn totals(text: &mut Exposition, status: &Status) {
    let totals = &status.totals;
    for (name, help, count) in [
        ("passes_total", "Passes recorded.", totals.passes),
        (
            "passes_missed_total",
            "Empty passes that were mostly not listened to.",
            totals.passes_missed,
        ),
        ("pictures_total", "Pictures saved.", totals.pictures),
        (
            "receiver_faults_total",
            "Failures of a receiver.",
            totals.receiver_faults,
        ),
        (
            "decoder_faults_total",
            "Failures of a flowgraph.",
            totals.decoder_faults,
        ),
    ] {
        text.single(name, help, Some(count as f64));
    }
}

fn receivers(text: &mut Exposition, status: &Status) {
    let mut up = text.family("receiver_up", "0 while a receiver is down.");
    for receiver in &status.receivers {
        let works = receiver.state != ReceiverState::Down;
        up.sample(&[("receiver", &receiver.name)], f64::from(works));
    }
    let mut error = text.family("receiver_error_ppm", "A receiver's measured crystal error.");
    for receiver in &status.receivers {
        error.sample(&[("receiver", &receiver.name)], receiver.error_ppm);
    }
}

fn satellites(text: &mut Exposition, status: &Status) {
    let mut epoch = text.family("elements_timestamp_seconds", "The epoch of the elements.");
    for satellite in &status.satellites {
        epoch.sample(
            &[("satellite", &satellite.id)],
            satellite.elements_epoch.map(seconds),
        );
    }
    let mut heard = text.family("last_heard_timestamp_seconds", "When SSTV was last heard.");
    for satellite in &status.satellites {
        let time = satellite.last_heard.map(|heard| seconds(heard.time));
        heard.sample(&[("satellite", &satellite.id)], time);
    }
    let mut elevation = text.family("elevation_degrees", "Of each satellite that is up.");
    for current in &status.current_passes {
        elevation.sample(&[("satellite", &current.pass.satellite)], current.elevation);
    }
    let mut cnr = text.family(
        "cnr_db",
        "Carrier to noise in 15 kHz, while a carrier is heard.",
    );
    for current in &status.current_passes {
        for channel in &current.channels {
            let frequency = format!("{:.0}", channel.frequency_hz);
            let labels = [
                ("satellite", &current.pass.satellite),
                ("receiver", &channel.receiver),
                ("frequency_hz", &frequency),
            ];
            cnr.sample(&labels, channel.cnr_db.map(f64::from));
        }
    }
}

fn seconds(time: DateTime<Utc>) -> f64 {
    time.timestamp() as f64
}

/// An enum's name, as the JSON has it.
fn id(value: impl serde::Serialize) -> String {
    let value = serde_json::to_value(value).unwrap_or_default();
    value.as_str().unwrap_or_default().to_owned()
}

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn family(&mut self, name: &'static str, help: &str) -> Family<'_> {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            self.0,
            "# HELP sstvd_{name} {help}\n# TYPE sstvd_{name} {kind}"
        );
        Family {
            name,
            text: &mut self.0,
        }
    }

    fn single(&mut self, name: &'static str, help: &str, value: Option<f64>) {
        self.family(name, help).sample(&[], value);
    }
}

struct Family<'a> {
    name: &'static str,
    text: &'a mut String,
}

impl Family<'_> {
    /// What is unknown is left out.
    fn sample(&mut self, labels: &[(&str, &String)], value: impl Into<Option<f64>>) {
        let Some(value) = value.into().filter(|value| value.is_finite()) else {
            return;
        };
        let pair = |(name, text): &(&str, &String)| {
            let text = text.replace('\\', r"\\").replace('"', "\\\"");
            format!("{name}=\"{}\"", text.replace('\n', r"\n"))
        };
        let labels = match labels.iter().map(pair).collect::<Vec<_>>().join(",") {
            none if none.is_empty() => none,
            pairs => format!("{{{pairs}}}"),
        };
        let _ = writeln!(self.text, "sstvd_{}{labels} {value}", self.name);
    }
}
