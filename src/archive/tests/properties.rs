//! What holds for any damage, name or limit.

use super::*;

proptest! {
    #![proptest_config(quick())]

    #[test]
    fn damaged_measurements_are_refused_or_unchanged(at: prop::sample::Index, flip in 1..=255u8) {
        let mut bytes = ramp_file();
        let at = at.index(bytes.len());
        prop_assert!(measured::decode(&bytes[..at]).is_err());
        bytes[at] ^= flip;
        if let Ok((_, read)) = measured::decode(&bytes) {
            prop_assert_eq!(&read.planes[0].level, &ramp(120, 0.0).measurements.planes[0].level);
        }
    }

    #[test]
    fn any_text_makes_one_visible_name(text in "(\\PC|[./\\\\\n\0-]){0,300}") {
        let folder = layout::satellite_folder(&text);
        prop_assert!(layout::is_plain_name(&folder) && !folder.starts_with('-') && folder.len() < 140);
        prop_assert_ne!(folder, layout::satellite_folder(&format!("{text}.")));
    }

    #[test]
    fn the_plan_frees_enough_and_no_more(
        items in prop::collection::vec((0..3usize, 0..1000i64, 1..100u64), 0..30),
        max_bytes in 0..1500u64,
        delete_pictures: bool,
    ) {
        let kinds = [Kind::Recordings, Kind::SilentPass, Kind::PassWithPictures];
        let item = |&(kind, time, bytes): &(usize, i64, u64)| Item { kind: kinds[kind], time: at(time), bytes, path: PathBuf::new() };
        let items: Vec<Item> = items.iter().map(item).collect();
        let total = |items: &[Item]| items.iter().map(|item| item.bytes).sum::<u64>();
        let limits = Limits { max_bytes: Some(max_bytes), delete_pictures, ..Limits::default() };
        let plan = retention::plan(items.clone(), total(&items), &limits, &Circumstances::default());
        let left = total(&items) - total(&plan);
        let allowed = |item: &&Item| delete_pictures || item.kind != Kind::PassWithPictures;
        prop_assert!(plan.iter().all(|item| allowed(&item)));
        prop_assert!(left <= max_bytes || plan.len() == items.iter().filter(allowed).count());
        prop_assert!(plan.last().is_none_or(|last| left + last.bytes > max_bytes));
        prop_assert!(plan.is_sorted_by_key(|item| (item.kind, item.time)));
    }
}
