//! The browser decoder's WebAssembly: the requests of `site/worker.js`, and what is done for each.
//!
//! Files are read with `sstvd-recording`. Pictures come from the documented interface of `sstvd-sstv`.

mod file;
mod host;
mod pictures;
mod zip;

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::json;
use sstv::{Decoder, Encoder, Picture};

/// Each may come with byte strings, which its comment names.
#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Request {
    /// The worker holds the file.
    Open {
        name: String,
        length_bytes: u64,
        longest_s: f64,
    },
    Listen {
        rate_hz: u32,
    },
    /// The samples, as floats.
    Sound,
    Preview {
        /// Whether it is also wanted in the form in which it can be kept.
        to_keep: bool,
    },
    Stop,
    /// The measurements of each copy.
    Merge,
    /// The measurements.
    Redraw,
    /// The PNG and the measurements.
    Pack(pictures::Label),
    /// The pixels.
    Encode {
        mode: String,
        rate_hz: u32,
    },
}

/// `listener` lasts from `Listen` to `Stop`.
fn handle(listener: &mut Option<Decoder>, request: Request, parts: &[Vec<u8>]) -> Result<()> {
    let part = |index: usize| parts.get(index).context("a part of the request is missing");
    match request {
        Request::Open {
            name,
            length_bytes,
            longest_s,
        } => file::decode(host::File { length_bytes }, &name, longest_s)?,
        Request::Listen { rate_hz } => *listener = Some(Decoder::new(rate_hz)?),
        Request::Sound => {
            let decoder = listener.as_mut().context("it is not listening")?;
            pictures::report_all(&decoder.push(&bytemuck::pod_collect_to_vec(part(0)?)))?;
        }
        Request::Preview { to_keep } => {
            let preview = listener.as_ref().and_then(Decoder::preview);
            pictures::report_preview(preview.as_ref(), to_keep)?;
        }
        Request::Stop => {
            pictures::report_all(&listener.take().map_or(Vec::new(), Decoder::finish))?;
        }
        Request::Merge => {
            let copies = parts.iter().map(|bytes| Picture::from_measured(bytes));
            pictures::report_all(&[Picture::merge(&copies.collect::<Result<Vec<_>, _>>()?)?])?;
        }
        Request::Redraw => pictures::report_all(&[Picture::from_measured(part(0)?)?])?,
        Request::Pack(label) => {
            let zip = pictures::pack(part(0)?, part(1)?, label)?;
            host::report(json!({ "kind": "bytes" }), &[&zip]);
        }
        Request::Encode { mode, rate_hz } => {
            let sound = Vec::from_iter(Encoder::new(mode.parse()?, part(0)?, rate_hz)?);
            host::report(json!({ "kind": "bytes" }), &[bytemuck::cast_slice(&sound)]);
        }
    }
    Ok(())
}
