//! How the work of a receive chain is shared with a radio that does its own demodulating.

use blocks::{Chain, Step};
use dsp::Sideband;

/// The radio's part: the sideband that the chain demodulates, or `None` for FM.
pub(crate) fn sideband(chain: &Chain) -> Option<Sideband> {
    chain.steps.iter().find_map(|step| match step {
        Step::SsbDemodulator { sideband } => Some(*sideband),
        _ => None,
    })
}

/// As a radio's display has it.
pub(crate) fn modulation(chain: &Chain) -> &'static str {
    match sideband(chain) {
        None => "FM",
        Some(Sideband::Upper) => "USB",
        Some(Sideband::Lower) => "LSB",
    }
}

/// What is left to do with its sound. The decoder keeps its settings.
pub(crate) fn audio_chain(chain: &Chain) -> Chain {
    let is_decoder = |step: &&Step| matches!(step, Step::SstvDecoder { .. });
    let decoding = chain.steps.iter().skip_while(|step| !is_decoder(step));
    let steps = [Step::AudioSource, Step::ToneFilter].iter().chain(decoding);
    Chain {
        steps: steps.copied().collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::load_flowgraph;

    #[test]
    fn the_radio_takes_over_all_that_comes_before_the_tones() {
        let [fm, ssb, audio] = ["fm", "ssb", "audio"].map(|name| load_flowgraph(name).unwrap());
        assert_eq!([&fm, &ssb].map(sideband), [None, Some(Sideband::Upper)]);
        assert_eq!(audio_chain(&ssb), audio);
        assert_eq!(audio_chain(&audio), audio);
        assert_eq!(audio_chain(&fm).steps[2..], fm.steps[5..]);
    }
}
