mod fetch;
mod formats;
mod store;

use chrono::{DateTime, Utc};

/// An OMM as CelesTrak's JSON has it.
fn omm(norad_id: u32, epoch: DateTime<Utc>) -> String {
    format!(
        r#"{{"OBJECT_NAME":"TEST","EPOCH":"{}","MEAN_MOTION":15.5,"ECCENTRICITY":0.0005,"INCLINATION":51.625,
        "RA_OF_ASC_NODE":300.25,"ARG_OF_PERICENTER":195.5,"MEAN_ANOMALY":164.75,"NORAD_CAT_ID":{norad_id},"BSTAR":1.25e-5}}"#,
        epoch.format("%FT%T%.6f")
    )
}
