//! For dependencies that report a fault by panicking: the user gets our message instead.

use std::cell::Cell;
use std::panic::{self, UnwindSafe};
use std::sync::Once;

/// `None` if it panicked, which only the debug log shows.
pub fn catch_panic<T>(call: impl FnOnce() -> T + UnwindSafe) -> Option<T> {
    thread_local!(static IS_EXPECTED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| match IS_EXPECTED.get() {
            true => tracing::debug!("{panic}"),
            false => usual(panic),
        }));
    });
    IS_EXPECTED.set(true);
    let outcome = panic::catch_unwind(call);
    IS_EXPECTED.set(false);
    outcome.ok()
}
