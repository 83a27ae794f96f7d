//! The three things that `rtl-sdr-rs` does not let us do, done on the chips' registers.
//!
//! The addresses are those that librtlsdr and the kernel's `rtl28xxu` and `r820t` drivers use.

use std::time::Duration;

use nusb::MaybeFuture;
use nusb::transfer::{ControlIn, ControlOut, ControlType, Recipient, TransferError};

const TIMEOUT: Duration = Duration::from_millis(300);
/// A request's index names a block of the RTL2832U, with this bit set for a write.
const WRITE: u16 = 0x10;
const SYSTEM_BLOCK: u16 = 0x200;
const I2C_BLOCK: u16 = 0x600;
const DEMODULATOR_PAGE_1: u16 = 0x01;

const GPIO_VALUE: u16 = 0x3001;
const GPIO_ENABLE: u16 = 0x3003;
const GPIO_INPUT: u16 = 0x3004;
const BIAS_TEE_PIN: u8 = 0x01;

/// Register 1 of that page joins the tuner to the I2C bus.
const REPEATER: u16 = 0x0120;
const REPEATER_ON: u8 = 0x18;
const REPEATER_OFF: u8 = 0x10;
/// Reading this register completes a write to the demodulator.
const DEMODULATOR_FLUSH: (u16, u16) = (0x0120, 0x0a);

pub(super) const R820T_ADDRESS: u16 = 0x34;
pub(super) const R828D_ADDRESS: u16 = 0x74;
/// Bit 6 of the tuner's register 2. The tuner sends each byte's lowest bit first.
const PLL_LOCKED: u8 = 0x40_u8.reverse_bits();

/// The tuner's IF filter. Bit 4 is the trigger of its calibration.
const FILTER: u8 = 0x0b;
/// Bit 2 of this register is the calibration's clock. The rest is as both drivers leave it.
const CLOCKS: (u8, u8) = (0x0f, 0x68);
/// The widths that the filter's low-pass can have, and what each of two high-pass steps adds, in kHz.
const LOW_PASS_KHZ: [u32; 10] = [1700, 1600, 1550, 1450, 1200, 900, 700, 550, 450, 350];
const HIGH_PASS_STEPS: [(u8, u32, u32); 2] = [(0x20, 2050, 380), (0x40, 1700, 350)];
/// Beyond the widest of those, the filter for 6 MHz television is used.
const WIDEST_KHZ: u32 = 2430;
const TELEVISION_FILTER: u8 = 0x6b;

/// The narrowest filter that passes this sample rate, with the trigger off.
fn filter(rate_hz: f64) -> u8 {
    let mut khz = (rate_hz / 1e3).ceil() as u32;
    if khz > WIDEST_KHZ {
        return TELEVISION_FILTER;
    }
    let mut value = 0x80;
    for (bit, needed_above_khz, added_khz) in HIGH_PASS_STEPS {
        match khz > needed_above_khz {
            true => khz -= added_khz,
            false => value |= bit,
        }
    }
    let wide_enough = LOW_PASS_KHZ.iter().filter(|width| **width >= khz).count();
    value | (16 - wide_enough.max(1) as u8)
}

/// An RTL2832U's control endpoint.
pub(super) trait Registers {
    fn read(&self, address: u16, block: u16, length: u16) -> Result<Vec<u8>, TransferError>;

    fn write(&self, address: u16, block: u16, data: &[u8]) -> Result<(), TransferError>;

    /// The driver cannot do this while it streams, and turns "off" into "on" if the EEPROM says so.
    fn set_bias_tee(&self, is_on: bool) -> Result<(), TransferError> {
        for (register, is_set) in [
            (GPIO_VALUE, is_on),
            (GPIO_INPUT, false),
            (GPIO_ENABLE, true),
        ] {
            let pins = self.read(register, SYSTEM_BLOCK, 1)?;
            let others = pins.first().ok_or(TransferError::Fault)? & !BIAS_TEE_PIN;
            let pin = if is_set { BIAS_TEE_PIN } else { 0 };
            self.write(register, SYSTEM_BLOCK, &[others | pin])?;
        }
        Ok(())
    }

    /// The driver reads this too, but reports success either way.
    fn is_pll_locked(&self, tuner_address: u16) -> Result<bool, TransferError> {
        let status = self.with_tuner(|| {
            self.write(tuner_address, I2C_BLOCK, &[0])?;
            self.read(tuner_address, I2C_BLOCK, 3)
        });
        Ok(status?.get(2).ok_or(TransferError::Fault)? & PLL_LOCKED != 0)
    }

    /// The driver leaves the trigger and the clock on, and writes them again with each sample rate.
    fn end_calibration(&self, tuner_address: u16, rate_hz: f64) -> Result<(), TransferError> {
        self.with_tuner(|| {
            self.write(tuner_address, I2C_BLOCK, &[FILTER, filter(rate_hz)])?;
            self.write(tuner_address, I2C_BLOCK, &[CLOCKS.0, CLOCKS.1])
        })
    }

