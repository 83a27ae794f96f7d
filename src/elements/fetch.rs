//! One download.

use std::io::{self, Read};
use std::time::Duration;

use super::SIZE_LIMIT_MB;

pub(crate) trait Fetch {
    /// The body of a reply with status 200.
    fn fetch(&mut self, url: &str) -> Result<Vec<u8>, FetchError>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FetchError {
    /// The server answered with anything but 200.
    Status(u16),
    /// The request may have reached the server, but no whole answer came.
    Network(String),
    /// No request was sent, so trying again soon troubles nobody.
    Unreachable(String),
}

/// Downloads over HTTPS or HTTP. It follows no redirect and never tries twice.
pub(crate) struct Https {
    pub(super) timeout: Duration,
}

impl Default for Https {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(20),
        }
    }
}

impl Fetch for Https {
    fn fetch(&mut self, url: &str) -> Result<Vec<u8>, FetchError> {
        let url = url::Url::parse(url).map_err(|e| FetchError::Unreachable(e.to_string()))?;
        let agent = crate::http::agent(&url, self.timeout)
            .timeout_resolve(Some(self.timeout / 3))
            .timeout_connect(Some(self.timeout / 2))
            .build()
            .new_agent();
        let response = agent.get(url.as_str()).call().map_err(classify)?;
        if response.status() != 200 {
            return Err(FetchError::Status(response.status().as_u16()));
        }
        // Counted after decompression, which ureq's own limit is not.
        let limit = SIZE_LIMIT_MB * 1_000_000;
        let mut body = Vec::new();
        let reader = response.into_body().into_reader();
        match reader.take(limit + 1).read_to_end(&mut body) {
            Ok(length) if length as u64 <= limit => Ok(body),
            Ok(_) => Err(FetchError::Network(format!(
                "the reply is larger than {SIZE_LIMIT_MB} MB"
            ))),
            Err(error) => Err(FetchError::Network(format!(
                "the reply broke off ({error})"
            ))),
        }
    }
}

fn classify(error: ureq::Error) -> FetchError {
    use io::ErrorKind::{ConnectionRefused, HostUnreachable, NetworkDown, NetworkUnreachable};
    use ureq::{Error, Timeout};

    let text = error.to_string();
    let is_unsent = match &error {
        Error::HostNotFound | Error::ConnectionFailed | Error::ConnectProxyFailed(_) => true,
        Error::Timeout(stage) => matches!(stage, Timeout::Resolve | Timeout::Connect),
        Error::Io(error) => {
            matches!(error.kind(), ConnectionRefused | HostUnreachable | NetworkDown | NetworkUnreachable)
                // The standard library gives a failed name look-up no kind.
                || text.contains("failed to lookup address")
        }
        _ => false,
    };
    // Certificates fail on a Pi that has not yet set its clock.
    if text.contains("certificate") {
        FetchError::Unreachable(format!(
            "no secure connection ({text}); check the clock, and update the ca-certificates package"
        ))
    } else if is_unsent {
        FetchError::Unreachable(format!("no connection ({text})"))
    } else if let Error::BadUri(_) = error {
        FetchError::Network("the address is malformed".to_owned())
    } else {
        FetchError::Network(format!("no answer ({text})"))
    }
}
