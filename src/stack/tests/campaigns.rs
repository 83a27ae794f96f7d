//! Campaigns, and the files that are sent in.

use std::io::{Cursor, Read};

use image::ImageDecoder;
use image::codecs::jpeg::JpegDecoder;

use super::*;

const DAY_S: i64 = 86_400;

fn unzip(station: &Station, callsign: Option<&str>) -> Vec<(String, Vec<u8>)> {
    let (campaign, mut zip) = (&campaigns(station.root()).unwrap()[0], Vec::new());
    write_award_zip(
        station.root(),
        campaign,
        Entrant {
            callsign,
            locator: None,
        },
        Cursor::new(&mut zip),
    )
    .unwrap();
    let mut zip = zip::ZipArchive::new(Cursor::new(zip)).unwrap();
    let count = zip.len();
    let read = |at| {
        let (mut file, mut bytes) = (zip.by_index(at).unwrap(), Vec::new());
        file.read_to_end(&mut bytes).unwrap();
        let name = file.enclosed_name().unwrap();
        (name.to_str().unwrap().to_owned(), bytes)
    };
    (0..count).map(read).collect()
}

#[test]
fn a_pause_of_days_or_another_satellite_makes_another_campaign() {
    let mut station = Station::new();
    let mut receive = |satellite, start_s, number, channel: Channel| {
        station.next_start_s = start_s;
        let path = station.receive_from(satellite, number, &slide(number), &channel);
        path.strip_prefix(station.root()).unwrap().to_owned()
    };
    let half = Channel {
        rows: 0..120,
        ..noisy(1.0)
    };
    receive("iss", 0, 1, noisy(30.0));
    receive("iss", 156, 2, half);
    let best = receive("iss", 3 * DAY_S, 1, noisy(20.0));
    receive("../é", 4 * DAY_S, 3, noisy(1.0));
    let later = receive("iss", 30 * DAY_S, 1, noisy(10.0));
    station.stack(Start::FromIndex);

    let found = campaigns(station.root()).unwrap();
    let ids: Vec<&str> = found.iter().map(|found| found.id.as_str()).collect();
    let odd = "20261116-_2e_2e_2f_c3_a9";
    assert_eq!(ids, ["20261212-iss", odd, "20261112-iss"]);
    assert_eq!((found[2].until - found[2].from).num_seconds(), 3 * DAY_S);
    let facts = |slide: &Slide| {
        let has_stack = slide.stack.is_some();
        (slide.copies, has_stack, slide.complete, slide.wants_more)
    };
    let slides = found.iter().flat_map(|found| &found.slides);
    let (stacked, clean, half) = (
        (3, true, true, true),
        (1, false, true, false),
        (1, false, false, true),
    );
    let slides: Vec<_> = slides.map(facts).collect();
    assert_eq!(slides, [stacked, clean, stacked, half]);
    assert_eq!(found[0].slides[0].best, Some(later));
    assert_eq!(found[2].slides[0].best, Some(best));
}

#[test]
fn pictures_that_are_not_stacked_yet_are_listed_as_such() {
    let mut station = Station::new();
    let listed = |station: &Station| {
        let campaign = campaigns(station.root()).unwrap().remove(0);
        let slides = campaign.slides.iter();
        let slides = slides.map(|slide| (slide.copies, slide.sorted));
        (campaign.unsorted, slides.collect::<Vec<_>>())
    };
    station.receive(1, &slide(1), &noisy(20.0));
    station.receive(1, &slide(1), &noisy(20.0));
    assert_eq!(listed(&station), (2, vec![(1, false); 2]));
    assert!(!station.root().join(STACKS_FOLDER).exists());
    station.stack(Start::FromIndex);
    let new = station.receive(2, &slide(2), &noisy(20.0));
    assert_eq!(listed(&station), (1, vec![(2, true), (1, false)]));
    fs::remove_file(new.with_extension("measured")).unwrap();
    station.stack(Start::FromIndex);
    assert_eq!(listed(&station), (1, vec![(2, true), (1, false)]));
}

#[test]
fn the_zip_holds_single_receptions_with_the_callsign_outside_their_pixels() {
    let mut station = Station::new();
    station.receive(1, &slide(1), &noisy(30.0));
    let best = station.receive(1, &slide(1), &noisy(10.0));
    let large = station.receive(2, &slide(2), &noisy(10.0));
    station.stack(Start::FromIndex);
    RgbImage::new(1600, 400).save(large).unwrap();
    assert_eq!(unzip(&station, None)[0].1, fs::read(&best).unwrap());

    // Exif stores a text of up to three letters in another way.
    for callsign in ["K1A", "EA8/N0CALL"] {
        let files = unzip(&station, Some(callsign));
        let png = png::Decoder::new(Cursor::new(&files[0].1));
        let png = png.read_info().unwrap();
        let text = &png.info().uncompressed_latin1_text[0];
        assert_eq!((&*text.keyword, &*text.text), ("Author", callsign));
        let pixels = image::load_from_memory(&files[0].1).unwrap();
        assert!(pixels == image::open(&best).unwrap());

        let mut jpeg = JpegDecoder::new(Cursor::new(&files[1].1)).unwrap();
        assert_eq!(jpeg.dimensions(), (800, 200));
        let exif = jpeg.exif_metadata().unwrap().unwrap();
        let at = if callsign.len() == 3 { 18 } else { 26 };
        assert!(exif[at..].starts_with(format!("{callsign}\0").as_bytes()));

        let table = String::from_utf8(files[2].1.clone()).unwrap();
        let row: Vec<&str> = table.lines().nth(1).unwrap().split(',').collect();
        assert_eq!((&*files[2].0, row[0]), ("uploads.csv", &*files[0].0));
        assert_eq!(row[4..], ["iss", "robot36", "437.550", callsign]);
    }
}

#[test]
fn the_zip_has_each_slide_once_before_it_is_sorted_and_a_damaged_copy_gives_way() {
    let mut station = Station::new();
    let [best, next, _] =
        [5.0, 10.0, 20.0].map(|noise| station.receive(1, &slide(1), &noisy(noise)));
    let pictures = |station: &Station| {
        let mut files = unzip(station, None);
        files.pop();
        Vec::from_iter(files.into_iter().map(|(_, bytes)| bytes))
    };
    let whole = fs::read(&best).unwrap();
    assert!(pictures(&station) == [whole.clone()]);
    assert!(!station.root().join(STACKS_FOLDER).exists());
    station.stack(Start::FromIndex);
    fs::write(&best, &whole[..3000]).unwrap();
    assert!(pictures(&station) == [fs::read(&next).unwrap()]);
    let listed = campaigns(station.root())
        .unwrap()
        .remove(0)
        .slides
        .remove(0);
    assert!(next.ends_with(listed.best.unwrap()));
}

#[test]
fn a_slide_whose_copies_are_deleted_keeps_its_place_through_its_stack() {
    let mut station = Station::new();
    let copies = [1, 2, 1, 2].map(|number| station.receive(number, &slide(number), &noisy(20.0)));
    station.stack(Start::FromIndex);
    [0, 2]
        .into_iter()
        .for_each(|at| fs::remove_file(&copies[at]).unwrap());
    for _ in 0..2 {
        let slides = campaigns(station.root()).unwrap().remove(0).slides;
        let facts = slides
            .iter()
            .map(|slide| (slide.stack.is_some(), slide.best.is_some()));
        assert_eq!(Vec::from_iter(facts), [(true, false), (true, true)]);
        station.stack(Start::FromIndex);
    }
}
