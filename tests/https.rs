//! Downloads over TLS, from a server on loopback.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

/// Serves today's elements as `name`. Returns its port, and its authority's certificate as PEM.
fn serve(name: &str) -> (u16, String) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    (authority.distinguished_name).push(rcgen::DnType::CommonName, "A test authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new([name.to_owned()]).unwrap();
    let chain = vec![certificate.signed_by(&key, &authority).unwrap().into()];
    let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
    let settings =
        ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let settings = settings
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    let settings = Arc::new(settings.with_single_cert(chain, key).unwrap());

    let elements = serde_json::json!([{
        "NORAD_CAT_ID": 25544, "EPOCH": chrono::Utc::now().naive_utc(), "MEAN_MOTION": 15.49,
        "ECCENTRICITY": 0.0005, "INCLINATION": 51.63, "RA_OF_ASC_NODE": 300,
        "ARG_OF_PERICENTER": 195, "MEAN_ANOMALY": 165, "BSTAR": 0.0002,
    }]);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let socket = listener.accept().unwrap().0;
        let mut stream = StreamOwned::new(ServerConnection::new(settings).unwrap(), socket);
        let mut request = BufReader::new(&mut stream).lines().map_while(Result::ok);
        // A client that does not trust it has gone.
        if request.any(|line| line.is_empty()) {
            let body = elements.to_string();
            let length = body.len();
            write!(
                stream,
                "HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\n{body}"
            )
            .unwrap();
        }
    });
    (port, authority.pem())
}

/// Runs `sstvd passes` on a system that trusts these certificates, and returns its error, if any.
fn passes_from(port: u16, trusted: &str) -> Result<(), String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("trusted.pem"), trusted).unwrap();
    let run = |line: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sstvd"));
        command.args(line.split(' ')).current_dir(folder.path());
        command
            .env("SSL_CERT_FILE", "trusted.pem")
            .env_remove("SSL_CERT_DIR");
        let output = command.output().unwrap();
        match output.status.success() {
            true => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
            false => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
        }
    };
    run(&format!(
        "init --locator JO22dc --offline --elements https://localhost:{port}/iss"
    ))
    .unwrap();
    run("passes").map(|table| assert!(table.contains("\nISS"), "{table}"))
}

#[test]
fn elements_come_from_a_server_that_the_system_trusts() {
    let (port, authority) = serve("localhost");
    assert_eq!(passes_from(port, &authority), Ok(()));
}

#[test]
fn an_unknown_authority_and_another_name_are_refused() {
    let (unknown, (misnamed, authority)) = (serve("localhost").0, serve("elsewhere.invalid"));
    for port in [unknown, misnamed] {
        let error = passes_from(port, &authority).unwrap_err();
        assert!(error.contains("no secure connection"), "{error}");
    }
}
