//! From checked chains to a FutureSDR flowgraph.

use std::sync::Arc;

use anyhow::Result;
use futuresdr::runtime::{BlockId, Flowgraph};

use super::blocks::{Fault, Sink, Source, Transform};
use super::chain::Step;
use super::link::{Batch, Item};
use super::stages::{AudioInput, CarrierSearcher, Demodulator, DopplerShift, IqInput, Pictures};
use super::taps::{IqKeeper, LevelMeter, Waterfall};
use super::{Branch, Event, Feed};
use crate::dsp::{
    CHANNEL_RATE_HZ, CarrierSearch, FmAudio, FmSettings, SsbDemodulator, Stage, ToneFilter,
};
use crate::sstv::DecoderOptions;

/// How far an FM signal reaches to either side of its carrier.
const FM_HALF_WIDTH_HZ: f64 = 6_200.0;
const LEAST_HALF_WIDTH_HZ: f64 = 12_000.0;

pub(super) fn flowgraph(
    feed: &Feed,
    rate_hz: f64,
    branches: &[Branch],
    fault: &Fault,
) -> Result<Flowgraph> {
    let mut flowgraph = Flowgraph::new();
    let source = flowgraph.add(Source::new(feed.clone())).id();
    for branch in branches {
        let mut builder = Builder {
            flowgraph: &mut flowgraph,
            branch,
            feed,
            fault,
            last: source,
            rate_hz,
        };
        for step in &branch.chain.steps {
            builder.add(*step)?;
        }
    }
    Ok(flowgraph)
}

/// One branch, as far as it has been built.
struct Builder<'a> {
    flowgraph: &'a mut Flowgraph,
    branch: &'a Branch,
    feed: &'a Feed,
    fault: &'a Fault,
    last: BlockId,
    /// Of the latest stream of IQ or audio.
    rate_hz: f64,
}

