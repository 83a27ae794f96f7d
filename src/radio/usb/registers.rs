//! The two things that `rtl-sdr-rs` does not let us do, done on the chips' registers.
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

/// An RTL2832U's control endpoint.
pub(super) trait Registers {
    fn read(&self, address: u16, block: u16, length: u16) -> Result<Vec<u8>, TransferError>;

    fn write(&self, address: u16, block: u16, byte: u8) -> Result<(), TransferError>;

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
            self.write(register, SYSTEM_BLOCK, others | pin)?;
        }
        Ok(())
    }

    /// The driver reads this too, but reports success either way.
    fn is_pll_locked(&self, tuner_address: u16) -> Result<bool, TransferError> {
        let set_repeater = |state| {
            self.write(REPEATER, DEMODULATOR_PAGE_1, state)?;
            self.read(DEMODULATOR_FLUSH.0, DEMODULATOR_FLUSH.1, 1)
        };
        set_repeater(REPEATER_ON)?;
        let status = (self.write(tuner_address, I2C_BLOCK, 0))
            .and_then(|()| self.read(tuner_address, I2C_BLOCK, 3));
        set_repeater(REPEATER_OFF)?;
        Ok(status?.get(2).ok_or(TransferError::Fault)? & PLL_LOCKED != 0)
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

    fn write(&self, address: u16, block: u16, byte: u8) -> Result<(), TransferError> {
        let request = ControlOut {
            control_type: ControlType::Vendor,
            recipient: Recipient::Device,
            request: 0,
            value: address,
            index: block | WRITE,
            data: &[byte],
        };
        self.control_out(request, TIMEOUT).wait()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::cell::Cell;

    use super::*;

    /// An RTL2832U with an R820T behind its repeater.
    #[derive(Default)]
    pub struct Chip {
        pub is_locked: Cell<bool>,
        /// From register 0x3001 on.
        gpio: [Cell<u8>; 4],
        is_repeating: Cell<bool>,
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

        fn write(&self, address: u16, block: u16, byte: u8) -> Result<(), TransferError> {
            match (block, address) {
                (0x200, 0x3001..=0x3004) => self.gpio[usize::from(address - 0x3001)].set(byte),
                (0x001, 0x0120) => self.is_repeating.set(byte & 0x08 != 0),
                (0x600, 0x34) if self.is_repeating.get() => {}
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
    fn the_lock_is_read_through_the_repeater_which_is_left_off() {
        let chip = Chip::default();
        assert_eq!(chip.is_pll_locked(R820T_ADDRESS), Ok(false));
        chip.is_locked.set(true);
        assert_eq!(chip.is_pll_locked(R820T_ADDRESS), Ok(true));
        assert_eq!(chip.is_pll_locked(R828D_ADDRESS), Err(TransferError::Stall));
        assert!(!chip.is_repeating.get());
    }
}
