//! The lab's socket. It greets with a newline, and then answers one line of JSON with another.

use std::time::Duration;

use nix::unistd::geteuid;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};

use super::Control;

const MAX_REQUEST: u64 = 1 << 16;
const TIMEOUT: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_millis(100);

pub(crate) async fn serve(listener: UnixListener, control: Control) {
    loop {
        // A passing shortage of files must not cost the lab its name.
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(RETRY).await;
            continue;
        };
        // Anyone can connect to an abstract socket.
        if stream.peer_cred().is_ok_and(|peer| peer.uid() == geteuid().as_raw()) {
            tokio::spawn(tokio::time::timeout(TIMEOUT, answer(stream, control.clone())));
        }
    }
}

async fn answer(mut stream: UnixStream, control: Control) -> std::io::Result<()> {
    stream.write_all(b"\n").await?;
    let mut line = String::new();
    BufReader::new((&mut stream).take(MAX_REQUEST)).read_line(&mut line).await?;
    let answer = match serde_json::from_str(&line) {
        Ok(question) => control.ask(question).await,
        Err(error) => Err(format!("the lab runs another version of meshbed: {error}")),
    };
    stream.write_all(&serde_json::to_vec(&answer)?).await
}
