use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::sync::OnceLock;

use image::{Rgb, RgbImage, imageops};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::archive::tests::{from_iss, reception};
use crate::archive::{Rendering, StackRecord, lettering};
use crate::sstv::{ColourRange, Measurements, Mode, Placement, Plane, test_slide};

const HEIGHT: usize = 240;

fn robot36() -> Mode {
    "robot36".parse().unwrap()
}

/// How one copy was received.
#[derive(Clone)]
struct Channel {
    /// Of a pixel, in levels.
    noise: f32,
    rows: Range<usize>,
    /// Whether the rows were put at the top for want of a header.
    unplaced: bool,
    late_pixels: f32,
    /// How far the timing swings to and fro, as after a poor resampler.
    wander_pixels: f32,
    range: ColourRange,
    /// Rows that are ten times as noisy, and known to be.
    fade: Range<usize>,
    /// Rows in which a patch is wrong, with nothing to show for it in the weights.
    blotch: Range<usize>,
}

fn noisy(noise: f32) -> Channel {
    Channel {
        noise,
        rows: 0..HEIGHT,
        unplaced: false,
        late_pixels: 0.0,
        wander_pixels: 0.0,
        range: ColourRange::Studio,
        fade: 0..0,
        blotch: 0..0,
    }
}

impl Channel {
    fn receive(&self, slide: &RgbImage, seed: u64) -> Measurements {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut normal = || ((0..4).map(|_| random.f32()).sum::<f32>() - 2.0) * 3f32.sqrt();
        let mut measurements = Measurements::blank(robot36());
        for (index, plane) in measurements.planes.iter_mut().enumerate() {
            let sent = imageops::resize(
                slide,
                plane.width as u32,
                plane.height as u32,
                imageops::Triangle,
            );
            let Plane { width, height, .. } = *plane;
            let (top, rows) = (
                self.rows.start * height / HEIGHT,
                self.rows.len() * height / HEIGHT,
            );
            for y in top..top + rows {
                let row = y * HEIGHT / height;
                let noise = if self.fade.contains(&row) {
                    10.0 * self.noise
                } else {
                    self.noise
                };
                let late_pixels = self.late_pixels + self.wander_pixels * (row as f32 / 3.0).sin();
                let mut before = normal();
                // A receiver's bandwidth smooths a row, wherever its pixels fall.
                let taps: [f32; 9] =
                    std::array::from_fn(|tap| (-(tap as f32 - 4.0 + late_pixels).powi(2)).exp());
                let taps = taps.map(|tap| tap / taps.iter().sum::<f32>());
                let pixel =
                    |x: usize| *sent.get_pixel(x.saturating_sub(4).min(width - 1) as u32, y as u32);
                let padded: Vec<f32> = (0..width + 8)
                    .map(|x| self.level(pixel(x), index))
                    .collect();
                for (x, near) in padded.windows(9).enumerate() {
                    let level: f32 = near.iter().zip(&taps).map(|(level, tap)| level * tap).sum();
                    let now = normal();
                    let blue = (now - 0.8 * std::mem::replace(&mut before, now)) / 1.28;
                    let is_blotched = self.blotch.contains(&row) && (40..100).contains(&x);
                    let wrong = if is_blotched { 120.0 } else { 0.0 };
                    let at = (if self.unplaced { y - top } else { y }) * width + x;
                    plane.level[at] = level + noise * blue + wrong;
                    plane.weight[at] = noise.powi(-2);
                }
            }
        }
        measurements
    }

    fn level(&self, pixel: Rgb<u8>, plane: usize) -> f32 {
        let [red, green, blue] = pixel.0.map(f32::from);
        let luma = 0.299 * red + 0.587 * green + 0.114 * blue;
        let chroma = [0.0, (red - luma) / 1.402, (blue - luma) / 1.772][plane];
        match (plane, self.range == ColourRange::Studio) {
            (0, true) => 16.0 + luma * 219.0 / 255.0,
            (0, false) => luma,
            (_, true) => 128.0 + chroma * 224.0 / 255.0,
            (_, false) => 128.0 + chroma,
        }
    }
}

struct Station {
    folder: TempDir,
    /// Which slide each picture shows.
    shown: BTreeMap<PathBuf, u32>,
}

