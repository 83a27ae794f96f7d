//! All that is gathered about one beacon in a pass, however often the receiver comes and goes.

use std::sync::Arc;

use anyhow::Result;
use chrono::{DateTime, SubsecRound, Utc};
use dsp::filter::{median, quantile};
use dsp::{BeaconEvent, BeaconRow, CHANNEL_RATE_HZ, fit_doppler};

use super::job::BeaconSource;
use super::recording::Recording;
use crate::archive::{BeaconPoint, BeaconRecord, OpenPass};
use crate::pipeline::source::{Source, error_ppm};

/// Half an hour, in 6 MB. Of a longer pass, ever fewer rows are kept.
const MOST_ROWS: usize = 3600;
/// For each point of the record, at least.
const POINT_S: i64 = 15;
const MOST_POINTS: i64 = 120;
/// Of a point's rows. The highest of a weak signal's would be mostly noise.
const POINT_QUANTILE: f32 = 0.7;
/// Cheap dongles are 30 ± 20 ppm off. A transmitter that would need more than this was not the one.
const LIKELY_ERROR_PPM: f64 = 75.0;
/// After a longer silence the sound goes on at once, and no longer keeps time.
const LONGEST_SILENCE_S: f64 = 900.0;

pub struct PendingBeacon {
    beacon: Arc<BeaconSource>,
    times: Vec<DateTime<Utc>>,
    rows: Vec<BeaconRow>,
    rows_seen: usize,
    /// One row in this many is kept.
    stride: usize,
    sound: Recording<f32>,
    /// When the sound began, and its length in samples.
    sound_span: Option<(DateTime<Utc>, u64)>,
}

impl PendingBeacon {
    pub fn new(beacon: Arc<BeaconSource>) -> Self {
        Self {
            beacon,
            times: Vec::new(),
            rows: Vec::new(),
            rows_seen: 0,
            stride: 1,
            sound: Recording::NotStarted,
            sound_span: None,
        }
    }

    /// An error concerns the sound alone.
    pub fn add(
        &mut self,
        source: &Source,
        events: Vec<BeaconEvent>,
        folder: Option<&OpenPass>,
    ) -> Result<()> {
        let mut result = Ok(());
        for event in events {
            match event {
                BeaconEvent::Row(row) => self.add_row(source.time(row.time_s), row),
                BeaconEvent::Sound { start_s, samples } => {
                    result = result.and(self.add_sound(source.time(start_s), &samples, folder));
                }
                BeaconEvent::Level { .. } | BeaconEvent::LikeSstv => {}
            }
        }
        result
    }

    fn add_row(&mut self, time: DateTime<Utc>, row: BeaconRow) {
        if self.rows.len() == MOST_ROWS {
            self.times = self.times.drain(..).step_by(2).collect();
            self.rows = self.rows.drain(..).step_by(2).collect();
            self.stride *= 2;
        }
        if self.rows_seen.is_multiple_of(self.stride) {
            self.times.push(time);
            self.rows.push(row);
        }
        self.rows_seen += 1;
    }

    fn add_sound(
        &mut self,
        time: DateTime<Utc>,
        samples: &[f32],
        folder: Option<&OpenPass>,
    ) -> Result<()> {
        let (start, length) = self.sound_span.get_or_insert((time, 0));
        let due = ((time - *start).as_seconds_f64() * CHANNEL_RATE_HZ).round() as u64;
        let mut silence = due.saturating_sub(*length);
        *length += silence + samples.len() as u64;
        if silence as f64 > LONGEST_SILENCE_S * CHANNEL_RATE_HZ {
            silence = 0;
        }
        let (frequency_hz, start) = (self.beacon.source.frequency_hz(), *start);
        let open = |folder: &OpenPass| folder.keep_audio(frequency_hz, CHANNEL_RATE_HZ, start);
        const ZEROS: [f32; 1024] = [0.0; 1024];
        while silence > 0 {
            let count = silence.min(ZEROS.len() as u64);
            self.sound.append(folder, open, &ZEROS[..count as usize])?;
            silence -= count;
        }
        self.sound.append(folder, open, samples)
    }

    /// Its record, if any samples came, and how saving its sound went.
    pub fn conclude(self) -> (Option<BeaconRecord>, Result<()>) {
        let BeaconSource {
            source,
            name,
            search_hz,
            others_hz,
        } = &*self.beacon;
        let frequency_hz = source.frequency_hz();
        let fit = fit_doppler(&self.rows, frequency_hz as f64, search_hz);
        let signal = self.points(fit.as_ref().map_or(&[], |fit| &fit.cnr_db));
        let noise_dbfs = median(self.rows.iter().map(|row| row.noise_dbfs));
        let errors_ppm = fit.iter().flat_map(|fit| {
            let heard_hz = frequency_hz as f64 + fit.offset_hz;
            let others = others_hz
                .iter()
                .map(move |&hz| error_ppm(heard_hz - hz, hz));
            let likely = others.filter(|ppm| ppm.abs() < LIKELY_ERROR_PPM);
            std::iter::once(error_ppm(fit.offset_hz, frequency_hz as f64)).chain(likely)
        });
        let possible_errors_ppm: Vec<f64> = errors_ppm.collect();
        let record = noise_dbfs.map(|noise_dbfs| BeaconRecord {
            frequency_hz,
            name: name.clone(),
            receiver: source.receiver.clone(),
            heard: fit.is_some(),
            peak_cnr_db: signal
                .iter()
                .filter_map(|point| point.cnr_db)
                .reduce(f32::max),
            frequency_error_ppm: match possible_errors_ppm[..] {
                [only] => Some(only),
                _ => None,
            },
            possible_errors_ppm,
            noise_dbfs: tenths(noise_dbfs),
            listened_s: self.rows_seen as f64 * BeaconRow::DURATION_S,
            signal,
        });
        (record, self.sound.end(fit.is_some()))
    }

    fn points(&self, cnr_db: &[Option<f32>]) -> Vec<BeaconPoint> {
        let span = self.times.first().zip(self.times.last());
        let point_s =
            POINT_S.max(span.map_or(0, |(from, to)| (*to - *from).num_seconds()) / MOST_POINTS);
        let mut start = 0;
        let point = |times: &[DateTime<Utc>]| {
            let mut levels = Vec::from_iter(
                cnr_db
                    .iter()
                    .skip(start)
                    .take(times.len())
                    .flatten()
                    .copied(),
            );
            start += times.len();
            BeaconPoint {
                time: times[times.len() / 2].round_subsecs(0),
                listened_s: (times.len() * self.stride) as f32 * BeaconRow::DURATION_S as f32,
                cnr_db: (!levels.is_empty()).then(|| tenths(quantile(&mut levels, POINT_QUANTILE))),
            }
        };
        let is_same = |a: &DateTime<Utc>, b: &DateTime<Utc>| {
            a.timestamp() / point_s == b.timestamp() / point_s
        };
        self.times.chunk_by(is_same).map(point).collect()
    }
}

pub fn tenths(db: f32) -> f32 {
    (10.0 * db).round() / 10.0
}
