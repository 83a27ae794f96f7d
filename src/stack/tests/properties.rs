//! The slides depend on the pictures alone, and on no single one of them.

use std::collections::BTreeSet;

use super::*;

/// Five passes of a loop of four: two that differ in a digit, and two others. Some copies are weak.
fn campaign(seed: u64) -> Station {
    let (mut station, mut random) = (Station::new(), fastrand::Rng::with_seed(seed).fork());
    let slides = [numbered(1), slide(2), numbered(3), slide(4)];
    for slot in (0..5).flat_map(|pass| 37 * pass..37 * pass + 3) {
        let mut channel = noisy(3.0 * 20f32.powf(random.f32()));
        channel.late_pixels = random.f32() - 0.5;
        if random.usize(0..5) == 0 {
            channel.rows = 2 * random.usize(10..50)..HEIGHT;
        }
        station.next_start_s = 156 * slot as i64;
        station.receive(slot as u32 % 4, &slides[slot % 4], &channel);
    }
    station
}

/// Each copy of each slide, with its height and doubt.
fn sorted(root: &Path) -> BTreeSet<BTreeSet<(PathBuf, i32, bool)>> {
    let members = |group: Group| {
        let members = group.members.into_iter();
        members
            .map(|member| (member.path, member.rows, member.doubtful))
            .collect()
    };
    Store::of(root)
        .index()
        .unwrap()
        .groups
        .into_iter()
        .map(members)
        .collect()
}

#[test]
fn updates_in_any_order_give_what_a_fresh_sort_gives() {
    for seed in 0..2 {
        let (whole, growing) = (campaign(seed), Station::new());
        whole.stack(Start::Afresh);
        let mut paths: Vec<&PathBuf> = whole.shown.keys().collect();
        fastrand::Rng::with_seed(seed).shuffle(&mut paths);
        fs::create_dir(growing.root().join("pass")).unwrap();
        for some in paths.chunks(3) {
            for file in some
                .iter()
                .flat_map(|path| ["png", "json", "measured"].map(|end| path.with_extension(end)))
            {
                fs::copy(whole.root().join(&file), growing.root().join(&file)).unwrap();
            }
            growing.stack(Start::FromIndex);
        }
        assert_eq!(sorted(growing.root()), sorted(whole.root()), "{seed}");
        assert_eq!(growing.records().len(), whole.records().len(), "{seed}");
        growing.stack(Start::Afresh);
        assert_eq!(sorted(growing.root()), sorted(whole.root()), "{seed}");
    }
}

#[test]
fn removing_any_one_picture_mixes_no_others() {
    let station = campaign(2);
    let is_pure = |start| {
        station.stack(start);
        let groups = station.groups();
        groups.len() >= 3
            && groups
                .iter()
                .all(|group| group.iter().all(|&slide| slide == group[0]))
    };
    assert!(is_pure(Start::Afresh));
    for path in station.shown.keys() {
        let picture = Located::of(&station.root().join(path)).unwrap();
        remove(&picture).unwrap();
        assert!(is_pure(Start::FromIndex), "{}", path.display());
        restore(&picture).unwrap();
    }
    let before = (station.stack(Start::FromIndex), station.groups()).1;
    fs::remove_file(station.root().join(station.shown.keys().next().unwrap())).unwrap();
    station.stack(Start::Afresh);
    assert_eq!(station.groups(), before);
}