impl Station {
    fn new() -> Self {
        Self {
            folder: tempdir().unwrap(),
            shown: BTreeMap::new(),
        }
    }

    fn root(&self) -> &Path {
        self.folder.path()
    }

    fn receive(&mut self, number: u32, slide: &RgbImage, channel: &Channel) -> PathBuf {
        self.receive_from("iss", number, slide, channel)
    }

    fn receive_from(
        &mut self,
        satellite: &str,
        number: u32,
        slide: &RgbImage,
        channel: &Channel,
    ) -> PathBuf {
        let count = self.shown.len();
        let mut copy = reception(
            channel.receive(slide, count as u64 + 1000 * channel.noise as u64),
            0.0,
        );
        copy.placement = if channel.unplaced {
            Placement::Unknown
        } else {
            Placement::Header
        };
        copy.colour_range = channel.range;
        let mut origin = from_iss(156 * count as i64);
        origin.satellite = Some(satellite.into());
        let plain = Rendering {
            denoise: Denoise::Off,
            ..Rendering::default()
        };
        let path = archive::save_picture(&self.root().join("pass"), &copy, &origin, plain)
            .unwrap()
            .path;
        self.shown
            .insert(path.strip_prefix(self.root()).unwrap().to_owned(), number);
        path
    }

    fn stack(&self, start: Start) -> Summary {
        build(self.root(), &[], start, Denoise::Off, &mut |_, _| true).unwrap()
    }

    fn records(&self) -> Vec<StackRecord> {
        let stacks = archive::stacks(self.root(), 0, usize::MAX).items;
        stacks.into_iter().map(|stack| stack.record).collect()
    }

    /// The slide of each source of each stack.
    fn groups(&self) -> Vec<Vec<u32>> {
        let slides = |record: &StackRecord| {
            record
                .sources
                .iter()
                .map(|source| self.shown[&source.path])
                .collect()
        };
        let mut groups: Vec<Vec<u32>> = self.records().iter().map(slides).collect();
        groups.sort();
        groups
    }

    /// The RMS error of the only stack's luma, in levels.
    fn error(&self, slide: &RgbImage) -> f32 {
        self.stack(Start::Afresh);
        let groups = open(self.root()).unwrap();
        assert_eq!(self.groups().concat().len(), self.shown.len());
        assert_eq!(groups.index.groups.len(), 1);
        rms_error(&groups.picture(0).unwrap(), slide)
    }
}

fn rms_error(copy: &Measurements, slide: &RgbImage) -> f32 {
    let sent = noisy(1e-3).receive(slide, 0);
    let pairs = copy.planes[0].level.iter().zip(&sent.planes[0].level);
    (pairs.map(|(got, sent)| (got - sent).powi(2)).sum::<f32>() / sent.planes[0].level.len() as f32)
        .sqrt()
}

fn slide(number: u32) -> RgbImage {
    static DRAWN: [OnceLock<RgbImage>; 13] = [const { OnceLock::new() }; 13];
    DRAWN[number as usize]
        .get_or_init(|| test_slide(320, 240, number))
        .clone()
}

/// All but a fifth of the area, in rows 72 to 168, is the same in every one.
fn framed(number: u32) -> RgbImage {
    let mut framed = slide(0);
    let inset = imageops::crop_imm(&slide(number), 80, 110, 160, 96).to_image();
    imageops::replace(&mut framed, &inset, 80, 72);
    framed
}

/// The same but for one letter of 8 by 8 pixels, in rows 222 to 230.
fn numbered(digit: u32) -> RgbImage {
    let mut numbered = slide(0);
    lettering::write(&mut numbered, (236, 222), &digit.to_string(), Rgb([20; 3]));
    numbered
}

#[test]
fn twelve_slides_that_share_most_of_their_area_give_twelve_groups() {
    let slides: Vec<RgbImage> = (1..=12).map(framed).collect();
    let mut random = fastrand::Rng::with_seed(12);
    let mut station = Station::new();
    for round in 0..5 {
        for (number, slide) in (1..).zip(&slides) {
            let mut channel = noisy(10.0 + 70.0 * random.f32());
            channel.late_pixels = random.f32() - 0.5;
            if (round + number) % 3 == 0 {
                let cut = 2 * random.usize(25..55);
                channel.unplaced = random.bool();
                channel.rows = if channel.unplaced {
                    cut..HEIGHT
                } else {
                    0..HEIGHT - cut
                };
            }
            station.receive(number, slide, &channel);
        }
        station.stack(Start::FromIndex);
    }
    let expected: Vec<Vec<u32>> = (1..=12).map(|number| vec![number; 5]).collect();
    assert_eq!(station.groups(), expected);
}

