use super::omm;
use crate::elements::formats::parse;
use orbit::MeanElements;

const LINE_1: &str = "1 A0465U 26195A   26168.50000000  .00009113  00000+0  12500-4 0  9991";
const LINE_2: &str = "2 A0465  51.6250 300.2500 0005000 195.5000 164.7500 15.50000000  3996";
const FIELDS: [(&str, &str); 11] = [
    ("OBJECT_NAME", "JING'AN (A, B)"),
    ("EPOCH", "2026-06-17T12:00:00.000000"),
    ("MEAN_MOTION", "15.5"),
    ("ECCENTRICITY", ".0005"),
    ("INCLINATION", "51.625"),
    ("RA_OF_ASC_NODE", "300.25"),
    ("ARG_OF_PERICENTER", "195.5"),
    ("MEAN_ANOMALY", "164.75"),
    ("NORAD_CAT_ID", "100465"),
    ("BSTAR", ".125E-4"),
    ("MEAN_MOTION_DOT", ".9113E-4"),
];

fn is_the_sample(mean: &MeanElements) -> bool {
    let angles = [
        mean.inclination_deg,
        mean.ascending_node_deg,
        mean.argument_of_perigee_deg,
        mean.mean_anomaly_deg,
    ];
    (mean.norad_id, mean.revolutions_per_day, mean.bstar) == (100_465, 15.5, 1.25e-5)
        && mean.epoch.to_rfc3339() == "2026-06-17T12:00:00+00:00"
        && (mean.eccentricity - 0.0005).abs() < 1e-15
        && angles == [51.625, 300.25, 195.5, 164.75]
}

/// One set of elements in every form, with how often it occurs there.
fn forms() -> Vec<(String, usize)> {
    let joined = |separator, field: fn(&str, &str) -> String| {
        FIELDS
            .map(|(name, value)| field(name, value))
            .join(separator)
    };
    let header = joined(",", |name, _| name.into());
    let row = joined(",", |_, value| {
        if value.contains(',') {
            format!("\"{value}\"")
        } else {
            value.into()
        }
    });
    let european = joined(";", |name, value| {
        if name == "EPOCH" {
            value.replace('T', " ")
        } else {
            value.replace('.', ",")
        }
    });
    let kvn = format!(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT x\n{}\n",
        joined("\n", |name, value| format!("{name:18} = {value}"))
    );
    let xml = format!(
        "<omm><body><segment><data>{}</data></segment></body></omm>",
        joined("", |name, value| format!("<{name}>{value}</{name}>"))
    );
    let object = omm(100_465, "2026-06-17T12:00:00Z".parse().unwrap());
    let key =
        "1 AAAAAU 00  0  0 BBBBB.BBBBBBBB  .CCCCCCCC  00000-0  00000-0 0  DDDZ\n2 AAAAA EEE.EEEE";
    vec![
        (format!("{LINE_1}\n{LINE_2}"), 1),
        (
            format!("0 NAME\r\n{LINE_1}  \r\n\r\n{LINE_2}\r\n1 KUNS\r\n{LINE_1}\r\n{LINE_2}\r\n"),
            2,
        ),
        (
            format!("A BULLETIN\n\nITS KEY:\n{key}\n\nNAME\n{LINE_1}\n{LINE_2}\n/EX\n"),
            1,
        ),
        (format!("[{object},{object}]"), 2),
        (object, 1),
        (
            format!(
                "[{{{}}}]",
                joined(",", |name, value| format!("{name:?}:{value:?}"))
            ),
            1,
        ),
        (
            format!(
                r#"[{{"tle0":"0 NAME","tle1":"{LINE_1}","tle2":"{LINE_2}","norad_cat_id":100465}}]"#
            ),
            1,
        ),
        (format!("{header}\r\n{row}\r\n{row}\r\n"), 2),
        (
            format!("sep=;\n\n{}\n{european}\n;;;\n", header.replace(',', ";")),
            1,
        ),
        (kvn.repeat(2), 2),
        (
            kvn.replace("51.625", "51.625 [deg]")
                .replace("06-17", "168"),
            1,
        ),
        (format!("<?xml version=\"1.0\"?>\n<ndm>{xml}{xml}</ndm>"), 2),
    ]
}

#[test]
fn every_form_gives_the_same_elements() {
    for (text, count) in forms() {
        let listing = parse(text.as_bytes()).unwrap_or_else(|why| panic!("{why}: {text}"));
        assert_eq!(
            (listing.elements.len(), listing.damage),
            (count, None),
            "{text}"
        );
        assert!(
            listing.elements.iter().all(|set| is_the_sample(set.mean())),
            "{text}"
        );
    }
}

#[test]
fn a_text_cut_anywhere_gives_no_wrong_elements() {
    for (text, _) in forms() {
        for length in 0..text.len() {
            let cut = &text[..length];
            let elements = parse(cut.as_bytes()).unwrap_or_default().elements;
            assert!(
                elements.iter().all(|set| is_the_sample(set.mean())),
                "{cut}"
            );
        }
    }
}

#[test]
fn a_damaged_set_costs_only_itself() {
    let text = format!(
        "{LINE_1}\n{}\n{LINE_1}\n{LINE_2}\n",
        LINE_2.replace("51.6", "61.6")
    );
    let listing = parse(text.as_bytes()).unwrap();
    assert_eq!(listing.elements.len(), 1);
    assert_eq!(
        listing.damage.unwrap(),
        "line 1: TLE line 2 fails its checksum"
    );
}

#[test]
fn says_what_came_in_place_of_elements() {
    for (text, why) in [
        (" \r\n", "it is empty"),
        ("<!DOCTYPE html><html>Log in</html>", "web page"),
        ("[{\"EPOCH\":", "cut off"),
        ("{\"error\":\"no\"}", "NORAD_CAT_ID is missing"),
        ("Invalid query", "no TLE or OMM"),
    ] {
        assert!(parse(text.as_bytes()).unwrap_err().contains(why), "{text}");
    }
    for text in ["No GP data found\r\n", "[]"] {
        assert!(parse(text.as_bytes()).unwrap().elements.is_empty());
    }
}

#[test]
fn random_damage_causes_no_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    for (text, count) in forms() {
        for _ in 0..300 {
            let mut bytes = text.clone().into_bytes();
            for _ in 0..random.usize(1..4) {
                bytes[random.usize(..text.len())] = random.u8(..);
            }
            assert!(parse(&bytes).unwrap_or_default().elements.len() <= count);
        }
    }
}
