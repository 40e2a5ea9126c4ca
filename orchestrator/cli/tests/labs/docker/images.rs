//! Pulling a node's image, from a registry on loopback.

use std::collections::HashMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::containers;
use crate::support::docker::{Undo, is_running};
use crate::support::{MESHBED, shared_machine, succeed};

const MANIFEST: &str = "application/vnd.docker.distribution.manifest.v2+json";

/// The body for each path.
type Files = HashMap<String, Vec<u8>>;

/// Adds a file as a blob, and returns how a manifest refers to it.
fn blob(files: &mut Files, path: &Path, kind: &str) -> Value {
    let (digest, content) =
        (format!("sha256:{}", &succeed(Command::new("sha256sum").arg(path))[..64]), fs::read(path).unwrap());
    let entry = json!({"mediaType": format!("application/vnd.docker.{kind}"), "digest": digest, "size": content.len()});
    files.insert(format!("/v2/node/blobs/{digest}"), content);
    entry
}

/// Serves meshbed's own files as the image `node`, until the tests end.
fn registry() -> SocketAddr {
    let (folder, mut files) = (tempfile::tempdir().unwrap(), Files::from([("/v2/".into(), b"{}".into())]));
    let [root, config, manifest] = ["root", "config", "manifest"].map(|name| folder.path().join(name));
    succeed(Command::new(MESHBED).args(["image", "--archive"]).arg(&root));
    // A layer that the engine has is not downloaded.
    succeed(Command::new("tar").arg("-rf").arg(&root).arg("--no-recursion").arg(folder.path()));
    let layer = blob(&mut files, &root, "image.rootfs.diff.tar");
    let architecture = succeed(Command::new("docker").args(["version", "--format", "{{.Server.Arch}}"]));
    let settings = json!({
        "architecture": architecture.trim(), "os": "linux", "config": {"Cmd": ["sh"]},
        "rootfs": {"type": "layers", "diff_ids": [layer["digest"]]},
    });
    fs::write(&config, settings.to_string()).unwrap();
    let config = blob(&mut files, &config, "container.image.v1+json");
    let list =
        json!({"schemaVersion": 2, "mediaType": MANIFEST, "config": config, "layers": [layer]}).to_string();
    fs::write(&manifest, &list).unwrap();
    for name in ["latest", blob(&mut files, &manifest, "")["digest"].as_str().unwrap()] {
        files.insert(format!("/v2/node/manifests/{name}"), list.clone().into());
    }

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        listener.incoming().flatten().for_each(|stream| drop(answer(&stream, &files)))
    });
    address
}

fn answer(mut stream: &TcpStream, files: &Files) -> std::io::Result<()> {
    let mut reader = BufReader::new(stream);
    // The engine tries TLS first.
    let is_http = reader.fill_buf()?.first().is_some_and(u8::is_ascii_uppercase);
    let head = reader.lines().take(if is_http { 100 } else { 0 }).map_while(Result::ok);
    let head: Vec<_> = head.take_while(|line| !line.is_empty()).collect();
    let request: Vec<_> = head.first().into_iter().flat_map(|line| line.split(' ')).collect();
    let found = request.get(1).and_then(|path| files.get(*path));
    let (status, body) = found.map_or(("404 Not Found", &[][..]), |body| ("200 OK", body));
    write!(
        stream,
        "HTTP/1.1 {status}\r\nContent-Type: {MANIFEST}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    )?;
    stream.write_all(if request.first() == Some(&"GET") { body } else { &[] })
}

#[test]
fn slow_a_missing_image_is_pulled_or_refused_by_name() {
    let true = is_running() else { return };
    let (_machine, registry) = (shared_machine(), registry());
    let (present, absent) = (format!("{registry}/node"), format!("{registry}/nothing:1"));
    let _image = Undo::docker(&["rmi", "--force", &present]);
    let mut run = containers(&format!("image: {present}\nlinks: [[a, b]]")).converged();
    run.interrupt().passed();
    assert!(run.read("output").contains(&format!("pulling {present}")), "{}", run.read("output"));

    let mut run = containers(&format!("image: {absent}\nlinks: [[a, b]]"));
    let finished = run.wait();
    assert!(finished.output.contains(&format!("the image `{absent}` is not here")), "{}", finished.output);
    assert_eq!((finished.code, run.path("out").exists()), (Some(3), false));
}