#[test]
fn slides_that_differ_in_one_digit_stay_apart() {
    let mut station = Station::new();
    for (noise, late_pixels) in [(3.0, 0.0), (12.0, 0.4), (25.0, -0.3)] {
        for digit in [1, 3, 6, 8] {
            station.receive(
                digit,
                &numbered(digit),
                &Channel {
                    late_pixels,
                    ..noisy(noise)
                },
            );
        }
    }
    station.stack(Start::Afresh);
    assert_eq!(station.groups(), [[1; 3], [3; 3], [6; 3], [8; 3]]);
}

#[test]
fn copies_in_any_mode_are_found_at_any_height() {
    for id in ["classic8", "robot24", "scottie4", "pd50"] {
        let (mode, mut random): (Mode, _) = (id.parse().unwrap(), fastrand::Rng::with_seed(1));
        let folder = tempdir().unwrap();
        for lost_rows in [0, 30] {
            let mut measurements = Measurements::blank(mode);
            for plane in &mut measurements.planes {
                let lost = lost_rows * plane.height / mode.height() as usize * plane.width;
                for at in lost..plane.level.len() {
                    let tile = at / plane.width / 3 * 100 + at % plane.width / 10;
                    let level = 200.0 * fastrand::Rng::with_seed(tile as u64).f32();
                    (plane.level[at - lost], plane.weight[at - lost]) =
                        (level + 20.0 * random.f32(), 0.03);
                }
            }
            let mut copy = reception(measurements, 0.0);
            copy.placement = Placement::Unknown;
            let plain = Rendering {
                denoise: Denoise::Off,
                ..Rendering::default()
            };
            archive::save_picture(folder.path(), &copy, &from_iss(0), plain).unwrap();
        }
        build(
            folder.path(),
            &[],
            Start::Afresh,
            Denoise::Off,
            &mut |_, _| true,
        )
        .unwrap();
        let stacks = archive::stacks(folder.path(), 0, 9).items;
        let sources = stacks.iter().flat_map(|stack| &stack.record.sources);
        assert_eq!(
            sources.map(|source| source.shift_rows).collect::<Vec<_>>(),
            [0, 30],
            "{id}"
        );
    }
}

#[test]
fn a_part_that_fits_two_slides_is_taken_out_when_the_second_arrives() {
    let mut station = Station::new();
    station.receive(1, &numbered(1), &noisy(10.0));
    station.receive(1, &numbered(1), &noisy(10.0));
    station.receive(
        2,
        &numbered(2),
        &Channel {
            rows: 0..180,
            ..noisy(10.0)
        },
    );
    station.stack(Start::FromIndex);
    assert_eq!(
        station.groups(),
        [[1, 1, 2]],
        "nothing tells them apart yet"
    );
    station.receive(2, &numbered(2), &noisy(10.0));
    let summary = station.stack(Start::FromIndex);
    assert_eq!(station.groups(), [[1, 1]]);
    assert_eq!((summary.single, summary.set_aside), (1, 1));
}

#[test]
fn halves_of_two_slides_make_no_chimera() {
    let mut other = slide(1);
    imageops::replace(
        &mut other,
        &*imageops::crop_imm(&slide(2), 0, 150, 320, 90),
        0,
        150,
    );
    let mut station = Station::new();
    station.receive(
        1,
        &slide(1),
        &Channel {
            rows: 0..150,
            ..noisy(10.0)
        },
    );
    station.receive(
        2,
        &other,
        &Channel {
            rows: 90..HEIGHT,
            ..noisy(10.0)
        },
    );
    assert_eq!(station.stack(Start::Afresh).single, 2);
}

