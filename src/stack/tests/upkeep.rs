//! Stacks as files: updates, damage and pooling.

use super::*;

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
    assert_eq!(station.stack(Start::FromIndex).set_aside.len(), 1);
    let state = station.root().join("stacks/.sstvd");
    for (kinds, size) in [(["sum", "outline", "view"], 3), (["json"; 3], 4)] {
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
fn a_stack_gives_way_only_to_one_that_holds_all_its_copies() {
    // Of so many copies, so many lose these files; and perhaps the index or its sums go too.
    for (copies, deleted, extensions, cache) in [
        (2, 1, &["png", "json", "measured"][..], None),
        (2, 2, &["measured"], None),
        (3, 1, &["png", "json", "measured"], None),
        (2, 1, &["measured"], Some("json")),
        (3, 1, &["measured"], Some("json")),
        (3, 1, &["measured"], Some("sum")),
    ] {
        let mut station = Station::new();
        let receive = |_| station.receive(1, &slide(1), &noisy(20.0));
        let paths: Vec<PathBuf> = (0..copies).map(receive).collect();
        let stack = station.stack(Start::Afresh).written.remove(0);
        for path in &paths[copies - deleted..] {
            (extensions.iter()).for_each(|end| fs::remove_file(path.with_extension(end)).unwrap());
        }
        let state = station.root().join("stacks/.sstvd");
        for name in layout::files(&state) {
            if cache.is_some_and(|kind| name.ends_with(kind)) {
                fs::remove_file(state.join(name)).unwrap();
            }
        }
        let held = || {
            let record: StackRecord = archive::read_json(&stack.with_extension("json")).unwrap();
            record.sources.len()
        };
        station.stack(Start::Afresh);
        assert_eq!(held(), copies, "{copies} {deleted} {cache:?}");

        station.receive(1, &slide(1), &noisy(20.0));
        station.stack(Start::FromIndex);
        // With its sum it goes on growing. Without, the lesser stack is made beside it.
        let expected = if cache.is_none() {
            (copies + 1, 1)
        } else {
            (copies, 2)
        };
        assert_eq!((held(), station.records().len()), expected);
    }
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
    mine.stack(Start::Afresh);
    assert_eq!(mine.records()[0].sources.len(), 2, "rebuilt without theirs");
    assert!(!theirs.root().join("stacks").exists());
    let slides = slides(mine.root(), &|_| true, &mut |_, _| true).unwrap();
    assert_eq!(
        (
            slides.len(),
            mine.root().join(slides[0].best.as_ref().unwrap())
        ),
        (1, own)
    );
}

#[test]
fn a_picture_that_is_renamed_by_hand_is_still_one_copy() {
    for deleted in 0..2 {
        let mut station = Station::new();
        let copies = [0; 3].map(|_| station.receive(1, &slide(1), &noisy(20.0)));
        station.stack(Start::FromIndex);
        for end in ["png", "json", "measured"] {
            let renamed = station.root().join("best").with_extension(end);
            fs::rename(copies[0].with_extension(end), renamed).unwrap();
            for copy in copies[1..].iter().take(deleted) {
                fs::remove_file(copy.with_extension(end)).unwrap();
            }
        }
        station.stack(Start::FromIndex);
        let stacks = station.records();
        let sizes = Vec::from_iter(stacks.iter().map(|stack| stack.sources.len()));
        assert_eq!(sizes, [3], "{deleted} deleted");
    }
}
