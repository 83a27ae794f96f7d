//! Packets to samples: by Symphonia's decoders, and for Opus, which it lacks, by `opus-pure`.

use opus_pure::OpusDecoder;
use symphonia::core::codecs::audio::well_known::{
    CODEC_ID_AAC, CODEC_ID_ALAC, CODEC_ID_MP3, CODEC_ID_OPUS, CODEC_ID_VORBIS,
};
use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoder};
use symphonia::core::packet::Packet;

/// The rate in which containers count Opus.
const OPUS_RATE_HZ: u32 = 48_000;
/// 120 ms.
const MOST_OPUS_FRAMES: usize = 5_760;

pub(super) enum Codec {
    Symphonia(Box<dyn AudioDecoder>),
    Opus(Box<OpusDecoder>),
}

pub(super) struct Sound {
    pub interleaved: Vec<f32>,
    pub rate_hz: u32,
    pub channels: usize,
}

impl Codec {
    pub fn new(settings: &AudioCodecParameters) -> Option<Self> {
        let extra = settings.extra_data.as_deref().unwrap_or_default();
        if settings.codec == CODEC_ID_OPUS {
            // The count follows "OpusHead" and a version.
            let decoder = OpusDecoder::new(OPUS_RATE_HZ as i32, (*extra.get(9)?).into()).ok()?;
            return Some(Self::Opus(decoder.into()));
        }
        // ALAC's settings begin with the length of a packet, for which memory is set aside.
        if settings.codec == CODEC_ID_ALAC && u32::from_be_bytes(*extra.first_chunk()?) > 1 << 16 {
            return None;
        }
        let codecs = symphonia::default::get_codecs();
        let decoder = codecs.make_audio_decoder(settings, &Default::default());
        decoder.ok().map(Self::Symphonia)
    }

    pub fn is_lossless(&self) -> bool {
        let lossy = [CODEC_ID_MP3, CODEC_ID_AAC, CODEC_ID_VORBIS];
        matches!(self, Self::Symphonia(decoder) if !lossy.contains(&decoder.codec_params().codec))
    }

    /// `None` if the packet is damaged.
    pub fn decode(&mut self, packet: &Packet) -> Option<Sound> {
        let mut interleaved = Vec::new();
        let (rate_hz, channels) = match self {
            Self::Symphonia(decoder) => {
                let sound = decoder.decode(packet).ok()?;
                sound.copy_to_vec_interleaved(&mut interleaved);
                (sound.spec().rate(), sound.spec().channels().count())
            }
            // An empty packet would ask for as much made-up sound as there is room for.
            Self::Opus(_) if packet.data.is_empty() => return None,
            Self::Opus(decoder) => {
                let channels = decoder.channels();
                interleaved.resize(MOST_OPUS_FRAMES * channels, 0.0);
                let frames = decoder.decode(&packet.data, MOST_OPUS_FRAMES, &mut interleaved);
                interleaved.truncate(frames.ok()? * channels);
                (OPUS_RATE_HZ, channels)
            }
        };
        Some(Sound {
            interleaved,
            rate_hz,
            channels,
        })
    }
}