#[test]
fn parts_are_brought_together_by_a_whole_copy() {
    let mut station = Station::new();
    for (rows, unplaced) in [(130..HEIGHT, true), (0..110, false), (0..HEIGHT, false)] {
        station.receive(
            1,
            &slide(1),
            &Channel {
                rows,
                unplaced,
                ..noisy(20.0)
            },
        );
        station.stack(Start::FromIndex);
    }
    let mut shifts: Vec<i32> = station.records()[0]
        .sources
        .iter()
        .map(|source| source.shift_rows)
        .collect();
    shifts.sort_unstable();
    assert_eq!(shifts, [0, 0, 130]);
}

#[test]
fn satellites_are_never_mixed_and_blank_pictures_prove_nothing() {
    let mut station = Station::new();
    for satellite in ["iss", "umka"] {
        station.receive_from(satellite, 1, &slide(1), &noisy(10.0));
        station.receive(2, &RgbImage::new(320, 240), &noisy(10.0));
        station.receive(3, &slide(3), &noisy(2000.0));
    }
    assert_eq!(station.stack(Start::Afresh).single, 6);
}

#[test]
fn noise_falls_with_the_root_of_the_number_of_copies() {
    let mut station = Station::new();
    for copy in 0..9 {
        station.receive(
            1,
            &slide(1),
            &Channel {
                late_pixels: (copy % 3) as f32 * 0.6 - 0.6,
                ..noisy(90.0)
            },
        );
    }
    let error = station.error(&slide(1));
    assert!(error < 1.06 * 90.0 / 3.0, "{error}");
}

#[test]
fn copies_are_aligned_to_a_small_fraction_of_a_pixel() {
    let fixed = noisy(20.0).receive(&slide(1), 1);
    for late_pixels in [-1.3, -0.25, 0.5] {
        let moving = Channel {
            late_pixels,
            ..noisy(20.0)
        }
        .receive(&slide(1), 2);
        let fit = align::Fit::find(&fixed, &moving, 0);
        assert!(
            (fit.timing.pixels + late_pixels).abs() < 0.1 && fit.timing.slant_pixels.abs() < 0.15,
            "{fit:?}"
        );
    }
    let mut slanted = align::Fit::down(0);
    (slanted.timing.pixels, slanted.timing.slant_pixels) = (4.0, -3.0);
    let fit = align::Fit::find(
        &fixed,
        &slanted.apply(&noisy(20.0).receive(&slide(1), 3)),
        0,
    );
    assert!(
        (fit.timing.pixels + 4.0).abs() < 0.1 && (fit.timing.slant_pixels - 3.0).abs() < 0.2,
        "{fit:?}"
    );
}

#[test]
fn wandering_timing_is_straightened_by_a_steady_copy() {
    for (wandering_noise, steady_noise) in [(8.0, 10.0), (10.0, 8.0)] {
        let mut station = Station::new();
        station.receive(
            1,
            &slide(1),
            &Channel {
                wander_pixels: 2.0,
                ..noisy(wandering_noise)
            },
        );
        station.receive(1, &slide(1), &noisy(steady_noise));
        let error = station.error(&slide(1));
        assert!(error < 7.0, "{error}");
    }
}

#[test]
fn poor_copies_do_not_spoil_a_good_one() {
    let mut station = Station::new();
    station.receive(1, &slide(1), &noisy(3.0));
    for late_pixels in [0.9, 0.5, 1.2] {
        station.receive(
            1,
            &slide(1),
            &Channel {
                late_pixels,
                range: ColourRange::Full,
                ..noisy(60.0)
            },
        );
    }
    let error = station.error(&slide(1));
    assert!(error < 3.03, "{error}");
    assert_eq!(station.records()[0].colour_range, ColourRange::Studio);
}

#[test]
fn fades_and_colour_ranges_are_evened_out() {
    let mut station = Station::new();
    station.receive(
        1,
        &slide(1),
        &Channel {
            fade: 100..130,
            ..noisy(10.0)
        },
    );
    station.receive(
        1,
        &slide(1),
        &Channel {
            fade: 0..80,
            range: ColourRange::Full,
            ..noisy(14.0)
        },
    );
    let error = station.error(&slide(1));
    assert!(error < 9.5, "{error}");
    assert_eq!(station.records()[0].coverage, 1.0);
}

