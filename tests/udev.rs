//! The udev rule, against the source of the USB driver that this build uses.

use std::collections::BTreeSet;
use std::fs;

use regex_lite::Regex;

/// The compiler lists each crate's files beside the test program.
fn drivers_table() -> String {
    let folder = std::env::current_exe().unwrap().with_file_name("");
    let is_list = |name: &str| name.starts_with("rtl_sdr_rs-") && name.ends_with(".d");
    let files = folder.read_dir().unwrap().flatten();
    let lists = files.filter(|file| is_list(&file.file_name().to_string_lossy()));
    let latest = lists.max_by_key(|file| file.metadata().unwrap().modified().unwrap());
    let list = fs::read_to_string(latest.unwrap().path()).unwrap();
    let mut sources = list.lines().filter_map(|line| line.strip_suffix(':'));
    let table = sources.find(|path| path.ends_with("device/constants.rs"));
    fs::read_to_string(table.unwrap().replace("\\ ", " ")).unwrap()
}

#[test]
fn the_rule_covers_every_dongle_that_the_driver_opens() {
    let ids = |pattern: &str, text: &str| -> BTreeSet<String> {
        let pattern = Regex::new(pattern).unwrap();
        let pairs = pattern.captures_iter(text).map(|found| found.extract().1);
        pairs
            .flat_map(|[vendor, products]| {
                products.split('|').map(move |id| format!("{vendor}:{id}"))
            })
            .collect()
    };
    let opened = ids(r"vid: 0x(\w+),\s*pid: 0x(\w+)", &drivers_table());
    let allowed = ids(
        r#"idVendor\}=="(\w+)", ATTR\{idProduct\}=="([\w|]+)", MODE="0660", GROUP="plugdev""#,
        include_str!("../systemd/60-sstvd.rules"),
    );
    assert!(opened.contains("0bda:2838"));
    assert_eq!(allowed, opened);
}
