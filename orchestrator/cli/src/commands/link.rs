//! `meshbed link`

use clap::{Arg, ArgMatches, Command};
use meshbed_lab::Question;
use meshbed_model::{Impairment, Patch};
use serde_json::{Map, Value, json};

use super::live::{ask, list, text};
use crate::failure::{BAD_INPUT, Failure, Outcome};
use crate::terminal::{plain, print};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The lab, as `ps` lists it
    name: String,
    /// One end; without the ends, every link is listed
    #[arg(requires = "b")]
    a: Option<String>,
    /// The other end
    b: Option<String>,
    /// cut is silent, and down loses the carrier
    #[arg(long, value_parser = ["up", "cut", "down"], requires = "b")]
    state: Option<String>,
    /// Changes only the direction from A to B
    #[arg(long, requires = "b")]
    one_way: bool,
    #[command(flatten)]
    settings: Settings,
    /// Prints the links as JSON
    #[arg(long)]
    json: bool,
}

/// A flag for each setting that a link has in a lab file.
struct Settings(Map<String, Value>);

impl clap::Args for Settings {
    fn augment_args(command: Command) -> Command {
        let flag = |&key: &&'static str| {
            Arg::new(key).long(key).value_name("VALUE").requires("b").allow_hyphen_values(true)
        };
        command.args(
            Patch::KEYS.iter().map(|key| flag(key).help(format!("Sets `{key}`, written as in a lab file"))),
        )
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Settings {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given =
            Patch::KEYS.iter().filter_map(|&key| Some((key.into(), json!(matches.get_one::<String>(key)?))));
        Ok(Self(given.collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|settings| *self = settings)
    }
}

pub(crate) fn main(Args { name, a, b, state, one_way, settings, json }: Args) -> Outcome {
    if one_way && (state.is_some() || settings.0.is_empty()) {
        return Err(Failure::new(
            BAD_INPUT,
            "--one-way goes with settings such as --loss 100%, and not with --state",
        ));
    }
    if state.is_some() || !settings.0.is_empty() {
        // `reverse` is the direction from the second end to the first.
        let mut action = if one_way { json!({"link": [b, a]}) } else { json!({"link": [a, b]}) };
        state.into_iter().for_each(|state| action["state"] = state.into());
        if !settings.0.is_empty() {
            action["set"] = if one_way { json!({"reverse": settings.0}) } else { settings.0.into() };
        }
        let done = ask(&name, &Question::Act(action.to_string()))?;
        if !json {
            print(plain(&text(&done), 0));
            return Ok(0.into());
        }
    }
    let mut links = ask(&name, &Question::Describe)?["links"].take();
    if let Some((links, _)) = links.as_array_mut().zip(a.as_ref()) {
        links.retain(|link| link["endpoints"] == json!([a, b]) || link["endpoints"] == json!([b, a]));
        if links.is_empty() {
            return Err(Failure::new(
                BAD_INPUT,
                format!("there is no such link; `meshbed link {name}` lists them"),
            ));
        }
    }
    let settings = |value: &Value| {
        serde_json::from_value::<Impairment>(value.clone()).map_or("?".into(), |known| known.to_string())
    };
    list(
        &json!({"format": 1, "links": links}),
        "links",
        json,
        ["FROM", "TO", "STATE", "THERE", "BACK"],
        |link| {
            let [from, to] = [0, 1].map(|side| {
                format!("{}:{}", text(&link["endpoints"][side]), text(&link["interfaces"][side]))
            });
            [from, to, text(&link["state"]), settings(&link["forward"]), settings(&link["reverse"])]
        },
    )
}
