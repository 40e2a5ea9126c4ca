//! Starting the dashboard's server, and asking it as a program would.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::browser::http;
use super::{MESHBED, Run};

pub(crate) fn live(lab: &str) -> Run {
    Run::start(lab, &["run", "lab.yaml", "--listen", "127.0.0.1:0"], || Command::new(MESHBED))
}

/// `meshbed view` of what `run` wrote.
pub(crate) fn view(run: &Run, address: &str) -> Run {
    view_folder(&run.path("out"), address)
}

pub(crate) fn view_folder(folder: &Path, address: &str) -> Run {
    let folder = folder.display().to_string();
    let script = r#"exec "$0" view "$1" --listen "$2""#;
    // The shell drops the `--out` that every other command takes.
    Run::start("", &["-c", script, MESHBED, &folder, address], || Command::new("sh"))
}

pub(crate) struct Api {
    /// Without a final slash.
    pub origin: String,
    pub token: String,
}

impl Api {
    pub(crate) fn of(run: &Run) -> Self {
        Self::at(&run.printed("dashboard: "))
    }

    pub(crate) fn at(url: &str) -> Self {
        let (origin, token) = url.split_once("/?token=").unwrap();
        Self { origin: origin.into(), token: token.into() }
    }

    pub(crate) fn url(&self, route: &str) -> String {
        format!("{}/api/v1/{route}", self.origin)
    }

    pub(crate) fn json(&self, route: &str) -> Value {
        http().get(self.url(route)).call().unwrap().body_mut().read_json().unwrap()
    }

    /// The status and the text of the answer.
    pub(crate) fn act(&self, action: &str) -> (u16, String) {
        let request =
            http().post(self.url("actions")).header("authorization", format!("Bearer {}", self.token));
        let mut response = request.send(action).unwrap();
        (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
    }
}
