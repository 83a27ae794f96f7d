//! `sstvd encode`.

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use image::imageops::{self, FilterType};
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageReader, Limits, Rgb, RgbImage};

use super::Failure;
use crate::{archive, config};
use sstv::{ColourRange, EncoderOptions, LONGEST_FSK_ID, Mode, ToneEncoder, is_fsk_id_character};

/// 2 dB under full scale, so that a player's resampler does not clip.
const AMPLITUDE: f32 = 26_000.0;
/// Enough for a phone's 50 megapixels.
const MOST_PICTURE_BYTES: u64 = 256 << 20;
const MOST_PIXELS: u64 = 90_000_000;
const MOST_SIDE_PIXELS: u32 = 30_000;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A PNG, JPEG or GIF; it is resized to the mode
    picture: PathBuf,
    /// The WAV file to write, or - for standard output [default: PICTURE_MODE.wav]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Such as robot36, pd120 or martin1
    #[arg(long, value_name = "ID", default_value = "robot36")]
    mode: Mode,
    /// Samples a second, from 8000 to 192000
    #[arg(long, value_name = "HZ", default_value = "48000", value_parser = parse_rate)]
    rate: u32,
    /// The range to send colour in
    #[arg(
        long,
        value_name = "RANGE",
        alias = "color-range",
        ignore_case = true,
        default_value = "studio"
    )]
    colour_range: RangeArg,
    /// How a picture of another shape than the mode's is made to fit
    #[arg(long, value_name = "HOW", ignore_case = true, default_value = "pad")]
    fit: Fit,
    /// A callsign to send after the picture
    #[arg(long, value_name = "CALLSIGN", value_parser = parse_fsk_id)]
    fsk_id: Option<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RangeArg {
    Studio,
    Full,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Fit {
    /// Add black bars
    Pad,
    /// Cut off what sticks out
    Crop,
    /// Distort it
    Stretch,
}

fn parse_rate(text: &str) -> Result<u32, String> {
    let rate_hz = config::parse_hertz(text)?.round();
    match (8_000.0..=192_000.0).contains(&rate_hz) {
        true => Ok(rate_hz as u32),
        false => Err("give 8000 to 192000".into()),
    }
}

fn parse_fsk_id(text: &str) -> Result<String, String> {
    let id = text.to_ascii_uppercase();
    let can_be_sent = id.chars().all(is_fsk_id_character);
    match can_be_sent && (1..=LONGEST_FSK_ID).contains(&id.len()) {
        true => Ok(id),
        false => Err(format!(
            "give 1 to {LONGEST_FSK_ID} letters, digits or signs such as /"
        )),
    }
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let out = args.out.unwrap_or_else(|| {
        let mut name = args.picture.file_stem().unwrap_or_default().to_owned();
        name.push(format!("_{}.wav", args.mode.id()));
        name.into()
    });
    let is_piped = out == Path::new("-");
    if is_piped && io::stdout().is_terminal() {
        return Err(Failure::usage(anyhow!(
            "pipe the sound into a player, or give --out a file"
        )));
    }
    let picture = read_picture(&args.picture).with_context(|| {
        format!(
            "{}: cannot read it as a PNG, JPEG or GIF",
            args.picture.display()
        )
    })?;
    let picture = fitted(picture, args.mode, args.fit);
    let options = EncoderOptions {
        colour_range: match args.colour_range {
            RangeArg::Studio => ColourRange::Studio,
            RangeArg::Full => ColourRange::Full,
        },
        fsk_id: args.fsk_id,
        lead_in: true,
    };
    let sound = ToneEncoder::new(args.mode, &picture, args.rate.into(), &options);
    let samples: Vec<i16> = sound
        .map(|sample| (AMPLITUDE * sample).round() as i16)
        .collect();
    let wav = recording::wav_bytes(args.rate, &samples);
    if is_piped {
        let mut stdout = io::stdout().lock();
        return Ok(stdout.write_all(&wav).and_then(|()| stdout.flush())?);
    }

    archive::write_new(&out, &wav).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => anyhow!("{} exists; remove it, or choose --out", out.display()),
        _ => anyhow!(
            "cannot write {}: {error}; choose another --out",
            out.display()
        ),
    })?;
    let seconds = samples.len() as f64 / f64::from(args.rate);
    tracing::info!("{}, {seconds:.0} s", args.mode.name());
    Ok(writeln!(io::stdout(), "{}", out.display())?)
}

/// Upright, whichever way the camera was held, and white where it was transparent.
fn read_picture(path: &Path) -> anyhow::Result<RgbImage> {
    let mut decoder = ImageReader::open(path)?
        .with_guessed_format()?
        .into_decoder()?;
    let (width, height) = decoder.dimensions();
    anyhow::ensure!(
        width.max(height) <= MOST_SIDE_PIXELS
            && u64::from(width) * u64::from(height) <= MOST_PIXELS,
        "it is too large, at {width} by {height} pixels; scale it down"
    );
    let mut limits = Limits::no_limits();
    limits.max_alloc = Some(MOST_PICTURE_BYTES);
    limits
        .reserve(decoder.total_bytes())
        .context("it is too large; scale it down")?;
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut picture = DynamicImage::from_decoder(decoder)?;
    anyhow::ensure!(
        picture.width() > 0 && picture.height() > 0,
        "it has no pixels"
    );
    picture.apply_orientation(orientation);
    if !picture.color().has_alpha() {
        return Ok(picture.into_rgb8());
    }
    let picture = picture.into_rgba8();
    Ok(RgbImage::from_fn(
        picture.width(),
        picture.height(),
        |x, y| {
            let [red, green, blue, alpha] = picture.get_pixel(x, y).0.map(u16::from);
            Rgb([red, green, blue].map(|level| (255 - (255 - level) * alpha / 255) as u8))
        },
    ))
}

/// In the mode's shape, unless it is to be stretched, which the encoder does.
fn fitted(picture: RgbImage, mode: Mode, fit: Fit) -> RgbImage {
    let (width, height) = (mode.width(), mode.height());
    let [across, down] = [(picture.width(), width), (picture.height(), height)]
        .map(|(own, wanted)| f64::from(own) / f64::from(wanted));
    let times = |pixels: u32, scale: f64| ((f64::from(pixels) * scale).round() as u32).max(1);
    match fit {
        Fit::Stretch => picture,
        Fit::Crop => {
            let [width, height] = [width, height].map(|side| times(side, across.min(down)));
            let (left, top) = (
                (picture.width() - width) / 2,
                (picture.height() - height) / 2,
            );
            imageops::crop_imm(&picture, left, top, width, height).to_image()
        }
        Fit::Pad => {
            let [inner_width, inner_height] =
                [picture.width(), picture.height()].map(|side| times(side, 1.0 / across.max(down)));
            let inner = imageops::resize(&picture, inner_width, inner_height, FilterType::Lanczos3);
            let mut padded = RgbImage::new(width, height);
            let (left, top) = ((width - inner_width) / 2, (height - inner_height) / 2);
            imageops::replace(&mut padded, &inner, left.into(), top.into());
            padded
        }
    }
}
