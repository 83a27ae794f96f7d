//! Packets to samples.

use symphonia::core::codecs::audio::well_known::{
    CODEC_ID_AAC, CODEC_ID_ALAC, CODEC_ID_MP3, CODEC_ID_VORBIS,
};
use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoder};
use symphonia::core::packet::Packet;

pub(super) enum Codec {
    Symphonia(Box<dyn AudioDecoder>),
    #[cfg(feature = "all-codecs")]
    Opus(super::opus::Opus),
}

pub(super) struct Sound {
    pub interleaved: Vec<f32>,
    pub rate_hz: u32,
    pub channels: usize,
}

impl Codec {
    pub fn new(settings: &AudioCodecParameters) -> Option<Self> {
        let extra = settings.extra_data.as_deref().unwrap_or_default();
        #[cfg(feature = "all-codecs")]
        if settings.codec == super::opus::CODEC_ID {
            return Some(Self::Opus(super::opus::Opus::new(extra)?));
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
        match self {
            Self::Symphonia(decoder) => {
                let (sound, mut interleaved) = (decoder.decode(packet).ok()?, Vec::new());
                sound.copy_to_vec_interleaved(&mut interleaved);
                Some(Sound {
                    interleaved,
                    rate_hz: sound.spec().rate(),
                    channels: sound.spec().channels().count(),
                })
            }
            #[cfg(feature = "all-codecs")]
            Self::Opus(decoder) => decoder.decode(&packet.data),
        }
    }
}
