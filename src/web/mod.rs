//! The read-only web page and its API.
//!
//! It runs on threads of its own at a low priority and only ever copies the station's snapshots,
//! so no client can delay reception.

mod assets;
mod calendar;
mod campaigns;
mod connections;
mod decoder;
mod files;
mod gallery;
mod host;
mod latest;
mod live;
mod metrics;
mod request;
mod routes;
mod site;
#[cfg(test)]
mod tests;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use orbit::Observer;
use tokio::sync::{oneshot, watch};

use self::site::{Campaigns, Site};
use crate::archive::Catalogue;
use crate::config::Web;
use crate::station::Live;

/// For reading the disk and encoding pictures.
const WORKER_THREADS: usize = 2;
const NICENESS: i32 = 10;

/// Serves the page until dropped. The port is free again when the drop returns.
pub(crate) struct Server {
    #[cfg(test)]
    address: SocketAddr,
    callsign: watch::Sender<Option<String>>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

pub(crate) fn serve(
    web: &Web,
    place: Option<Observer>,
    archive: &Path,
    live: Live,
) -> anyhow::Result<Server> {
    let listener = bind(web.listen)?;
    let address = listener.local_addr()?;
    let callsign = watch::Sender::default();
    let site = Arc::new(Site {
        decoder: (std::env::current_exe().ok()).and_then(|program| decoder::locate(&program)),
        live,
        place: place.as_ref().map(Observer::to_string),
        allowed_hosts: web.allowed_hosts.clone(),
        archive: archive.to_owned(),
        catalogue: Mutex::new(Catalogue::new(archive)),
        campaigns: Campaigns::default(),
        callsign: callsign.subscribe(),
    });
    let (stop, stopped) = oneshot::channel();
    let thread = thread::Builder::new().name("web".into()).spawn(move || {
        if let Err(error) = run(listener, site, stopped) {
            tracing::error!("cannot serve the web page: {error}");
        }
    })?;
    tracing::info!("the web page is at {}", page_url(address));
    Ok(Server {
        #[cfg(test)]
        address,
        callsign,
        running: Some((stop, thread)),
    })
}

impl Server {
    /// It goes into the metadata of a campaign's download.
    pub fn set_callsign(&self, callsign: Option<String>) {
        self.callsign.send_replace(callsign);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        let fix = match error.kind() {
            io::ErrorKind::AddrInUse => "stop the program that has this port, or choose another",
            io::ErrorKind::PermissionDenied => "choose a port above 1023",
            _ => "listen on 127.0.0.1 for this machine, or on 0.0.0.0 for the home network",
        };
        anyhow::anyhow!("cannot serve the web page on {address}: {error}; {fix}")
    })
}

fn page_url(address: SocketAddr) -> String {
    if !address.ip().is_unspecified() {
        return format!("http://{address}/");
    }
    let system = rustix::system::uname();
    let machine = system.nodename().to_string_lossy();
    let name = machine.split('.').next().unwrap_or_default();
    format!("http://{name}.local:{}/", address.port())
}

fn run(listener: TcpListener, site: Arc<Site>, stopped: oneshot::Receiver<()>) -> io::Result<()> {
    // On Linux this holds for one thread and those that it starts.
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(NICENESS);
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_name("web")
        .max_blocking_threads(WORKER_THREADS)
        .build()?;
    let served = runtime.block_on(async {
        listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        // The first listing reads every folder; better now than when someone is waiting.
        tokio::spawn(gallery::with_catalogue(site.clone(), Catalogue::refresh));
        tokio::select! {
            () = connections::accept(listener, routes::router(site), connections::LIMITS) => {}
            _ = stopped => {}
        }
        Ok(())
    });
    runtime.shutdown_background();
    served
}
