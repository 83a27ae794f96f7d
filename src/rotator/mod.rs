//! An antenna rotator, through Hamlib's `rotctld`.
//!
//! All talk with it happens on a thread of its own, so no fault of it can hold up a pass.

mod range;
mod rotctld;
#[cfg(test)]
mod tests;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use range::Bearing;
use rotctld::Rotctld;

const RETRY: Duration = Duration::from_secs(2);
/// An order that has failed for this long is out of date.
const LONGEST_RETRYING: Duration = Duration::from_secs(120);
/// The connection is left to other programs between passes.
const IDLE: Duration = Duration::from_secs(60);

/// Only the newest order counts. Dropping the handle still lets that one be sent.
pub(crate) struct Rotator {
    orders: mpsc::Sender<Order>,
    tolerance_deg: f64,
    fault: Fault,
}

type Fault = Arc<Mutex<Option<String>>>;

#[derive(Clone, Copy)]
struct Order {
    bearing: Bearing,
    tolerance_deg: f64,
    given: Instant,
}

impl Rotator {
    /// `address` is `HOST:PORT`. Nothing is connected until there is an order.
    pub fn start(address: &str, tolerance_deg: f64) -> Self {
        let (orders, inbox) = mpsc::channel();
        let fault = Fault::default();
        let driver = Driver {
            address: address.to_owned(),
            link: None,
            fault: fault.clone(),
        };
        let thread = thread::Builder::new().name("rotator".into());
        if let Err(error) = thread.spawn(move || driver.serve(&inbox)) {
            set(&fault, Some(format!("cannot start its thread: {error}")));
        }
        Self {
            orders,
            tolerance_deg,
            fault,
        }
    }

    /// Follows a satellite: turns once it is further away than the tolerance. Never blocks.
    pub fn point(&self, azimuth_deg: f64, elevation_deg: f64) {
        self.order(azimuth_deg, elevation_deg, self.tolerance_deg);
    }

    /// Turns to exactly this position. Never blocks.
    pub fn park(&self, azimuth_deg: f64, elevation_deg: f64) {
        self.order(azimuth_deg, elevation_deg, 0.0);
    }

    /// Why the last order failed, if it did.
    pub fn fault(&self) -> Option<String> {
        let fault = self.fault.lock().unwrap_or_else(PoisonError::into_inner);
        fault.clone()
    }

    fn order(&self, azimuth_deg: f64, elevation_deg: f64, tolerance_deg: f64) {
        if azimuth_deg.is_finite() && elevation_deg.is_finite() {
            _ = self.orders.send(Order {
                bearing: Bearing {
                    azimuth_deg,
                    elevation_deg,
                },
                tolerance_deg,
                given: Instant::now(),
            });
        }
    }
}

struct Driver {
    address: String,
    link: Option<Rotctld>,
    fault: Fault,
}

impl Driver {
    fn serve(mut self, inbox: &mpsc::Receiver<Order>) {
        let mut failed: Option<Order> = None;
        loop {
            let order = match inbox.recv_timeout(if failed.is_some() { RETRY } else { IDLE }) {
                Ok(order) => Some(inbox.try_iter().last().unwrap_or(order)),
                Err(RecvTimeoutError::Timeout) => failed,
                Err(RecvTimeoutError::Disconnected) => return,
            };
            let Some(order) = order else {
                self.link = None;
                continue;
            };
            let outcome = self.obey(order);
            let is_current = order.given.elapsed() < LONGEST_RETRYING;
            failed = (outcome.is_err() && is_current).then_some(order);
            set(&self.fault, outcome.err().map(|error| format!("{error:#}")));
        }
    }

    /// A connection that fails is not used again, as its replies may be out of step.
    fn obey(&mut self, order: Order) -> Result<()> {
        let mut link = match self.link.take() {
            Some(link) => link,
            None => Rotctld::connect(&self.address)?,
        };
        link.turn(order.bearing, order.tolerance_deg)?;
        self.link = Some(link);
        Ok(())
    }
}

fn set(fault: &Fault, new: Option<String>) {
    *fault.lock().unwrap_or_else(PoisonError::into_inner) = new;
}
