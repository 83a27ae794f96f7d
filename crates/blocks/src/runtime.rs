//! FutureSDR's runtime, kept to one thread and deaf to its surroundings.

use std::sync::{Arc, OnceLock};
use std::thread;

use anyhow::{Result, ensure};
use async_executor::Executor;
use futuresdr::futures::executor::block_on;
use futuresdr::runtime::channel::mpsc::Sender;
use futuresdr::runtime::dev::{Block, MaybeSend};
use futuresdr::runtime::scheduler::{Scheduler, Task};
use futuresdr::runtime::{BlockId, Flowgraph, FlowgraphMessage, Runtime, config};

/// Must come before any other use of FutureSDR.
pub(super) fn configure() -> Result<()> {
    static CONFIGURED: OnceLock<bool> = OnceLock::new();
    let configured = CONFIGURED.get_or_init(|| {
        let setter = thread::Builder::new().spawn(|| {
            leave_working_directory();
            config::set("ctrlport_enable", false);
            config::set("log_level", "off");
            config::set("queue_size", 256);
        });
        setter.is_ok_and(|setter| setter.join().is_ok())
    });
    ensure!(
        *configured,
        "FutureSDR cannot read its own settings; unset the FUTURESDR_ variables, and move \
         ~/.config/futuresdr/config.toml and ./config.toml away"
    );
    Ok(())
}

/// FutureSDR reads any `./config.toml` on first use, and panics on values that it dislikes.
/// This moves the calling thread, and no other, to a folder that cannot hold one.
fn leave_working_directory() {
    #[cfg(target_os = "linux")]
    {
        use rustix::thread::{UnshareFlags, unshare_unsafe};
        // SAFETY: only unsharing the file descriptor table is unsafe, and FS leaves that alone.
        if unsafe { unshare_unsafe(UnshareFlags::FS) }.is_ok() {
            // Where this is refused, the settings that matter are still overridden.
            let _ = rustix::process::chdir("/proc");
        }
    }
}

/// Runs `flowgraph` to its end on the calling thread.
pub(super) fn run(flowgraph: Flowgraph) -> Result<()> {
    let executor = Arc::new(Executor::new());
    let runtime = Runtime::with_scheduler(CallingThread(executor.clone()));
    block_on(executor.run(runtime.run_async(flowgraph)))?;
    Ok(())
}

/// FutureSDR's default scheduler wakes another core for every buffer, never frees its executor,
/// and exits the process when a worker panics.
#[derive(Clone)]
struct CallingThread(Arc<Executor<'static>>);

impl Scheduler for CallingThread {
    fn run_flowgraph(
        &self,
        blocks: Vec<Box<dyn Block>>,
        supervisor: &Sender<FlowgraphMessage>,
    ) -> Vec<Task<(BlockId, Box<dyn Block>)>> {
        let start = |mut block: Box<dyn Block>| {
            let supervisor = supervisor.clone();
            self.spawn(async move {
                block.run(supervisor).await;
                (block.id(), block)
            })
        };
        blocks.into_iter().map(start).collect()
    }

    fn spawn<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.0.spawn(future)
    }

    fn spawn_blocking<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.spawn(future)
    }
}
