//! Damages pages as the input says and runs every operation. `make fuzz` runs it.

#![no_main]

#[path = "../core/tests/common/mod.rs"]
mod common;

use common::damage::Specimen;

thread_local! {
    static SPECIMENS: Vec<Specimen> = Specimen::all();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [choice, script @ ..] = input {
        SPECIMENS.with(|all| all[usize::from(*choice) % all.len()].damage_and_use(script));
    }
});
