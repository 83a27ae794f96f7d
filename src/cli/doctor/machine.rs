//! Tests of the clock, disk, ports and hooks.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use chrono::{DateTime, Datelike, TimeDelta, Utc};
use rustix::fs::{Access, access};

use super::Finding;
use super::service::Service;
use crate::archive::free_bytes;
use crate::config::Output;

/// sstvd did not exist before.
const EARLIEST_YEAR: i32 = 2026;
/// Some passes' pictures.
const LEAST_FREE_BYTES: u64 = 20_000_000;

/// The kernel's word on it, whichever time service runs. Unknown without systemd.
pub(super) fn is_clock_synchronised() -> Option<bool> {
    let query = ["show", "--property=NTPSynchronized", "--value"];
    match Command::new("timedatectl")
        .args(query)
        .output()
        .ok()?
        .stdout
        .trim_ascii()
    {
        b"yes" => Some(true),
        b"no" => Some(false),
        _ => None,
    }
}

pub(super) fn clock(
    now: DateTime<Utc>,
    newest_epoch: Option<DateTime<Utc>>,
    is_synchronised: Option<bool>,
) -> Finding {
    let time = now.format("%F %T UTC");
    let fix = "connect to the network and run `sudo timedatectl set-ntp true`";
    // Elements are at times published a day or two ahead.
    let is_behind = newest_epoch.is_some_and(|epoch| epoch - now > TimeDelta::days(3));
    match is_synchronised {
        Some(true) => Finding::Good(format!("{time}, synchronised")),
        _ if now.year() < EARLIEST_YEAR || is_behind => {
            Finding::Fault(format!("{time} is in the past; {fix}"))
        }
        Some(false) => Finding::Warning(format!("{time} is not synchronised; {fix}")),
        None => Finding::Warning(format!(
            "it is {time} here, but unknown whether that is synchronised; compare it with a good clock"
        )),
    }
}

pub(super) fn disk(output: &Output, service: Option<&Service>, is_running: bool) -> Finding {
    let name = output.directory.display();
    let existing = output
        .directory
        .ancestors()
        .find(|folder| folder.exists())
        .unwrap_or(Path::new("/"));
    let for_service = service.and_then(|service| {
        let as_its_user = || {
            service
                .judge_user(existing, &output.directory)
                .filter(|_| !is_running)
        };
        service
            .judge_archive(&output.directory)
            .or_else(as_its_user)
    });
    if let Some(finding) = for_service {
        return finding;
    }
    // A running daemon has shown that it can write there, and may be another user.
    if !is_running && let Err(error) = tempfile::tempfile_in(existing) {
        let fix = match error.kind() {
            ErrorKind::PermissionDenied => {
                "run as the user who owns it (for the service: sudo -u sstvd sstvd doctor)"
            }
            ErrorKind::StorageFull => "make room on the disk",
            _ => "name a folder that can be written as `directory` in [output]",
        };
        return Finding::Fault(format!(
            "cannot write in {}: {}; {fix}",
            existing.display(),
            error.kind()
        ));
    }
    match free_bytes(existing) {
        Some(free) => judge_space(&name.to_string(), free, output.limits.min_free_bytes),
        None => Finding::Warning(format!(
            "{name} does not tell its free space, so `min_free_gb` has no effect; set `max_size_gb`"
        )),
    }
}

fn judge_space(name: &str, free_bytes: u64, min_free_bytes: u64) -> Finding {
    let space = format!("{name} has {:.2} GB free", free_bytes as f64 / 1e9);
    if free_bytes < LEAST_FREE_BYTES {
        Finding::Fault(format!(
            "{space}; make room, or move `directory` in [output] to another disk"
        ))
    } else if free_bytes < min_free_bytes {
        Finding::Warning(format!(
            "{space}, so recordings and silent passes are deleted; make room, or lower `min_free_gb`"
        ))
    } else {
        Finding::Good(space)
    }
}

pub(super) fn web_port(address: SocketAddr, is_running: bool) -> Finding {
    let page = match address.ip() {
        ip if ip.is_unspecified() => {
            let system = rustix::system::uname();
            let name = system.nodename().to_string_lossy();
            let name = name.split('.').next().unwrap_or_default();
            format!(
                "http://{name}.local:{}, open to the home network",
                address.port()
            )
        }
        ip if ip.is_loopback() => format!("http://{address}, for this computer alone"),
        _ => format!("http://{address}"),
    };
    let Err(error) = TcpListener::bind(address) else {
        return Finding::Good(page);
    };
    let fix = match error.kind() {
        ErrorKind::AddrInUse if is_running => return Finding::Good(page),
        ErrorKind::AddrInUse => {
            "stop the program that has the port, or choose another as `listen` in [web]"
        }
        ErrorKind::PermissionDenied => "choose a port above 1023 as `listen` in [web]",
        _ => "give `listen` in [web] an address of this computer, or 0.0.0.0",
    };
    Finding::Fault(format!("cannot listen on {address}: {error}; {fix}"))
}

/// It only connects, so the antenna stays where it is.
pub(super) fn rotator_port(address: &str) -> Finding {
    match crate::radio::connect(address, Duration::from_secs(3)) {
        Ok(_) => Finding::Good(format!("{address} takes connections")),
        Err(error) => Finding::Fault(format!(
            "cannot reach {address}: {error}; start rotctld, or correct `address` in [rotator]"
        )),
    }
}

/// `key` says where it is named.
pub(super) fn program(program: &str, key: &str) -> Finding {
    let runs = |file: &Path| file.is_file() && access(file, Access::EXEC_OK).is_ok();
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    // Joining leaves an absolute path as it is.
    let mut places = std::env::split_paths(&search_path);
    if places.any(|folder| runs(&folder.join(program))) {
        Finding::Good(format!("{program} can be run"))
    } else {
        Finding::Fault(format!(
            "{program} cannot be run; correct {key}, or `chmod +x` it"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_in_the_past_is_a_fault() {
        let now: DateTime<Utc> = "2027-03-01T00:00:00Z".parse().unwrap();
        let later = Some(now + TimeDelta::days(10));
        assert!(matches!(
            clock(DateTime::UNIX_EPOCH, None, None),
            Finding::Fault(_)
        ));
        assert!(matches!(clock(now, later, Some(false)), Finding::Fault(_)));
        assert!(matches!(
            clock(now, Some(now), Some(false)),
            Finding::Warning(_)
        ));
        assert!(matches!(clock(now, later, Some(true)), Finding::Good(_)));
    }

    #[test]
    fn little_space_is_a_warning_and_none_a_fault() {
        assert!(matches!(judge_space("d", 1_000_000, 0), Finding::Fault(_)));
        assert!(matches!(
            judge_space("d", 100_000_000, 500_000_000),
            Finding::Warning(_)
        ));
        assert_eq!(
            judge_space("d", 2_500_000_000, 0),
            Finding::Good("d has 2.50 GB free".into())
        );
    }
}
