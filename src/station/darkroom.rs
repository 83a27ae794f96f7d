//! Turns what the decoder has captured into pictures, away from the flowgraphs.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use anyhow::Result;
use image::RgbImage;

use super::clerk::Developed;
use super::scheduler::ChannelId;
use super::supervisor::{Message, Post};
use super::workers::Worker;
use crate::archive::{Origin, Rendering};
use crate::sstv::{Capture, Effort};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The picture so far, also as an image if `is_shown`.
    Preview {
        is_shown: bool,
    },
    /// A quick look at an ended picture, which is kept safe while the final one is made.
    Proof,
    Final,
}

pub struct Film {
    pub channel: ChannelId,
    pub purpose: Purpose,
    pub capture: Capture,
    pub origin: Origin,
    pub rendering: Rendering,
}

/// `None` if developing it panicked.
pub type Print = Option<(Developed, Option<RgbImage>)>;

/// Final pictures can take many seconds on a small computer, so checkpoints do not wait for them.
pub struct Darkroom {
    pub quick: Worker<Film>,
    pub careful: Worker<Film>,
}

impl Darkroom {
    pub fn open(post: &Post) -> Result<Self> {
        let worker = |name, post: Post| {
            Worker::spawn(name, move |film: Option<Film>, _| {
                let film = film?;
                if film.purpose == Purpose::Final {
                    yield_to_reception();
                }
                let print = panic::catch_unwind(AssertUnwindSafe(|| film.develop())).ok();
                post.send(Message::Developed(Box::new((film, print))));
                None
            })
        };
        Ok(Self {
            quick: worker("preview", post.clone())?,
            careful: worker("developer", post.clone())?,
        })
    }

    pub fn develop(&self, film: Film) {
        match film.purpose {
            Purpose::Final => self.careful.send(film),
            Purpose::Preview { .. } | Purpose::Proof => self.quick.send(film),
        }
    }
}

/// On Linux this lowers the calling thread alone.
fn yield_to_reception() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 5);
}

impl Film {
    fn develop(&self) -> (Developed, Option<RgbImage>) {
        let effort = match self.purpose {
            Purpose::Final => Effort::Full,
            Purpose::Preview { .. } | Purpose::Proof => Effort::Quick,
        };
        let developed = Developed {
            reception: Arc::new(self.capture.develop(effort)),
            origin: self.origin.clone(),
            rendering: self.rendering,
        };
        let is_shown = self.purpose == Purpose::Preview { is_shown: true };
        let image = is_shown.then(|| developed.sketch());
        (developed, image)
    }
}
