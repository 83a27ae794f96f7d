//! Accepts connections, and bounds how many there are and how long each may take.

use std::collections::HashMap;
use std::io::{self, IoSlice, Write};
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWrite;
use tokio::net::tcp::WriteHalf;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

#[derive(Clone, Copy)]
pub(super) struct Limits {
    connections: usize,
    /// Less than `connections`, so that one client cannot shut out the others.
    connections_per_client: usize,
    /// For a request's head to arrive; an idle connection is closed after as long.
    request: Duration,
    /// A connection takes requests for this long. The last reply may take any time, but is given
    /// up once as long has passed in which the client took nothing.
    lifetime: Duration,
}

pub(super) const LIMITS: Limits = Limits {
    connections: 64,
    connections_per_client: 24,
    request: Duration::from_secs(10),
    lifetime: Duration::from_secs(120),
};

/// Bounds both a request's head and what is buffered for a slow reader.
const BUFFER_BYTES: usize = 32 * 1024;
/// The kernel's own buffer grows to megabytes, behind which a slow reader looks like a stalled one.
const SEND_BUFFER_BYTES: u32 = 128 * 1024;
const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 10\r\n\
    Connection: close\r\nContent-Length: 0\r\n\r\n";

pub(super) async fn accept(listener: TcpListener, router: Router, limits: Limits) {
    let open = OpenConnections::default();
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => match open.admit(peer.ip(), limits) {
                Some(seat) => drop(tokio::spawn(converse(stream, router.clone(), limits, seat))),
                // The socket is non-blocking, so this cannot wait.
                None => drop(stream.into_std().and_then(|mut stream| stream.write(BUSY))),
            },
            Err(error) => {
                // Out of file descriptors, most likely: trying again at once would spin.
                tracing::debug!("web page: cannot accept a connection: {error}");
                sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

async fn converse(mut stream: TcpStream, router: Router, limits: Limits, _seat: Seat) {
    let _ = stream.set_nodelay(true);
    let _ = (stream.as_fd().try_clone_to_owned()).and_then(|socket| {
        TcpSocket::from_std_stream(socket.into()).set_send_buffer_size(SEND_BUFFER_BYTES)
    });
    let has_sent = &AtomicBool::new(false);
    let (reader, writer) = stream.split();
    let stream = tokio::io::join(reader, WatchedWriter { writer, has_sent });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(limits.request)
            .max_buf_size(BUFFER_BYTES)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
    );
    while timeout(limits.lifetime, connection.as_mut()).await.is_err()
        && has_sent.swap(false, Ordering::Relaxed)
    {
        connection.as_mut().graceful_shutdown();
    }
}

/// Notes whenever the socket takes something.
struct WatchedWriter<'a> {
    writer: WriteHalf<'a>,
    has_sent: &'a AtomicBool,
}

impl AsyncWrite for WatchedWriter<'_> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let sent = Pin::new(&mut self.writer).poll_write_vectored(context, slices);
        self.has_sent.fetch_or(sent.is_ready(), Ordering::Relaxed);
        sent
    }

    /// Otherwise hyper would copy each body.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_shutdown(context)
    }
}

#[derive(Clone, Default)]
struct OpenConnections(Arc<Mutex<HashMap<IpAddr, usize>>>);

impl OpenConnections {
    fn admit(&self, client: IpAddr, limits: Limits) -> Option<Seat> {
        let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let held = counts.get(&client).copied().unwrap_or(0);
        let total: usize = counts.values().sum();
        (total < limits.connections && held < limits.connections_per_client).then(|| {
            counts.insert(client, held + 1);
            let open = self.clone();
            Seat { open, client }
        })
    }
}

/// Counts as one connection until dropped.
struct Seat {
    open: OpenConnections,
    client: IpAddr,
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut counts = self.open.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(held @ 2..) = counts.remove(&self.client) {
            counts.insert(self.client, held - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use axum::routing::get;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(30);
    const ONE_SEAT: Limits = Limits {
        connections: 1,
        request: PATIENCE,
        ..LIMITS
    };

    async fn server(limits: Limits) -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let router = Router::new()
            .route("/", get(async || "hello"))
            .route("/large", get(async || vec![0_u8; 32 << 20]));
        tokio::spawn(accept(listener, router, limits));
        address
    }

    async fn send(address: SocketAddr, text: &str) -> TcpStream {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(text.as_bytes()).await.unwrap();
        stream
    }

    async fn reply(mut stream: TcpStream) -> String {
        let mut text = Vec::new();
        let read = timeout(PATIENCE, stream.read_to_end(&mut text)).await;
        assert!(read.is_ok(), "the connection stayed open");
        String::from_utf8_lossy(&text).into_owned()
    }

    async fn wait_until_served(address: SocketAddr) {
        let request = "GET / HTTP/1.1\r\nConnection: close\r\n\r\n";
        let served = async {
            while !reply(send(address, request).await).await.ends_with("hello") {
                sleep(Duration::from_millis(20)).await;
            }
        };
        let served = timeout(PATIENCE / 2, served).await;
        served.expect("the seat was never freed");
    }

    #[tokio::test]
    async fn a_client_past_the_limit_is_turned_away_until_a_seat_is_free() {
        let address = server(ONE_SEAT).await;
        let first = send(address, "GET / HT").await;
        assert!(reply(send(address, "").await).await.contains(" 503 "));
        drop(first);
        wait_until_served(address).await;
    }

    #[tokio::test]
    async fn a_request_that_never_ends_loses_its_seat() {
        let request = Duration::from_millis(300);
        let address = server(Limits {
            request,
            ..ONE_SEAT
        })
        .await;
        let _unfinished = send(address, "GET / HT").await;
        wait_until_served(address).await;
    }

    #[tokio::test]
    async fn a_client_that_never_reads_loses_its_seat() {
        let lifetime = Duration::from_millis(300);
        let address = server(Limits {
            lifetime,
            ..ONE_SEAT
        })
        .await;
        let _unread = send(address, "GET /large HTTP/1.1\r\n\r\n").await;
        wait_until_served(address).await;
    }

    #[tokio::test]
    async fn a_slow_download_outlasts_the_lifetime_until_it_stalls() {
        let lifetime = Duration::from_millis(500);
        let address = server(Limits {
            lifetime,
            ..ONE_SEAT
        })
        .await;
        let mut slow = send(address, "GET /large HTTP/1.1\r\n\r\n").await;
        // Six lifetimes, and far more than the sockets hold.
        let mut piece = vec![0; 32 * 1024];
        for _ in 0..120 {
            slow.read_exact(&mut piece).await.unwrap();
            sleep(lifetime / 20).await;
        }
        assert!(reply(send(address, "").await).await.contains(" 503 "));
        wait_until_served(address).await;
    }

    #[test]
    fn one_client_cannot_take_every_seat() {
        let open = OpenConnections::default();
        let greedy = IpAddr::from([127, 0, 0, 2]);
        let seats: Vec<_> = (0..100)
            .filter_map(|_| open.admit(greedy, LIMITS))
            .collect();
        assert_eq!(seats.len(), 24);
        assert!(open.admit(IpAddr::from([127, 0, 0, 3]), LIMITS).is_some());
        drop(seats);
        assert!(open.0.lock().unwrap().is_empty());
    }
}
