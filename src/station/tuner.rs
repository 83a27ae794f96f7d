//! An open receiver: a thread that hands its samples to one flowgraph per downlink.
//!
//! Each downlink has a flowgraph of its own so that satellites can come, go and fail without
//! disturbing each other's pictures.

use std::sync::mpsc::{self, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use chrono::{TimeDelta, Utc};

use super::fan_out::{FanOut, Listener};
use crate::config;
use crate::pipeline::ChannelId;
use crate::radio::{Block, Health, Rig, Stream};

/// How long an order may have to wait. A dongle's buffers come sooner, so it seldom causes a wake-up.
const POLL: Duration = Duration::from_millis(200);

enum Order {
    Tune(f64),
    Attach(ChannelId, Listener),
    Detach(ChannelId),
}

pub struct Tuner {
    /// Tells its messages from those of an earlier tuner of the same receiver.
    pub serial: u64,
    pub receiver: config::Receiver,
    pub centre_hz: f64,
    pub health: Health,
    pub rig: Option<Rig>,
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
            let fan_out = FanOut::new(settings.sample_rate_hz, centre_hz, Utc::now() - age);
            pump(stream, fan_out, &inbox, report);
        };
        let thread = thread::Builder::new().name("tuner".into()).spawn(work);
        Ok(Self {
            serial,
            rig: receiver.rigctld.as_deref().map(Rig::start),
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

    pub fn attach(&self, id: ChannelId, listener: Listener) {
        let _ = self.orders.send(Order::Attach(id, listener));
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
                leaving.drain(..).for_each(|id| out.detach(id));
            }
            Ok(Order::Attach(id, listener)) => out.attach(id, listener),
            Ok(Order::Detach(id)) => leaving.push(id),
            Err(TryRecvError::Disconnected) => break,
            Err(TryRecvError::Empty) => {
                if let Some(block) = stream.recv(POLL) {
                    out.deliver(block);
                }
                leaving.drain(..).for_each(|id| out.detach(id));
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