#[test]
fn what_only_one_copy_shows_is_left_out() {
    let merged = |blotches: &[Range<usize>]| {
        let layer = |(blotch, seed): (&Range<usize>, u64)| merge::Layer {
            measurements: Channel {
                blotch: blotch.clone(),
                ..noisy(10.0)
            }
            .receive(&slide(1), seed),
            rows: 0,
        };
        rms_error(
            &merge::merge(blotches.iter().zip(1..).map(layer).collect()).measurements,
            &slide(1),
        )
    };
    assert!(merged(&[100..120, 0..0, 0..0]) < 1.05 * merged(&[0..0, 0..0, 0..0]));
    assert!(merged(&[50..51, 60..61]) < 1.02 * merged(&[0..0, 0..0]));
}

#[test]
fn an_update_touches_only_what_is_new() {
    let mut station = Station::new();
    let singles = [1, 1, 2, 2].map(|number| station.receive(number, &slide(number), &noisy(20.0)));
    let before = singles.each_ref().map(|path| fs::read(path).unwrap());
    let first = station.stack(Start::FromIndex).written;
    assert_eq!(first.len(), 2);
    assert!(station.stack(Start::FromIndex).written.is_empty());
    station.receive(2, &slide(2), &noisy(20.0));
    let summary = update(station.root(), Denoise::Off, &AtomicBool::new(false)).unwrap();
    assert_eq!((summary.added, &summary.written[..]), (1, &first[1..]));
    assert_eq!(singles.map(|path| fs::read(path).unwrap()), before);
}

#[test]
fn damaged_files_cost_no_more_than_themselves() {
    let mut station = Station::new();
    let paths = [(); 3].map(|()| station.receive(1, &slide(1), &noisy(20.0)));
    fs::write(paths[0].with_extension("measured"), "SSTVMEAS").unwrap();
    assert_eq!(station.stack(Start::FromIndex).set_aside, 1);
    let state = station.root().join("stacks/.sstvd");
    for (kinds, size) in [(["sum", "sketch"], 3), (["json"; 2], 4)] {
        for name in layout::files(&state)
            .iter()
            .filter(|name| kinds.iter().any(|kind| name.ends_with(kind)))
        {
            fs::write(state.join(name), "damaged").unwrap();
        }
        station.receive(1, &slide(1), &noisy(20.0));
        station.stack(Start::FromIndex);
        assert_eq!(station.groups(), [vec![1; size]]);
    }
}

#[test]
fn a_stack_outlives_its_sources_and_other_files_are_left_alone() {
    let mut station = Station::new();
    let paths = [(); 2].map(|()| station.receive(1, &slide(1), &noisy(20.0)));
    let stack = station.stack(Start::Afresh).written.remove(0);
    let favourite = stack.with_file_name("favourite.png");
    for end in ["png", "json"] {
        fs::copy(stack.with_extension(end), favourite.with_extension(end)).unwrap();
    }
    assert_eq!(
        station.stack(Start::Afresh).written,
        std::slice::from_ref(&stack)
    );
    fs::remove_dir_all(paths[0].parent().unwrap()).unwrap();
    station.receive(1, &slide(1), &noisy(20.0));
    assert_eq!(
        station.stack(Start::FromIndex).written,
        std::slice::from_ref(&stack)
    );
    assert_eq!(station.groups()[1].len(), 3);
    fs::remove_dir_all(paths[0].parent().unwrap()).unwrap();
    station.stack(Start::Afresh);
    assert!(stack.exists() && favourite.exists());
}

#[test]
fn friends_pool_their_archives() {
    let (mut mine, mut theirs) = (Station::new(), Station::new());
    let own = mine.receive(1, &slide(1), &noisy(30.0));
    let better = theirs.receive(1, &slide(1), &noisy(10.0));
    let others = [theirs.root(), theirs.root(), mine.root()].map(Path::to_owned);
    build(
        mine.root(),
        &others,
        Start::Afresh,
        Denoise::Off,
        &mut |_, _| true,
    )
    .unwrap();
    let sources = &mine.records()[0].sources;
    assert_eq!(
        (sources.len(), &sources[0].path),
        (2, &better.canonicalize().unwrap())
    );
    assert!(!theirs.root().join("stacks").exists());
    let slides = slides(mine.root(), &|_| true, &mut |_, _| true).unwrap();
    assert_eq!((slides.len(), &slides[0].best.path), (1, &own));
}
