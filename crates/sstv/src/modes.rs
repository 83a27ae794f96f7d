//! The SSTV modes, as rows of data that the encoder and the decoder both read.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use super::layout::{Layout, Part, SYNC_HZ};

/// A slow-scan mode, such as Robot 36 or PD120. It parses from, and displays as, its ID.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mode(usize);

/// What a mode's planes hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colours {
    Grey,
    /// Y, Cr and Cb.
    LumaChroma,
    Rgb,
}

pub(super) struct Spec {
    id: &'static str,
    name: &'static str,
    /// Seven bits, or MMSSTV's sixteen. None for the mode that starts with a bare vertical sync.
    pub vis: Option<u16>,
    width: u32,
    height: u32,
    pub colours: Colours,
    pub layout: Layout,
    /// What some encoders send instead, in a line of the same length.
    pub variant: Option<Layout>,
}

const fn sync(ms: f64) -> Part {
    Part::Tone { ms, hz: SYNC_HZ }
}

const fn tone(ms: f64, hz: f32) -> Part {
    Part::Tone { ms, hz }
}

const fn porch(ms: f64) -> Part {
    tone(ms, 1500.0)
}

const fn scan(ms: f64, plane: usize) -> Part {
    Part::Scan { ms, plane, row: 0 }
}

const Y: usize = 0;
const CR: usize = 1;
const CB: usize = 2;
const R: usize = 0;
const G: usize = 1;
const B: usize = 2;

type Shape = (Colours, Layout, Option<Layout>);

fn pd(ms: f64) -> Shape {
    two_rows(20.0, 2.08, ms)
}

fn mp(ms: f64) -> Shape {
    two_rows(9.0, 1.0, ms)
}

fn two_rows(sync_ms: f64, porch_ms: f64, ms: f64) -> Shape {
    let lower_row = Part::Scan {
        ms,
        plane: Y,
        row: 1,
    };
    let parts = [
        sync(sync_ms),
        porch(porch_ms),
        scan(ms, Y),
        scan(ms, CR),
        scan(ms, CB),
        lower_row,
    ];
    (Colours::LumaChroma, Layout::of(&parts), None)
}

/// MR and ML. MMSSTV holds the last pixel through each gap, which is too short for its tone to matter.
fn mr(ms: f64) -> Shape {
    let gap = tone(0.1, 1900.0);
    let parts = [
        sync(9.0),
        porch(1.0),
        scan(ms, Y),
        gap,
        scan(ms / 2.0, CR),
        gap,
        scan(ms / 2.0, CB),
        gap,
    ];
    (Colours::LumaChroma, Layout::of(&parts), None)
}

fn robot_chroma(separator_ms: f64, porch_ms: f64, scan_ms: f64, plane: usize) -> [Part; 3] {
    let marker_hz = if plane == CR { 1500.0 } else { 2300.0 };
    [
        tone(separator_ms, marker_hz),
        tone(porch_ms, 1900.0),
        scan(scan_ms, plane),
    ]
}

/// Robot 24 and 72: both chroma scans in every line. `unit_ms` is a third of the sync.
fn robot(unit_ms: f64) -> Shape {
    let chroma = |plane| robot_chroma(1.5 * unit_ms, 0.5 * unit_ms, 23.0 * unit_ms, plane);
    let luma = [sync(3.0 * unit_ms), porch(unit_ms), scan(46.0 * unit_ms, Y)];
    (
        Colours::LumaChroma,
        Layout::of(&[luma, chroma(CR), chroma(CB)].concat()),
        None,
    )
}

fn robot36() -> Shape {
    let line = |plane| {
        [
            [sync(9.0), porch(3.0), scan(88.0, Y)],
            robot_chroma(4.5, 1.5, 44.0, plane),
        ]
        .concat()
    };
    (
        Colours::LumaChroma,
        Layout::alternating(line(CR), line(CB)),
        None,
    )
}

fn grey(sync_ms: f64, line_ms: f64) -> Shape {
    (
        Colours::Grey,
        Layout::of(&[sync(sync_ms), scan(line_ms - sync_ms, Y)]),
        None,
    )
}

/// MMSSTV sends a porch in these; others start the picture right after a longer sync.
fn grey_with_porch(line_ms: f64) -> Shape {
    let parts = [sync(6.0), porch(2.0), scan(line_ms - 8.0, Y)];
    (
        Colours::Grey,
        Layout::of(&parts),
        Some(grey(7.0, line_ms).1),
    )
}

