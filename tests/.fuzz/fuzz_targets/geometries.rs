#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tomostep_fuzz::geometries(bytes));