    fn with_tuner<T>(
        &self,
        talk: impl FnOnce() -> Result<T, TransferError>,
    ) -> Result<T, TransferError> {
        let set_repeater = |state| {
            self.write(REPEATER, DEMODULATOR_PAGE_1, &[state])?;
            self.read(DEMODULATOR_FLUSH.0, DEMODULATOR_FLUSH.1, 1)
        };
        set_repeater(REPEATER_ON)?;
        let outcome = talk();
        set_repeater(REPEATER_OFF).and(outcome)
    }
}

/// Vendor requests need no claim on the interface, so these work beside the driver.
impl Registers for nusb::Device {
    fn read(&self, address: u16, block: u16, length: u16) -> Result<Vec<u8>, TransferError> {
        let request = ControlIn {
            control_type: ControlType::Vendor,
            recipient: Recipient::Device,
            request: 0,
            value: address,
            index: block,
            length,
        };
        self.control_in(request, TIMEOUT).wait()
    }

    fn write(&self, address: u16, block: u16, data: &[u8]) -> Result<(), TransferError> {
        let request = ControlOut {
            control_type: ControlType::Vendor,
            recipient: Recipient::Device,
            request: 0,
            value: address,
            index: block | WRITE,
            data,
        };
        self.control_out(request, TIMEOUT).wait()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::cell::{Cell, RefCell};

    use super::*;

    /// An RTL2832U with an R820T behind its repeater.
    #[derive(Default)]
    pub struct Chip {
        pub is_locked: Cell<bool>,
        /// From register 0x3001 on.
        gpio: [Cell<u8>; 4],
        is_repeating: Cell<bool>,
        tuner_writes: RefCell<Vec<u8>>,
    }

    impl Registers for Chip {
        fn read(&self, address: u16, block: u16, _: u16) -> Result<Vec<u8>, TransferError> {
            match (block, address) {
                (0x200, 0x3001..=0x3004) => {
                    Ok(vec![self.gpio[usize::from(address - 0x3001)].get()])
                }
                (0x600, 0x34) if self.is_repeating.get() => Ok(vec![
                    0x69,
                    0xff,
                    if self.is_locked.get() { 0x02 } else { 0xfd },
                ]),
                (0x0a, _) => Ok(vec![0]),
                _ => Err(TransferError::Stall),
            }
        }

        fn write(&self, address: u16, block: u16, data: &[u8]) -> Result<(), TransferError> {
            let byte = data[0];
            match (block, address) {
                (0x200, 0x3001..=0x3004) => self.gpio[usize::from(address - 0x3001)].set(byte),
                (0x001, 0x0120) => self.is_repeating.set(byte & 0x08 != 0),
                (0x600, 0x34) if self.is_repeating.get() => {
                    self.tuner_writes.borrow_mut().extend(data)
                }
                _ => return Err(TransferError::Stall),
            }
            Ok(())
        }
    }

    #[test]
    fn the_bias_tee_is_switched_and_the_other_pins_stay() {
        let chip = Chip {
            gpio: [0x38, 0, 0x18, 0x0f].map(Cell::new),
            ..Chip::default()
        };
        for (is_on, value) in [(true, 0x39), (false, 0x38)] {
            chip.set_bias_tee(is_on).unwrap();
            assert_eq!(chip.gpio.each_ref().map(Cell::get), [value, 0, 0x19, 0x0e]);
        }
    }

    #[test]
    fn the_calibration_is_ended_and_the_filter_stays_that_of_the_sample_rate() {
        for (rate_hz, filter) in [
            (250e3, 0xe6),
            (1.024e6, 0xeb),
            (1.8e6, 0xac),
            (2.048e6, 0xaf),
            (2.4e6, 0x8f),
            (2.88e6, 0x6b),
        ] {
            let chip = Chip::default();
            chip.end_calibration(R820T_ADDRESS, rate_hz).unwrap();
            assert_eq!(
                chip.tuner_writes.take(),
                [0x0b, filter, 0x0f, 0x68],
                "{rate_hz}"
            );
            assert!(!chip.is_repeating.get());
        }
    }

    #[test]
    fn the_lock_is_read_through_the_repeater_which_is_left_off() {
        let chip = Chip::default();
        assert_eq!(chip.is_pll_locked(R820T_ADDRESS), Ok(false));
        chip.is_locked.set(true);
        assert_eq!(chip.is_pll_locked(R820T_ADDRESS), Ok(true));
        assert_eq!(chip.is_pll_locked(R828D_ADDRESS), Err(TransferError::Stall));
        assert!(!chip.is_repeating.get());
    }
}
