//! An open receiver: a thread that hands its samples to one flowgraph per downlink.
//!
//! Each downlink has a flowgraph of its own so that satellites can come, go and fail without
//! disturbing each other's pictures.

use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use chrono::{TimeDelta, Utc};

use super::fan_out::{FanOut, Listener};
use super::loan::Loan;
use crate::config;
use crate::pipeline::ChannelId;
use crate::radio::{Block, Health, Rig, State, Stream};

/// How long an order may have to wait. A dongle's buffers come sooner, so it seldom causes a wake-up.
const POLL: Duration = Duration::from_millis(200);

pub enum Order {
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

pub type OnHealth = Box<dyn Fn(Health) + Send>;
/// What a tuner's thread does with a receiver and its first centre frequency, until the orders end.
pub type Driver = Arc<dyn Fn(config::Receiver, f64, mpsc::Receiver<Order>, OnHealth) + Send + Sync>;

/// How a shared receiver's command went.
pub struct LoanReport {
    pub receiver: String,
    pub is_give_back: bool,
    pub outcome: Result<(), String>,
}

type OnLoan = Arc<dyn Fn(LoanReport) + Send + Sync>;

/// By the receiver's name.
pub struct Tuners {
    pub open: BTreeMap<String, Tuner>,
    closing: BTreeMap<String, JoinHandle<()>>,
    last_serial: u64,
    driver: Driver,
    state_folder: PathBuf,
    on_loan: OnLoan,
}

impl Tuners {
    pub fn new(driver: Driver, state_folder: PathBuf, on_loan: OnLoan) -> Self {
        Self {
            open: BTreeMap::new(),
            closing: BTreeMap::new(),
            last_serial: 0,
            driver,
            state_folder,
            on_loan,
        }
    }

    /// Opens the receiver if need be, once its last tuner has let go of it.
    pub fn tune(
        &mut self,
        receiver: config::Receiver,
        centre_hz: f64,
        report: impl Fn((u64, Health)) + Send + 'static,
    ) -> Result<()> {
        if let Some(tuner) = self.open.get_mut(&receiver.name) {
            tuner.centre_hz = centre_hz;
            let _ = tuner.orders.send(Order::Tune(centre_hz));
            return Ok(());
        }
        self.last_serial += 1;
        let (serial, closing) = (self.last_serial, self.closing.remove(&receiver.name));
        let ((orders, inbox), driver, its) =
            (mpsc::channel(), self.driver.clone(), receiver.clone());
        let loan = Loan::of(&receiver, &self.state_folder);
        let tell = self.loan_reporter(&receiver);
        let work = move || {
            let _ = closing.map(JoinHandle::join);
            loan.iter().for_each(|loan| tell(false, loan.take()));
            let on_health = Box::new(move |health| report((serial, health)));
            // However it ends, the receiver goes back.
            _ = panic::catch_unwind(AssertUnwindSafe(|| {
                driver(its, centre_hz, inbox, on_health)
            }));
            loan.iter().for_each(|loan| tell(true, loan.give_back()));
        };
        let thread = thread::Builder::new().name("tuner".into()).spawn(work);
        let tuner = Tuner {
            serial,
            rig: receiver.rigctld.as_deref().map(Rig::start),
            receiver,
            centre_hz,
            health: Health::default(),
            orders,
            thread: thread.context("cannot start the receiver's thread")?,
        };
        self.open.insert(tuner.receiver.name.clone(), tuner);
        Ok(())
    }

    /// Gives a closed receiver back in the background, if `is_owed` or an earlier run still had it.
    pub fn give_back(&mut self, receiver: &config::Receiver, is_owed: bool) {
        let name = &receiver.name;
        let is_busy = self.open.contains_key(name)
            || (self.closing.get(name)).is_some_and(|thread| !thread.is_finished());
        let Some(loan) = Loan::of(receiver, &self.state_folder).filter(|_| !is_busy) else {
            return;
        };
        let tell = self.loan_reporter(receiver);
        let work = move || {
            if is_owed || loan.is_owed() {
                tell(true, loan.give_back());
            }
        };
        let thread = thread::Builder::new().name("tuner".into()).spawn(work);
        self.closing
            .extend(thread.map(|thread| (name.clone(), thread)));
    }

    fn loan_reporter(
        &self,
        receiver: &config::Receiver,
    ) -> impl Fn(bool, Result<(), String>) + use<> {
        let (receiver, on_loan) = (receiver.name.clone(), self.on_loan.clone());
        move |is_give_back, outcome| {
            on_loan(LoanReport {
                receiver: receiver.clone(),
                is_give_back,
                outcome,
            })
        }
    }

    /// Closes the receiver in the background.
    pub fn release(&mut self, name: &str) {
        if let Some(tuner) = self.open.remove(name) {
            self.closing.insert(name.to_owned(), tuner.thread);
        }
    }

    pub fn is_closing(&self) -> bool {
        self.closing.values().any(|thread| !thread.is_finished())
    }

    pub fn is_streaming(&self, name: &str) -> bool {
        (self.open.get(name)).is_some_and(|tuner| tuner.health.state == State::Streaming)
    }
}

impl Tuner {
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
}

/// The driver of real receivers.
pub fn drive(
    receiver: config::Receiver,
    centre_hz: f64,
    orders: mpsc::Receiver<Order>,
    report: OnHealth,
) {
    let mut stream = Stream::start(&receiver.source, receiver.settings, centre_hz);
    let age = TimeDelta::from_std(stream.started().elapsed()).unwrap_or_default();
    let mut out = FanOut::new(
        receiver.settings.sample_rate_hz,
        centre_hz,
        Utc::now() - age,
    );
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
            Ok(Order::Attach(id, listener)) => {
                out.drift_s = stream.drift_s();
                out.attach(id, listener);
            }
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
