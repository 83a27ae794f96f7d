//! The calls between the module and `site/module.js`. Both ways, a message is JSON and byte strings.

use std::cell::RefCell;
use std::io;

use anyhow::Context;
use serde_json::{Value, json};
use sstv::Decoder;

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Gives the number of bytes written, or -1.
    fn read_file(offset: f64, buffer: *mut u8, length: usize) -> i32;
    fn take_part(bytes: *const u8, length: usize);
    /// The last part that was taken is the JSON.
    fn end_report();
}

thread_local! {
    static PARTS: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
    static LISTENER: RefCell<Option<Decoder>> = const { RefCell::new(None) };
}

/// Gives room for the next part of a request, which the host fills.
#[unsafe(no_mangle)]
extern "C" fn add_part(length: usize) -> *mut u8 {
    PARTS.with_borrow_mut(|parts| parts.push_mut(vec![0; length]).as_mut_ptr())
}

/// The last part is the JSON.
#[unsafe(no_mangle)]
extern "C" fn end_request() {
    let mut parts = PARTS.take();
    let outcome = LISTENER.with_borrow_mut(|listener| {
        let request = serde_json::from_slice(&parts.pop().context("there is no request")?)?;
        super::handle(listener, request, &parts)
    });
    if let Err(error) = outcome {
        report(
            json!({ "kind": "error", "cause": format!("{error:#}") }),
            &[],
        );
    }
}

pub(super) fn report(message: Value, parts: &[&[u8]]) {
    let json = message.to_string();
    for part in parts.iter().chain([&json.as_bytes()]) {
        // SAFETY: the host copies these bytes before it returns.
        unsafe { take_part(part.as_ptr(), part.len()) };
    }
    // SAFETY: it touches none of the module's memory.
    unsafe { end_report() };
}

/// The one that the worker holds.
pub(super) struct File {
    pub length_bytes: u64,
}

impl recording::ReadAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        // SAFETY: the host writes at most `length` bytes.
        let count = unsafe { read_file(offset as f64, buffer.as_mut_ptr(), buffer.len()) };
        usize::try_from(count).map_err(|_| io::Error::other("the browser cannot read the file"))
    }

    fn length_bytes(&self) -> u64 {
        self.length_bytes
    }
}
