//! Keeps what drivers say for themselves out of the log.
//!
//! A failing receiver is retried many times a minute, and we report its fault once, with the fix.
//! `SSTVD_LOG=debug` shows the drivers' own words.

/// For the log's filter: the crates that log each failed transfer.
pub(crate) const QUIET_DRIVERS: &str = "rtl_sdr_rs=off,nusb=off,soapysdr=off";

/// Also returns what C libraries printed to `stderr` from this thread meanwhile.
#[cfg(any(feature = "soapy", test))]
pub(super) fn capture<T>(call: impl FnOnce() -> T) -> (T, String) {
    c_stderr::divert();
    c_stderr::CAPTURED.set(Some(String::new()));
    (call(), c_stderr::CAPTURED.take().unwrap_or_default())
}

/// librtlsdr prints straight to C's `stderr`. Rust's output does not pass through that stream.
#[cfg(any(feature = "soapy", test))]
mod c_stderr {
    use std::cell::RefCell;

    thread_local!(pub static CAPTURED: RefCell<Option<String>> = const { RefCell::new(None) });

    /// Only glibc lets a program replace the stream.
    #[cfg(not(target_env = "gnu"))]
    pub fn divert() {}

    #[cfg(target_env = "gnu")]
    pub fn divert() {
        use std::ffi::{c_char, c_int, c_void};
        use std::ptr::{null, null_mut};

        /// `cookie_io_functions_t`, from `stdio.h`.
        #[repr(C)]
        struct Functions {
            read: *const c_void,
            write: unsafe extern "C" fn(*mut c_void, *const u8, usize) -> isize,
            seek: *const c_void,
            close: *const c_void,
        }
        const UNBUFFERED: c_int = 2;
        unsafe extern "C" {
            static mut stderr: *mut c_void;
            fn fopencookie(
                cookie: *mut c_void,
                mode: *const c_char,
                with: Functions,
            ) -> *mut c_void;
            fn setvbuf(stream: *mut c_void, buffer: *mut c_char, mode: c_int, size: usize)
            -> c_int;
        }
        unsafe extern "C" fn write(_: *mut c_void, bytes: *const u8, length: usize) -> isize {
            // SAFETY: glibc passes the start and length of what was printed.
            let text =
                String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(bytes, length) });
            // A library may print while its thread, and with it the logger's state, is ending.
            _ = CAPTURED.try_with(|captured| {
                tracing::debug!("{}", text.trim_end());
                if let Some(captured) = &mut *captured.borrow_mut() {
                    captured.push_str(&text);
                }
            });
            length.cast_signed()
        }

        static ONCE: std::sync::Once = std::sync::Once::new();
        let functions = Functions {
            read: null(),
            write,
            seek: null(),
            close: null(),
        };
        // SAFETY: the stream is never closed, and is put in place before any driver is loaded.
        ONCE.call_once(|| unsafe {
            let stream = fopencookie(null_mut(), c"w".as_ptr(), functions);
            if !stream.is_null() {
                setvbuf(stream, null_mut(), UNBUFFERED, 0);
                stderr = stream;
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;
    use recording::expected_panic::catch_panic;

    /// What a process prints can only be seen from outside, so the test runs itself.
    #[cfg(target_env = "gnu")]
    #[test]
    fn nothing_that_a_driver_says_reaches_standard_error() {
        unsafe extern "C" {
            fn perror(text: *const std::ffi::c_char);
        }
        if std::env::var_os("SSTVD_TEST_IS_DRIVER").is_some() {
            assert_eq!(catch_panic(|| panic!("Failed to find tuner")), None);
            // SAFETY: it is given a C string.
            let ((), said) = capture(|| unsafe { perror(c"PLL not locked".as_ptr()) });
            assert!(said.starts_with("PLL not locked"), "{said}");
            return eprintln!("ours");
        }
        let output = Command::new(std::env::current_exe().unwrap())
            .args(["nothing_that_a_driver_says", "--nocapture"])
            .env("SSTVD_TEST_IS_DRIVER", "1")
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "ours\n");
        assert!(output.status.success());
    }
}
