//! What every request to another computer has in common.

use std::time::Duration;

use ureq::config::ConfigBuilder;
use ureq::tls::{Certificate, TlsConfig};
use ureq::typestate::AgentScope;
use url::{Host, Url};

/// Follows no redirect: that would turn a POST into a GET, or take a secret to another host.
pub(crate) fn agent(url: &Url, timeout: Duration) -> ConfigBuilder<AgentScope> {
    let mut settings = ureq::Agent::config_builder()
        .user_agent(concat!("sstvd/", env!("CARGO_PKG_VERSION")))
        .timeout_global(Some(timeout))
        .http_status_as_error(false)
        .max_redirects(0);
    if is_this_machine(url) {
        settings = settings.proxy(None);
    }
    if url.scheme() == "https" {
        settings = settings.tls_config(
            TlsConfig::builder()
                .root_certs(authorities().into())
                .build(),
        );
    }
    settings
}

/// The built-in ones age, so the system's are read too, and anew each time as it is updated.
fn authorities() -> Vec<Certificate<'static>> {
    let system = rustls_native_certs::load_native_certs().certs;
    let system = system
        .iter()
        .map(|der| Certificate::from_der(der).to_owned());
    let built_in = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter();
    system
        .chain(built_in.map(|der| Certificate::from_der(der)))
        .collect()
}

fn is_this_machine(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}
