//! Serves the archive's own files, and nothing else.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::UNIX_EPOCH;

use axum::body::{Body, Bytes};
use axum::http::header::{
    ACCEPT_RANGES, CONTENT_RANGE, CONTENT_TYPE, ETAG, IF_NONE_MATCH, IF_RANGE, RANGE,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use chrono::NaiveDateTime;
use http_range_header::parse_range_header;
use hyper::body::{Frame, SizeHint};
use rustix::fs::{Mode, OFlags};
use tokio::io::{AsyncRead, ReadBuf};

use super::request::Refusal;
use crate::archive::{PictureRecord, STACKS_FOLDER};

const CHUNK_BYTES: u64 = 32 * 1024;
const RECORD_BYTES: u64 = 64 * 1024;

/// `relative` is the decoded rest of the URL. `None` for whatever is not a file of the archive.
pub(super) fn respond(root: &Path, relative: &str, request: &HeaderMap) -> Option<Response> {
    let content_type = content_type(relative)?;
    let mut file = is_ours(root, relative).then(|| open_beneath(root, relative))??;
    let metadata = file.metadata().ok()?;
    // Stacks and pass records change under the same name, so browsers must ask each time.
    let modified = metadata.modified().ok()?.duration_since(UNIX_EPOCH);
    let tag = format!(
        "\"{:x}-{:x}\"",
        modified.unwrap_or_default().as_nanos(),
        metadata.len()
    );
    if request
        .get(IF_NONE_MATCH)
        .is_some_and(|known| *known == tag)
    {
        return Some((StatusCode::NOT_MODIFIED, [(ETAG, tag)]).into_response());
    }
    let size = metadata.len();
    let headers = [
        (CONTENT_TYPE, content_type),
        (ETAG, &tag),
        (ACCEPT_RANGES, "bytes"),
    ];
    let body = |file: File, bytes_left| {
        let file = file.into();
        Body::new(FileBody { file, bytes_left })
    };
    Some(match wanted(request, &tag, size) {
        Wanted::Whole => (headers, body(file, size)).into_response(),
        Wanted::Part { first, last } => {
            file.seek(SeekFrom::Start(first)).ok()?;
            let range = [(CONTENT_RANGE, format!("bytes {first}-{last}/{size}"))];
            let body = body(file, last - first + 1);
            (StatusCode::PARTIAL_CONTENT, headers, range, body).into_response()
        }
        Wanted::PastTheEnd => {
            let cause = "the range lies past the end of the file";
            let refusal = Refusal::new(StatusCode::RANGE_NOT_SATISFIABLE, cause);
            ([(CONTENT_RANGE, format!("bytes */{size}"))], refusal).into_response()
        }
    })
}

enum Wanted {
    Whole,
    Part { first: u64, last: u64 },
    PastTheEnd,
}

/// RFC 9110 lets a server ignore a range. We do if there are several, or it is malformed.
fn wanted(request: &HeaderMap, tag: &str, size: u64) -> Wanted {
    let is_unchanged = request.get(IF_RANGE).is_none_or(|known| known == tag);
    let range = request.get(RANGE).filter(|_| is_unchanged && size > 0);
    let ranges = range.and_then(|range| parse_range_header(range.to_str().ok()?).ok());
    let Some(one) = ranges.filter(|ranges| ranges.len() == 1) else {
        return Wanted::Whole;
    };
    match one.validate(size).as_deref() {
        Ok([part]) => Wanted::Part {
            first: *part.start(),
            last: *part.end(),
        },
        _ => Wanted::PastTheEnd,
    }
}

/// The URL under which `relative` is served.
pub(super) fn url(relative: &str) -> String {
    let encode = |name: &str| {
        let encoded: String = url::form_urlencoded::byte_serialize(name.as_bytes()).collect();
        format!("/{}", encoded.replace('+', "%20"))
    };
    format!(
        "/archive{}",
        relative.split('/').map(encode).collect::<String>()
    )
}

fn content_type(relative: &str) -> Option<&'static str> {
    match relative.rsplit_once('.')?.1 {
        "png" => Some("image/png"),
        "json" | "sigmf-meta" => Some("application/json"),
        "wav" => Some("audio/wav"),
        "sigmf-data" => Some("application/octet-stream"),
        _ => None,
    }
}

