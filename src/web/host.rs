//! The Host check. It stops DNS rebinding: a site that points its own name at this machine, so
//! that a visitor's browser lets it read the page.

use std::net::{Ipv4Addr, Ipv6Addr};

/// Endings that no one can register in the public DNS, and what home routers hand out.
const PRIVATE_ENDINGS: [&str; 8] = [
    ".localhost",
    ".local",
    ".lan",
    ".home",
    ".home.arpa",
    ".internal",
    ".localdomain",
    ".fritz.box",
];

/// Whether a request with this Host header is answered. `configured` is `[web] allowed_hosts`.
pub(super) fn is_allowed(header: &str, configured: &[String]) -> bool {
    let Some(host) = without_port(header) else {
        return false;
    };
    if let Some(inner) = host.strip_prefix('[').and_then(|h| h.strip_suffix(']')) {
        return inner.parse::<Ipv6Addr>().is_ok();
    }
    let name = host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase();
    let is_label = |label: &str| {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        !label.is_empty() && label.bytes().all(is_plain)
    };
    name.split('.').all(is_label)
        && (name.parse::<Ipv4Addr>().is_ok()
            || !name.contains('.')
            || PRIVATE_ENDINGS.iter().any(|ending| name.ends_with(ending))
            || configured.contains(&name))
}

fn without_port(authority: &str) -> Option<&str> {
    match authority.rsplit_once(':') {
        Some((host, port)) if !authority.ends_with(']') => port.parse::<u16>().ok().map(|_| host),
        _ => Some(authority),
    }
}

#[cfg(test)]
mod tests {
    use super::is_allowed;

    #[test]
    fn addresses_and_home_network_names_need_no_setting() {
        for host in [
            "127.0.0.1:8437",
            "192.168.1.23:8437",
            "[::1]:8437",
            "[fd00::17]",
            "localhost",
            "raspberrypi:8437",
            "RaspberryPi.local:8437",
            "raspberrypi.local.:8437",
            "attic.home.arpa",
            "attic.fritz.box:8437",
        ] {
            assert!(is_allowed(host, &[]), "{host}");
        }
    }

    #[test]
    fn public_names_and_malformed_headers_are_refused() {
        for host in [
            "",
            ":8437",
            ".local",
            "example.org",
            "localhost.example.org:8437",
            "127.0.0.1.example.org",
            "example.notlocal",
            "example.org/.local",
            "example.org@localhost",
            "localhost:port",
            "localhost:99999",
            "[example.org]",
            "::1",
        ] {
            assert!(!is_allowed(host, &[]), "{host}");
        }
    }

    #[test]
    fn a_configured_name_matches_whole_in_any_case_on_any_port() {
        let hosts = ["sstv.example.org".to_owned()];
        assert!(is_allowed("SSTV.example.org:443", &hosts));
        assert!(!is_allowed("other.sstv.example.org", &hosts));
        assert!(!is_allowed("example.org", &hosts));
    }
}
