//! The owner's word, and receptions that are there twice.

use super::*;

impl Station {
    fn tell(&self, pictures: [&PathBuf; 2], relation: Option<Relation>) {
        let paths = pictures.map(|path| Located::of(path).unwrap().path);
        relate(self.root(), &paths, relation).unwrap();
    }
}

#[test]
fn what_the_owner_says_holds_through_every_sort_until_it_is_taken_back() {
    let mut station = Station::new();
    let copies =
        [1, 1, 2, 2, 3, 3].map(|number| station.receive(number, &slide(number), &noisy(20.0)));
    station.stack(Start::FromIndex);
    station.tell([&copies[0], &copies[2]], Some(Relation::Same));
    station.tell([&copies[4], &copies[5]], Some(Relation::Different));
    station.stack(Start::FromIndex);
    let sizes = |station: &Station| Vec::from_iter(station.groups().iter().map(Vec::len));
    assert_eq!(sizes(&station), [4]);
    fs::remove_dir_all(station.root().join(STACKS_FOLDER)).unwrap();
    station.receive(2, &slide(2), &noisy(3.0));
    station.stack(Start::Afresh);
    assert_eq!(sizes(&station), [5]);
    station.tell([&copies[2], &copies[0]], None);
    station.tell([&copies[4], &copies[5]], None);
    station.stack(Start::FromIndex);
    assert_eq!(station.groups(), [vec![1; 2], vec![2; 3], vec![3; 2]]);
}

#[test]
fn a_removed_picture_leaves_even_a_stack_that_has_outlived_a_copy_and_can_be_put_back() {
    let mut station = Station::new();
    let copies = [(); 4].map(|()| station.receive(1, &slide(1), &noisy(20.0)));
    station.stack(Start::FromIndex);
    let picture = Located::of(&copies[1]).unwrap();
    let sizes_after = |change: &dyn Fn()| {
        change();
        station.stack(Start::FromIndex);
        Vec::from_iter(station.groups().iter().map(Vec::len))
    };
    assert_eq!(sizes_after(&|| drop(remove(&picture).unwrap())), [3]);
    assert_eq!(sizes_after(&|| restore(&picture).unwrap()), [4]);
    assert_eq!(sizes_after(&|| fs::remove_file(&copies[0]).unwrap()), [4]);
    // The old stack holds a copy that nothing else does, so it stays beside the new one.
    assert_eq!(sizes_after(&|| drop(remove(&picture).unwrap())), [2, 4]);
    assert_eq!(campaigns(station.root()).unwrap()[0].slides[0].copies, 2);
    assert_eq!(sizes_after(&|| restore(&picture).unwrap()), [4]);
}

#[test]
fn one_reception_is_one_copy_but_a_friend_s_of_the_same_transmission_is_another() {
    let mut station = Station::new();
    let first = station.receive(1, &slide(1), &noisy(20.0));
    for end in ["png", "json", "measured"] {
        fs::copy(
            first.with_extension(end),
            station.root().join("again").with_extension(end),
        )
        .unwrap();
    }
    let summary = station.stack(Start::FromIndex);
    assert_eq!((summary.stacks, summary.single, summary.repeats), (0, 1, 1));
    station.next_start_s = 0;
    station.receive(1, &slide(1), &noisy(20.0));
    station.stack(Start::FromIndex);
    assert_eq!(station.records()[0].sources.len(), 2);
}

#[test]
fn pictures_that_only_their_labels_keep_apart_are_named() {
    let mut station = Station::new();
    let theirs = station.receive_from("umka", 1, &slide(1), &noisy(20.0));
    let own = station.receive(1, &slide(1), &noisy(20.0));
    station.receive(2, &slide(2), &noisy(20.0));
    assert_eq!(
        station.stack(Start::Afresh).parted_by_label,
        [[theirs, own]]
    );
}
