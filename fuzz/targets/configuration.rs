#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| sstvd::fuzzing::configuration(bytes));
