//! Sun's AU format: six big-endian words, a comment, and the samples.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::input::Input;
use super::pcm::{Encoding, Layout, Pcm};
use super::{Facts, MOST_CHANNELS};

const HEADER_BYTES: u32 = 24;
const MOST_HEADER_BYTES: u32 = 1 << 20;

pub(super) fn is_au(input: &Input) -> bool {
    input.has(0, b".snd")
}

pub(super) fn open(mut input: Input) -> Result<(Pcm, Facts)> {
    const DAMAGED: &str = "this AU file's header is damaged; export it again";
    let mut words = [[0; 4]; 6];
    input
        .read_exact(words.as_flattened_mut())
        .context(DAMAGED)?;
    // The stated size is often unknown, and nothing follows the samples.
    let [_, start, _, code, rate_hz, channels] = words.map(u32::from_be_bytes);
    let channels = channels as usize;
    ensure!(
        (HEADER_BYTES..MOST_HEADER_BYTES).contains(&start)
            && (1..=MOST_CHANNELS).contains(&channels),
        DAMAGED
    );
    let encoding = match code {
        1 => Encoding::MuLaw,
        2 => Encoding::I8,
        3 => Encoding::I16,
        4 => Encoding::I24,
        5 => Encoding::I32,
        6 => Encoding::F32,
        7 => Encoding::F64,
        27 => Encoding::ALaw,
        _ => bail!("AU encoding {code} is not supported; convert it to 16-bit PCM"),
    };
    input.skip((start - HEADER_BYTES).into())?;
    let length_bytes = (input.length_bytes).map(|all| all.saturating_sub(start.into()));
    let layout = Layout {
        encoding,
        is_big_endian: true,
        channels,
    };
    let facts = Facts {
        rate_hz: Some(rate_hz.into()),
        ..Facts::default()
    };
    Ok((Pcm::new(input, layout, length_bytes), facts))
}