/// The output directory may be one that holds other things too.
fn is_ours(root: &Path, relative: &str) -> bool {
    let is_pass = |name| NaiveDateTime::parse_and_remainder(name, "%Y%m%dT%H%M%SZ").is_ok();
    // `sstvd decode` may have put a picture anywhere.
    let has_record = |stem: &str| {
        open_beneath(root, &format!("{stem}.json")).is_some_and(|file| {
            let text = BufReader::new(file.take(RECORD_BYTES));
            serde_json::from_reader::<_, PictureRecord>(text).is_ok()
        })
    };
    match relative.split('/').collect::<Vec<_>>()[..] {
        [STACKS_FOLDER, _] => true,
        [_, folder, _] if is_pass(folder) => true,
        _ => relative.strip_suffix(".png").is_some_and(has_record),
    }
}

/// Opens a plain, visible file. It walks down one name at a time and follows no link, so there is
/// no moment between a check and its use in which the path could change.
fn open_beneath(root: &Path, relative: &str) -> Option<File> {
    // Non-blocking, or opening a named pipe would hang.
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let step = |folder: File, name: &str| {
        let name = Some(name).filter(|name| !name.starts_with('.'))?;
        let opened = rustix::fs::openat(folder, name, flags, Mode::empty());
        opened.ok().map(File::from)
    };
    let file = relative.split('/').try_fold(File::open(root).ok()?, step)?;
    file.metadata().ok()?.is_file().then_some(file)
}

/// Reads as the client takes it, so that a long recording is never held in memory.
struct FileBody {
    file: tokio::fs::File,
    bytes_left: u64,
}

