//! From checked chains to a FutureSDR flowgraph.

use anyhow::Result;
use futuresdr::runtime::{BlockId, Flowgraph};

use super::blocks::{Fault, Sink, Source, Transform};
use super::chain::Step;
use super::link::{Input, Item, Output};
use super::stages::{AudioInput, CarrierSearcher, Demodulator, DopplerShift, Pictures};
use super::taps::{Copier, IqKeeper, LevelMeter, Waterfall};
use super::{Branch, Event, Feed};
use dsp::{
    CHANNEL_RATE_HZ, CarrierSearch, CarrierTracker, DialSearch, DialTuner, FmAudio, FmSettings,
    IqInput, PictureEnd, Sideband, SsbDemodulator, Stage, ToneFilter,
};
use sstv::{DecoderOptions, Mode};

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
            picture_end: PictureEnd::default(),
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
    /// From its decoder back to its search for a sideband.
    picture_end: PictureEnd,
    /// Of the latest stream of IQ or audio.
    rate_hz: f64,
}

impl Builder<'_> {
    fn add(&mut self, step: Step) -> Result<()> {
        let branch = self.branch;
        match step {
            // The feed and the listener are their ends.
            Step::IqSource | Step::PictureSink => Ok(()),
            Step::AudioSource => self.extend("audio_source", AudioInput),
            Step::Downconvert { half_width_hz } => {
                let half_width_hz = half_width_hz.unwrap_or_else(|| self.half_width_hz());
                let widened =
                    |search: CarrierSearch| search.widened_hz(self.rate_hz, half_width_hz);
                let flat_hz = self.search().map_or(half_width_hz, widened);
                let stage = IqInput::new(self.rate_hz, self.centre_hz(), flat_hz);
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
                let mut tracker = CarrierTracker::new(self.rate_hz, search);
                let is_corrected = branch.chain.steps.contains(&Step::Doppler);
                if let Some(doppler) = branch.doppler.as_ref().filter(|_| is_corrected) {
                    tracker = tracker.after_doppler(doppler.shift_hz.clone());
                }
                self.extend(
                    "carrier_search",
                    CarrierSearcher::new(tracker, keep, branch.on_event.clone()),
                )
            }
            Step::FmDemodulator {
                weak_signal,
                deviation_hz,
            } => {
                if branch.taps.audio {
                    let audio = self.attach("audio tap", FmAudio::default())?;
                    self.report(audio, "audio tap", Copier::audio(CHANNEL_RATE_HZ))?;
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
                    self.report(self.last, "IQ tap", Copier::iq(self.rate_hz))?;
                }
                self.search_dial(sideband)?;
                let stage = SsbDemodulator::new(self.rate_hz, sideband);
                self.rate_hz = CHANNEL_RATE_HZ;
                self.extend("ssb_demodulator", stage)
            }
            Step::ToneFilter => {
                if branch.taps.audio {
                    self.report(self.last, "audio tap", Copier::audio(self.rate_hz))?;
                }
                self.extend("tone_filter", ToneFilter::new(self.rate_hz))
            }
            Step::SstvDecoder { mode, tones } => {
                if branch.taps.level {
                    self.report(self.last, "level tap", LevelMeter::new(self.feed.clone()))?;
                }
                let options = DecoderOptions {
                    mode: branch.mode.or(mode),
                    tones,
                };
                self.report(
                    self.last,
                    "sstv_decoder",
                    Pictures::new(options, branch.taps.preview_s, self.picture_end.clone()),
                )
            }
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
        let search_hz = self.search().map_or(branch.dial_search_hz, |search| {
            search.span_hz + search.expected_hz.abs()
        });
        dsp::half_width_for_hz(doppler_hz + search_hz)
    }

    fn search_dial(&mut self, sideband: Sideband) -> Result<()> {
        if self.branch.dial_search_hz == 0.0 {
            return Ok(());
        }
        let mut line_periods_s = Vec::from_iter(Mode::all().map(Mode::line_s));
        line_periods_s.sort_by(f64::total_cmp);
        line_periods_s.dedup();
        let search = DialSearch {
            sideband,
            span_hz: self.branch.dial_search_hz,
            line_periods_s,
            picture_end: self.picture_end.clone(),
        };
        self.extend("dial_search", DialTuner::new(self.rate_hz, search))
    }

    fn tap_waterfall(&mut self) -> Result<()> {
        match self.branch.taps.waterfall {
            true => self.report(
                self.last,
                "waterfall tap",
                Waterfall::new(self.feed.clone(), self.rate_hz, self.half_width_hz()),
            ),
            false => Ok(()),
        }
    }

    fn extend<S: Stage<In: Item, Out: Item> + 'static>(
        &mut self,
        name: &'static str,
        stage: S,
    ) -> Result<()> {
        self.last = self.attach(name, stage)?;
        Ok(())
    }

    fn attach<S: Stage<In: Item, Out: Item> + 'static>(
        &mut self,
        name: &'static str,
        stage: S,
    ) -> Result<BlockId> {
        let block = Transform::<_, _, Input<_>, Output<_>>::new(name, stage, self.fault.clone());
        let id = self.flowgraph.add(block).id();
        self.flowgraph
            .stream_dyn(self.last, "output", id, "input")?;
        Ok(id)
    }

    /// Ends a stream in a stage whose events go to the branch's listener.
    fn report<S>(&mut self, from: BlockId, name: &'static str, stage: S) -> Result<()>
    where
        S: Stage<In: Item, Out = Event> + 'static,
    {
        let on_event = self.branch.on_event.clone();
        let block = Sink::<_, Input<_>>::new(
            name,
            stage,
            move |event| on_event(event),
            self.fault.clone(),
        );
        let id = self.flowgraph.add(block).id();
        Ok(self.flowgraph.stream_dyn(from, "output", id, "input")?)
    }
}