/// Three scans with a gap before each and after the last.
fn gapped(sync_ms: f64, gap_ms: f64, ms: f64, [a, b, c]: [usize; 3]) -> Layout {
    let gap = porch(gap_ms);
    Layout::of(&[
        sync(sync_ms),
        gap,
        scan(ms, a),
        gap,
        scan(ms, b),
        gap,
        scan(ms, c),
        gap,
    ])
}

fn martin(ms: f64) -> Shape {
    (Colours::Rgb, gapped(4.862, 0.572, ms, [G, B, R]), None)
}

fn pasokon(units_per_s: f64) -> Shape {
    let unit_ms = 1000.0 / units_per_s;
    (
        Colours::Rgb,
        gapped(25.0 * unit_ms, 5.0 * unit_ms, 640.0 * unit_ms, [R, G, B]),
        None,
    )
}

fn scottie(ms: f64) -> Shape {
    let gap = porch(1.5);
    let parts = [
        gap,
        scan(ms, G),
        gap,
        scan(ms, B),
        sync(9.0),
        gap,
        scan(ms, R),
    ];
    // pySSTV ends each scan with another gap.
    let short = |plane| [gap, scan(ms - 1.5, plane), gap];
    let variant = [&short(G)[..], &short(B), &[sync(9.0)], &short(R)].concat();
    (Colours::Rgb, Layout::of(&parts), Some(Layout::of(&variant)))
}

fn wraase(sync_ms: f64, ms: f64) -> Shape {
    (
        Colours::Rgb,
        Layout::of(&[
            sync(sync_ms),
            porch(0.5),
            scan(ms, R),
            scan(ms, G),
            scan(ms, B),
        ]),
        None,
    )
}

/// Of modes with the same line length, the likeliest comes first.
#[rustfmt::skip]
static SPECS: LazyLock<Vec<Spec>> = LazyLock::new(|| [
    ("robot36",   "Robot 36",       Some(8),   320, 240, robot36()),
    ("robot72",   "Robot 72",       Some(12),  320, 240, robot(3.0)),
    ("robot24",   "Robot 24",       Some(4),   160, 120, robot(2.0)),
    ("robot8bw",  "Robot B/W 8",    Some(2),   160, 120, grey_with_porch(66.89709)),
    ("robot24bw", "Robot B/W 24",   Some(10),  320, 240, grey(7.0, 100.0)),
    ("robot12bw", "Robot B/W 12",   Some(6),   160, 120, grey_with_porch(100.0)),
    ("robot36bw", "Robot B/W 36",   Some(14),  320, 240, grey(12.0, 150.0)),
    ("classic8",  "Classic 8 s",    None,      120, 120, grey(5.0, 200.0 / 3.0)),
    ("pd50",      "PD50",           Some(93),  320, 256, pd(91.52)),
    ("pd90",      "PD90",           Some(99),  320, 256, pd(170.24)),
    ("pd120",     "PD120",          Some(95),  640, 496, pd(121.6)),
    ("pd160",     "PD160",          Some(98),  512, 400, pd(195.584)),
    ("pd180",     "PD180",          Some(96),  640, 496, pd(183.04)),
    ("pd240",     "PD240",          Some(97),  640, 496, pd(244.48)),
    ("pd290",     "PD290",          Some(94),  800, 616, pd(228.8)),
    ("martin1",   "Martin 1",       Some(44),  320, 256, martin(146.432)),
    ("martin2",   "Martin 2",       Some(40),  320, 256, martin(73.216)),
    ("martin3",   "Martin 3",       Some(36),  320, 128, martin(146.432)),
    ("martin4",   "Martin 4",       Some(32),  320, 128, martin(73.216)),
    ("scottie1",  "Scottie 1",      Some(60),  320, 256, scottie(138.24)),
    ("scottie2",  "Scottie 2",      Some(56),  320, 256, scottie(88.064)),
    ("scottie3",  "Scottie 3",      Some(52),  320, 128, scottie(138.24)),
    ("scottie4",  "Scottie 4",      Some(48),  160, 128, scottie(88.064)),
    ("scottiedx", "Scottie DX",     Some(76),  320, 256, scottie(345.6)),
    ("sc2-60",    "Wraase SC2-60",  Some(59),  320, 256, wraase(5.5006, 78.128)),
    ("sc2-120",   "Wraase SC2-120", Some(63),  320, 256, wraase(5.52248, 156.5)),
    ("sc2-180",   "Wraase SC2-180", Some(55),  320, 256, wraase(5.5437, 235.0)),
    ("p3",        "Pasokon P3",     Some(113), 640, 496, pasokon(4800.0)),
    ("p5",        "Pasokon P5",     Some(114), 640, 496, pasokon(3200.0)),
    ("p7",        "Pasokon P7",     Some(115), 640, 496, pasokon(2400.0)),
    ("mp73",      "MP73",        Some(0x2523), 320, 256, mp(140.0)),
    ("mp115",     "MP115",       Some(0x2923), 320, 256, mp(223.0)),
    ("mp140",     "MP140",       Some(0x2a23), 320, 256, mp(270.0)),
    ("mp175",     "MP175",       Some(0x2c23), 320, 256, mp(340.0)),
    ("mr73",      "MR73",        Some(0x4523), 320, 256, mr(138.0)),
    ("mr90",      "MR90",        Some(0x4623), 320, 256, mr(171.0)),
    ("mr115",     "MR115",       Some(0x4923), 320, 256, mr(220.0)),
    ("mr140",     "MR140",       Some(0x4a23), 320, 256, mr(269.0)),
    ("mr175",     "MR175",       Some(0x4c23), 320, 256, mr(337.0)),
    ("ml180",     "ML180",       Some(0x8523), 640, 496, mr(176.5)),
    ("ml240",     "ML240",       Some(0x8623), 640, 496, mr(236.5)),
    ("ml280",     "ML280",       Some(0x8923), 640, 496, mr(277.5)),
    ("ml320",     "ML320",       Some(0x8a23), 640, 496, mr(317.5)),
]
.map(|(id, name, vis, width, height, (colours, layout, variant))| {
    Spec { id, name, vis, width, height, colours, layout, variant }
})
.into());