impl hyper::body::Body for FileBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.bytes_left == 0 {
            return Poll::Ready(None);
        }
        let mut chunk = vec![0; self.bytes_left.min(CHUNK_BYTES) as usize];
        let mut buffer = ReadBuf::new(&mut chunk);
        ready!(Pin::new(&mut self.file).poll_read(context, &mut buffer))?;
        let length = buffer.filled().len();
        chunk.truncate(length);
        self.bytes_left -= length as u64;
        Poll::Ready((length > 0).then(|| Ok(Frame::data(chunk.into()))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.bytes_left)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    const PASS: &str = "iss/20261112T095412Z";

    fn write(root: &Path, relative: &str, content: &[u8]) {
        let path = root.join(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    #[tokio::test]
    async fn a_file_arrives_whole_and_is_not_sent_again_while_unchanged() {
        let root = tempfile::tempdir().unwrap();
        let content: Vec<u8> = (0..100_000_u32).map(|n| (n % 251) as u8).collect();
        let relative = format!("{PASS}/a.png");
        write(root.path(), &relative, &content);

        let first = respond(root.path(), &relative, &HeaderMap::new()).unwrap();
        assert_eq!(first.headers()[CONTENT_TYPE], "image/png");
        let known = HeaderMap::from_iter([(IF_NONE_MATCH, first.headers()[ETAG].clone())]);
        let body = axum::body::to_bytes(first.into_body(), usize::MAX).await;
        assert_eq!(body.unwrap(), content);

        let status = || respond(root.path(), &relative, &known).unwrap().status();
        assert_eq!(status(), StatusCode::NOT_MODIFIED);
        write(root.path(), &relative, b"better");
        assert_eq!(status(), StatusCode::OK);
    }

    #[tokio::test]
    async fn one_range_of_an_unchanged_file_gives_that_part_and_any_other_the_whole() {
        let root = tempfile::tempdir().unwrap();
        let relative = format!("{PASS}/a.wav");
        write(root.path(), &relative, b"0123456789");
        let whole = respond(root.path(), &relative, &HeaderMap::new()).unwrap();
        assert_eq!(whole.headers()[ACCEPT_RANGES], "bytes");
        let tag = whole.headers()[ETAG].to_str().unwrap();
        let past = r#"{"error":"the range lies past the end of the file"}"#;
        for (range, known, expected) in [
            ("bytes=2-4", tag, (206, "bytes 2-4/10", "234")),
            ("bytes=7-", tag, (206, "bytes 7-9/10", "789")),
            ("bytes=-2", tag, (206, "bytes 8-9/10", "89")),
            (
                "bytes=9-99999999999999999999",
                tag,
                (206, "bytes 9-9/10", "9"),
            ),
            ("bytes=10-", tag, (416, "bytes */10", past)),
            ("bytes=2-4", "\"older\"", (200, "", "0123456789")),
            ("bytes=0-1,4-5", tag, (200, "", "0123456789")),
            ("bytes=4-2", tag, (200, "", "0123456789")),
            ("rows=1-2", tag, (200, "", "0123456789")),
        ] {
            let request = [(RANGE, range), (IF_RANGE, known)];
            let request = request.map(|(name, text)| (name, text.parse().unwrap()));
            let reply = respond(root.path(), &relative, &HeaderMap::from_iter(request));
            let (head, body) = reply.unwrap().into_parts();
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap();
            let part = head.headers.get(CONTENT_RANGE);
            let part = part.map_or("", |part| part.to_str().unwrap());
            let found = (head.status.as_u16(), part, str::from_utf8(&body).unwrap());
            assert_eq!(found, expected, "{range}");
        }
    }

    #[test]
    fn only_plain_files_in_pass_folders_and_stacks_are_served() {
        let scratch = tempfile::tempdir().unwrap();
        let (root, outside) = (
            scratch.path().join("passes"),
            scratch.path().join("outside"),
        );
        write(&outside, &format!("{PASS}/a.png"), b"private");
        write(scratch.path(), "20261112T095412Z/a.png", b"private");
        let strangers = [
            "a.png",
            "holiday/2026/a.png",
            "holiday/2026/a.json",
            ".sstvd/20261112T095412Z/state.json",
            "stacks/.half-written.png",
            "stacks/page.html",
            "stacks/folder.png/a.png",
        ];
        for relative in strangers.into_iter().chain(["stacks/slide.png"]) {
            write(&root, relative, b"content");
        }
        fs::create_dir(root.join("iss")).unwrap();
        symlink(outside.join("iss"), root.join("linked")).unwrap();
        symlink(outside.join(PASS), root.join(PASS)).unwrap();
        symlink(
            outside.join(PASS).join("a.png"),
            root.join("stacks/link.png"),
        )
        .unwrap();
        rustix::fs::mkfifoat(rustix::fs::CWD, root.join("stacks/pipe.png"), Mode::RWXU).unwrap();

        let is_served = |relative: &str| respond(&root, relative, &HeaderMap::new()).is_some();
        assert!(is_served("stacks/slide.png"));
        let absolute = outside.join(PASS).join("a.png");
        let escapes = [
            "linked/20261112T095412Z/a.png",
            "iss/20261112T095412Z/a.png",
            "stacks/link.png",
            "stacks/pipe.png",
            "stacks/folder.png",
            "stacks/slide\0.png",
            "../20261112T095412Z/a.png",
            "/20261112T095412Z/a.png",
            absolute.to_str().unwrap(),
        ];
        for relative in strangers.into_iter().chain(escapes) {
            assert!(!is_served(relative), "{relative}");
        }
    }

    #[test]
    fn a_url_keeps_any_name() {
        assert_eq!(
            url("stacks/a b+#?ü.png"),
            "/archive/stacks/a%20b%2B%23%3F%C3%BC.png"
        );
    }
}