impl Builder<'_> {
    fn add(&mut self, step: Step) -> Result<()> {
        let branch = self.branch;
        match step {
            Step::IqSource => Ok(()),
            Step::AudioSource => self.extend("audio_source", AudioInput),
            Step::Downconvert { half_width_hz } => {
                let half_width_hz = half_width_hz.unwrap_or_else(|| self.half_width_hz());
                let stage = IqInput::new(self.rate_hz, self.centre_hz(), half_width_hz);
                self.rate_hz = stage.output_rate_hz();
                self.extend("downconvert", stage)
            }
            Step::Doppler => match branch.doppler.clone() {
                Some(doppler) => self.extend("doppler", DopplerShift::new(self.rate_hz, doppler)),
                None => Ok(()),
            },
            Step::CarrierSearch { span_hz } => {
                self.tap_waterfall()?;
                let search = self.branch.search(span_hz);
                let keeper =
                    || IqKeeper::new(self.rate_hz, branch.expected_hz, branch.on_event.clone());
                let keep = branch.taps.iq.then(keeper);
                self.extend(
                    "carrier_search",
                    CarrierSearcher::new(self.rate_hz, search, keep),
                )
            }
            Step::FmDemodulator {
                weak_signal,
                deviation_hz,
            } => {
                if branch.taps.audio {
                    let audio = self.attach(self.last, "audio tap", FmAudio::new())?;
                    self.report_audio(audio, CHANNEL_RATE_HZ)?;
                }
                let deviation_hz = branch.deviation_hz.or(deviation_hz);
                let settings = FmSettings {
                    deviation_hz,
                    weak_signal,
                };
                self.extend(
                    "fm_demodulator",
                    Demodulator::new(settings, self.feed.clone()),
                )
            }
            Step::SsbDemodulator { sideband } => {
                self.tap_waterfall()?;
                if branch.taps.iq {
                    let rate_hz = self.rate_hz;
                    self.report(self.last, "IQ tap", move |samples| Event::Iq {
                        rate_hz,
                        samples,
                    })?;
                }
                let stage = SsbDemodulator::new(self.rate_hz, sideband);
                self.rate_hz = CHANNEL_RATE_HZ;
                self.extend("ssb_demodulator", stage)
            }
            Step::ToneFilter => {
                if branch.taps.audio {
                    self.report_audio(self.last, self.rate_hz)?;
                }
                self.extend("tone_filter", ToneFilter::new(self.rate_hz))
            }
            Step::SstvDecoder { mode, tones } => {
                if branch.taps.level {
                    let levels = self.attach(self.last, "level tap", LevelMeter::default())?;
                    self.deliver(levels, "level tap")?;
                }
                let options = DecoderOptions {
                    mode: branch.mode.or(mode),
                    tones,
                };
                self.extend(
                    "sstv_decoder",
                    Pictures::new(options, branch.taps.preview_s),
                )
            }
            Step::PictureSink => self.deliver(self.last, "picture_sink"),
        }
    }

    /// Where the carrier is sought, if the chain seeks one.
    fn search(&self) -> Option<CarrierSearch> {
        self.branch.chain.steps.iter().find_map(|step| match step {
            Step::CarrierSearch { span_hz } => Some(self.branch.search(*span_hz)),
            _ => None,
        })
    }

    /// What goes to 0 Hz. With no carrier search, the receiver's known error is taken out here.
    fn centre_hz(&self) -> f64 {
        match self.search() {
            Some(_) => self.branch.offset_hz,
            None => self.branch.offset_hz + self.branch.expected_hz,
        }
    }

    /// Room for the signal, wherever Doppler and the search may put it.
    fn half_width_hz(&self) -> f64 {
        let branch = self.branch;
        let doppler_hz = branch
            .doppler
            .as_ref()
            .map_or(0.0, |doppler| doppler.largest_hz);
        let search_hz = self
            .search()
            .map_or(0.0, |search| search.span_hz + search.expected_hz.abs());
        (doppler_hz + search_hz + FM_HALF_WIDTH_HZ).max(LEAST_HALF_WIDTH_HZ)
    }

    fn tap_waterfall(&mut self) -> Result<()> {
        if !self.branch.taps.waterfall {
            return Ok(());
        }
        let stage = Waterfall::new(self.rate_hz, self.half_width_hz());
        let rows = self.attach(self.last, "waterfall tap", stage)?;
        self.deliver(rows, "waterfall tap")
    }

    fn extend<S>(&mut self, name: &'static str, stage: S) -> Result<()>
    where
        S: Stage<In: Item, Out: Item> + 'static,
    {
        self.last = self.attach(self.last, name, stage)?;
        Ok(())
    }

    fn attach<S>(&mut self, from: BlockId, name: &'static str, stage: S) -> Result<BlockId>
    where
        S: Stage<In: Item, Out: Item> + 'static,
    {
        let block = Transform::new(name, Box::new(stage), self.fault.clone());
        let id = self.flowgraph.add(block).id();
        self.flowgraph.stream_dyn(from, "output", id, "input")?;
        Ok(id)
    }

    /// Ends a stream of events, which has no other reader, at the branch's listener.
    fn deliver(&mut self, from: BlockId, name: &'static str) -> Result<()> {
        let on_event = self.branch.on_event.clone();
        self.sink(from, name, move |events: Batch<Event>| {
            Arc::into_inner(events)
                .into_iter()
                .flatten()
                .for_each(&*on_event);
        })
    }

    /// Copies a stream of samples to the branch's listener.
    fn report<T: Item + Clone>(
        &mut self,
        from: BlockId,
        name: &'static str,
        event: impl Fn(Vec<T>) -> Event + Send + 'static,
    ) -> Result<()> {
        let on_event = self.branch.on_event.clone();
        self.sink(from, name, move |samples| {
            on_event(event(Arc::unwrap_or_clone(samples)))
        })
    }

    fn report_audio(&mut self, from: BlockId, rate_hz: f64) -> Result<()> {
        self.report(from, "audio tap", move |samples| Event::Audio {
            rate_hz,
            samples,
        })
    }

    fn sink<T: Item>(
        &mut self,
        from: BlockId,
        name: &'static str,
        consume: impl FnMut(Batch<T>) + Send + 'static,
    ) -> Result<()> {
        let block = Sink::new(name, Box::new(consume), self.fault.clone());
        let id = self.flowgraph.add(block).id();
        Ok(self.flowgraph.stream_dyn(from, "output", id, "input")?)
    }
}
