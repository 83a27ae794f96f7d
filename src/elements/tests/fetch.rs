use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::time::Duration;

use crate::elements::{Fetch, FetchError, Https};

/// Fetches from a server that takes one request, and that then hangs up or stays on the line.
fn fetch(reply: &[u8], hangs_up: bool, timeout: Duration) -> Result<Vec<u8>, FetchError> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/elements", listener.local_addr().unwrap());
    let reply = reply.to_owned();
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream)
            .lines()
            .map_while(Result::ok)
            .find(String::is_empty);
        // The client may rightly have gone.
        let _ = stream.write_all(&reply);
        if !hangs_up {
            let _ = stream.read(&mut [0]);
        }
    });
    Https { timeout }.fetch(&url)
}

fn answered(reply: &[u8]) -> Result<Vec<u8>, FetchError> {
    fetch(reply, true, Duration::from_secs(60))
}

#[test]
fn only_a_whole_200_is_a_download() {
    assert_eq!(
        answered(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi"),
        Ok(b"hi".into())
    );
    assert!(matches!(
        answered(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhi"),
        Err(FetchError::Network(_))
    ));
    assert!(matches!(answered(b""), Err(FetchError::Network(_))));
    for status in [204, 301, 403, 404, 503] {
        let reply = format!("HTTP/1.1 {status} X\r\nLocation: /moved\r\nContent-Length: 0\r\n\r\n");
        assert_eq!(answered(reply.as_bytes()), Err(FetchError::Status(status)));
    }
}

#[test]
fn a_reply_that_stalls_is_given_up() {
    let result = fetch(
        b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhi",
        false,
        Duration::from_secs(1),
    );
    assert!(format!("{result:?}").contains("timeout"), "{result:?}");
}

#[test]
fn the_size_limit_holds_after_decompression() {
    let head = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nConnection: close\r\n\r\n";
    let mut reply = flate2::write::GzEncoder::new(head.to_vec(), flate2::Compression::fast());
    reply.write_all(&vec![b' '; 16_000_001]).unwrap();
    let refusal = FetchError::Network("the reply is larger than 16 MB".into());
    assert_eq!(answered(&reply.finish().unwrap()).err(), Some(refusal));
}

#[test]
fn a_refused_connection_sent_nothing() {
    // Bound but not listening, so the port is ours and closed.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let result = Https::default().fetch(&format!("http://{}/", socket.local_addr().unwrap()));
    assert!(
        matches!(result, Err(FetchError::Unreachable(_))),
        "{result:?}"
    );
}
