//! From samples to the writer's jobs.

use std::sync::mpsc;
use std::time::Duration;

use blocks::{Branch, Pace, Run};
use dsp::simulation::Noise;
use sstv::{Encoder, Mode, test_slide};

use crate::config::load_flowgraph;
use crate::pipeline::writer::{Job, Store};
use crate::pipeline::{Pipeline, Progress, Source};

const RATE_HZ: u32 = 8000;

struct Log(mpsc::Sender<&'static str>);

impl Store for Log {
    fn handle(&mut self, job: Job) {
        match job {
            Job::Checkpoint(..) => self.0.send("checkpoint").unwrap(),
            Job::Save(..) => self.0.send("save").unwrap(),
            _ => {}
        }
    }
}

/// What is written for a Martin 2 picture that fades after five lines, and comes back 12 s later.
fn written(pace: Pace) -> Vec<&'static str> {
    let mode: Mode = "martin2".parse().unwrap();
    let slide = test_slide(mode.width(), mode.height(), 1);
    let mut noise = Noise::new(1, 15_000.0);
    let receive = |(sample, n): (f32, u32)| {
        let is_faded = (2.2..14.0).contains(&(f64::from(n) / f64::from(RATE_HZ)));
        0.02 * noise.sample().re + if is_faded { 0.0 } else { sample }
    };
    let sent = Encoder::new(mode, &slide, RATE_HZ)
        .unwrap()
        .zip(0..36 * RATE_HZ);
    let audio: Vec<f32> = sent.map(receive).collect();

    let ((log, jobs), (progress, news)) = (mpsc::channel(), mpsc::channel());
    let pipeline = Pipeline::start(pace, Log(log), drop).unwrap();
    let mut branch = Branch::new(load_flowgraph("audio").unwrap(), drop);
    branch.taps.level = true;
    let branch = pipeline.connect(branch, Source::default(), move |news| {
        _ = progress.send(news)
    });
    let run = Run::start(RATE_HZ.into(), pace, vec![branch]).unwrap();
    for (second, piece) in (0_u8..).zip(audio.chunks(RATE_HZ as usize)) {
        run.feed().push(piece.to_vec());
        // In step with the input, as in real time.
        news.iter()
            .find(|news| matches!(news, Progress::Level(level) if level.time_s > second.into()));
        pipeline.wait_for_pictures();
    }
    run.finish().unwrap();
    assert!(matches!(
        news.iter().last(),
        Some(Progress::Finished(Ok(())))
    ));
    pipeline.wait_for_pictures();
    pipeline.flush(Duration::MAX);
    jobs.try_iter().collect()
}

#[test]
fn a_live_picture_has_checkpoints_even_after_an_early_fade_and_is_saved_last() {
    let jobs = written(Pace::Live);
    let (last, checkpoints) = jobs.split_last().unwrap();
    assert!(checkpoints.len() >= 5, "{jobs:?}");
    assert!(
        *last == "save" && !checkpoints.contains(&"save"),
        "{jobs:?}"
    );
}

#[test]
fn a_recording_needs_no_checkpoint() {
    assert_eq!(written(Pace::Recorded), ["save"]);
}
