//! What a line consists of, and how levels map to tones.

pub(super) const SYNC_HZ: f32 = 1200.0;
pub(super) const BLACK_HZ: f32 = 1500.0;
pub(super) const WHITE_HZ: f32 = 2300.0;
pub(super) const HZ_PER_LEVEL: f32 = (WHITE_HZ - BLACK_HZ) / 255.0;

pub(super) fn level_to_hz(level: f32) -> f32 {
    BLACK_HZ + level * HZ_PER_LEVEL
}

pub(super) fn hz_to_level(hz: f32) -> f32 {
    (hz - BLACK_HZ) / HZ_PER_LEVEL
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    Tone {
        ms: f64,
        hz: f32,
    },
    /// One row of a plane. `row` counts within the line, which in PD modes has two.
    Scan {
        ms: f64,
        plane: usize,
        row: usize,
    },
}

impl Part {
    pub(super) fn duration_s(self) -> f64 {
        let (Self::Tone { ms, .. } | Self::Scan { ms, .. }) = self;
        ms / 1000.0
    }

    pub(super) fn fixed_hz(self) -> Option<f32> {
        match self {
            Self::Tone { hz, .. } => Some(hz),
            Self::Scan { .. } => None,
        }
    }
}

/// A line's sync pulse and the black tone after it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pulse {
    pub width_s: f64,
    /// From the start of the line to the end of the pulse.
    pub end_s: f64,
    pub porch_s: f64,
}

/// The lines of a mode, which repeat after one or two.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Layout {
    cycle: Vec<Vec<Part>>,
}

impl Layout {
    pub(super) fn of(parts: &[Part]) -> Self {
        Self {
            cycle: vec![parts.to_vec()],
        }
    }

    pub(super) fn alternating(even: Vec<Part>, odd: Vec<Part>) -> Self {
        Self {
            cycle: vec![even, odd],
        }
    }

    pub(super) fn alternates(&self) -> bool {
        self.cycle.len() > 1
    }

    /// The parts of a line, each with its start in seconds from the line's.
    pub(super) fn parts(&self, line: usize) -> impl Iterator<Item = (f64, Part)> + '_ {
        self.cycle[line % self.cycle.len()]
            .iter()
            .scan(0.0, |end_s, &part| {
                Some((std::mem::replace(end_s, *end_s + part.duration_s()), part))
            })
    }

    pub(super) fn line_s(&self) -> f64 {
        self.cycle[0].iter().map(|part| part.duration_s()).sum()
    }

    pub(super) fn rows_per_line(&self) -> usize {
        1 + usize::from(
            self.cycle[0]
                .iter()
                .any(|part| matches!(part, Part::Scan { row: 1, .. })),
        )
    }

    /// How long a row of the plane takes, and how many picture rows share it.
    pub(super) fn scan_of(&self, wanted: usize) -> (f64, usize) {
        let is_wanted = |part: &&Part| matches!(part, Part::Scan { plane, .. } if *plane == wanted);
        let scans: Vec<&Part> = self.cycle.iter().flatten().filter(is_wanted).collect();
        let rows = self.cycle.len() * self.rows_per_line();
        (
            scans.first().map_or(0.0, |scan| scan.duration_s()),
            rows / scans.len().max(1),
        )
    }

    pub(super) fn pulse(&self) -> Pulse {
        let parts = &self.cycle[0];
        let at = parts
            .iter()
            .position(|part| part.fixed_hz() == Some(SYNC_HZ))
            .unwrap_or(0);
        let porch = parts
            .get(at + 1)
            .filter(|part| part.fixed_hz() == Some(BLACK_HZ));
        Pulse {
            width_s: parts[at].duration_s(),
            end_s: parts[..=at].iter().map(|part| part.duration_s()).sum(),
            porch_s: porch.map_or(0.0, |porch| porch.duration_s()),
        }
    }
}
