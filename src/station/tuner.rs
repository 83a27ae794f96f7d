//! An open receiver: a thread that hands its samples to one flowgraph per downlink.
//!
//! Each downlink has a flowgraph of its own so that satellites can come, go and fail without
//! disturbing each other's pictures.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use blocks::{Branch, Event, Pace, Run};
use chrono::{DateTime, TimeDelta, Utc};

use crate::config;
use crate::pipeline::{self, ChannelId};
use crate::radio::{Block, Health, Stream};

/// How long an order may have to wait. A dongle's buffers come sooner, so it seldom causes a wake-up.
const POLL: Duration = Duration::from_millis(200);

/// Makes a branch, given the time of its first sample and the receiver's centre frequency.
pub type Connect = Box<dyn FnOnce(DateTime<Utc>, f64) -> Branch + Send>;

enum Order {
    Tune(f64),
    Attach(ChannelId, Connect),
    Detach(ChannelId),
}

pub struct Tuner {
    /// Tells its messages from those of an earlier tuner of the same receiver.
    pub serial: u64,
    pub receiver: config::Receiver,
    pub centre_hz: f64,
    pub health: Health,
    orders: mpsc::Sender<Order>,
    thread: JoinHandle<()>,
}

impl Tuner {
    /// The receiver is opened once `closing`, its last tuner, has let go of it.
    pub fn open(
        serial: u64,
        receiver: config::Receiver,
        centre_hz: f64,
        closing: Option<JoinHandle<()>>,
        report: impl Fn(Health) + Send + 'static,
    ) -> Result<Self> {
        let (orders, inbox) = mpsc::channel();
        let (source, settings) = (receiver.source.clone(), receiver.settings);
        let work = move || {
            let _ = closing.map(JoinHandle::join);
            let stream = Stream::start(&source, settings, centre_hz);
            let age = TimeDelta::from_std(stream.started().elapsed()).unwrap_or_default();
            let fan_out = FanOut {
                rate_hz: settings.sample_rate_hz,
                centre_hz,
                start: Utc::now() - age,
                samples: 0,
                runs: BTreeMap::new(),
            };
            pump(stream, fan_out, &inbox, report);
        };
        let thread = thread::Builder::new().name("tuner".into()).spawn(work);
        Ok(Self {
            serial,
            receiver,
            centre_hz,
            health: Health::default(),
            orders,
            thread: thread.context("cannot start the receiver's thread")?,
        })
    }

    pub fn tune(&mut self, centre_hz: f64) {
        self.centre_hz = centre_hz;
        let _ = self.orders.send(Order::Tune(centre_hz));
    }

    /// Runs a flowgraph from the next sample on.
    pub fn attach(&self, id: ChannelId, connect: Connect) {
        let _ = self.orders.send(Order::Attach(id, connect));
    }

    /// The flowgraph still delivers its partial picture.
    pub fn detach(&self, id: ChannelId) {
        let _ = self.orders.send(Order::Detach(id));
    }

    pub fn has_crashed(&self) -> bool {
        self.thread.is_finished()
    }

    /// Closes the receiver in the background.
    pub fn close(self) -> JoinHandle<()> {
        self.thread
    }
}

struct FanOut {
    rate_hz: f64,
    centre_hz: f64,
    start: DateTime<Utc>,
    samples: u64,
    runs: BTreeMap<ChannelId, Run>,
}

impl FanOut {
    fn deliver(&mut self, block: Block) {
        match block {
            Block::Retuned { centre_hz } => self.centre_hz = centre_hz,
            Block::Samples(samples) => {
                self.samples += samples.count();
                self.runs.retain(|_, run| run.feed().push(samples.clone()));
            }
        }
    }

    fn attach(&mut self, id: ChannelId, connect: Connect) {
        let start = pipeline::after(self.start, self.samples as f64 / self.rate_hz);
        let branch = connect(start, self.centre_hz);
        let on_event = branch.on_event.clone();
        match Run::start(self.rate_hz, Pace::Live, vec![branch]) {
            Ok(run) => _ = self.runs.insert(id, run),
            Err(error) => on_event(Event::Finished(Err(format!("{error:#}")))),
        }
    }
}

fn pump(
    mut stream: Stream,
    mut out: FanOut,
    orders: &mpsc::Receiver<Order>,
    report: impl Fn(Health),
) {
    let mut reported = Health::default();
    // Kept for one more turn: if the receiver is closed meanwhile, they get what it held back.
    let mut leaving = Vec::new();
    loop {
        match orders.try_recv() {
            Ok(Order::Tune(centre_hz)) => {
                stream.retune(centre_hz);
                while let Some(block) = stream.recv(POLL) {
                    let is_marker = matches!(block, Block::Retuned { .. });
                    out.deliver(block);
                    if is_marker {
                        break;
                    }
                }
                out.runs.retain(|id, _| !leaving.contains(id));
            }
            Ok(Order::Attach(id, connect)) => out.attach(id, connect),
            Ok(Order::Detach(id)) => leaving.push(id),
            Err(TryRecvError::Disconnected) => break,
            Err(TryRecvError::Empty) => {
                if let Some(block) = stream.recv(POLL) {
                    out.deliver(block);
                }
                for id in leaving.drain(..) {
                    out.runs.remove(&id);
                }
                let health = stream.health();
                if health != reported {
                    reported = health.clone();
                    report(health);
                }
            }
        }
    }
    stream
        .finish()
        .into_iter()
        .for_each(|block| out.deliver(block));
}
