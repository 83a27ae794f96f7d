//! Gathers levels and spectra, because waking two threads for each costs more than making it.

use blocks::Event;

/// Two seconds of levels and waterfall rows.
const MOST_HELD: usize = 12;

#[derive(Default)]
pub(super) struct Readings {
    held: Vec<Event>,
    has_carrier: Option<bool>,
}

impl Readings {
    /// Returns the events that are due, in their order. News never waits.
    pub fn add(&mut self, event: Event, may_wait: bool) -> Vec<Event> {
        let is_news = match &event {
            Event::Level(level) => {
                let has_carrier = level.signal.is_some();
                self.has_carrier.replace(has_carrier) != Some(has_carrier)
            }
            Event::Waterfall(_) => false,
            _ => true,
        };
        self.held.push(event);
        match may_wait && !is_news && self.held.len() < MOST_HELD {
            true => Vec::new(),
            false => std::mem::take(&mut self.held),
        }
    }
}

#[cfg(test)]
mod tests {
    use blocks::Level;
    use dsp::Signal;

    use super::*;

    fn level(time_s: usize, has_carrier: bool) -> Event {
        Event::Level(Level {
            time_s: time_s as f64,
            signal: has_carrier.then(Signal::default),
            ..Level::default()
        })
    }

    #[test]
    fn readings_wait_for_a_batch_or_for_news_and_keep_their_order() {
        let mut readings = Readings::default();
        let (mut sent_at, mut times_s) = (Vec::new(), Vec::new());
        for n in 0..30 {
            let due = readings.add(level(n, n >= 20), n != 25);
            sent_at.extend(due.first().map(|_| n));
            times_s.extend(due.iter().map(|event| match event {
                Event::Level(level) => level.time_s as usize,
                _ => usize::MAX,
            }));
        }
        assert_eq!(sent_at, [0, 12, 20, 25]);
        assert_eq!(times_s, Vec::from_iter(0..=25));
        let last = readings.add(Event::Finished(Ok(())), true);
        assert!(matches!(last[..], [_, _, _, _, Event::Finished(_)]));
    }
}
