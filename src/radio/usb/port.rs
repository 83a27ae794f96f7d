//! A dongle as the kernel sees it: finding it, freeing it from the TV driver, and resetting it.

use std::path::Path;

use anyhow::{Result, bail};
use nusb::{DeviceInfo, MaybeFuture};
use rtl_sdr_rs::{DeviceDescriptor, RtlSdr};

/// The interface that carries the samples.
const INTERFACE: u8 = 0;
/// The driver that an interface shows while a program has claimed it.
const PROGRAM: &str = "usbfs";

/// Without a serial number, the first.
pub(super) fn find(serial: Option<&str>) -> Result<(DeviceDescriptor, DeviceInfo)> {
    // On a machine without USB the listing fails, which comes to the same.
    let dongles = RtlSdr::list_devices().unwrap_or_default();
    let found = choose(&dongles, serial)?;
    // Both listings are in the kernel's order.
    let earlier_twins = dongles[..found.index].iter().filter(|other| {
        (other.vendor_id, other.product_id, &other.serial)
            == (found.vendor_id, found.product_id, &found.serial)
    });
    match twins(found).nth(earlier_twins.count()) {
        Some(device) => Ok((found.clone(), device)),
        None => bail!(super::UNPLUGGED),
    }
}

fn choose<'a>(
    dongles: &'a [DeviceDescriptor],
    serial: Option<&str>,
) -> Result<&'a DeviceDescriptor> {
    let serials: Vec<String> = dongles.iter().map(|d| format!("{:?}", d.serial)).collect();
    let wanted = |dongle: &&DeviceDescriptor| serial.is_none_or(|serial| dongle.serial == serial);
    match (dongles.iter().find(wanted), serial) {
        (Some(dongle), _) => Ok(dongle),
        (None, Some(serial)) if !serials.is_empty() => bail!(
            "no RTL-SDR has the serial number {serial:?}; plug it in, or name one of {}",
            serials.join(", ")
        ),
        (None, _) => bail!("no RTL-SDR is on USB; plug it in, and see that `lsusb` lists it"),
    }
}

/// The devices that cannot be told from this one.
fn twins(dongle: &DeviceDescriptor) -> impl Iterator<Item = DeviceInfo> {
    let all = nusb::list_devices().wait().into_iter().flatten();
    all.filter(|device| {
        (device.vendor_id(), device.product_id()) == (dongle.vendor_id, dongle.product_id)
            && device.serial_number().unwrap_or_default() == dongle.serial
    })
}

/// Opens the dongle, and takes it from the kernel's TV driver. That needs no privilege.
pub(super) fn open(device: &DeviceInfo) -> Result<nusb::Device, nusb::Error> {
    let open = device.open().wait()?;
    if has_kernel_driver(device.sysfs_path()) {
        match open.detach_kernel_driver(INTERFACE) {
            Ok(()) => tracing::info!("took the dongle from the kernel's TV driver"),
            // Claiming it will fail, and say why.
            Err(error) => tracing::debug!("cannot detach the kernel's TV driver: {error}"),
        }
    }
    Ok(open)
}

/// Detaching would also take the dongle from another program, which is not ours to do.
fn has_kernel_driver(sysfs_folder: &Path) -> bool {
    let port = sysfs_folder.file_name().unwrap_or_default().display();
    let driver = sysfs_folder.join(format!("{port}:1.{INTERFACE}/driver"));
    driver.read_link().is_ok_and(|to| !to.ends_with(PROGRAM))
}

/// Does to a locked-up dongle what plugging it in again would.
pub(super) fn reset(dongle: &DeviceDescriptor) {
    let mut twins = twins(dongle);
    // Of two with one serial number, the other may be at work for another program.
    let (Some(device), None) = (twins.next(), twins.next()) else {
        return;
    };
    match device.open().wait().and_then(|open| open.reset().wait()) {
        Ok(()) => tracing::debug!("reset the dongle's USB port"),
        Err(error) => tracing::debug!("cannot reset the dongle's USB port: {error}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(present: &[&str], serial: Option<&str>) -> Result<usize, String> {
        let dongle = |(index, serial): (usize, &&str)| DeviceDescriptor {
            index,
            vendor_id: 0x0bda,
            product_id: 0x2838,
            manufacturer: String::new(),
            product: String::new(),
            serial: serial.to_string(),
        };
        let dongles: Vec<_> = present.iter().enumerate().map(dongle).collect();
        let found = choose(&dongles, serial);
        found.map(|d| d.index).map_err(|error| error.to_string())
    }

    #[test]
    fn the_serial_number_picks_the_dongle() {
        assert_eq!(chosen(&["vhf", "uhf"], None), Ok(0));
        assert_eq!(chosen(&["vhf", "uhf"], Some("uhf")), Ok(1));
    }

    #[test]
    fn a_missing_dongle_is_explained() {
        let error = chosen(&["vhf", "uhf"], Some("hf")).unwrap_err();
        assert!(error.ends_with("name one of \"vhf\", \"uhf\""), "{error}");
        let error = chosen(&[], Some("hf")).unwrap_err();
        assert!(error.starts_with("no RTL-SDR is on USB"), "{error}");
    }

    #[test]
    fn a_dongle_is_taken_from_the_tv_driver_but_not_from_a_program() {
        for (driver, is_taken) in [
            (Some("dvb_usb_rtl28xxu"), true),
            (Some("usbfs"), false),
            (None, false),
        ] {
            let sysfs = tempfile::tempdir().unwrap();
            let interface = sysfs.path().join("1-1.3/1-1.3:1.0");
            std::fs::create_dir_all(&interface).unwrap();
            if let Some(driver) = driver {
                let to = format!("../../../bus/usb/drivers/{driver}");
                std::os::unix::fs::symlink(to, interface.join("driver")).unwrap();
            }
            assert_eq!(has_kernel_driver(&sysfs.path().join("1-1.3")), is_taken);
        }
    }
}
