//! Opus, for which Symphonia has no decoder.

use opus_pure::OpusDecoder;
pub(super) use symphonia::core::codecs::audio::well_known::CODEC_ID_OPUS as CODEC_ID;

use super::codec::Sound;

/// The rate in which containers count Opus.
const RATE_HZ: u32 = 48_000;
/// 120 ms.
const MOST_FRAMES: usize = 5_760;

pub(super) struct Opus(Box<OpusDecoder>);

impl Opus {
    pub fn new(header: &[u8]) -> Option<Self> {
        // The count of channels follows "OpusHead" and a version.
        let decoder = OpusDecoder::new(RATE_HZ as i32, (*header.get(9)?).into());
        Some(Self(decoder.ok()?.into()))
    }

    pub fn decode(&mut self, packet: &[u8]) -> Option<Sound> {
        // An empty packet would ask for as much made-up sound as there is room for.
        if packet.is_empty() {
            return None;
        }
        let channels = self.0.channels();
        let mut interleaved = vec![0.0; MOST_FRAMES * channels];
        let frames = self.0.decode(packet, MOST_FRAMES, &mut interleaved).ok()?;
        interleaved.truncate(frames * channels);
        Some(Sound {
            interleaved,
            rate_hz: RATE_HZ,
            channels,
        })
    }
}
