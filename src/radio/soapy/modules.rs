//! Where SoapySDR's modules differ from each other, as their sources show.
//!
//! They are told apart by what the device says of itself, which SoapyRemote passes on unchanged.

/// SDRplay's IF gain reduction, in dB, and its LNA's state, where 0 is the most gain.
const SDRPLAY_STAGES: [&str; 2] = ["IFGR", "RFGR"];
const SDRPLAY_REDUCTION_DB: (f64, f64) = (20.0, 59.0);
/// The `gain_db` at which the IF gain is least. The default of 40 is then its middle.
const SDRPLAY_LEAST_IF_DB: f64 = 20.0;
/// Every model has this many LNA states on every band, each roughly this much lower.
const SDRPLAY_LNA_STATES: (f64, f64) = (3.0, 6.0);

/// A value for each stage, where the module's overall gain is not one: SDRplay's is a reduction.
pub(super) fn stage_gains(stages: &[String], gain_db: f64) -> Option<[(&'static str, f64); 2]> {
    let [if_stage, lna] = SDRPLAY_STAGES;
    let ((least_db, most_db), (states, state_db)) = (SDRPLAY_REDUCTION_DB, SDRPLAY_LNA_STATES);
    let if_gain_db = gain_db - SDRPLAY_LEAST_IF_DB;
    stages.iter().any(|stage| stage == if_stage).then(|| {
        [
            (if_stage, (most_db - if_gain_db).clamp(least_db, most_db)),
            (lna, (-if_gain_db / state_db).round().clamp(0.0, states)),
        ]
    })
}

/// Refuses a rate that the module did not take. `listed_hz` are the ranges that it offers.
pub(super) fn check_rate(
    driver: &str,
    asked_hz: f64,
    reported_hz: Option<f64>,
    listed_hz: &[(f64, f64)],
) -> Result<(), String> {
    let is_within = |(low, high): &(f64, f64)| (low * 0.9999..=high * 1.0001).contains(&asked_hz);
    // Airspy's reports whatever it was asked for. HackRF's lists a few rates, and takes any.
    let echoes = driver.starts_with("Airspy") && !listed_hz.is_empty();
    if reported_hz.is_some_and(|hz| is_within(&(hz, hz)))
        && (!echoes || listed_hz.iter().any(is_within))
    {
        return Ok(());
    }
    let describe = |(low, high): &(f64, f64)| match low == high {
        true => format!("{low}"),
        false => format!("{low} to {high}"),
    };
    let offers = match listed_hz.iter().map(describe).collect::<Vec<_>>() {
        none if none.is_empty() => "one that `SoapySDRUtil --probe` lists".to_owned(),
        offers => offers.join(" or "),
    };
    Err(format!(
        "the receiver does not take {asked_hz} samples a second; set sample_rate_hz to {offers}"
    ))
}

/// By SoapyRTLSDR's name for it. Without any tuner, librtlsdr would deliver noise and no error.
pub(super) fn is_other_tuner(name: &str) -> bool {
    ["E4000", "FC0012", "FC0013", "FC2580"]
        .iter()
        .any(|tuner| name.contains(tuner))
}

/// Whether the librtlsdr in this memory map tells this product from other dongles, as it does by name.
pub(super) fn librtlsdr_knows(product: &str, memory_map: &str) -> Option<bool> {
    let line = memory_map
        .lines()
        .find(|line| line.contains("/librtlsdr"))?;
    let library = std::fs::read(&line[line.find('/')?..]).ok()?;
    let name = format!("{product}\0");
    Some(
        library
            .windows(name.len())
            .any(|bytes| bytes == name.as_bytes()),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_gain_is_more_on_an_sdrplay_too() {
        let named = |stages: &[&str]| stages.iter().map(|&s| s.to_owned()).collect::<Vec<_>>();
        let sdrplay = named(&["IFGR", "RFGR"]);
        let reductions = [-10.0, 8.0, 20.0, 40.0, 59.0, 100.0].map(|gain_db| {
            stage_gains(&sdrplay, gain_db)
                .unwrap()
                .map(|(_, value)| value)
        });
        let expected = [[59, 3], [59, 2], [59, 0], [39, 0], [20, 0], [20, 0]];
        assert_eq!(reductions, expected.map(|pair| pair.map(f64::from)));
        for others in [
            &["LNA", "MIX", "VGA"][..],
            &["LNA", "AMP", "VGA"],
            &["TUNER"],
        ] {
            assert_eq!(stage_gains(&named(others), 40.0), None);
        }
    }

    #[test]
    fn a_rate_is_believed_only_where_the_module_tells_the_truth() {
        let listed = [(10e6, 10e6), (2.5e6, 2.5e6)];
        let error = check_rate("Airspy", 1.024e6, Some(1.024e6), &listed).unwrap_err();
        assert!(error.ends_with("to 10000000 or 2500000"), "{error}");
        assert_eq!(check_rate("Airspy", 2.5e6, Some(2.5e6), &listed), Ok(()));
        assert_eq!(check_rate("HackRF", 2.4e6, Some(2.4e6), &listed), Ok(()));
        assert!(check_rate("SDRplay", 1.024e6, Some(2e6), &listed).is_err());
        assert!(check_rate("SDRplay", 1.024e6, None, &[]).is_err());
    }

    #[test]
    fn an_old_librtlsdr_is_told_from_a_new_one() {
        let folder = tempfile::tempdir().unwrap();
        let library = folder.path().join("librtlsdr.so.0.6.0");
        let map = format!(
            "7f00-7f10 r--p 00000000 fe:00 12    {}\n",
            library.display()
        );
        for (text, knows) in [
            ("\0RTLSDRBlog\0Blog V4\0", [true, false]),
            ("\0Blog V4\0Blog V4L\0", [true, true]),
            ("\0R828D\0", [false, false]),
        ] {
            std::fs::write(&library, text).unwrap();
            let products = ["Blog V4", "Blog V4L"];
            assert_eq!(
                products.map(|name| librtlsdr_knows(name, &map)),
                knows.map(Some)
            );
        }
        assert_eq!(librtlsdr_knows("Blog V4", "7f00-7f10 [heap]\n"), None);
    }

    #[test]
    fn only_a_tuner_that_librtlsdr_has_found_is_left_to_it() {
        let names = [
            "Fitipower FC0013",
            "Elonics E4000",
            "Rafael Micro R820T",
            "Unknown",
            "unavailable",
        ];
        assert_eq!(names.map(is_other_tuner), [true, true, false, false, false]);
    }
}