impl Mode {
    /// Every mode that can be sent and received.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..SPECS.len()).map(Self)
    }

    /// The name in files and on the command line, such as `robot36`.
    pub fn id(self) -> &'static str {
        self.spec().id
    }

    /// The name for people, such as `Robot 36`.
    pub fn name(self) -> &'static str {
        self.spec().name
    }

    /// In pixels.
    pub fn width(self) -> u32 {
        self.spec().width
    }

    /// In pixels.
    pub fn height(self) -> u32 {
        self.spec().height
    }

    /// How long the rows take to send, without the header.
    pub fn duration_s(self) -> f64 {
        self.lines() as f64 * self.line_s()
    }

    /// Whether the colour range applies to it; the RGB modes always use the full one.
    #[doc(hidden)]
    pub fn is_luma_chroma(self) -> bool {
        self.spec().colours != Colours::Rgb
    }

    pub(super) fn spec(self) -> &'static Spec {
        &SPECS[self.0]
    }

    /// Sync pulses in a picture.
    pub(super) fn lines(self) -> usize {
        self.height() as usize / self.spec().layout.rows_per_line()
    }

    #[doc(hidden)]
    pub fn line_s(self) -> f64 {
        self.spec().layout.line_s()
    }

    /// The modes whose sync trains cannot be told from this one's, the likeliest first.
    pub(super) fn family(self) -> impl Iterator<Item = Self> {
        Self::all().filter(move |other| (other.line_s() / self.line_s() - 1.0).abs() < 0.005)
    }

    /// Whether a header with this code announces it. Each B/W mode has one per colour filter.
    pub(super) fn answers_to(self, code: u16) -> bool {
        let leeway = u16::from(self.spec().colours == Colours::Grey);
        self.spec()
            .vis
            .is_some_and(|own| own.abs_diff(code) <= leeway)
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.id())
    }
}

impl fmt::Debug for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.id())
    }
}

/// A text that names no mode.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownMode(String);

impl fmt::Display for UnknownMode {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let ids: Vec<&str> = Mode::all().map(Mode::id).collect();
        write!(
            formatter,
            "{:?} is not a mode; use one of {}",
            self.0,
            ids.join(", ")
        )
    }
}

impl std::error::Error for UnknownMode {}

impl FromStr for Mode {
    type Err = UnknownMode;

    /// Takes the ID or the name, whatever its case, spaces and hyphens.
    fn from_str(text: &str) -> Result<Self, UnknownMode> {
        let bare = |text: &str| text.replace([' ', '-', '_', '/'], "").to_lowercase();
        Self::all()
            .find(|mode| [mode.id(), mode.name()].map(bare).contains(&bare(text)))
            .ok_or_else(|| UnknownMode(text.to_owned()))
    }
}

impl serde::Serialize for Mode {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.id())
    }
}

impl<'de> serde::Deserialize<'de> for Mode {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}
